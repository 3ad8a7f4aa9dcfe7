//! Frames, and what all those of one source have in common.

use picture::{Channels, Format, Picture, Sample, with_sample_type};

use super::arrays::{Element, Layout};
use super::ffmpeg::glue::fraction;
use super::metadata::recolour::Recolouring;
use super::metadata::{Colour, Lut, Metadata};

#[derive(Clone)]
pub struct Clip {
    pub format: Format,
    /// The width and height before `--scale`.
    pub native_size: (usize, usize),
    pub metadata: Metadata,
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
    /// One whose frames are not known yet.
    pub(crate) fn at_rate(rate: f64) -> Self {
        let none = Format { width: 0, height: 0, channels: Channels::Grey, deep: false, full_range: true };
        Self::of_stills(none, Metadata::default(), rate, 0)
    }

    /// A clip of stills, shown at `rate` frames a second.
    pub fn of_stills(format: Format, metadata: Metadata, rate: f64, frames: usize) -> Self {
        let exact = fraction(rate);
        // A whole number of ticks a frame keeps the rate exact.
        let factor = (90_000 / exact.0).min(i32::MAX / exact.1).max(1);
        let frame_ticks = i64::from(exact.1) * i64::from(factor);
        Self {
            format,
            native_size: (format.width, format.height),
            metadata,
            ticks_per_second: exact.0 * factor,
            frame_ticks,
            rate: (exact.0, exact.1),
            frames: Some(frames as u64),
            array: None,
        }
    }

    /// The same with ticks that are coarse enough for MP4 to hold a frame that lasts so many `seconds`.
    pub(crate) fn with_room_for(self, seconds: f64) -> Self {
        let ticks_per_second = self.ticks_per_second.min((f64::from(i32::MAX - 1) / seconds) as i32).max(1);
        let frame_ticks = ((f64::from(ticks_per_second) / self.fps()).round() as i64).max(1);
        Self { ticks_per_second, frame_ticks, ..self }
    }

    /// The same frames at another `size`, if one is given.
    pub(crate) fn scaled(self, size: Option<(usize, usize)>) -> Self {
        let own = (self.format.width, self.format.height);
        let (width, height) = size.unwrap_or(own);
        Self {
            format: Format { width, height, ..self.format },
            metadata: self.metadata.scaled(own, (width, height)),
            ..self
        }
    }

    /// The same frames once they are converted to this `colour`. They keep their format if nothing changes.
    pub fn in_colour(&self, colour: Colour) -> Self {
        let own = &self.metadata.colour;
        let mut format = self.format;
        if Recolouring::new(own, &colour).is_some() {
            let channels =
                if matches!(own.lut, Some(Lut::Colours(_))) { Channels::Rgb } else { format.displayable().channels };
            format = Format { channels, deep: format.deep && !own.is_hdr(), ..format.displayable() };
        }
        Self { format, metadata: Metadata { colour, ..self.metadata.of_other_values() }, ..self.clone() }
    }

    /// Its width over its height, as a player shows it.
    pub fn shape(&self) -> f64 {
        self.format.width as f64 * self.metadata.pixel_shape() / self.format.height as f64
    }

    /// Otherwise its frames are plain vectors.
    pub fn has_pictures(&self) -> bool {
        self.array.as_ref().is_none_or(|array| array.levels.is_some())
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
#[derive(Clone, Copy, Debug, PartialEq)]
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
