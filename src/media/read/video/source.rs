//! A video as a source of frames. This is where each frame gets its time and its place.

use std::collections::VecDeque;

use anyhow::{Result, bail};
use ffmpeg_next::{Rational, Rescale};
use picture::Picture;

use super::decode::{Decoded, Decoder, Follows};
use super::demux::Nature;
use super::glimpses::glimpses;
use super::location::Location;
use super::normalise::Normaliser;
use super::packets::Packets;
use super::timing::Timing;
use crate::metadata::Timecode;
use crate::read::source::Source;
use crate::recording::clock::Clock;
use crate::recording::files::File;
use crate::recording::packet_buffer::Place;
use crate::recording::places::Part;
use crate::recording::timeline::Timeline;
use crate::recording::wall_clock::{self, WallClock};
use crate::recording::{dates, segments};
use crate::{Clip, Converter, Frame, InputOptions, Metadata, Position};

/// Seconds by which the time of day may be off before it is set again.
const CLOCK_TOLERANCE: f64 = 0.25;

/// Its frames are numbered on from `options.origin`, and timed from 0.
pub struct VideoSource {
    clip: Clip,
    decoder: Decoder,
    normaliser: Normaliser,
    timeline: Timeline,
    /// Whether the stamps count. Otherwise, frames follow at the rate.
    is_stamped: bool,
    /// Absent for a recording. With the time of day that `options.places` was last given for time 0.
    wall_clock: Option<(WallClock, Option<Clock>)>,
    /// Those of which no frame has come yet, and how many came before them.
    files: (VecDeque<File>, usize),
    options: InputOptions,
    ready: VecDeque<Frame>,
    ended: bool,
}

impl VideoSource {
    /// `files` are those of the `location`, if they have been arranged as part of a recording.
    pub fn open(location: &Location, files: Option<&[File]>, options: &InputOptions) -> Result<Self> {
        let mut decoder = Decoder::new(Packets::open(location, options)?, options)?;
        let Some(first) = decoder.next()? else {
            let cause = decoder.failure.map(|cause| format!(" ({cause})")).unwrap_or_default();
            bail!("no frame of it can be decoded{cause}");
        };
        let timing @ Timing { rate, is_stamped } =
            Timing::of(&mut decoder.packets, decoder.codec.frame_rate(), options);
        let Packets { demuxer, landing, .. } = &decoder.packets;
        let (ticks_per_second, frame_ticks, mut timeline) = timing.ticks(demuxer.info.time_base);
        if let Some(stamp) = landing.first_stamp.filter(|_| landing.skipped > 0) {
            timeline.start_at(stamp.rescale(demuxer.info.time_base, (1, ticks_per_second)));
        }
        let normaliser = Normaliser::new(&first.frame, &demuxer.info, options.scale, &options.journal)?;
        let clip = Clip {
            format: normaliser.format,
            native_size: normaliser.native_size,
            metadata: Metadata { sound: demuxer.sound_info(location), ..normaliser.metadata.clone() },
            ticks_per_second,
            frame_ticks,
            rate: (rate.0, rate.1),
            frames: expected_frames(&decoder.packets, rate, is_stamped, options),
            array: None,
        };
        let files = (files.map_or_else(|| vec![single_file(&decoder.packets, options)], Vec::from).into(), 0);
        let (options, ready) = (options.clone(), VecDeque::new());
        let wall_clock = (demuxer.nature != Nature::Recording)
            .then(|| (WallClock::new(demuxer.opened(), 0.0, demuxer.nature == Nature::Live, is_stamped), None));
        let mut source =
            Self { clip, decoder, normaliser, timeline, is_stamped, wall_clock, files, options, ready, ended: false };
        source.accept(Some(first))?;
        Ok(source)
    }

    /// That of the file which is being read.
    pub fn name(&self) -> String {
        self.decoder.name()
    }

    /// The frames and the seconds of the whole recording so far, wanted or not.
    pub fn end(&self) -> (u64, f64) {
        let origin = &self.options.origin;
        (origin.frames + self.decoder.number, origin.seconds + self.clip.seconds(self.timeline.expected()))
    }

    fn accept(&mut self, decoded: Option<Decoded>) -> Result<()> {
        self.ended = decoded.is_none();
        if let Some(decoded) = decoded {
            let time = self.time_of(&decoded);
            let place = self.place(&decoded, time);
            self.set_time_of_day(place);
            let span = self.options.span;
            self.ended = span.end == Some(Position::Frame(place.number)) || span.is_after(place.number, place.time);
            if place.is_wanted {
                let picture = Some(self.normaliser.picture(decoded.frame)?);
                self.ready.push_back(Frame {
                    number: place.number,
                    time,
                    segment: place.segment,
                    picture,
                    values: None,
                });
            }
        }
        if self.ended {
            self.decoder.read_rest_of_sound();
            self.decoder.damage.report();
        }
        Ok(())
    }

    fn time_of(&mut self, decoded: &Decoded) -> i64 {
        if decoded.follows == Follows::Reconnection {
            self.count_outage();
        }
        let Self { timeline, decoder, clip, options, .. } = self;
        let (demuxer, due, breaks) = (&decoder.packets.demuxer, timeline.expected(), timeline.breaks);
        let stamp = decoded.source.stamp.filter(|_| self.is_stamped);
        let time = timeline.place(stamp.map(|stamp| stamp.rescale(demuxer.info.time_base, (1, clip.ticks_per_second))));
        let (gap, before) = (clip.seconds(time - due), decoded.number - 1);
        if timeline.breaks > breaks {
            let name = decoder.name();
            options
                .journal
                .notice(format!("the clock of {name} jumps after frame {before}; times go on as if it had not"));
        } else if gap > 10.0 && due > 0 && decoded.follows != Follows::Skip && demuxer.has_clock_breaks() {
            let name = decoder.name();
            options
                .journal
                .notice(format!("{name} has a gap of {gap:.0} s after frame {before}, which the times keep"));
        }
        time
    }

    /// Lets the time go on for as long as the stream was away.
    fn count_outage(&mut self) {
        let (opened, due) = (self.decoder.packets.demuxer.opened(), self.clip.seconds(self.timeline.expected()));
        let outage = self.wall_clock.as_ref().map_or(0.0, |(clock, _)| (opened - clock.start() - due).max(0.0));
        self.timeline.restart((outage * f64::from(self.clip.ticks_per_second)) as i64);
        if let Some((clock, _)) = &mut self.wall_clock {
            // Only a live stream comes back with other frames.
            *clock = WallClock::new(opened, self.clip.seconds(self.timeline.expected()), true, self.is_stamped);
        }
        // An outage is a gap by the same measure as a pause between a recording's files.
        self.options.origin.segment += u32::from(outage > segments::SLACK);
        self.options.places.add_partly_seen(self.name().as_ref());
    }

    fn set_time_of_day(&mut self, place: Place) {
        let Some((wall_clock, given)) = &mut self.wall_clock else { return };
        wall_clock.observe(wall_clock::now(), place.time);
        let demuxer = &self.decoder.packets.demuxer;
        // A recording that is played at its own pace keeps the date that it states.
        if !wall_clock.is_live || (demuxer.nature == Nature::Unknown && demuxer.clock().is_some()) {
            return;
        }
        let Some(clock) = Clock::local(wall_clock.start(), place.time) else { return };
        if given
            .is_none_or(|own| own.offset != clock.offset || (own.seconds() - clock.seconds()).abs() > CLOCK_TOLERANCE)
        {
            self.options.places.set_clock(place.number, clock);
            *given = Some(clock);
        }
    }

    /// Notes the frame's file and its packet.
    fn place(&mut self, decoded: &Decoded, ticks: i64) -> Place {
        let InputOptions { origin, span, places, packet_buffer, .. } = &self.options;
        let (number, time) = (origin.frames + decoded.number, origin.seconds + self.clip.seconds(ticks));
        let (files, reached) = &mut self.files;
        if *reached <= decoded.source.file {
            let (first_frame, start) = if *reached == 0 { (origin.frames + 1, origin.seconds) } else { (number, time) };
            if let Some(File { path, clock, camera, .. }) = files.drain(..=decoded.source.file - *reached).next_back() {
                if self.decoder.packets.demuxer.has_other_footage() {
                    places.add_partly_seen(&path);
                }
                let timecode =
                    self.decoder.packets.demuxer.timecode().and_then(|own| Timecode::new(own, self.clip.rate.into()));
                places.add(Part { path, first_frame, start, clock, timecode, camera, shape: self.clip.shape() });
            }
            *reached = decoded.source.file + 1;
        }
        let stamp = decoded.source.stamp.map(|stamp| self.decoder.packets.demuxer.info.seconds(stamp));
        let place = Place { number, time, stamp, segment: origin.segment, is_wanted: span.holds(number, time) };
        packet_buffer
            .iter()
            .zip(decoded.source.buffered)
            .for_each(|(packet_buffer, serial)| packet_buffer.place(serial, place));
        place
    }
}

impl Source for VideoSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, max: usize) -> Result<Vec<Frame>> {
        while self.ready.len() < max && !self.ended {
            let decoded = if self.options.is_interrupted() { None } else { self.decoder.next()? };
            self.accept(decoded)?;
        }
        Ok(self.ready.drain(..max.min(self.ready.len())).collect())
    }

    fn glimpses(&mut self, after: u64, count: u64) -> Vec<Picture> {
        let location @ Location::Files(_) = &self.decoder.packets.location else { return Vec::new() };
        let found = glimpses(location, &self.options, after + 1..count.saturating_add(after + 1)).unwrap_or_default();
        let mut converter = Converter::new(&self.clip.metadata.colour);
        found.iter().filter_map(|picture| converter.convert(picture, self.clip.format).ok()).collect()
    }
}

fn single_file(packets: &Packets, options: &InputOptions) -> File {
    let Location::Files(paths) = &packets.location else {
        return File { path: packets.location.to_string().into(), clock: packets.demuxer.clock(), ..File::default() };
    };
    let named =
        || dates::of_names(&[&paths[0]], &options.journal)[0].filter(|named| named.has_time).map(|named| named.clock);
    File { path: paths[0].clone(), clock: packets.demuxer.clock().or_else(named), ..File::default() }
}

/// An estimate of the frames within `--start` and `--end`.
fn expected_frames(
    Packets { demuxer, .. }: &Packets,
    rate: Rational,
    is_stamped: bool,
    options: &InputOptions,
) -> Option<u64> {
    let stated = Some(demuxer.stream().frames() as f64).filter(|&frames| frames > 0.0);
    // Where a container counts time more finely than in frames, it may count its length so too.
    let slack = if stated.is_some() { 2.0 } else { 1.0 };
    let timed = demuxer.duration().filter(|_| is_stamped).map(|seconds| slack * seconds * f64::from(rate));
    let count = |position: Position| match position {
        Position::Frame(number) => number as f64,
        Position::Seconds(seconds) => seconds * f64::from(rate) + 1.0,
    };
    let last = [stated, timed, options.span.end.map(count)].into_iter().flatten().reduce(f64::min)?;
    Some((last + 1.0 - options.span.start.map_or(1.0, count)).round() as u64)
}
