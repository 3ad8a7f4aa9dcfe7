//! A clip of some footage: copied where a browser can play that, and otherwise encoded.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ffmpeg_next::codec::Id;

use super::copy::{self, Extras, Sound, TICK, ticks};
use super::footage::{Footage, KEYS_BACK, stretches};
use crate::ffmpeg::glue::fraction;
use crate::metadata::SoundInfo;
use crate::read::video::demux::Demuxer;
use crate::recording::packet_buffer::{Entry, Excerpt, Place};
use crate::write::muxer::Beginning;
use crate::write::sound::{JITTER, Soundtrack};
use crate::write::video::VideoSink;
use crate::{Clip, Container, Encoding, InputOptions, Journal, Metadata, OutputFrame, Sink};

/// Writes the `footage` as MP4, and checks that it shows every frame. It is a part of `clip`.
pub fn cut_clip(out: &Path, footage: &Footage, clip: &Clip, options: &InputOptions, encoding: &Encoding) -> Result<()> {
    let (frames, frame_duration) = (footage.frames(), clip.seconds(clip.frame_ticks));
    let (&(number, start), &(_, last)) = frames.first().zip(frames.last()).context("it has no frames")?;
    let times: Vec<f64> = frames.iter().map(|frame| frame.1 - start).collect();
    let date = options.places.of_frame(number).and_then(|part| Beginning::at(start, &part).date);
    let mut extras = Extras { sound: None, beginning: Beginning { date, timecode: None }, frame_duration };
    if let Footage::Buffered(excerpt, _) = footage {
        extras.sound = sound_of(excerpt, start, last + frame_duration - start).unwrap_or_else(|error| {
            options.journal.notice(format!("some clips have no sound: {error:#}"));
            None
        });
        let is_copied =
            |keys_back| copy_packets(out, excerpt, keys_back, &extras).and_then(|()| copy::shows(out, &times));
        if KEYS_BACK.map(is_copied).map_while(Result::ok).any(|shows_all| shows_all) {
            return Ok(());
        }
    }
    let silent = tempfile::Builder::new().prefix(".reprocs-").tempfile_in(out.parent().unwrap_or(out))?;
    encode(silent.path(), footage, clip, encoding)?;
    let mut demuxer = Demuxer::of_file(silent.path())?;
    let (stream, stamps) = (demuxer.info.clone(), times.iter().map(|&time| ticks(time)).collect::<Vec<_>>());
    let packets = stamps.iter().map(|_| demuxer.next_packet()?.context("the encoder has lost a frame"));
    copy::write(out, &stream, &stamps, packets, &extras)
}

/// The sound of so many `seconds` from the recording's time `start`. `None` if there is none.
fn sound_of(excerpt: &Excerpt, start: f64, seconds: f64) -> Result<Option<Sound>> {
    let mut packets = excerpt.sound();
    packets.retain(|own| own.time < start + seconds && own.time + own.entry.duration.max(JITTER) > start);
    let Some(first) = packets.first().map(|first| &first.entry.stream) else { return Ok(None) };
    // MP4 has no gaps within its sound.
    let is_unbroken = packets.windows(2).all(|pair| {
        pair[1].entry.stream.signature == first.signature
            && pair[1].time < pair[0].time + pair[0].entry.duration + JITTER
    });
    let info = SoundInfo { channels: first.channels(), unbroken: is_unbroken.then(|| first.clone()) };
    let mut track = Soundtrack::new(&info, Container::Mp4)?;
    track.add(&packets);
    Ok(Some(Sound { packets: track.finish(start, seconds)?, parameters: track.parameters, time_base: track.time_base }))
}

fn copy_packets(out: &Path, excerpt: &Excerpt, keys_back: usize, extras: &Extras) -> Result<()> {
    let frames = with_references(excerpt, keys_back);
    let (all, start) = (stretches(&excerpt.entries, &frames, keys_back), frames[0].0.time);
    let stream = &all[0].packets[0].stream;
    let is_playable = matches!(stream.signature.codec, Id::H264 | Id::HEVC | Id::VP9 | Id::AV1);
    ensure!(
        is_playable && stream.orientation.is_none_or(|turn| turn == Default::default()),
        "a browser would not show it as it is"
    );
    let (mut times, mut packets): (Vec<i64>, Vec<&Entry>) = Default::default();
    for stretch in &all {
        ensure!(stretch.packets[0].stream.signature == stream.signature, "its files are encoded in different ways");
        let (anchor, is_first) = (stretch.frames[0], packets.is_empty());
        for entry in &stretch.packets {
            // A packet that gave no frame is damaged, hidden, or a second field.
            let by_stamp = || Some(anchor.time + entry.stamp? - anchor.stamp?);
            let after_last = || times.last().map_or(-(stretch.packets.len() as i64), |last| last + 1);
            let time = entry
                .place
                .map(|place| place.time)
                .or_else(by_stamp)
                .map_or_else(after_last, |time| ticks(time - start));
            let is_shown = time >= ticks(anchor.time - start);
            ensure!(
                if is_shown { !entry.is_hidden() } else { is_first },
                "an edit list cannot hide frames in the middle"
            );
            times.push(time);
            packets.push(entry);
        }
    }
    copy::write(out, stream, &times, packets.iter().map(|entry| entry.packet()), extras)
}

/// A B-frame needs a later frame, which a copy then shows too. So the frames go on to the end of such a group.
fn with_references(excerpt: &Excerpt, keys_back: usize) -> Vec<(Place, u64)> {
    let mut frames = excerpt.frames.clone();
    loop {
        let last = frames[frames.len() - 1].0.number;
        let held =
            stretches(&excerpt.entries, &frames, keys_back).pop().into_iter().flat_map(|stretch| stretch.packets);
        let Some(latest) = held.filter_map(|entry| Some(entry.place?.number)).max().filter(|&latest| latest > last)
        else {
            return frames;
        };
        let placed = excerpt.entries.iter().filter_map(|entry| Some((entry.place?, entry.serial)));
        frames.extend(placed.filter(|(place, _)| (last + 1..=latest).contains(&place.number)));
        frames.sort_by_key(|frame| frame.0.number);
    }
}

fn encode(out: &Path, footage: &Footage, clip: &Clip, encoding: &Encoding) -> Result<()> {
    let (mut sink, frame_duration): (Option<VideoSink>, _) = (None, clip.seconds(clip.frame_ticks));
    footage.decode(|number, time, picture, metadata| {
        let sink = match &mut sink {
            Some(sink) => sink,
            none => {
                let (format, rate) = (picture.format, fraction(frame_duration.recip()));
                let colour = metadata.colour.with_window_of(&clip.metadata.colour);
                let stills = Clip::of_stills(format, Metadata { colour, ..metadata.clone() }, rate.into(), 0);
                let clip = Clip { ticks_per_second: TICK.1, frame_ticks: ticks(frame_duration).max(1), ..stills };
                none.insert(VideoSink::new(out, out, &clip, encoding, &Journal::default())?)
            }
        };
        sink.write(&[OutputFrame::of_picture(number, ticks(time), picture)])
    })?;
    sink.context("it has no frames")?.finish()
}
