//! A first look into each file of a recording, from which it is arranged.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use exif::{In, Tag, Value};
use picture::{Channels, Format, Picture};
use rayon::prelude::*;

use super::images::read_picture;
use super::options::InputOptions;
use super::source::Source;
use super::video::demux::Demuxer;
use super::video::location::Location;
use super::video::source::VideoSource;
use crate::ffmpeg::stream::Signature;
use crate::names::{has_extension, sort_naturally};
use crate::recording::cameras::arrange;
use crate::recording::clock::Clock;
use crate::recording::files::{File, Recording, StreamSurvey, Survey};
use crate::recording::listing::Listing;
use crate::recording::tree::Found;
use crate::recording::view::{self, View};
use crate::write::muxer::OUR_COMMENT;
use crate::{Colour, Converter, Journal, interrupt};

/// Takes the videos out of `found`. Those of earlier runs are left out, unless they are named or there are no others.
pub fn videos(name: String, found: &mut Found, journal: &Journal) -> Recording {
    let mut paths: Vec<PathBuf> = found.videos.drain(..).chain(found.named.iter().cloned()).collect();
    sort_naturally(&mut paths);
    paths.dedup();
    let mut surveys: Vec<Survey> = paths.into_par_iter().map(of_video).collect();
    if !surveys.iter().all(|survey| survey.is_ours) {
        let ours = surveys.extract_if(.., |survey| survey.is_ours && !found.named.contains(&survey.file.path));
        found.ours.extend(ours.map(|survey| survey.file.path));
    }
    let first_view = |path: &Path| {
        let mut source = VideoSource::open(&Location::file(path), None, &InputOptions::default()).ok()?;
        view_of(&source.read(1).ok()?.pop()?.picture?, &source.clip().metadata.colour)
    };
    arrange(name, surveys, false, first_view, journal)
}

fn of_video(path: PathBuf) -> Survey {
    let opened = (!interrupt::requested()).then(|| Demuxer::glance(&path).ok()).flatten();
    let Some(mut demuxer) = opened else {
        return Survey { file: File { path, is_unreadable: true, ..File::default() }, ..Survey::default() };
    };
    let first = demuxer.next_packet().ok().flatten();
    let (container, info) = (demuxer.container(), demuxer.info.clone());
    let is_bytes = demuxer.is_byte_stream();
    let stream = StreamSurvey {
        begins_between_keys: first.as_ref().is_none_or(|first| !first.is_key())
            || (is_bytes && begins_within_packet(&path)),
        // The format of a byte stream may be stated only at its key frames.
        signature: (!is_bytes).then(|| Signature::clone(&info.signature)),
        first_stamp: first.and_then(|first| first.dts().or(first.pts())).map(|stamp| info.seconds(stamp)),
        container,
    };
    demuxer.read_sound(true);
    let sound_channels = demuxer.sound_info(&Location::file(&path)).map_or(0, |sound| sound.channels.max(1));
    let file =
        File { path, clock: demuxer.clock(), seconds: demuxer.video_duration(), sound_channels, ..File::default() };
    Survey { file, is_ours: demuxer.tag("comment").is_some_and(|comment| comment == OUR_COMMENT), stream: Some(stream) }
}

/// Whether a transport stream, a program stream or a bare one begins with the rest of something.
fn begins_within_packet(path: &Path) -> bool {
    let mut head = [0; 6];
    let is_read = std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut head)).is_ok();
    is_read
        && match head {
            [0, 0, 1, ..] | [0, 0, 0, 1, ..] | [0xff, 0xd8, ..] => false,
            // This bit marks the start of a payload.
            [0x47, flags, ..] | [_, _, _, _, 0x47, flags] => flags & 0x40 == 0,
            _ => true,
        }
}

/// Whether pictures are photos that state their times. Frames that were cut from one photo's file all state the same.
pub fn are_dated(listing: &Listing) -> bool {
    let last = listing.files.len() - 1;
    let times: Vec<Clock> =
        [0, last / 2, last].into_iter().filter_map(|index| taken(&listing.files[index].1)).collect();
    times.len() >= 2 && times.iter().any(|time| *time != times[0])
}

pub fn photos(listing: &Listing, journal: &Journal) -> Recording {
    let of_photo = |(_, path): &(u64, PathBuf)| Survey {
        file: File { path: path.clone(), clock: taken(path), ..File::default() },
        ..Survey::default()
    };
    let first_view = |path: &Path| read_picture(path).ok().and_then(|(picture, colour)| view_of(&picture, &colour));
    arrange(
        listing.name.display().to_string(),
        listing.files.par_iter().map(of_photo).collect(),
        true,
        first_view,
        journal,
    )
}

fn taken(path: &Path) -> Option<Clock> {
    let file =
        has_extension(path, &["jpg", "jpeg", "jpe", "png", "webp"]).then(|| std::fs::File::open(path).ok())??;
    let mut reader = exif::Reader::new();
    let read = reader.continue_on_error(true).read_from_container(&mut BufReader::new(file));
    let exif = read.or_else(|error| error.distill_partial_result(drop)).ok()?;
    let text = |tag: Tag| match &exif.get_field(tag, In::PRIMARY)?.value {
        Value::Ascii(lines) => str::from_utf8(lines.first()?).ok(),
        _ => None,
    };
    let [fraction, offset] =
        [Tag::SubSecTimeOriginal, Tag::OffsetTimeOriginal].map(|tag| text(tag).unwrap_or_default());
    // A camera that states no other time states this one. An editor does too, but for the time of the edit.
    let changed = || text(Tag::DateTime).filter(|_| text(Tag::Make).is_some() || text(Tag::Software).is_none());
    Clock::of_exif(text(Tag::DateTimeOriginal).or(text(Tag::DateTimeDigitized)).or_else(changed)?, fraction, offset)
}

fn view_of(picture: &Picture, colour: &Colour) -> Option<View> {
    let (width, height) = view::SIZE;
    let format = Format { width, height, channels: Channels::Grey, deep: false, full_range: true };
    Some(View::of(&Converter::new(colour).convert(picture, format).ok()?))
}
