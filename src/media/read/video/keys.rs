//! The key frames of a recording, decoded without the frames between them.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use ffmpeg_next::frame::Video;
use ffmpeg_next::{Packet, decoder};
use picture::{Format, Picture};
use rayon::prelude::*;

use super::container::Manner;
use super::demux::Demuxer;
use super::location::Location;
use super::normalise::Normaliser;
use crate::ffmpeg::frames::mend_tags;
use crate::ffmpeg::stream::Purpose;
use crate::{Clip, Converter, InputOptions};

/// Of key frames that are closer than this many seconds, only some are looked at.
const SHORTEST_GAP: f64 = 0.9;
/// Where they are further apart than this, a whole visit could easily fall between two.
const LONGEST_GAP: f64 = 4.2;

/// Where a key frame is.
#[derive(Clone)]
pub struct Key {
    /// The first file of its stream, and its packet's place in that stream, from 0.
    pub path: Arc<Path>,
    pub packet: u64,
    /// About its number in the whole recording.
    pub frame: u64,
    /// About its time there, in seconds.
    pub time: f64,
    pub segment: u32,
    /// The seconds since the key frame before it, if what lies between them may be left out.
    pub gap: Option<f64>,
    /// Whether some of the packets between them are shown before that earlier key frame, as in an open GOP.
    pub reaches_back: bool,
}

pub struct KeyFrames {
    streams: VecDeque<(Vec<PathBuf>, u32)>,
    file: Option<KeyFile>,
    options: InputOptions,
    format: Format,
    converter: Converter,
    /// How far into the recording the reading has come.
    frames: u64,
    seconds: f64,
}

struct KeyFile {
    path: Arc<Path>,
    segment: u32,
    demuxer: Demuxer,
    /// One for each thread, made when it is first needed.
    decoders: Vec<decoder::Video>,
    normaliser: Option<Normaliser>,
    /// The latest key frame's time, by the file's own clock.
    last_key: Option<f64>,
    /// The packets since then, and whether all of them were whole.
    packets_since: u64,
    is_intact: bool,
}

impl KeyFrames {
    /// The pictures will be in the format of `clip`.
    pub fn new(streams: VecDeque<(Vec<PathBuf>, u32)>, clip: &Clip, options: &InputOptions) -> Self {
        Self {
            streams,
            file: None,
            options: options.clone(),
            format: clip.format,
            converter: Converter::new(&clip.metadata.colour),
            frames: options.origin.frames,
            seconds: options.origin.seconds,
        }
    }

    /// The next few key frames, each with its picture if it can be decoded alone. None at the end.
    pub fn read(&mut self) -> Vec<(Key, Option<Picture>)> {
        let mut found = Vec::new();
        while found.is_empty() && !self.options.is_interrupted() {
            let Some(mut file) = self.file.take().or_else(|| self.open_next()) else { break };
            let max = 2 * rayon::current_num_threads().min(8);
            let (keys, packets): (Vec<Key>, Vec<Packet>) =
                std::iter::from_fn(|| self.next_key(&mut file)).take(max).unzip();
            for (key, frame) in keys.into_iter().zip(file.decode(&packets)) {
                let picture = frame.and_then(|frame| self.picture(&mut file, frame).ok());
                found.push((key, picture));
            }
            self.file = (packets.len() == max).then_some(file);
        }
        found
    }

    fn open_next(&mut self) -> Option<KeyFile> {
        while let Some((paths, segment)) = self.streams.pop_front() {
            let path = paths[0].clone();
            // A file that cannot be opened is named when its turn comes.
            let Ok(demuxer) = Demuxer::open(&Location::Files(paths), &Manner::default()) else { continue };
            match check_countable(&demuxer) {
                Ok(()) => {
                    return Some(KeyFile {
                        path: path.into(),
                        segment,
                        demuxer,
                        decoders: Vec::new(),
                        normaliser: None,
                        last_key: None,
                        packets_since: 0,
                        is_intact: true,
                    });
                }
                Err(cause) => self.options.journal.notice(format!("{} is scanned in full, as {cause}", path.display())),
            }
        }
        None
    }

    fn next_key(&mut self, file: &mut KeyFile) -> Option<(Key, Packet)> {
        let tick = f64::from(file.demuxer.stream().time_base());
        let (mut since, mut reaches_back) = (0.0, false);
        while !self.options.is_interrupted() {
            let Ok(Some(packet)) = file.demuxer.next_packet() else { break };
            let time = packet.pts().or(packet.dts()).map(|stamp| stamp as f64 * tick);
            since = time.zip(file.last_key).map_or(since, |(time, last)| time - last);
            reaches_back |= since < 0.0;
            self.frames += 1;
            file.packets_since += 1;
            file.is_intact &= !packet.is_corrupt() && packet.pts().is_some();
            if !packet.is_key() || (file.last_key.is_some() && (0.0..SHORTEST_GAP).contains(&since)) {
                continue;
            }
            self.note_gap(file, since);
            let is_intact = std::mem::replace(&mut file.is_intact, true);
            let gap = (is_intact && (SHORTEST_GAP..=LONGEST_GAP).contains(&since)).then_some(since);
            (file.last_key, file.packets_since, since) = (time, 0, 0.0);
            if self.options.span.is_after(self.frames, self.seconds) {
                self.streams.clear();
                return None;
            }
            if !self.options.span.is_before(self.frames, self.seconds) {
                let key = Key {
                    path: file.path.clone(),
                    packet: file.demuxer.packets_read - 1,
                    frame: self.frames,
                    time: self.seconds,
                    segment: file.segment,
                    gap,
                    reaches_back,
                };
                return Some((key, packet));
            }
        }
        self.note_gap(file, since);
        None
    }

    fn note_gap(&mut self, file: &KeyFile, seconds: f64) {
        self.seconds += seconds.max(0.0);
        if seconds > LONGEST_GAP && file.packets_since > 1 {
            let name = file.path.display();
            self.options.journal.notice(format!(
                "{name} has few key frames, so it is scanned in full wherever they are more than {LONGEST_GAP:.0} s apart"
            ));
        }
    }

    fn picture(&mut self, file: &mut KeyFile, frame: Video) -> Result<Picture> {
        let normaliser = match &mut file.normaliser {
            Some(normaliser) => normaliser,
            empty => {
                let InputOptions { scale, journal, .. } = &self.options;
                empty.insert(Normaliser::new(&frame, &file.demuxer.info, *scale, journal)?)
            }
        };
        self.converter.from(&normaliser.metadata.colour).convert(&normaliser.picture(frame)?, self.format)
    }
}

impl KeyFile {
    fn decode(&mut self, packets: &[Packet]) -> Vec<Option<Video>> {
        let wanted = packets.len().min(rayon::current_num_threads()).saturating_sub(self.decoders.len());
        self.decoders
            .extend((0..wanted).filter_map(|_| self.demuxer.info.open_decoder(Purpose::Glance).ok()?.video().ok()));
        let share = packets.len().div_ceil(self.decoders.len().max(1)).max(1);
        let shares = self.decoders.par_iter_mut().zip(packets.par_chunks(share));
        let mut frames: Vec<Option<Video>> = shares
            .flat_map_iter(|(decoder, packets)| packets.iter().map(|packet| decode_alone(decoder, packet)))
            .collect();
        frames.resize_with(packets.len(), || None);
        frames
    }
}

fn decode_alone(decoder: &mut decoder::Video, packet: &Packet) -> Option<Video> {
    let mut frame = Video::empty();
    let result =
        decoder.send_packet(packet).and_then(|()| decoder.send_eof()).and_then(|()| decoder.receive_frame(&mut frame));
    decoder.flush();
    // With intra refresh, a packet is marked as a key although it holds only a part of the picture.
    let is_whole = result.is_ok() && frame.is_key() && !frame.is_corrupt() && !frame.has_decode_errors();
    is_whole.then(|| {
        mend_tags(&mut frame);
        frame
    })
}

/// Frames that are left out are counted by their packets, and timed by the stamps after them.
fn check_countable(demuxer: &Demuxer) -> Result<()> {
    ensure!(!demuxer.is_bare(), "its frames have no times");
    ensure!(demuxer.is_progressive(), "it is interlaced");
    Ok(())
}
