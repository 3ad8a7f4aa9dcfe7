//! The packets of an input from `--start` to its end, across a stream's lost connections.

use anyhow::Result;
use ffmpeg_next::Packet;

use super::container::Manner;
use super::demux::{CUT_SHORT, Demuxer, Nature};
use super::location::Location;
use super::reconnect::{Reconnector, Resumed};
use super::skip::{Landing, skip_to};
use crate::ffmpeg::symptoms::Symptom;
use crate::read::remote::Refusal;
use crate::{InputOptions, interrupt};

/// A frame rate is measured over this many packets, or over this many seconds if that is less.
const MEASURED_PACKETS: usize = 12;
const MEASURED_SECONDS: f64 = 3.0;

pub enum Next {
    Packet(Packet),
    /// The connection was lost and made again: what follows is a new stream.
    Reconnected(Packet),
    /// A key frame's packet, before which so many were left out.
    AfterSkip(Packet, u64),
    /// With the cause, if the end is not the proper one.
    End(Option<String>),
}

pub struct Packets {
    pub demuxer: Demuxer,
    pub landing: Landing,
    pub location: Location,
    options: InputOptions,
    /// Present for a URL.
    reconnector: Option<Reconnector>,
    /// The stamps of the first few packets.
    stamps: Vec<i64>,
}

impl Packets {
    pub fn open(location: &Location, options: &InputOptions) -> Result<Self> {
        let mut demuxer = Demuxer::open(location, &Manner::of(options))?;
        demuxer.read_sound(options.packet_buffer.is_some());
        let landing = match (location, options.span.start_after(options.origin.frames, options.origin.seconds)) {
            (Location::Files(paths), Some(start)) if paths.len() == 1 => skip_to(&mut demuxer, start, options),
            _ => Landing::default(),
        };
        Ok(Self {
            demuxer,
            landing,
            location: location.clone(),
            options: options.clone(),
            reconnector: matches!(location, Location::Url(_)).then(Reconnector::new),
            stamps: Vec::new(),
        })
    }

    /// The place of the next packet in the stream.
    fn place(&self) -> u64 {
        self.demuxer.packets_read - self.landing.packets.len() as u64
    }

    /// Which of the files the latest packet came from.
    pub fn file(&self) -> usize {
        self.demuxer.file_of(self.place().saturating_sub(1))
    }

    pub fn next(&mut self) -> Next {
        let Location::Files(paths) = &self.location else { return self.read() };
        let Some(count) = self.options.skips.starting_at(&paths[0], self.place()) else { return self.read() };
        let mut left = count;
        loop {
            match self.read() {
                Next::Packet(_) if left > 0 => {
                    self.demuxer.sound.clear();
                    left -= 1;
                }
                Next::Packet(packet) => return Next::AfterSkip(packet, count),
                end => return end,
            }
        }
    }

    fn read(&mut self) -> Next {
        let read = match self.landing.packets.pop_front() {
            Some(packet) => Ok(Some(packet)),
            None => self.landing.failure.take().map_or_else(|| self.demuxer.next_packet(), Err),
        };
        let failure = match read {
            Ok(Some(packet)) => return Next::Packet(self.noted(packet)),
            _ if interrupt::requested() => return Next::End(None),
            Ok(None) => self.demuxer.why_cut_short().or_else(|| self.is_short_avi().then(|| CUT_SHORT.to_owned())),
            Err(error) if error.is::<Refusal>() => return Next::End(Some(format!("{error:#}"))),
            Err(error) => Some(format!("{error:#}")),
        };
        let nature = self.demuxer.nature;
        let is_complete = nature == Nature::Recording && (failure.is_none() || self.demuxer.has_all_its_bytes());
        let Some(reconnector) = self.reconnector.as_mut().filter(|_| !is_complete) else { return Next::End(failure) };
        match reconnector.resume(&self.location, nature, failure, &self.options) {
            Resumed::Ended(failure) => Next::End(failure),
            Resumed::SameStream(demuxer, packet) => {
                self.options.journal.warning(format!("{} is back, and goes on where it broke off", self.location));
                self.demuxer = demuxer;
                Next::Packet(self.noted(packet))
            }
            Resumed::NewStream(mut demuxer, mut packets) => {
                if self.demuxer.take_lost_segment() {
                    demuxer.symptoms.add(Symptom::LostSegment);
                }
                let first = packets.pop_front().expect("a new stream comes with a packet");
                (self.demuxer, self.landing.packets) = (demuxer, packets);
                Next::Reconnected(self.noted(first))
            }
        }
    }

    fn noted(&mut self, packet: Packet) -> Packet {
        self.reconnector.iter_mut().for_each(|reconnector| reconnector.note(&packet, &self.demuxer, &self.options));
        self.stamps.extend(packet.dts().filter(|_| self.stamps.len() < MEASURED_PACKETS));
        packet
    }

    /// Frames a second, by the stamps of the first packets, for which it reads ahead.
    pub fn measured_rate(&mut self) -> Option<f64> {
        let tick = f64::from(self.demuxer.stream().time_base());
        loop {
            let stamps: Vec<i64> =
                self.stamps.iter().copied().chain(self.landing.packets.iter().filter_map(Packet::dts)).collect();
            let seconds = stamps
                .last()
                .zip(stamps.first())
                .map_or(0.0, |(last, first)| last.saturating_sub(*first) as f64 * tick);
            let wants_more =
                self.landing.packets.len().max(stamps.len()) < MEASURED_PACKETS && seconds < MEASURED_SECONDS;
            match wants_more.then(|| self.demuxer.next_packet()) {
                Some(Ok(Some(packet))) => self.landing.packets.push_back(packet),
                read => {
                    self.landing.failure = self.landing.failure.take().or(read.and_then(Result::err));
                    return (seconds > 0.0).then(|| (stamps.len() - 1) as f64 / seconds);
                }
            }
        }
    }

    fn is_short_avi(&self) -> bool {
        let Location::Files(paths) = &self.location else { return false };
        self.demuxer.container() == "avi" && is_short_riff(&paths[paths.len() - 1]).unwrap_or(false)
    }
}

/// Whether an AVI file is shorter than it says. It is a row of RIFF chunks, each of which begins with its length.
fn is_short_riff(path: &std::path::Path) -> std::io::Result<bool> {
    use std::os::unix::fs::FileExt;
    let file = std::fs::File::open(path)?;
    let (length, mut offset, mut header) = (file.metadata()?.len(), 0, [[0; 4]; 2]);
    while file.read_exact_at(header.as_flattened_mut(), offset).is_ok() && header[0] == *b"RIFF" {
        // One that was written to a pipe states no length.
        let stated = u32::from_le_bytes(header[1]);
        if stated == u32::MAX {
            break;
        }
        offset += 8 + u64::from(stated);
    }
    Ok(offset > length)
}
