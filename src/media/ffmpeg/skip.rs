//! Reaching `--start` without decoding what comes before it.
//!
//! A container's own seek would lose the frame count, so packets are counted instead, and dropped undecoded.

use std::collections::VecDeque;

use ffmpeg_next::{Packet, ffi, packet::Ref};

use super::demux::Demuxer;
use crate::media::{Position, interrupt};

/// No codec shows a frame more than this many places from where it stores it.
const REORDERING: u64 = 32;
/// A file with no key frames is not worth holding in memory.
const MOST_BYTES: usize = 64 << 20;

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

/// Only for containers that hold one frame a packet.
pub fn skip_to(demuxer: &mut Demuxer, start: Position) -> Landing {
    let mut landing = Landing::default();
    let container = demuxer.container();
    // SAFETY: every stream has codec parameters, which live as long as it does.
    let parameters = unsafe { *(*demuxer.stream().as_ptr()).codecpar };
    let progressive =
        matches!(parameters.field_order, ffi::AVFieldOrder::AV_FIELD_PROGRESSIVE | ffi::AVFieldOrder::AV_FIELD_UNKNOWN);
    if !progressive
        || !(container.starts_with("mov")
            || container.starts_with("matroska")
            || (container == "avi" && parameters.video_delay == 0))
    {
        return landing;
    }
    let seconds_a_tick = f64::from(demuxer.stream().time_base());
    let (mut held, mut bytes, mut last_key) = (0, 0, i64::MIN);
    while !interrupt::requested() && bytes < MOST_BYTES {
        let Ok(Some(packet)) = demuxer.next_packet().map_err(|error| landing.failure = Some(error)) else { break };
        let (stamp, is_key, shown) = (packet.pts(), packet.is_key(), !is_hidden(&packet));
        let Some(stamp) = stamp.filter(|&stamp| !packet.is_corrupt() && (!is_key || stamp > last_key)) else {
            landing.packets.push_back(packet);
            break;
        };
        if shown {
            landing.first_stamp = Some(landing.first_stamp.map_or(stamp, |first| first.min(stamp)));
        }
        let early = match start {
            Position::Frame(start) => landing.skipped + held + REORDERING < start,
            Position::Seconds(start) => {
                stamp.saturating_sub(landing.first_stamp.unwrap_or(stamp)) as f64 * seconds_a_tick < start
            }
        };
        if early && is_key && shown {
            landing.packets.clear();
            (landing.skipped, held, bytes, last_key) = (landing.skipped + held, 0, 0, stamp);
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
