//! The codec of each kind of video file, what it is given, and its settings.

use ffmpeg_next::Dictionary;
use ffmpeg_next::format::Pixel;
use picture::{Channels, Format};

use super::layer::{Container, Content, Encoding};
use crate::ffmpeg::frames::{narrow_pixel_of, pixel_of};
use crate::ffmpeg::glue::encoder_threads;
use crate::{Clip, Colour};

/// What an encoder is given.
pub struct Stored {
    pub format: Format,
    pub pixel: Pixel,
    /// How many bits of a deep sample.
    pub bits: u8,
    pub has_alpha: bool,
    pub colour: Colour,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Codec {
    H264,
    /// Without loss.
    Ffv1,
    /// These two have alpha: one for editors, and one for browsers.
    ProRes,
    Vp9,
}

impl Codec {
    pub fn of(encoding: &Encoding) -> Self {
        match (encoding.container, encoding.content) {
            (Container::Mkv, _) => Self::Ffv1,
            (Container::Webm, _) => Self::Vp9,
            (Container::Mov, Content::PicturesWithAlpha) => Self::ProRes,
            _ => Self::H264,
        }
    }

    pub fn encoder_name(self) -> &'static str {
        match self {
            Self::H264 => "libx264",
            Self::Ffv1 => "ffv1",
            Self::ProRes => "prores_ks",
            Self::Vp9 => "libvpx-vp9",
        }
    }

    /// FFV1 keeps what it is given, though RGB of 8 bits only packed. H.264 keeps a camera's 10 bits where it is to go
    /// back into an edit, and otherwise gets what browsers play, except for masks.
    pub fn stored(self, clip: &Clip, content: Content) -> Stored {
        let (format, own) = (clip.format, &clip.metadata.colour);
        let rgb = Format { channels: Channels::Rgb, full_range: true, ..format };
        let usual = Format { channels: Channels::Yuv420, deep: false, full_range: false, ..format };
        let is_deep_video = own.is_hdr() || (format.deep && (own.bits < 16 || format != format.displayable()));
        let (format, pixel, bits, colour) = match (self, content) {
            (Self::ProRes, _) => {
                (Format { channels: Channels::Yuv444, deep: true, ..usual }, Pixel::YUVA444P10LE, 10, own.for_players())
            }
            (Self::Vp9, _) => (usual, Pixel::YUVA420P, 8, own.for_any_screen()),
            (Self::Ffv1, Content::PicturesWithAlpha) => {
                (rgb, if format.deep { Pixel::RGBA64LE } else { Pixel::BGRA }, 16, own.clone())
            }
            (Self::Ffv1, _) if format == rgb && !format.deep => (rgb, Pixel::BGRZ, 8, own.clone()),
            (Self::Ffv1, _) | (_, Content::Masks) => match narrow_pixel_of(&format, own.bits) {
                Some(pixel) => (format, pixel, own.bits, own.clone()),
                None => (format, pixel_of(&format), 16, own.clone()),
            },
            _ if is_deep_video && content != Content::ForViewing => {
                (Format { deep: true, ..usual }, Pixel::YUV420P10LE, 10, own.for_players())
            }
            _ => (usual, pixel_of(&usual), 8, own.for_any_screen()),
        };
        let siting = own.siting_after(clip.in_colour(colour.clone()).format.channels, format.channels);
        let has_alpha = content == Content::PicturesWithAlpha;
        Stored { format, pixel, bits, has_alpha, colour: Colour { siting, ..colour } }
    }

    pub fn options(self, encoding: &Encoding, stored: &Stored, (width, height): (usize, usize)) -> Dictionary<'static> {
        let mut options = Dictionary::from_iter([("threads", encoder_threads().as_str())]);
        match self {
            Self::H264 => set_x264_options(&mut options, encoding, stored),
            // Version 3 has slices and checksums, but cannot cut a tiny picture into them.
            Self::Ffv1 => options.set("level", if width.min(height) >= 16 { "3" } else { "1" }),
            Self::ProRes => {
                options.set("profile", "4444");
                // A fixed quantiser of 4, in FFmpeg's units. The search for one would take most of the run's time.
                options.set("global_quality", "472");
            }
            Self::Vp9 => {
                options.set("crf", &encoding.crf.unwrap_or(18.0).round().to_string());
                // The quality alone decides, and no frame is held back.
                [("b", "0"), ("lag-in-frames", "0"), ("deadline", "realtime"), ("cpu-used", "6")]
                    .into_iter()
                    .for_each(|(key, value)| options.set(key, value));
            }
        }
        options
    }
}

fn set_x264_options(options: &mut Dictionary, encoding: &Encoding, stored: &Stored) {
    let mut parameters = stored.colour.light_levels.x264_parameters();
    let quantiser = match encoding.content {
        Content::NearlyStill => Some(15),
        Content::MostlyBlack => Some(19),
        _ => None,
    };
    if let Some(quantiser) = quantiser.filter(|_| encoding.crf.is_none() && encoding.preset.is_none()) {
        // There is next to no motion to search for. A fixed quantiser leaves what has not changed as it is, where a
        // constant quality would keep refining it.
        options.set("preset", "ultrafast");
        // In 10 bits, the same step has a number that is 12 higher. This is half that step.
        options.set("qp", &(quantiser + if stored.format.deep { 6 } else { 0 }).to_string());
        parameters.push("cabac=1:8x8dct=1".to_owned());
    } else {
        let crf = match encoding.content {
            Content::Masks => 0.0,
            Content::Retouched => encoding.crf.unwrap_or(15.0),
            _ => encoding.crf.unwrap_or(18.0),
        };
        options.set("preset", encoding.preset.unwrap_or("veryfast"));
        options.set("crf", &crf.to_string());
        if encoding.content == Content::Retouched && encoding.preset.is_none() && !encoding.is_live {
            // Looking far ahead costs x264 over 60 MiB at 1080p, and a still scene gains little from it.
            parameters.push("rc-lookahead=2:sync-lookahead=0".to_owned());
        }
    }
    if !parameters.is_empty() {
        options.set("x264-params", &parameters.join(":"));
    }
    // Without B-frames, MP4 keeps uneven frame times exactly, the last one included.
    options.set("bf", "0");
    if encoding.is_live {
        // Frames that the encoder holds back would be lost with the process.
        options.set("tune", "zerolatency");
    }
}
