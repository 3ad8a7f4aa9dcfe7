//! A few pictures from later in a file, at a bounded cost: some key frames, and the frames that follow the last.

use std::ops::Range;

use anyhow::Result;
use ffmpeg_next::frame::Video;
use ffmpeg_next::{Discard, Packet};
use picture::Picture;

use super::location::Location;
use super::normalise::Normaliser;
use super::packets::{Next, Packets};
use crate::ffmpeg::frames::mend_tags;
use crate::ffmpeg::stream::Purpose;
use crate::read::options::Skips;
use crate::read::source::{GLIMPSES, spread};
use crate::{InputOptions, Journal, Position, Span};

/// The most bytes of the wanted frames that are read, and the most frames after a key frame that are decoded.
const MAX_BYTES: usize = 256 << 20;
const MAX_TAIL: usize = 300;
/// Of those frames, this many are given.
const FROM_TAIL: usize = 3;

/// From the files at `location`, among the `wanted` frames. Damage is passed over, as the run will name it.
pub fn glimpses(location: &Location, options: &InputOptions, wanted: Range<u64>) -> Result<Vec<Picture>> {
    let span = Span { start: Some(Position::Frame(wanted.start)), end: None };
    let quiet = InputOptions {
        span,
        journal: Journal::default(),
        packet_buffer: None,
        skips: Skips::default(),
        ..options.clone()
    };
    let mut packets = Packets::open(location, &quiet)?;
    let (mut number, mut bytes) = (options.origin.frames + packets.landing.skipped, 0);
    let (mut keys, mut spacing, mut tail) = (Vec::<(u64, Packet)>::new(), 1, Vec::new());
    while number + 1 < wanted.end && bytes < MAX_BYTES && !options.is_interrupted() {
        let Next::Packet(packet) = packets.next() else { break };
        number += 1;
        bytes += if number >= wanted.start { packet.size() } else { 0 };
        if packet.is_key() {
            tail.clear();
            if number >= wanted.start && keys.last().is_none_or(|last| number >= last.0 + spacing) {
                keys.push((number, packet.clone()));
            }
            // Thinned as they come, since the length is not known.
            if keys.len() > 2 * GLIMPSES {
                (keys, spacing) = (keys.into_iter().step_by(2).collect(), (number - wanted.start) / GLIMPSES as u64);
            }
        }
        if tail.len() < MAX_TAIL && (packet.is_key() || !tail.is_empty()) {
            tail.push((number, packet));
        }
    }

    let mut decoder = packets.demuxer.info.open_decoder(Purpose::Again)?.video()?;
    decoder.skip_frame(Discard::NonReference);
    let (mut normaliser, mut pictures) = (None, Vec::new());
    let mut decode = |run: &[(u64, Packet)], is_wanted: &dyn Fn(u64) -> bool| -> Result<()> {
        let mut latest = None;
        for item in run.iter().map(Some).chain([None]) {
            let _ = match item {
                Some((_, packet)) => decoder.send_packet(packet),
                None => decoder.send_eof(),
            };
            let mut frame = Video::empty();
            while decoder.receive_frame(&mut frame).is_ok() {
                latest = Some(std::mem::replace(&mut frame, Video::empty()));
            }
            let is_due = item.is_none_or(|(number, _)| is_wanted(*number));
            if let Some(mut frame) = latest.take_if(|frame| is_due && !frame.is_corrupt() && !frame.has_decode_errors())
            {
                mend_tags(&mut frame);
                let own = match &mut normaliser {
                    Some(own) => own,
                    none => none.insert(Normaliser::new(&frame, &packets.demuxer.info, options.scale, &quiet.journal)?),
                };
                pictures.push(own.picture(frame)?.packed());
            }
        }
        decoder.flush();
        Ok(())
    };
    let before_tail = keys.partition_point(|key| tail.first().is_none_or(|first| key.0 < first.0));
    for index in spread(0..before_tail) {
        decode(&keys[index..=index], &|_| false)?;
    }
    if let Some((first, last)) = tail.first().zip(tail.last()).filter(|(_, last)| last.0 >= wanted.start) {
        let first = first.0.max(wanted.start);
        let step = ((last.0 - first) / FROM_TAIL as u64).max(10);
        decode(&tail, &|number| number > first && number + step <= last.0 && (last.0 - number) % step == 0)?;
    }
    Ok(pictures)
}
