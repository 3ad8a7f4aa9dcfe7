//! One camera's video files as one source, whose frames are numbered and timed straight through.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result};
use ffmpeg_next::Rescale;
use picture::Picture;

use super::options::InputOptions;
use super::source::{Origin, Source};
use super::video::location::Location;
use super::video::source::VideoSource;
use crate::metadata::SoundInfo;
use crate::recording::files::Recording;
use crate::{Clip, Converter, Frame};

pub struct RecordingSource {
    clip: Clip,
    converter: Converter,
    files: Files,
    current: Option<VideoSource>,
}

struct Files {
    recording: Arc<Recording>,
    /// The indices of those that are still to come.
    left: Range<usize>,
    /// Its origin is that of the current file.
    options: InputOptions,
}

impl Files {
    fn is_past_end(&self) -> bool {
        let InputOptions { span, origin, .. } = &self.options;
        span.is_after(origin.frames + 1, origin.seconds) || self.options.is_interrupted()
    }

    /// Opens the next stream that can be read. The files of the others are named, and skipped.
    fn open_next(&mut self) -> Option<VideoSource> {
        while !self.is_past_end() {
            let files = self.recording.files[self.left.clone()].chunk_by(|_, next| next.continues_stream).next()?;
            self.left.start += files.len();
            self.options.origin.segment = files[0].segment;
            let location = Location::Files(files.iter().map(|file| file.path.clone()).collect());
            match VideoSource::open(&location, Some(files), &self.options) {
                Ok(source) => return Some(source),
                Err(error) => files.iter().for_each(|file| {
                    self.options.journal.damage(format!("{} is skipped: {error:#}", file.path.display()));
                    self.options.places.add_unreadable(&file.path);
                }),
            }
        }
        None
    }
}

impl RecordingSource {
    pub fn open(recording: Arc<Recording>, options: &InputOptions) -> Result<Self> {
        let mut files = Files { left: recording.files_of(options.origin.camera), recording, options: options.clone() };
        let own = &files.recording.files[files.left.clone()];
        let (count, seconds) = (
            own.len() as u64,
            own.iter().filter(|file| !file.is_unreadable).map(|file| file.seconds).sum::<Option<f64>>(),
        );
        let mut first = files.open_next();
        // The first camera that can be read sets the format.
        while first.is_none()
            && options.origin.clip.is_none()
            && files.options.origin.camera + 1 < files.recording.cameras.len()
        {
            files.options.origin.camera += 1;
            files.left = files.recording.files_of(files.options.origin.camera);
            first = files.open_next();
        }
        let own = first.as_ref().map(Source::clip);
        let is_whole = options.span.start.is_none() && options.span.end.is_none();
        let frames = own.filter(|_| is_whole).and_then(|own| {
            seconds
                .map(|seconds| (seconds * own.fps()).ceil() as u64)
                .or(own.frames.map(|frames| frames.saturating_mul(count)))
        });
        let cause = || options.journal.entries().damage.into_iter().next().unwrap_or_default();
        let shared = options
            .origin
            .clip
            .as_ref()
            .or(own)
            .with_context(|| format!("none of its files can be read: {}", cause()))?;
        let rate = own.unwrap_or(shared).rate;
        let frame_ticks = 1.rescale((rate.1, rate.0), (1, shared.ticks_per_second)).max(1);
        let mut clip = Clip { frames, rate, frame_ticks, ..shared.clone() };
        let channels = files.recording.files.iter().map(|file| file.sound_channels).max().filter(|&max| max > 0);
        clip.metadata.sound = channels.map(|channels| SoundInfo { channels, unbroken: None });
        Ok(Self { converter: Converter::new(&clip.metadata.colour), clip, files, current: first })
    }
}

impl Source for RecordingSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, max: usize) -> Result<Vec<Frame>> {
        let Self { clip, converter, files, current } = self;
        let mut frames = Vec::new();
        while let Some(source) = current.as_mut().filter(|_| frames.len() < max) {
            let InputOptions { journal, origin, places, .. } = &mut files.options;
            let read = source.read(max - frames.len()).unwrap_or_else(|error| {
                journal.damage(format!("the rest of {} is skipped: {error:#}", source.name()));
                places.add_unreadable(source.name().as_ref());
                Vec::new()
            });
            let own = source.clip().clone();
            if (own.format.width, own.format.height) != (clip.format.width, clip.format.height) {
                let (width, height) = (own.format.width, own.format.height);
                journal.notice(format!("files of {width}x{height} are scaled to the size of the first"));
            }
            let converter = converter.from(&own.metadata.colour);
            let offset = (origin.seconds * f64::from(clip.ticks_per_second) - 1e-3).ceil() as i64;
            if read.is_empty() {
                (origin.frames, origin.seconds) = source.end();
                // Dropped first, so that two decoders never hold memory at once.
                *current = None;
                *current = files.open_next();
            }
            for frame in read {
                let time = offset + frame.time.rescale((1, own.ticks_per_second), (1, clip.ticks_per_second));
                let picture = frame.picture.map(|picture| converter.convert(&picture, clip.format)).transpose()?;
                frames.push(Frame { time, picture, ..frame });
            }
        }
        Ok(frames)
    }

    fn glimpses(&mut self, after: u64, count: u64) -> Vec<Picture> {
        let found = self.current.as_mut().map(|source| source.glimpses(after, count)).unwrap_or_default();
        found.iter().filter_map(|picture| self.converter.convert(picture, self.clip.format).ok()).collect()
    }

    fn next_camera(&self) -> Option<Origin> {
        let (origin, cameras) = (&self.files.options.origin, self.files.recording.cameras.len());
        let has_more = origin.camera + 1 < cameras && self.current.is_none() && !self.files.is_past_end();
        has_more.then(|| Origin { camera: origin.camera + 1, clip: Some(self.clip.clone()), ..origin.clone() })
    }
}
