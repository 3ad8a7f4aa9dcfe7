//! ICC profiles: those that pictures bring, and those that stand for a video's tags.

use ffmpeg_next::color::{Primaries, TransferCharacteristic as Transfer};
use moxcms::ColorProfile;
use picture::Channels;

use super::Colour;

/// No camera or editor embeds a larger one, and it is written again with every picture.
const MAX_BYTES: usize = 4 << 20;

/// Whether a profile is one for such pictures. That of a CMYK file says nothing about the RGB that it is read as.
fn suits(profile: &[u8], channels: Channels) -> bool {
    profile.get(16..20) == Some(if channels == Channels::Grey { b"GRAY" } else { b"RGB " })
}

impl Colour {
    /// For a picture that has these `channels` once it is decoded.
    pub(crate) fn of_profile(profile: Option<Vec<u8>>, channels: Channels) -> Self {
        let Some(profile) = profile.filter(|own| own.len() <= MAX_BYTES && suits(own, channels)) else {
            return Self::default();
        };
        let codes = ColorProfile::new_from_slice(&profile).ok().and_then(|parsed| parsed.cicp);
        let tagged =
            codes.map(|own| Self::of_code_points(own.color_primaries as u8, own.transfer_characteristics as u8));
        tagged.filter(Self::is_hdr).unwrap_or_else(|| Self { profile: Some(profile.into()), ..Self::default() })
    }

    /// The profile that a picture with these `channels` needs, if it would look wrong as sRGB or came with one.
    pub(crate) fn profile_for(&self, channels: Channels) -> Option<Vec<u8>> {
        let own = self
            .profile
            .as_deref()
            .map(Vec::from)
            .or_else(|| self.code_points().and_then(|_| self.parsed().encode().ok()));
        own.filter(|own| suits(own, channels))
    }

    /// Its RGB. A profile that cannot be understood is ignored, as viewers do.
    pub(super) fn parsed(&self) -> ColorProfile {
        let own = self.profile.as_deref().filter(|own| suits(own, Channels::Rgb));
        own.and_then(|own| ColorProfile::new_from_slice(own).ok()).unwrap_or_else(|| {
            let gamut = match self.primaries {
                Primaries::BT2020 => ColorProfile::new_bt2020(),
                Primaries::SMPTE431 | Primaries::SMPTE432 => ColorProfile::new_display_p3(),
                _ => ColorProfile::new_srgb(),
            };
            let mut profile = match self.transfer {
                Transfer::SMPTE2084 => ColorProfile::new_bt2020_pq(),
                Transfer::ARIB_STD_B67 => ColorProfile::new_bt2020_hlg(),
                _ => return gamut,
            };
            profile
                .cicp
                .iter_mut()
                .zip(gamut.cicp)
                .for_each(|(own, other)| own.color_primaries = other.color_primaries);
            (profile.red_colorant, profile.green_colorant, profile.blue_colorant) =
                (gamut.red_colorant, gamut.green_colorant, gamut.blue_colorant);
            profile
        })
    }
}

pub fn srgb() -> Option<Vec<u8>> {
    ColorProfile::new_srgb().encode().ok()
}
