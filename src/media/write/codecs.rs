//! The codec of each kind of video file, what it is given, and its settings.

use ffmpeg_next::Dictionary;
use ffmpeg_next::format::Pixel;
use picture::{Channels, Format};

use super::layer::{Container, Content, Encoding};
use crate::ffmpeg::frames::pixel_of;
use crate::ffmpeg::glue::codec_threads;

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

    /// FFV1 keeps what it is given, though RGB only packed. H.264 gets what browsers play, except for masks.
    pub fn stored_format(self, format: Format, content: Content) -> (Format, Pixel) {
        let rgb = Format { channels: Channels::Rgb, full_range: true, ..format };
        let usual = Format { channels: Channels::Yuv420, deep: false, full_range: false, ..format };
        match (self, content) {
            (Self::ProRes, _) => (Format { channels: Channels::Yuv444, deep: true, ..usual }, Pixel::YUVA444P10LE),
            (Self::Vp9, _) => (usual, Pixel::YUVA420P),
            (Self::Ffv1, Content::PicturesWithAlpha) => (rgb, if format.deep { Pixel::RGBA64LE } else { Pixel::BGRA }),
            (Self::Ffv1, _) if format == rgb && !format.deep => (rgb, Pixel::BGRZ),
            (Self::Ffv1, _) | (_, Content::Masks) => (format, pixel_of(&format)),
            (Self::H264, _) => (usual, pixel_of(&usual)),
        }
    }

    pub fn options(self, encoding: &Encoding, (width, height): (usize, usize)) -> Dictionary<'static> {
        let mut options = Dictionary::from_iter([("threads", codec_threads().as_str())]);
        match self {
            Self::H264 => set_x264_options(&mut options, encoding),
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

fn set_x264_options(options: &mut Dictionary, encoding: &Encoding) {
    let quantiser = match encoding.content {
        Content::NearlyStill => Some("15"),
        Content::MostlyBlack => Some("19"),
        _ => None,
    };
    if let Some(quantiser) = quantiser.filter(|_| encoding.crf.is_none() && encoding.preset.is_none()) {
        // There is next to no motion to search for. A fixed quantiser leaves what has not changed as it is, where a
        // constant quality would keep refining it.
        options.set("preset", "ultrafast");
        options.set("qp", quantiser);
        options.set("x264-params", "cabac=1:8x8dct=1");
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
            options.set("x264-params", "rc-lookahead=2:sync-lookahead=0");
        }
    }
    // Without B-frames, MP4 keeps uneven frame times exactly, the last one included.
    options.set("bf", "0");
    if encoding.is_live {
        // Frames that the encoder holds back would be lost with the process.
        options.set("tune", "zerolatency");
    }
}
