//! Some frames of an input, and the way to decode them again.

use std::ops::RangeInclusive;

use anyhow::{Result, ensure};
use ffmpeg_next::frame::Video;
use picture::Picture;

use crate::ffmpeg::frames::mend_tags;
use crate::ffmpeg::stream::Purpose;
use crate::read::video::normalise::Normaliser;
use crate::recording::packet_buffer::{Entry, Excerpt, Place};
use crate::recording::places::Places;
use crate::{Input, InputOptions, Journal, Metadata, Position, Span};

pub enum Footage {
    /// A video's packets, and the size that its frames are scaled to.
    Buffered(Excerpt, Option<(usize, usize)>),
    /// Pictures, which are read from their files again.
    Stills(Input, Box<InputOptions>, Vec<(u64, f64)>),
}

/// Packets that follow on, in which some of the frames lie.
pub struct Stretch<'a> {
    /// From where decoding is to begin, to the last packet that a frame needs.
    pub packets: Vec<&'a Entry>,
    pub frames: Vec<Place>,
}

/// How many key frames back decoding may have to begin. In an open GOP, a frame may need the GOP before its own.
pub const KEYS_BACK: RangeInclusive<usize> = 1..=2;

pub fn stretches<'a>(entries: &'a [Entry], frames: &[(Place, u64)], keys_back: usize) -> Vec<Stretch<'a>> {
    let entry = |serial: u64| &entries[(serial - entries[0].serial) as usize];
    let stretch = |frames: &[(Place, u64)]| {
        let (run, serials) = (entry(frames[0].1).run, || frames.iter().map(|frame| frame.1));
        let (first, last) = (serials().min().unwrap_or(0), serials().max().unwrap_or(0));
        let mut packets: Vec<&Entry> =
            entries.iter().filter(|entry| entry.run == run && !entry.is_sound && entry.serial <= last).collect();
        let keys = packets.iter().enumerate().rev().filter(|(_, entry)| entry.is_key() && entry.serial <= first);
        let start = keys.take(keys_back).last().map_or(0, |(index, _)| index);
        packets.drain(..start);
        Stretch { packets, frames: frames.iter().map(|frame| frame.0).collect() }
    };
    frames.chunk_by(|a, b| entry(a.1).run == entry(b.1).run).map(stretch).collect()
}

impl Footage {
    /// The frames with these `numbers` and those within `margin` seconds, but none of another segment. Where the input
    /// has no packets to look them up in, `stills` lists them.
    pub fn find(
        input: &Input,
        options: &InputOptions,
        numbers: RangeInclusive<u64>,
        margin: f64,
        stills: impl FnOnce() -> Vec<(u64, f64)>,
    ) -> Result<Self> {
        if let Some(packet_buffer) = &options.packet_buffer {
            return Ok(Self::Buffered(packet_buffer.excerpt(numbers, margin)?, options.scale));
        }
        let frames = stills();
        let [start, end] = [frames.first(), frames.last()].map(|frame| frame.map(|frame| Position::Frame(frame.0)));
        let mut origin = options.origin.clone();
        origin.camera = options.places.of_frame(*numbers.start()).map_or(0, |part| part.camera);
        // Whatever is wrong with the input, the run itself has said so.
        let (journal, places) = (Journal::default(), Places::default());
        let options = InputOptions {
            span: Span { start, end },
            origin,
            journal,
            places,
            heeds_interrupt: false,
            ..options.clone()
        };
        Ok(Self::Stills(input.clone(), options.into(), frames))
    }

    /// The number and the time of each frame.
    pub fn frames(&self) -> Vec<(u64, f64)> {
        match self {
            Self::Buffered(excerpt, _) => excerpt.frames.iter().map(|(place, _)| (place.number, place.time)).collect(),
            Self::Stills(.., frames) => frames.clone(),
        }
    }

    /// Gives each frame's number, time, picture and metadata to `accept`. It is an error if any is missing.
    pub fn decode(&self, mut accept: impl FnMut(u64, f64, Picture, &Metadata) -> Result<()>) -> Result<()> {
        let (frames, mut count) = (self.frames(), 0);
        let mut counted = |number: u64, picture, metadata: &Metadata| {
            let Ok(index) = frames[count..].binary_search_by_key(&number, |frame| frame.0) else { return Ok(()) };
            ensure!(index == 0, "frame {} cannot be decoded again", frames[count].0);
            count += 1;
            accept(number, frames[count - 1].1, picture, metadata)
        };
        match self {
            Self::Buffered(excerpt, scale) => stretches(&excerpt.entries, &excerpt.frames, *KEYS_BACK.end())
                .iter()
                .try_for_each(|stretch| stretch.decode(*scale, &mut counted))?,
            Self::Stills(input, options, _) => {
                let mut source = input.open(options)?;
                while let Some(frame) = source.read(1)?.pop() {
                    frame
                        .picture
                        .into_iter()
                        .try_for_each(|picture| counted(frame.number, picture, &source.clip().metadata))?;
                }
            }
        }
        frames.get(count).map_or(Ok(()), |(number, _)| Err(anyhow::anyhow!("frame {number} cannot be decoded again")))
    }
}

impl Stretch<'_> {
    fn decode(
        &self,
        scale: Option<(usize, usize)>,
        accept: &mut impl FnMut(u64, Picture, &Metadata) -> Result<()>,
    ) -> Result<()> {
        let stream = &self.packets[0].stream;
        let (mut decoder, mut normaliser) = (stream.open_decoder(Purpose::Again)?, None);
        for (index, entry) in self.packets.iter().map(Some).chain([None]).enumerate() {
            // What is damaged gives no frame, as it gave none before.
            match entry {
                Some(entry) => {
                    let mut packet = entry.packet()?;
                    packet.set_pts(Some(index as i64));
                    decoder.send_packet(&packet).ok()
                }
                None => decoder.send_eof().ok(),
            };
            let mut received = Video::empty();
            while decoder.receive_frame(&mut received).is_ok() {
                let mut frame = std::mem::replace(&mut received, Video::empty());
                let place = frame.pts().and_then(|index| self.packets.get(index as usize)?.place);
                let Some(place) = place.filter(|place| place.number >= self.frames[0].number) else { continue };
                mend_tags(&mut frame);
                let normaliser = match &mut normaliser {
                    Some(normaliser) => normaliser,
                    none => none.insert(Normaliser::new(&frame, stream, scale, &Journal::default())?),
                };
                accept(place.number, normaliser.picture(frame)?, &normaliser.metadata)?;
            }
        }
        Ok(())
    }
}
