//! What samples mean, and how they are to be shown.

use std::sync::Arc;

use ffmpeg_next::chroma::Location;
use ffmpeg_next::color::{Primaries, Space, TransferCharacteristic as Transfer};
use ffmpeg_next::ffi;
use ffmpeg_next::frame::Video;
use picture::{Channels, Format, Picture};

use super::hdr::LightLevels;
use super::recolour::Recolouring;
use crate::ffmpeg::frames::{bits_of, format_of};

#[derive(Clone, Debug, PartialEq)]
pub struct Colour {
    /// Where it is not stated, it is the one that players assume.
    pub(crate) matrix: Space,
    pub(crate) is_matrix_stated: bool,
    pub(crate) primaries: Primaries,
    pub(crate) transfer: Transfer,
    /// Where the samples of chroma lie among those of luma.
    pub(crate) siting: Location,
    /// How many of a deep sample's 16 bits the input has.
    pub(crate) bits: u8,
    pub(crate) light_levels: LightLevels,
    /// An ICC profile, which stands in place of the primaries and the transfer.
    pub(crate) profile: Option<Arc<[u8]>>,
    /// These two change how values are shown, and never the values. The window has those of black and of white.
    pub(crate) lut: Option<Lut>,
    pub(crate) window: Option<(u16, u16)>,
}

/// A look-up table for grey values.
#[derive(Clone, Debug, PartialEq)]
pub enum Lut {
    Inverted,
    Colours(Arc<[[u8; 3]; 256]>),
}

impl Lut {
    /// From all the reds, then the greens, then the blues.
    pub fn of_map(map: &[u8]) -> Option<Self> {
        let entries = Some(map.len() / 3).filter(|&entries| entries >= 256)?;
        let colour = |index: usize| [0, 1, 2].map(|channel| map[channel * entries + index * entries / 256]);
        Some(Self::Colours(Arc::new(std::array::from_fn(colour))))
    }

    /// Whether near values have near colours, as they do not in the palette of a picture in colour.
    pub fn is_ramp(&self) -> bool {
        let Self::Colours(table) = self else { return true };
        (0..3).all(|channel| {
            let steps = table.windows(2).map(|pair| i32::from(pair[1][channel]) - i32::from(pair[0][channel]));
            let steps: Vec<i32> = steps.filter(|&step| step != 0).collect();
            steps.iter().all(|step| step.abs() <= 32)
                && steps.windows(2).filter(|pair| pair[0] * pair[1] < 0).count() <= 12
        })
    }
}

impl Default for Colour {
    /// For RGB pictures that state nothing. BT.601 is also what FFmpeg assumes when it ignores the tag.
    fn default() -> Self {
        Self { is_matrix_stated: true, ..Self::untagged() }
    }
}

/// The matrix that players take untagged video of this size to have.
pub fn guessed_matrix((width, height): (usize, usize)) -> Space {
    if width >= 1280 || height > 576 { Space::BT709 } else { Space::SMPTE170M }
}

pub fn matrix_of(frame: &Video) -> Space {
    match frame.color_space() {
        Space::Unspecified => guessed_matrix((frame.width() as usize, frame.height() as usize)),
        stated => stated,
    }
}

impl Colour {
    pub(super) fn untagged() -> Self {
        Self {
            matrix: Space::SMPTE170M,
            is_matrix_stated: false,
            primaries: Primaries::Unspecified,
            transfer: Transfer::Unspecified,
            siting: Location::Unspecified,
            bits: 16,
            light_levels: LightLevels::default(),
            profile: None,
            lut: None,
            window: None,
        }
    }

    /// The stream may state `light_levels` that the frame does not.
    pub(crate) fn of_frame(frame: &Video, light_levels: &LightLevels) -> Self {
        let is_rgb =
            frame.color_space() == Space::RGB || format_of(frame).is_ok_and(|format| format.channels == Channels::Rgb);
        Self {
            matrix: if is_rgb { Self::default().matrix } else { matrix_of(frame) },
            is_matrix_stated: is_rgb || frame.color_space() != Space::Unspecified,
            primaries: frame.color_primaries(),
            transfer: frame.color_transfer_characteristic(),
            siting: frame.chroma_location(),
            bits: bits_of(frame),
            light_levels: LightLevels::of_frame(frame).or(light_levels),
            ..Self::default()
        }
    }

    /// From the numbers that H.273 gives to primaries and transfers, as PNG and ICC state them.
    pub(crate) fn of_code_points(primaries: u8, transfer: u8) -> Self {
        let (primaries, matrix) = match primaries {
            9 => (Primaries::BT2020, Space::BT2020NCL),
            11 => (Primaries::SMPTE431, Space::BT709),
            12 => (Primaries::SMPTE432, Space::BT709),
            _ => (Primaries::Unspecified, Self::default().matrix),
        };
        let transfer = match transfer {
            16 => Transfer::SMPTE2084,
            18 => Transfer::ARIB_STD_B67,
            _ => Transfer::Unspecified,
        };
        Self { matrix, primaries, transfer, ..Self::default() }
    }

    /// PNG's `cICP` chunk, for footage that would look wrong as sRGB.
    pub(crate) fn code_points(&self) -> Option<[u8; 4]> {
        let primaries = ffi::AVColorPrimaries::from(self.primaries) as u8;
        let transfer = ffi::AVColorTransferCharacteristic::from(self.transfer) as u8;
        (self.is_hdr() || self.is_wide()).then_some([primaries, transfer, 0, 1])
    }

    pub(crate) fn is_hdr(&self) -> bool {
        matches!(self.transfer, Transfer::SMPTE2084 | Transfer::ARIB_STD_B67)
    }

    /// The primaries of SD and of HD video are so near to sRGB's that players mix them freely.
    pub(crate) fn is_wide(&self) -> bool {
        matches!(self.primaries, Primaries::BT2020 | Primaries::SMPTE431 | Primaries::SMPTE432)
    }

    /// Whether a picture says what its colours are, and does not leave them to be assumed.
    pub fn is_stated(&self) -> bool {
        self.profile.is_some() || self.code_points().is_some()
    }

    /// Whether it would look wrong without its profile.
    pub(crate) fn depends_on_profile(&self) -> bool {
        self.profile.is_some() && Recolouring::new(self, &Self { profile: None, ..self.clone() }).is_some()
    }

    /// For a video that is to look right in a player, which knows tags but no profile and no look-up table.
    pub fn for_players(&self) -> Self {
        Self { profile: None, lut: None, window: None, ..self.clone() }
    }

    /// The same for one of 8 bits, which are too few for HDR.
    pub fn for_any_screen(&self) -> Self {
        if !self.is_hdr() {
            return self.for_players();
        }
        let (matrix, primaries, transfer) = (Space::BT709, Primaries::BT709, Transfer::BT709);
        Self { matrix, primaries, transfer, ..Self::default() }
    }

    /// The same colours, with the window that was chosen for `other`.
    pub fn with_window_of(&self, other: &Self) -> Self {
        Self { window: other.window, ..self.clone() }
    }

    /// Whether samples of this `format` are an instrument's counts, which may fill only a little of their 16 bits.
    pub(crate) fn may_need_window(&self, format: &Format) -> bool {
        format.deep && self.bits == 16 && *format == format.displayable() && !self.is_hdr() && self.profile.is_none()
    }

    /// Chooses the window in which some `pictures` of the footage can be seen.
    pub(crate) fn fit_window(&mut self, pictures: &[Picture]) {
        let mut samples: Vec<u16> = pictures.iter().flat_map(|own| own.words().into_iter().step_by(7)).collect();
        if samples.is_empty() {
            return;
        }
        // A sensor's few dead and hot pixels must not decide.
        let (ends, last) = (samples.len() / 50_000, samples.len() - 1);
        let [low, high] = [ends, last - ends].map(|rank| u32::from(*samples.select_nth_unstable(rank).1));
        let (spread, is_grey) = (high - low, pictures[0].format.channels == Channels::Grey);
        let window = if is_grey && spread > 0 && low > 4 * spread {
            // As from a thermal camera.
            Some((low - spread / 4, high + spread))
        } else {
            // A camera has an even number of bits. A dark photo in colour is meant to be dark.
            let tops = [255, 1023, 4095, 16_383].into_iter().take(if is_grey { 4 } else { 3 });
            tops.into_iter().find(|&top| high > 0 && high <= top).map(|top| (0, top))
        };
        self.window = window.map(|(black, white)| (black as u16, white.min(65_535) as u16));
    }

    /// The matrix that a video of this `size` is tagged with. One that was assumed stays so, if it would be again.
    pub(crate) fn matrix_tag(&self, size: (usize, usize)) -> Space {
        if self.is_matrix_stated || guessed_matrix(size) != self.matrix { self.matrix } else { Space::Unspecified }
    }

    /// The siting of chroma that is converted `from` one subsampling `to` another. What is averaged lies in the middle.
    pub(crate) fn siting_after(&self, from: Channels, to: Channels) -> Location {
        match (from, to) {
            (_, Channels::Grey | Channels::Rgb | Channels::Yuv444) | (Channels::Grey, _) => Location::Unspecified,
            _ if from == to => self.siting,
            (Channels::Yuv422, _) if self.siting != Location::Center => Location::Left,
            _ => Location::Center,
        }
    }
}
