//! Single pictures as files.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use image::codecs::bmp::BmpEncoder;
use image::codecs::jpeg::JpegEncoder;
use image::codecs::webp::WebPEncoder;
use image::{ImageEncoder, ImageFormat};
use picture::{Channels, Format, Matte, Picture, Sample};

use super::layer::{Content, OutputFrame, Sink};
use super::tiff::TiffSink;
use crate::clip::Levels;
use crate::metadata::{Lut, profile};
use crate::{Clip, Colour, Converter, Metadata};

/// What a PNG says besides its samples.
pub struct PngTags {
    code_points: Option<[u8; 4]>,
    profile: Option<Vec<u8>>,
    /// A mere aspect is left out, since FFmpeg reads it upside down.
    pixel_size: Option<png::PixelDimensions>,
}

impl PngTags {
    pub fn new(metadata: &Metadata, format: Format) -> Self {
        let in_a_metre = |side: f64| u32::try_from(side.recip().round() as u64).ok().filter(|&pixels| pixels >= 100);
        let size = metadata.pixel_size.as_ref().and_then(|size| size.in_metres());
        let size = size.and_then(|(width, height)| Some((in_a_metre(width)?, in_a_metre(height)?)));
        Self {
            code_points: metadata.colour.code_points(),
            profile: metadata.colour.profile_for(format.channels).filter(|_| !metadata.colour.is_hdr()),
            pixel_size: size.map(|(xppu, yppu)| png::PixelDimensions { xppu, yppu, unit: png::Unit::Meter }),
        }
    }
}

/// Writes a grey or RGB picture as PNG, with `alpha` as its opacity.
pub fn write_png(file: File, picture: &Picture, alpha: Option<&Matte>, tags: &PngTags) -> Result<()> {
    let format = picture.format;
    let mut out = BufWriter::new(file);
    let mut info = png::Info::with_size(format.width as u32, format.height as u32);
    (info.icc_profile, info.pixel_dims) = (tags.profile.as_deref().map(Into::into), tags.pixel_size);
    let mut encoder = png::Encoder::with_info(&mut out, info)?;
    encoder.set_color(match (format.channels, alpha) {
        (Channels::Grey, None) => png::ColorType::Grayscale,
        (Channels::Grey, Some(_)) => png::ColorType::GrayscaleAlpha,
        (_, None) => png::ColorType::Rgb,
        (_, Some(_)) => png::ColorType::Rgba,
    });
    encoder.set_depth(if format.deep { png::BitDepth::Sixteen } else { png::BitDepth::Eight });
    encoder.set_compression(png::Compression::Fastest);
    let mut writer = encoder.write_header()?;
    if let Some(code_points) = tags.code_points {
        writer.write_chunk(png::chunk::cICP, &code_points)?;
    }
    let bytes = if format.deep {
        with_alpha(picture, alpha, u16::MAX).into_iter().flat_map(u16::to_be_bytes).collect()
    } else {
        with_alpha(picture, alpha, u8::MAX)
    };
    writer.write_image_data(&bytes)?;
    writer.finish()?;
    Ok(out.flush()?)
}

/// A grey or RGB picture's samples, pixel by pixel, each followed by its opacity if there is a matte.
pub fn with_alpha<S: Sample>(picture: &Picture, alpha: Option<&Matte>, opaque: S) -> Vec<S> {
    let samples = picture.interleaved::<S>();
    let Some(alpha) = alpha else { return samples };
    let (planes, opacities) = (picture.format.planes(), alpha.picture().interleaved::<u8>());
    let mut out = vec![S::default(); samples.len() + opacities.len()];
    let pixels = out.chunks_exact_mut(planes + 1).zip(samples.chunks_exact(planes)).zip(opacities);
    // Chroma that has been enlarged reaches a little past its object, so what is clear stays black.
    for ((out, pixel), opacity) in pixels.filter(|(_, opacity)| *opacity > 0) {
        out[..planes].copy_from_slice(pixel);
        out[planes] = S::nearest(f32::from(opacity) * (opaque.real() / 255.0));
    }
    out
}

/// The format that a still's name asks for.
pub fn still_format(name: &Path) -> Option<ImageFormat> {
    use ImageFormat::{Bmp, Jpeg, Png, Tiff, WebP};
    ImageFormat::from_path(name).ok().filter(|format| matches!(format, Png | Jpeg | Bmp | Tiff | WebP))
}

/// Writes one picture of `clip`, to a file with this `name`. PNG and TIFF keep its values, and the others its look.
pub fn write_still(file: File, name: &Path, picture: Picture, clip: &Clip) -> Result<()> {
    let (kind, own) = (still_format(name).context("its name has no image format")?, &clip.metadata.colour);
    let mut format = picture.format.displayable();
    match kind {
        ImageFormat::Png => {
            let tags = PngTags::new(&clip.metadata, format);
            return write_png(file, &Converter::new(own).convert(&picture, format)?, None, &tags);
        }
        ImageFormat::Tiff => {
            let mut sink = TiffSink::new(file, name, clip, Content::NearlyStill)?;
            let levels = clip.array.as_ref().and_then(|array| array.levels).filter(|levels| *levels != Levels::PLAIN);
            let values = levels.map(|levels| levels.values(&picture));
            return sink
                .write(&[OutputFrame { values, ..OutputFrame::of_picture(1, 0, picture) }])
                .and_then(|()| sink.finish());
        }
        _ => {}
    }
    let is_srgb = kind == ImageFormat::Bmp || own.is_hdr();
    let colour = if is_srgb { Colour::default() } else { clip.metadata.of_other_values().colour };
    let is_grey = format.channels == Channels::Grey && !matches!(own.lut, Some(Lut::Colours(_)));
    (format.channels, format.deep) = (if is_grey { Channels::Grey } else { Channels::Rgb }, false);
    let bytes = Converter::between(own, &colour).convert(&picture, format)?.interleaved::<u8>();
    // A plate that is tone-mapped says so, or it would be taken for HDR when it is read again.
    let profile = colour.profile_for(format.channels).or_else(|| profile::srgb().filter(|_| own.is_hdr() && !is_grey));
    let mut out = BufWriter::new(file);
    match kind {
        ImageFormat::Jpeg => encode(JpegEncoder::new_with_quality(&mut out, 95), &bytes, format, profile)?,
        ImageFormat::WebP => encode(WebPEncoder::new_lossless(&mut out), &bytes, format, profile)?,
        _ => encode(BmpEncoder::new(&mut out), &bytes, format, None)?,
    }
    Ok(out.flush()?)
}

fn encode(mut encoder: impl ImageEncoder, bytes: &[u8], format: Format, profile: Option<Vec<u8>>) -> Result<()> {
    profile.into_iter().try_for_each(|profile| encoder.set_icc_profile(profile))?;
    let colour = if format.channels == Channels::Grey { image::ColorType::L8 } else { image::ColorType::Rgb8 };
    Ok(encoder.write_image(bytes, format.width as u32, format.height as u32, colour.into())?)
}
