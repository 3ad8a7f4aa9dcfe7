//! The latest packets of the input, each picture's with the frame that it gave, so that clips can be cut from them
//! and its sound can be timed.

use std::collections::VecDeque;
use std::fs::File;
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use ffmpeg_next::codec::packet::{Flags, Mut, Ref, side_data};
use ffmpeg_next::{Packet, ffi};
use system::files::scratch_file;

use crate::ffmpeg::stream::StreamInfo;

/// The bytes that are held in memory. The rest go to temporary files of this size.
const MAX_BYTES: usize = 48 << 20;
/// Seconds by which sound may be stored before or after its picture.
pub const SOUND_LEAD: f64 = 1.5;

/// A frame, as the reader numbered and timed it.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub number: u64,
    /// In seconds of the whole recording, and by its stream's own clock.
    pub time: f64,
    pub stamp: Option<f64>,
    pub segment: u32,
    /// Whether it lies between `--start` and `--end`.
    pub is_wanted: bool,
}

#[derive(Clone)]
pub struct Entry {
    /// Counts all entries.
    pub serial: u64,
    /// It rises wherever a packet does not follow on from the one before.
    pub run: u64,
    pub stream: Arc<StreamInfo>,
    pub is_sound: bool,
    /// In seconds.
    pub stamp: Option<f64>,
    pub duration: f64,
    pub place: Option<Place>,
    flags: i32,
    data: Data,
    palette: Option<Arc<[u8]>>,
}

#[derive(Clone)]
enum Data {
    Held(Arc<[u8]>),
    Filed(Arc<File>, u64, usize),
}

impl Entry {
    pub fn is_key(&self) -> bool {
        !self.is_sound && self.flags & ffi::AV_PKT_FLAG_KEY != 0
    }

    /// Whether an edit list hides its frame.
    pub fn is_hidden(&self) -> bool {
        self.flags & ffi::AV_PKT_FLAG_DISCARD != 0
    }

    /// With no times.
    pub fn packet(&self) -> Result<Packet> {
        let mut packet = match &self.data {
            Data::Held(bytes) => Packet::copy(bytes),
            Data::Filed(file, offset, length) => {
                let mut packet = Packet::new(*length);
                file.read_exact_at(packet.data_mut().unwrap_or_default(), *offset)?;
                packet
            }
        };
        packet.set_flags(Flags::from_bits_truncate(self.flags & ffi::AV_PKT_FLAG_KEY));
        if let Some(palette) = &self.palette {
            // SAFETY: the packet is valid, and the new side data has room for the palette unless it is null.
            unsafe {
                let kind = ffi::AVPacketSideDataType::AV_PKT_DATA_PALETTE;
                let data = ffi::av_packet_new_side_data(packet.as_mut_ptr(), kind, palette.len() as _);
                anyhow::ensure!(!data.is_null(), "out of memory");
                data.copy_from_nonoverlapping(palette.as_ptr(), palette.len());
            }
        }
        Ok(packet)
    }
}

/// A packet of sound, and its time in the recording.
#[derive(Clone)]
pub struct TimedSound {
    pub(crate) time: f64,
    pub(crate) entry: Entry,
}

/// Each packet of sound among the `entries`. Its time is reckoned from a frame that is stored near it, and `counts`.
fn timed(entries: &[Entry], counts: impl Fn(&Place) -> bool) -> Vec<TimedSound> {
    let mut all = Vec::new();
    for run in entries.chunk_by(|a, b| a.run == b.run) {
        let placed: Vec<(u64, Place)> = run.iter().filter_map(|entry| Some((entry.serial, entry.place?))).collect();
        let time = |entry: &Entry| {
            // Where the clock starts again, it is the frame on the same side of the jump.
            let next = placed.partition_point(|frame| frame.0 < entry.serial);
            let near = placed[next.saturating_sub(16)..placed.len().min(next + 16)].iter().filter(|own| counts(&own.1));
            let leads = near.filter_map(|(_, frame)| Some((entry.stamp? - frame.stamp?, frame.time)));
            leads.min_by(|a, b| a.0.abs().total_cmp(&b.0.abs())).map(|(lead, time)| time + lead)
        };
        let sound = run.iter().filter(|entry| entry.is_sound);
        all.extend(sound.filter_map(|entry| Some(TimedSound { time: time(entry)?, entry: entry.clone() })));
    }
    all
}

/// Written by the reader, and read by the outputs.
#[derive(Clone)]
pub struct PacketBuffer {
    packets: Arc<Mutex<Packets>>,
    /// Otherwise it has only their times, and lets go of sound once that has been taken.
    keeps_pictures: bool,
}

#[derive(Default)]
struct Packets {
    entries: VecDeque<Entry>,
    next_serial: u64,
    run: u64,
    /// The serials of the key frames, and the frames in order with those of their packets.
    keys: VecDeque<u64>,
    frames: VecDeque<(Place, u64)>,
    palette: Option<Arc<[u8]>>,
    held_bytes: usize,
    /// The file that is being filled, and its length.
    file: Option<(Arc<File>, u64)>,
    /// The serial up to which the sound has been taken.
    taken: u64,
    is_paused: bool,
    failure: Option<String>,
}

impl PacketBuffer {
    pub fn new(keeps_pictures: bool) -> Self {
        Self { packets: Arc::default(), keeps_pictures }
    }

    fn packets(&self) -> MutexGuard<'_, Packets> {
        self.packets.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Empties it, and says whether to record from now on.
    pub fn restart(&self, is_recording: bool) {
        *self.packets() = Packets { is_paused: !is_recording, ..Packets::default() };
    }

    /// Declares that the next packet does not follow on.
    pub fn splice(&self) {
        self.packets().run += 1;
    }

    /// Returns the packet's serial, if it is kept.
    pub fn add(&self, stream: &Arc<StreamInfo>, packet: &Packet, is_sound: bool) -> Option<u64> {
        let mut packets = self.packets();
        let bytes = packet.data().filter(|_| !packets.is_paused)?;
        let bytes = if is_sound || self.keeps_pictures { bytes } else { &[] };
        let data = packets.store(bytes).map_err(|error| packets.failure = Some(format!("{error:#}"))).ok()?;
        if let Some(palette) = packet.side_data().find(|data| data.kind() == side_data::Type::Palette) {
            packets.palette = Some(palette.data().into());
        }
        let entry = Entry {
            serial: packets.next_serial,
            run: packets.run,
            stream: stream.clone(),
            is_sound,
            stamp: packet.pts().map(|stamp| stream.seconds(stamp)),
            duration: stream.seconds(packet.duration()),
            place: None,
            // SAFETY: the packet is valid. ffmpeg-next has no name for some of the flags.
            flags: unsafe { (*packet.as_ptr()).flags },
            data,
            palette: packets.palette.clone().filter(|_| !is_sound),
        };
        packets.keys.extend((entry.is_key() || (!is_sound && !self.keeps_pictures)).then_some(entry.serial));
        packets.entries.push_back(entry);
        packets.next_serial += 1;
        Some(packets.next_serial - 1)
    }

    /// Notes the frame that a packet gave. Frames come in order.
    pub fn place(&self, serial: u64, place: Place) {
        let mut packets = self.packets();
        let index = serial.checked_sub(packets.next_serial - packets.entries.len() as u64);
        if let Some(entry) = index.and_then(|index| packets.entries.get_mut(index as usize)) {
            entry.place.get_or_insert(place);
            packets.frames.push_back((place, serial));
        }
    }

    /// Lets go of what no frame from `time` on needs. A frame may need two key frames before it.
    pub fn forget_before(&self, time: f64) {
        let mut packets = self.packets();
        while packets.frames.get(1).is_some_and(|(place, _)| place.time < time - SOUND_LEAD) {
            packets.frames.pop_front();
        }
        let needed = packets.frames.front().map_or(0, |frame| frame.1);
        while packets.keys.get(2).is_some_and(|&key| key <= needed) {
            packets.keys.pop_front();
            while packets.entries[0].serial < packets.keys[0] {
                if let Some(Entry { data: Data::Held(bytes), .. }) = packets.entries.pop_front() {
                    packets.held_bytes -= bytes.len();
                }
            }
        }
    }

    /// The sound that has not been taken yet, as far as it is stored before the frame with this `number`, or all of it.
    pub fn take_sound(&self, number: Option<u64>) -> Result<Vec<TimedSound>> {
        // The frames by which a packet is timed lie within so many entries of it.
        const NEAR: u64 = 512;
        let mut packets = self.packets();
        packets.check()?;
        let reached = packets.frames.partition_point(|frame| number.is_none_or(|number| frame.0.number <= number));
        let Some(&(latest, serial)) = reached.checked_sub(1).map(|index| &packets.frames[index]) else {
            return Ok(Vec::new());
        };
        let serials = packets.taken..number.map_or(packets.next_serial, |_| serial.max(packets.taken));
        let first = packets.next_serial - packets.entries.len() as u64;
        let [from, to] = [serials.start.saturating_sub(NEAR), serials.end + NEAR]
            .map(|serial| (serial.clamp(first, packets.next_serial) - first) as usize);
        let near: Vec<Entry> = packets.entries.range(from..to).cloned().collect();
        packets.taken = serials.end;
        drop(packets);
        if !self.keeps_pictures {
            self.forget_before(latest.time);
        }
        Ok(timed(&near, |_| true).into_iter().filter(|sound| serials.contains(&sound.entry.serial)).collect())
    }

    /// The frames with these `numbers`, and those within `margin` seconds of them in the same segment.
    pub fn excerpt(&self, numbers: RangeInclusive<u64>, margin: f64) -> Result<Excerpt> {
        let packets = self.packets();
        packets.check()?;
        let mut named = packets.frames.iter().map(|frame| frame.0).filter(|place| numbers.contains(&place.number));
        let first = named.next().ok_or_else(|| anyhow::anyhow!("its packets cannot be told from the others"))?;
        let times = first.time - margin - 1e-4..=named.next_back().unwrap_or(first).time + margin + 1e-4;
        let is_shown = |place: &Place| place.is_wanted && place.segment == first.segment && times.contains(&place.time);
        let frames = packets.frames.iter().copied().filter(|frame| is_shown(&frame.0)).collect();
        Ok(Excerpt { frames, entries: packets.entries.iter().cloned().collect() })
    }
}

impl Packets {
    fn check(&self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |cause| Err(anyhow::anyhow!("{cause}")))
    }

    fn store(&mut self, bytes: &[u8]) -> Result<Data> {
        if self.held_bytes + bytes.len() <= MAX_BYTES {
            self.held_bytes += bytes.len();
            return Ok(Data::Held(bytes.into()));
        }
        // A file vanishes when the last of its entries does.
        let (file, length) = match self.file.take().filter(|(_, length)| *length < MAX_BYTES as u64) {
            Some(open) => open,
            None => (Arc::new(scratch_file()?), 0),
        };
        file.write_all_at(bytes, length)?;
        self.file = Some((file.clone(), length + bytes.len() as u64));
        Ok(Data::Filed(file, length, bytes.len()))
    }
}

/// Some frames in order, each with the serial of its packet, and all the packets around them.
pub struct Excerpt {
    pub frames: Vec<(Place, u64)>,
    pub entries: Vec<Entry>,
}

impl Excerpt {
    /// That of its frames' segment.
    pub fn sound(&self) -> Vec<TimedSound> {
        timed(&self.entries, |place| place.segment == self.frames[0].0.segment)
    }
}
