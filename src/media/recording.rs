//! Many video files as one source, whose frames are numbered and timed straight through.

use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::{Context, Result};
use ffmpeg_next::Rescale;

use super::ffmpeg::VideoSource;
use super::parts::Part;
use super::{Clip, Converter, Frame, Input, InputOptions, Position, Source, Span};

pub struct RecordingSource {
    clip: Clip,
    converter: Converter,
    files: Files,
    current: Option<VideoSource>,
}

/// The files that are still to come, and how much lay in those before the current one.
struct Files {
    paths: VecDeque<PathBuf>,
    options: InputOptions,
    frames: u64,
    seconds: f64,
}

impl Files {
    /// Opens the next file that can be read. The others are named, and skipped.
    fn open_next(&mut self) -> Option<VideoSource> {
        let within = |position: Position| match position {
            Position::Frame(number) => Position::Frame(number.saturating_sub(self.frames)),
            Position::Seconds(seconds) => Position::Seconds(seconds - self.seconds),
        };
        let Span { start, end } = self.options.span;
        if self.options.span.is_after(self.frames + 1, self.seconds) {
            return None;
        }
        let start = start.filter(|_| self.options.span.is_before(self.frames + 1, self.seconds));
        let options =
            InputOptions { span: Span { start: start.map(within), end: end.map(within) }, ..self.options.clone() };
        while let Some(path) = self.paths.pop_front().filter(|_| !options.is_interrupted()) {
            match VideoSource::open(&Input::Video(path.clone()), &options) {
                Ok(source) => {
                    options.parts.add(Part { path, start: self.seconds, clock: source.clock() });
                    return Some(source);
                }
                Err(error) => options.journal.damage(format!("{} is skipped: {error:#}", path.display())),
            }
        }
        None
    }
}

impl RecordingSource {
    pub fn open(paths: &[PathBuf], options: &InputOptions) -> Result<Self> {
        let mut files =
            Files { paths: paths.iter().cloned().collect(), options: options.clone(), frames: 0, seconds: 0.0 };
        let cause = || options.journal.entries().damage.into_iter().next().unwrap_or_default();
        let first = files.open_next().with_context(|| format!("none of its files can be read: {}", cause()))?;
        let is_whole = options.span.start.is_none() && options.span.end.is_none();
        // Files of one camera are about equally long.
        let frames =
            first.clip().frames.filter(|_| is_whole).map(|frames| frames.saturating_mul(files.paths.len() as u64 + 1));
        let clip = Clip { frames, ..first.clip().clone() };
        Ok(Self { converter: Converter::new(clip.look), clip, files, current: Some(first) })
    }
}

impl Source for RecordingSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, most: usize) -> Result<Vec<Frame>> {
        let Self { clip, converter, files, current } = self;
        let mut frames = Vec::new();
        while let Some(source) = current.as_mut().filter(|_| frames.len() < most) {
            let read = source.read(most - frames.len()).unwrap_or_else(|error| {
                let name = files.options.parts.at(files.seconds).map(|part| part.path).unwrap_or_default();
                files.options.journal.damage(format!("the rest of {} is skipped: {error:#}", name.display()));
                Vec::new()
            });
            let own = source.clip().clone();
            if (own.format.width, own.format.height) != (clip.format.width, clip.format.height) {
                let (width, height) = (own.format.width, own.format.height);
                files.options.journal.notice(format!("files of {width}x{height} are scaled to the size of the first"));
            }
            if read.is_empty() {
                let (count, ticks) = source.extent();
                (files.frames, files.seconds) = (files.frames + count, files.seconds + own.seconds(ticks));
                // Dropped first, so that two decoders never hold memory at once.
                *current = None;
                *current = files.open_next();
            }
            let offset = (files.seconds * f64::from(clip.ticks_per_second) - 1e-3).ceil() as i64;
            for frame in read {
                let time = offset + frame.time.rescale((1, own.ticks_per_second), (1, clip.ticks_per_second));
                let picture = frame.picture.map(|picture| converter.convert(&picture, clip.format)).transpose()?;
                frames.push(Frame { number: files.frames + frame.number, time, picture, values: None });
            }
        }
        Ok(frames)
    }
}
