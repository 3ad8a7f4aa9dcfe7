//! The packets of an input from `--start` to its end, across a stream's lost connections.

use std::time::{Duration, Instant};

use anyhow::Result;
use ffmpeg_next::Packet;

use super::container::Manner;
use super::demux::Demuxer;
use super::location::Location;
use super::skip::{Landing, skip_to};
use super::tls;
use crate::media::ffmpeg::symptoms::Symptom;
use crate::media::{InputOptions, interrupt};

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
    /// This connection's first packet, which tells a recording that starts again from a camera that goes on.
    first_checksum: Option<u32>,
    count: u64,
    /// The stamps of the first few packets.
    stamps: Vec<i64>,
}

impl Packets {
    pub fn open(location: &Location, options: &InputOptions) -> Result<Self> {
        let mut demuxer = connect(location, options)?;
        let landing = match (location, options.span.start_after(options.origin.frames, options.origin.seconds)) {
            (Location::Files(paths), Some(start)) if paths.len() == 1 => skip_to(&mut demuxer, start, options),
            _ => Landing::default(),
        };
        demuxer.read_sound(options.tape.is_some());
        Ok(Self {
            demuxer,
            landing,
            location: location.clone(),
            options: options.clone(),
            first_checksum: None,
            count: 0,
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
            Ok(Some(packet)) => {
                self.first_checksum.get_or_insert_with(|| checksum(&packet));
                self.count += 1;
                self.stamps.extend(packet.dts().filter(|_| self.stamps.len() < MEASURED_PACKETS));
                return Next::Packet(packet);
            }
            _ if interrupt::requested() => return Next::End(None),
            Ok(None) => self.is_cut_short().then(|| "it is cut short".to_owned()),
            Err(error) => Some(format!("{error:#}")),
        };
        match self.location {
            Location::Url(_) if failure.is_some() || !self.demuxer.is_finite() => self.reconnect(failure),
            _ => Next::End(failure),
        }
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

    fn is_cut_short(&self) -> bool {
        let lacks_bytes = match (self.demuxer.container().as_str(), &self.location) {
            ("avi", Location::Files(paths)) => is_short_riff(&paths[paths.len() - 1]).unwrap_or(false),
            ("yuv4mpegpipe", _) => self.demuxer.has_bytes_left_over(),
            _ => false,
        };
        self.demuxer.symptoms.has(Symptom::CutShort) || lacks_bytes
    }

    fn reconnect(&mut self, mut failure: Option<String>) -> Next {
        for attempt in 0..self.options.reconnects {
            let resume = Instant::now() + Duration::from_millis(250 << attempt.min(6));
            while Instant::now() < resume {
                if interrupt::requested() {
                    return Next::End(failure);
                }
                std::thread::sleep(Duration::from_millis(25));
            }
            let Ok(mut demuxer) = connect(&self.location, &self.options) else { continue };
            let Ok(Some(first)) = demuxer.next_packet() else { continue };
            if self.first_checksum != Some(checksum(&first)) {
                demuxer.read_sound(self.options.tape.is_some());
                (self.demuxer, self.first_checksum, self.count) = (demuxer, Some(checksum(&first)), 1);
                return Next::Reconnected(first);
            }
            // The same recording from its start: go on from where it broke off.
            let mut rest = std::iter::from_fn(|| demuxer.next_packet().transpose());
            match rest.by_ref().enumerate().find(|(index, read)| read.is_err() || *index as u64 + 1 >= self.count) {
                Some((_, Ok(packet))) => {
                    demuxer.read_sound(self.options.tape.is_some());
                    (self.demuxer, self.count) = (demuxer, self.count + 1);
                    return Next::Packet(packet);
                }
                Some((_, Err(error))) => failure = Some(format!("{error:#}")),
                None => break,
            }
        }
        Next::End(failure)
    }
}

fn connect(location: &Location, options: &InputOptions) -> Result<Demuxer> {
    let manner = Manner { timeout: options.timeout, ..Manner::default() };
    let Location::Url(url) = location else { return Demuxer::open(location, &manner) };
    tls::connect(url, options, |guard| Demuxer::open(location, &Manner { guard, ..manner.clone() }))
}

fn checksum(packet: &Packet) -> u32 {
    crc32fast::hash(packet.data().unwrap_or_default())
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
