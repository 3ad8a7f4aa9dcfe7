//! Frames, and what all those of one source have in common.

use picture::{Format, Picture, Sample, with_sample_type};

use super::arrays::{Element, Layout};
use super::ffmpeg::DisplayInfo;
use super::ffmpeg::glue::fraction;
use super::span::Span;

#[derive(Clone, Debug)]
pub struct Clip {
    pub format: Format,
    /// The width and height before `--scale`.
    pub native_size: (usize, usize),
    pub display: DisplayInfo,
    pub ticks_per_second: i32,
    /// How long a frame usually lasts.
    pub frame_ticks: i64,
    /// Frames a second, as a fraction.
    pub rate: (i32, i32),
    /// An estimate, where the source offers one.
    pub frames: Option<u64>,
    /// Present when the frames are numbers of their own kind: a `.npy` or `.mat` file, or TIFFs of floats.
    pub array: Option<ArrayInfo>,
}

impl Clip {
    /// A clip of stills, shown at `rate` frames a second.
    pub fn of_stills(format: Format, display: DisplayInfo, rate: f64, frames: usize) -> Self {
        let exact = fraction(rate);
        // A whole number of ticks a frame keeps the rate exact.
        let factor = (90_000 / exact.0).min(i32::MAX / exact.1).max(1);
        let frame_ticks = i64::from(exact.1) * i64::from(factor);
        Self {
            format,
            native_size: (format.width, format.height),
            display,
            ticks_per_second: exact.0 * factor,
            frame_ticks,
            rate: (exact.0, exact.1),
            frames: Some(frames as u64),
            array: None,
        }
    }

    /// Which of `count` stills lie in `span`, given each one's `number`.
    pub fn indices_within(&self, span: Span, count: usize, number: impl Fn(usize) -> u64) -> std::ops::Range<usize> {
        let is_held = |&index: &usize| span.holds(number(index), self.seconds(index as i64 * self.frame_ticks));
        (0..count).find(is_held).unwrap_or(0)..(0..count).rfind(is_held).map_or(0, |last| last + 1)
    }

    /// Its width over its height, as a player shows it.
    pub fn shape(&self) -> f64 {
        let (across, down) =
            Some(self.display.pixel_aspect).filter(|aspect| aspect.0 > 0 && aspect.1 > 0).unwrap_or((1, 1));
        self.native_size.0 as f64 * f64::from(across) / (self.native_size.1 as f64 * f64::from(down))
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
    /// It rises after each gap in a recording.
    pub segment: u32,
    /// Absent only for arrays of plain vectors.
    pub picture: Option<Picture>,
    /// An array's own values.
    pub values: Option<Vec<f64>>,
}

#[derive(Clone, Debug)]
pub struct ArrayInfo {
    pub layout: Layout,
    /// The type of the arrays that are written for it.
    pub output: Element,
    /// The number of the first frame that has a NaN.
    pub first_missing: Option<u64>,
    /// Whether a matrix seems to have its frames along its other axis.
    pub looks_turned: bool,
    /// How values become samples; absent for plain vectors.
    pub levels: Option<Levels>,
}

impl ArrayInfo {
    /// For this array's masks: bytes, one a pixel.
    pub fn of_masks(self) -> Self {
        Self { output: Element::BYTE, layout: self.layout.of_masks(), ..self }
    }
}

/// A sample is `(value - black) / step`.
#[derive(Clone, Copy, Debug)]
pub struct Levels {
    pub(super) black: f64,
    pub(super) step: f64,
}

impl Levels {
    pub(super) const PLAIN: Self = Self { black: 0.0, step: 1.0 };

    pub fn picture(&self, values: &[f64], format: Format) -> Picture {
        with_sample_type!(format, S => {
            let samples: Vec<S> = values.iter().map(|value| S::nearest(((value - self.black) / self.step) as f32)).collect();
            Picture::from_interleaved(format, &samples, format.planes())
        })
    }

    pub fn values(&self, picture: &Picture) -> Vec<f64> {
        let value = |sample: f32| self.black + self.step * f64::from(sample);
        with_sample_type!(picture.format, S => picture.interleaved::<S>().into_iter().map(|sample| value(sample.real())).collect())
    }
}
