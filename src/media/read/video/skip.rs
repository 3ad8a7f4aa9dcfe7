//! Reaching `--start` without decoding what comes before it, where that is sure to give the frames of a whole run.
//!
//! A container's own seek would lose the frame count, so packets are counted instead, and dropped undecoded. That is
//! exact only while each packet holds one frame, and decoding begins at a frame that needs none before it.

use std::collections::VecDeque;

use ffmpeg_next::codec::Id;
use ffmpeg_next::packet::Ref;
use ffmpeg_next::{Packet, ffi};

use super::demux::Demuxer;
use crate::{InputOptions, Position};

/// No codec shows a frame more than this many places from where it stores it.
const REORDERING: u64 = 32;
/// A file with no key frames is not worth holding in memory.
const MAX_BYTES: usize = 64 << 20;

/// Where decoding starts.
#[derive(Default)]
pub struct Landing {
    /// Packets that were read ahead, from a key frame on.
    pub packets: VecDeque<Packet>,
    /// Frames in the packets that were dropped.
    pub skipped: u64,
    /// The time stamp of the file's first frame.
    pub first_stamp: Option<i64>,
    /// Why reading ahead stopped, if it failed.
    pub failure: Option<anyhow::Error>,
}

/// What a packet is known to hold.
#[derive(Clone, Copy, PartialEq)]
enum Holds {
    /// A frame from which everything can be decoded.
    Entry,
    /// The same, but for frames that are shown before it.
    OpenEntry,
    Frame,
}

/// The codecs whose packets can be counted.
enum Syntax {
    /// Every frame stands alone.
    Intra,
    /// H.264 or H.265, as units that each follow their length in four bytes. With the stream's parameter sets.
    Units(Id, Vec<u8>),
}

impl Syntax {
    fn of(demuxer: &Demuxer) -> Option<Self> {
        let (container, signature) = (demuxer.container(), &demuxer.info.signature);
        let (id, extra) = (signature.codec, signature.extra.clone());
        if !demuxer.is_progressive() || !["mov", "matroska", "avi"].iter().any(|name| container.starts_with(name)) {
            return None;
        }
        match id {
            Id::RAWVIDEO | Id::MJPEG | Id::PRORES | Id::PNG | Id::HUFFYUV | Id::UTVIDEO => Some(Self::Intra),
            Id::H264 | Id::HEVC => {
                let length_bytes = extra.get(if id == Id::H264 { 4 } else { 21 })? & 3;
                (extra[0] == 1 && length_bytes == 3 && container != "avi").then_some(Self::Units(id, extra))
            }
            _ => None,
        }
    }

    /// `None` unless the packet is whole, holds one frame, and leaves the stream's format as it is.
    fn inspect(&self, packet: &Packet) -> Option<Holds> {
        let Self::Units(id, extra) = self else { return (!packet.is_corrupt()).then_some(Holds::Entry) };
        let (mut rest, mut frames) = (packet.data().filter(|_| !packet.is_corrupt())?, Vec::new());
        while let Some((length, after)) = rest.split_first_chunk::<4>() {
            let (unit, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
            rest = after;
            let (kind, header) = if *id == Id::H264 { (unit.first()? & 31, 1) } else { (unit.first()? >> 1 & 63, 2) };
            let holds = match (id, kind) {
                (Id::H264, 5) | (Id::HEVC, 20) => Holds::Entry,
                (Id::HEVC, 19 | 21) => Holds::OpenEntry,
                (Id::H264, 1) | (Id::HEVC, 0..=9) => Holds::Frame,
                (Id::H264, 7) | (Id::HEVC, 33) if !extra.windows(unit.len()).any(|known| known == unit) => return None,
                _ => continue,
            };
            // A frame may have many slices. This bit marks its first.
            frames.extend((unit.get(header)? & 0x80 != 0).then_some(holds));
        }
        (rest.is_empty() && frames.len() == 1).then(|| frames[0])
    }
}

pub fn skip_to(demuxer: &mut Demuxer, start: Position, options: &InputOptions) -> Landing {
    let mut landing = Landing::default();
    let Some(syntax) = Syntax::of(demuxer) else { return landing };
    let seconds_a_tick = f64::from(demuxer.stream().time_base());
    let (mut held, mut bytes, mut last_entry, mut opening) = (0, 0, i64::MIN, None);
    while !options.is_interrupted() && bytes < MAX_BYTES {
        let Ok(Some(packet)) = demuxer.next_packet().map_err(|error| landing.failure = Some(error)) else { break };
        let is_sure = |&(stamp, holds): &(i64, Holds)| match opening {
            // A file that was cut may begin with frames that cannot be decoded, and a whole run does not count those.
            None => holds != Holds::Frame,
            Some(opening) => stamp > opening && (holds == Holds::Frame || stamp > last_entry),
        };
        let Some((stamp, holds)) = packet.pts().zip(syntax.inspect(&packet)).filter(is_sure) else {
            landing.packets.push_back(packet);
            break;
        };
        opening.get_or_insert(stamp);
        let shown = !is_hidden(&packet);
        if shown {
            landing.first_stamp = Some(landing.first_stamp.map_or(stamp, |first| first.min(stamp)));
        }
        let early = match start {
            Position::Frame(start) => landing.skipped + held + REORDERING < start,
            Position::Seconds(start) => {
                stamp.saturating_sub(landing.first_stamp.unwrap_or(stamp)) as f64 * seconds_a_tick < start
            }
        };
        if early && holds != Holds::Frame && shown {
            landing.packets.clear();
            demuxer.drop_sound_before(stamp);
            (landing.skipped, held, bytes, last_entry) = (landing.skipped + held, 0, 0, stamp);
        }
        (held, bytes) = (held + u64::from(shown), bytes + packet.size());
        landing.packets.push_back(packet);
        if !early {
            break;
        }
    }
    landing
}

/// Whether an edit list hides the packet's frame.
fn is_hidden(packet: &Packet) -> bool {
    // SAFETY: the packet is valid; ffmpeg-next has no name for this flag.
    unsafe { (*packet.as_ptr()).flags & ffi::AV_PKT_FLAG_DISCARD != 0 }
}
