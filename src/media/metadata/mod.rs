//! What an input says about its frames besides their samples. The reader fills in one [`Metadata`], and every writer
//! gets it. Dates and timecodes belong to each file, and so are in `recording/places.rs`.

mod colour;
mod hdr;
pub(crate) mod profile;
pub(crate) mod recolour;
mod timecode;

use std::sync::Arc;

pub use colour::Colour;
pub(crate) use colour::{Lut, guessed_matrix, matrix_of};
use ffmpeg_next::{Rational, ffi};
pub(crate) use hdr::LightLevels;
pub use timecode::Timecode;

use crate::ffmpeg::stream::StreamInfo;

#[derive(Clone)]
pub struct Metadata {
    pub colour: Colour,
    /// A pixel's width and height; (0, 0) if unknown.
    pub pixel_aspect: (i32, i32),
    pub pixel_size: Option<PixelSize>,
    /// The lines of an ImageJ description that say what the values stand for, and which of them are shown.
    pub value_calibration: String,
    /// Whether the frames' times come from the input or the user, and are no guess.
    pub is_timed: bool,
    pub sound: Option<SoundInfo>,
}

impl Default for Metadata {
    fn default() -> Self {
        Self {
            colour: Colour::default(),
            pixel_aspect: (1, 1),
            pixel_size: None,
            value_calibration: String::new(),
            is_timed: false,
            sound: None,
        }
    }
}

impl Metadata {
    /// For pictures whose values are not the input's, such as differences.
    pub fn of_other_values(&self) -> Self {
        let colour = Colour { lut: None, window: None, ..self.colour.clone() };
        Self { colour, value_calibration: String::new(), ..self.clone() }
    }

    /// For masks, which have this geometry and time, and no colour.
    pub fn of_masks(&self) -> Self {
        Self { colour: Colour::untagged(), ..self.of_other_values() }
    }

    /// For the same frames at another size. A player still shows them in their old shape.
    pub(crate) fn scaled(self, from: (usize, usize), to: (usize, usize)) -> Self {
        let (wider, taller) = ((from.0 * to.1) as i64, (from.1 * to.0) as i64);
        let mut pixel_aspect = self.pixel_aspect;
        if wider != taller {
            let (across, down) = self.stated_aspect().unwrap_or((1, 1));
            let (across, down) = (i64::from(across) * wider, i64::from(down) * taller);
            // SAFETY: it only does arithmetic. H.264 has 16 bits for each number.
            unsafe { ffi::av_reduce(&mut pixel_aspect.0, &mut pixel_aspect.1, across, down, u16::MAX.into()) };
        }
        let pixel_size = self.pixel_size.map(|size| PixelSize {
            width: size.width * from.0 as f64 / to.0 as f64,
            height: size.height * from.1 as f64 / to.1 as f64,
            ..size
        });
        Self { pixel_aspect, pixel_size, ..self }
    }

    pub(crate) fn stated_aspect(&self) -> Option<(i32, i32)> {
        Some(self.pixel_aspect).filter(|aspect| aspect.0 > 0 && aspect.1 > 0)
    }

    /// A pixel's width over its height.
    pub(crate) fn pixel_shape(&self) -> f64 {
        self.stated_aspect().map_or(1.0, |aspect| Rational::from(aspect).into())
    }
}

/// How much of the specimen a pixel covers.
#[derive(Clone, Debug, PartialEq)]
pub struct PixelSize {
    pub width: f64,
    pub height: f64,
    /// As ImageJ spells it, such as `um`.
    pub unit: String,
}

impl PixelSize {
    /// `None` unless both sides are usable.
    pub(crate) fn new(width: f64, height: f64, unit: &str) -> Option<Self> {
        let is_usable = [width, height].iter().all(|side| (1e-12..1e12).contains(side));
        (is_usable && (1..=64).contains(&unit.len()) && !unit.contains(char::is_control)).then(|| Self {
            width,
            height,
            unit: unit.to_owned(),
        })
    }

    /// Its width and height in metres, if its unit is a known length.
    pub(crate) fn in_metres(&self) -> Option<(f64, f64)> {
        let metres = match self.unit.to_lowercase().as_str() {
            "pm" => 1e-12,
            "å" | "\\u00c5" | "angstrom" => 1e-10,
            "nm" => 1e-9,
            "um" | "µm" | "μm" | "\\u00b5m" | "micron" | "microns" | "micrometer" => 1e-6,
            "mm" => 1e-3,
            "cm" => 1e-2,
            "inch" | "in" => 0.0254,
            "m" | "meter" => 1.0,
            _ => return None,
        };
        Some((self.width * metres, self.height * metres))
    }
}

#[derive(Clone)]
pub struct SoundInfo {
    pub(crate) channels: u16,
    /// Present if all of it is one stream without gaps, which can be copied.
    pub(crate) unbroken: Option<Arc<StreamInfo>>,
}
