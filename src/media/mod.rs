//! Files and streams: FFmpeg, image folders, `.npy` arrays, and outputs that appear whole or not at all.

mod arrays;
mod ffmpeg;
mod geometry;
pub mod images;
mod input;
pub mod interrupt;
mod journal;
pub mod listing;
pub mod npy;
pub mod parts;
mod recording;
mod sinks;
pub mod spool;
pub mod staging;
mod tiff;
mod timeline;
mod y4m;

use anyhow::Result;

pub use arrays::ArrayInfo;
pub use ffmpeg::{Converter, Key, KeyFrames, Look, Skips, Tape, cut_clip};
pub use input::{Input, InputOptions, Position, Span, without_secrets};
pub use journal::Journal;
pub use sinks::{Container, Content, Encoding, Layer, Sink, open_sink};

use crate::picture::{Format, Picture};
use crate::subtractor::settings::GUESSED_RATE;

/// What all frames of a source have in common.
#[derive(Clone, Debug)]
pub struct Clip {
    pub format: Format,
    /// The width and height before `--scale`.
    pub native_size: (usize, usize),
    pub look: Look,
    pub ticks_per_second: i32,
    /// How long a frame usually lasts.
    pub frame_ticks: i64,
    /// Frames a second, as a fraction.
    pub rate: (i32, i32),
    /// An estimate, where the source offers one.
    pub frames: Option<u64>,
    /// Present when the frames are numbers of their own kind: a `.npy` file, or TIFFs of floats.
    pub array: Option<ArrayInfo>,
}

impl Clip {
    /// A clip of stills, shown at `rate` frames a second.
    fn of_stills(format: Format, look: Look, rate: f64, frames: usize) -> Self {
        let exact = ffmpeg::fraction(rate);
        // A whole number of ticks a frame keeps the rate exact.
        let factor = (90_000 / exact.0).min(i32::MAX / exact.1).max(1);
        let frame_ticks = i64::from(exact.1) * i64::from(factor);
        Self {
            format,
            native_size: (format.width, format.height),
            look,
            ticks_per_second: exact.0 * factor,
            frame_ticks,
            rate: (exact.0, exact.1),
            frames: Some(frames as u64),
            array: None,
        }
    }

    /// Which of `count` stills lie in `span`, given each one's `number`.
    fn indices_within(&self, span: Span, count: usize, number: impl Fn(usize) -> u64) -> std::ops::Range<usize> {
        let is_held = |&index: &usize| span.holds(number(index), self.seconds(index as i64 * self.frame_ticks));
        (0..count).find(is_held).unwrap_or(0)..(0..count).rfind(is_held).map_or(0, |last| last + 1)
    }

    pub fn fps(&self) -> f64 {
        f64::from(self.rate.0) / f64::from(self.rate.1)
    }

    pub fn seconds(&self, ticks: i64) -> f64 {
        ticks as f64 / f64::from(self.ticks_per_second)
    }
}

#[derive(Clone)]
pub struct Frame {
    /// Counted from 1, or the number in the picture's file name.
    pub number: u64,
    /// Ticks since the input's first frame. It always rises.
    pub time: i64,
    /// Absent only for arrays of plain vectors.
    pub picture: Option<Picture>,
    /// An array's own values.
    pub values: Option<Vec<f64>>,
}

pub trait Source: Send {
    fn clip(&self) -> &Clip;
    /// Up to `most` further frames; none at the end.
    fn read(&mut self, most: usize) -> Result<Vec<Frame>>;
}
