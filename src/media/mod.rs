//! Files and streams: FFmpeg, image folders, `.npy` arrays, and outputs that appear whole or not at all.

mod arrays;
mod ffmpeg;
mod geometry;
pub mod images;
mod input;
pub mod interrupt;
mod journal;
pub mod limits;
pub mod listing;
pub mod npy;
pub mod parts;
mod recording;
mod sinks;
pub mod spool;
pub mod staging;
pub mod text;
mod timeline;
mod y4m;

use anyhow::Result;

pub use arrays::ArrayInfo;
pub use ffmpeg::{Converter, Look, Tape, cut_clip};
pub use input::{Input, InputOptions, Position, Span, without_secrets};
pub use journal::Journal;
pub use sinks::{Container, Content, Encoding, Layer, Sink, open_sink};

use crate::picture::{Format, Picture};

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
    /// Present when the frames come from a `.npy` file.
    pub array: Option<ArrayInfo>,
}

impl Clip {
    /// A clip of stills, shown at `rate` frames a second.
    fn of_stills(format: Format, look: Look, rate: f64, frames: usize) -> Self {
        const TICKS: i32 = 90_000;
        let frame_ticks = (f64::from(TICKS) / rate).round() as i64;
        let exact = ffmpeg_next::Rational::new(TICKS, frame_ticks as i32).reduce();
        Self {
            format,
            native_size: (format.width, format.height),
            look,
            ticks_per_second: TICKS,
            frame_ticks,
            rate: (exact.0, exact.1),
            frames: Some(frames as u64),
            array: None,
        }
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
