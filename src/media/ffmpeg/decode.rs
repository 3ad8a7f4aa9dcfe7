//! A video file or stream as a source of frames.

use std::collections::VecDeque;

use anyhow::{Context, Result, bail};
use ffmpeg_next::{Dictionary, Error, Packet, Rational, Rescale, codec, decoder, frame::Video};

use super::demux::Demuxer;
use super::frames::mend_tags;
use super::normalise::Normaliser;
use super::packets::{Next, Packets};
use super::symptoms::{self, Symptom};
use super::timing::Timing;
use super::{AGAIN, codec_threads};
use crate::media::parts::Clock;
use crate::media::timeline::Timeline;
use crate::media::{Clip, Frame, Input, InputOptions, Journal, Position, Source, interrupt};
use crate::system::limits::MAX_PIXELS;

pub struct VideoSource {
    clip: Clip,
    frames: Decoder,
    normaliser: Normaliser,
    options: InputOptions,
    ready: VecDeque<Frame>,
    ended: bool,
}

impl VideoSource {
    pub fn open(input: &Input, options: &InputOptions) -> Result<Self> {
        let mut frames = Decoder::new(Packets::open(input, options)?, input, &options.journal)?;
        let Some(first) = frames.next_picture()? else {
            let cause = frames.failure.map(|cause| format!(" ({cause})")).unwrap_or_default();
            bail!("no frame of it can be decoded{cause}");
        };
        let Timing { rate, is_stamped } = Timing::of(&mut frames.packets, frames.codec.frame_rate(), input, options);
        let pixel_aspect = frames.packets.demuxer.rate_and_pixel_aspect().1;
        let stream = frames.packets.demuxer.stream();
        // Fine enough to part two frames with one stamp, and coarse enough for MP4's 32-bit durations.
        let finest = (10.0 * f64::from(rate)).max(9_999.0) as i32;
        let ticks_per_second = match if is_stamped { stream.time_base().1 } else { rate.0 } {
            ticks @ 1..=2_000_000 => ticks * (finest / ticks + 1),
            _ => finest.max(90_000),
        };
        let frame_ticks = 1.rescale(rate.invert(), (1, ticks_per_second)).max(1);
        // Where a container counts time more finely than in frames, it may count its length so too.
        let duration = frames.packets.demuxer.duration().filter(|_| is_stamped);
        let stated = (stream.frames() > 0).then(|| stream.frames() as f64);
        let total =
            [stated, duration.map(|seconds| seconds * f64::from(rate) * if stated.is_some() { 2.0 } else { 1.0 })]
                .into_iter()
                .flatten()
                .reduce(f64::min);
        let count = |position: Position| match position {
            Position::Frame(number) => number as f64,
            Position::Seconds(seconds) => seconds * f64::from(rate) + 1.0,
        };
        let last = [total, options.span.end.map(count)].into_iter().flatten().reduce(f64::min);
        let expected = last.map(|last| (last + 1.0 - options.span.start.map_or(1.0, count)).round() as u64);

        frames.start_clock(ticks_per_second, frame_ticks, is_stamped);
        let first = frames.timed(first);
        let stream = frames.packets.demuxer.stream();
        let normaliser =
            Normaliser::new(&first.0, &stream, (pixel_aspect.num, pixel_aspect.den), options.scale, &options.journal)?;
        let (format, look) = (normaliser.format, normaliser.look);
        let clip = Clip {
            format,
            native_size: normaliser.native_size,
            look,
            ticks_per_second,
            frame_ticks,
            rate: (rate.0, rate.1),
            frames: expected,
            array: None,
        };
        let mut source =
            Self { clip, frames, normaliser, options: options.clone(), ready: VecDeque::new(), ended: false };
        source.accept(Some(first))?;
        Ok(source)
    }

    /// When it says that it began.
    pub fn clock(&self) -> Option<Clock> {
        self.frames.packets.demuxer.clock()
    }

    /// The frames so far, wanted or not, and the time at which the last of them ends.
    pub fn extent(&self) -> (u64, i64) {
        (self.frames.number, self.frames.timeline.expected())
    }

    fn accept(&mut self, decoded: Option<(Video, u64, i64)>) -> Result<()> {
        let ends_here = |number: u64| self.options.span.end == Some(Position::Frame(number));
        self.ended = decoded.as_ref().is_none_or(|&(_, number, time)| {
            ends_here(number) || self.options.span.is_after(number, self.clip.seconds(time))
        });
        if let Some((frame, number, time)) =
            decoded.filter(|&(_, number, time)| self.options.span.holds(number, self.clip.seconds(time)))
        {
            self.ready.push_back(Frame { number, time, picture: Some(self.normaliser.picture(frame)?), values: None });
        }
        if self.ended {
            self.frames.report_damage();
        }
        Ok(())
    }
}

impl Source for VideoSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, most: usize) -> Result<Vec<Frame>> {
        while self.ready.len() < most && !self.ended {
            let decoded = if self.options.is_interrupted() { None } else { self.frames.next()? };
            self.accept(decoded)?;
        }
        Ok(self.ready.drain(..most.min(self.ready.len())).collect())
    }
}

/// Decodes, numbers and times the frames, stepping over damage.
struct Decoder {
    packets: Packets,
    codec: decoder::Video,
    live: bool,
    name: String,
    /// What stamps are turned into, unless they do not count.
    tick: Option<Rational>,
    timeline: Timeline,
    number: u64,
    /// After a skip, the stamp of the key frame that decoding began at. Earlier frames lack their references.
    first_whole: Option<i64>,
    /// What follows a lost connection or a skip, held while the decoder drains.
    held: Option<Next>,
    /// Whether frames were left out on purpose before the next one.
    has_skipped: bool,
    draining: bool,
    /// The frames around the latest damage, not yet reported.
    damaged: Option<(u64, u64)>,
    failure: Option<String>,
    journal: Journal,
}

impl Decoder {
    fn new(packets: Packets, input: &Input, journal: &Journal) -> Result<Self> {
        let (landing, skipped) = (&packets.landing, packets.landing.skipped > 0);
        Ok(Self {
            codec: open_codec(&packets.demuxer, if input.is_live() { Purpose::Live } else { Purpose::File })?,
            live: input.is_live(),
            name: input.to_string(),
            tick: None,
            timeline: Timeline::new(1, 1),
            number: landing.skipped,
            first_whole: landing.packets.front().and_then(Packet::pts).filter(|_| skipped),
            held: None,
            has_skipped: false,
            draining: false,
            damaged: None,
            failure: None,
            journal: journal.clone(),
            packets,
        })
    }

    /// Must come before the first frame is timed.
    fn start_clock(&mut self, ticks_per_second: i32, frame_ticks: i64, is_stamped: bool) {
        let (tick, landing) = (Rational(1, ticks_per_second), &self.packets.landing);
        // MP4 cannot hold a longer frame.
        self.timeline = Timeline::new(frame_ticks, i64::from(i32::MAX).max(4 * frame_ticks));
        if let Some(stamp) = landing.first_stamp.filter(|_| landing.skipped > 0) {
            self.timeline.start_at(stamp.rescale(self.packets.demuxer.stream().time_base(), tick));
        }
        self.tick = is_stamped.then_some(tick);
    }

    /// The latest frame, with its number and its time.
    fn timed(&mut self, frame: Video) -> (Video, u64, i64) {
        let base = self.packets.demuxer.stream().time_base();
        let (due, breaks) = (self.timeline.expected(), self.timeline.breaks);
        let time = self.timeline.place(frame.timestamp().zip(self.tick).map(|(stamp, tick)| stamp.rescale(base, tick)));
        let (name, before) = (&self.name, self.number - 1);
        let gap = (time - due) as f64 * self.tick.map_or(0.0, f64::from);
        let has_skipped = std::mem::take(&mut self.has_skipped);
        if self.timeline.breaks > breaks {
            self.journal
                .notice(format!("the clock of {name} jumps after frame {before}; times go on as if it had not"));
        } else if gap > 10.0 && due > 0 && !has_skipped && self.packets.demuxer.has_clock_breaks() {
            self.journal.notice(format!("{name} has a gap of {gap:.0} s after frame {before}, which the times keep"));
        }
        (frame, self.number, time)
    }

    fn next(&mut self) -> Result<Option<(Video, u64, i64)>> {
        Ok(self.next_picture()?.map(|frame| self.timed(frame)))
    }

    fn next_picture(&mut self) -> Result<Option<Video>> {
        // A decoder that fails for ever without asking for data must not hang the run.
        const MOST_FAILURES: usize = 100;
        let mut failures_left = MOST_FAILURES;
        loop {
            let mut frame = Video::empty();
            match self.codec.receive_frame(&mut frame) {
                Ok(()) if frame.timestamp().zip(self.first_whole).is_some_and(|(stamp, first)| stamp < first) => {}
                Ok(()) => {
                    if symptoms::take(Symptom::Damage) | frame.is_corrupt() | frame.has_decode_errors() {
                        self.note_damage();
                    }
                    (self.first_whole, self.number) = (None, self.number + 1);
                    mend_tags(&mut frame);
                    return Ok(Some(frame));
                }
                Err(AGAIN) if !self.draining => {
                    self.feed();
                    failures_left = MOST_FAILURES;
                }
                Err(error) if error != Error::Eof && error != AGAIN && failures_left > 0 => {
                    self.note_failure(error);
                    failures_left -= 1;
                }
                Err(_) => {
                    if !self.resume()? {
                        self.report_end();
                        return Ok(None);
                    }
                }
            }
        }
    }

    /// Once the decoder has drained, goes on after a lost connection or a skip. Returns false at the end.
    fn resume(&mut self) -> Result<bool> {
        let packet = match self.held.take() {
            Some(Next::Reconnected(packet)) => {
                self.journal.notice(format!("the stream was lost after frame {}, and reconnected", self.number));
                self.codec = open_codec(&self.packets.demuxer, Purpose::Live)?;
                self.timeline.restart();
                packet
            }
            Some(Next::AfterSkip(packet, skipped)) => {
                self.codec.flush();
                self.number += skipped;
                self.first_whole = packet.pts();
                self.has_skipped = true;
                packet
            }
            _ => return Ok(false),
        };
        self.draining = false;
        self.send(&packet);
        Ok(true)
    }

    fn feed(&mut self) {
        match self.packets.next() {
            Next::Packet(packet) => return self.send(&packet),
            next @ (Next::Reconnected(_) | Next::AfterSkip(..)) => self.held = Some(next),
            Next::End(failure) => self.failure = failure.or(self.failure.take().filter(|_| self.number == 0)),
        }
        self.draining = true;
        if let Err(error) = self.codec.send_eof() {
            self.note_failure(error);
        }
    }

    fn send(&mut self, packet: &Packet) {
        if packet.pts().zip(self.first_whole).is_some_and(|(stamp, first)| stamp < first) {
            self.number += 1;
        }
        if packet.is_corrupt() {
            self.note_damage();
        }
        if let Err(error) = self.codec.send_packet(packet) {
            self.note_failure(error);
        }
    }

    fn note_failure(&mut self, error: Error) {
        if self.number == 0 {
            let too_large = symptoms::take(Symptom::TooLarge);
            self.failure.get_or_insert(if too_large {
                format!("its frames are past the limit of {MAX_PIXELS} pixels")
            } else {
                error.to_string()
            });
        }
        self.note_damage();
    }

    fn note_damage(&mut self) {
        const NEAR: u64 = 25;
        // Joining a live stream, or landing after a skip, starts among frames that cannot be decoded.
        if self.first_whole.is_some() || (self.live && self.number == 0) || interrupt::requested() {
            return;
        }
        let here = self.number + 1;
        if self.damaged.is_some_and(|(_, last)| here > last + NEAR) {
            self.report_damage();
        }
        self.damaged = Some((self.damaged.map_or(here, |(first, _)| first), here));
    }

    fn report_damage(&mut self) {
        if let Some((first, last)) = self.damaged.take() {
            let place = if first == last { format!("frame {first}") } else { format!("frames {first} to {last}") };
            self.journal.damage(format!("{} is damaged near {place}; what could not be decoded is skipped", self.name));
        }
    }

    fn report_end(&mut self) {
        if symptoms::take(Symptom::Damage) {
            self.note_damage();
        }
        if let Some(cause) = self.failure.as_ref().filter(|_| self.number > 0) {
            self.journal.damage(format!("{} ends early, after frame {}: {cause}", self.name, self.number));
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    File,
    Live,
    /// A rough look at single frames, while other decoders do the same.
    KeyFrames,
}

pub(super) fn open_codec(demuxer: &Demuxer, purpose: Purpose) -> Result<decoder::Video> {
    let stream = demuxer.stream();
    let id = stream.parameters().id();
    let found = decoder::find(id).with_context(|| format!("this FFmpeg has no decoder for {}", id.name()))?;
    let mut decoder = codec::Context::from_parameters(stream.parameters())?.decoder();
    decoder.set_packet_time_base(stream.time_base());
    let mut options = Dictionary::new();
    options.set("threads", &codec_threads());
    options.set("max_pixels", &MAX_PIXELS.to_string());
    match purpose {
        Purpose::File => {}
        // Frame threads delay each frame by one frame a thread.
        Purpose::Live => options.set("thread_type", "slice"),
        Purpose::KeyFrames => {
            options.set("threads", "1");
            options.set("skip_loop_filter", "all");
        }
    }
    decoder
        .open_as_with(found, options)
        .and_then(decoder::Opened::video)
        .with_context(|| format!("its {} decoder does not start", id.name()))
}
