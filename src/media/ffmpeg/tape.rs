//! The latest packets of a live input, kept in temporary files so that clips can be cut from them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use ffmpeg_next::format::context;
use ffmpeg_next::{Dictionary, Packet, Rescale, media};

use super::cut::add_stream;
use super::encode::open_output;
use crate::media::Journal;
use crate::media::parts::{Part, Parts};

/// Seconds after which the next key frame starts a new file.
const SEGMENT: f64 = 5.0;

#[derive(Clone)]
pub struct Tape {
    pub segments: Parts,
    reel: Arc<Mutex<Reel>>,
    journal: Journal,
}

struct Reel {
    segment: Option<Segment>,
    folder: tempfile::TempDir,
    count: u64,
    /// Added to a stamp, in seconds, to get the time in the run. Unknown at the start of a connection.
    offset: Option<f64>,
    /// When the latest picture ends.
    end: f64,
}

struct Segment {
    output: context::Output,
    /// The input's streams that it holds, in its own order, each with the latest time of decoding.
    streams: Vec<(usize, i64)>,
    start: f64,
}

impl Tape {
    pub fn new(journal: &Journal) -> Result<Self> {
        let folder =
            tempfile::tempdir().context("cannot make a temporary folder for --clips (TMPDIR names another place)")?;
        let reel = Reel { segment: None, folder, count: 0, offset: None, end: 0.0 };
        Ok(Self { segments: Parts::default(), reel: Arc::new(Mutex::new(reel)), journal: journal.clone() })
    }

    fn reel(&self) -> MutexGuard<'_, Reel> {
        self.reel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Declares that what comes next is on a new clock.
    pub(super) fn splice(&self) {
        let mut reel = self.reel();
        (reel.segment, reel.offset) = (None, None);
    }

    /// Removes the files that end before `time`.
    pub fn forget_before(&self, time: f64) {
        for part in self.segments.drain_before(time) {
            std::fs::remove_file(part.path).ok();
        }
    }

    /// A failure costs only a part of some clip, so it does not end the run.
    pub(super) fn record(&self, input: &context::Input, video: usize, packet: &Packet) {
        if let Err(error) = self.reel().record(input, video, packet, &self.segments) {
            self.journal.notice(format!("some of the input could not be kept for --clips: {error:#}"));
        }
    }
}

impl Reel {
    fn record(&mut self, input: &context::Input, video: usize, packet: &Packet, segments: &Parts) -> Result<()> {
        let Some(stream) = input.stream(packet.stream()).filter(|_| packet.size() > 0) else { return Ok(()) };
        let base = stream.time_base();
        let mut stamp = packet.pts().or(packet.dts()).map(|stamp| stamp as f64 * f64::from(base));
        if packet.stream() == video && (self.segment.is_some() || packet.is_key()) {
            let offset = *self.offset.get_or_insert(self.end - stamp.unwrap_or(0.0));
            let time = *stamp.get_or_insert(self.end - offset) + offset;
            if packet.is_key() && self.segment.as_ref().is_none_or(|segment| time - segment.start >= SEGMENT) {
                self.count += 1;
                let path = self.folder.path().join(format!("{}.nut", self.count));
                self.segment = Some(
                    Segment::new(&path, input, video, time, true)
                        .or_else(|_| Segment::new(&path, input, video, time, false))?,
                );
                segments.add(Part { path, start: time, clock: None });
            }
            let usual = if stream.rate().0 > 0 { f64::from(stream.rate().invert()) } else { 0.04 };
            self.end = self
                .end
                .max(time + if packet.duration() > 0 { packet.duration() as f64 * f64::from(base) } else { usual });
        }
        let Some(((segment, stamp), offset)) = self.segment.as_mut().zip(stamp).zip(self.offset) else { return Ok(()) };
        let Some(index) = segment.streams.iter().position(|own| own.0 == packet.stream()) else { return Ok(()) };
        let own_base = segment.output.stream(index).context("the stream is gone")?.time_base();
        // The container takes no time below 0, which reordering and early sound would give.
        let shown = ((stamp + offset - segment.start + 10.0) / f64::from(own_base)).round() as i64;
        let lead = packet
            .pts()
            .zip(packet.dts())
            .map_or(0, |(shown, decoded)| shown.saturating_sub(decoded).rescale(base, own_base));
        let decoded = &mut segment.streams[index].1;
        *decoded = shown.saturating_sub(lead).max(*decoded + 1);
        let mut packet = packet.clone();
        packet.rescale_ts(base, own_base);
        packet.set_dts(Some(*decoded));
        packet.set_pts(Some(shown.max(*decoded)));
        packet.set_stream(index);
        Ok(packet.write(&mut segment.output).map(drop)?)
    }
}

impl Segment {
    fn new(path: &std::path::Path, input: &context::Input, video: usize, start: f64, with_sound: bool) -> Result<Self> {
        let mut output = open_output(path, c"nut")?;
        let sound = input.streams().best(media::Type::Audio).filter(|_| with_sound);
        let mut streams = Vec::new();
        for stream in input.stream(video).into_iter().chain(sound) {
            add_stream(&mut output, stream.parameters(), stream.time_base())?;
            streams.push((stream.index(), 0));
        }
        output.write_header_with(Dictionary::from_iter([("flush_packets", "1"), ("write_index", "0")]))?;
        Ok(Self { output, streams, start })
    }
}
