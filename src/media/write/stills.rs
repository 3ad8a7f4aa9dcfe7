//! Single pictures as files.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use picture::{Channels, Format, Matte, Picture, Sample};

use crate::{Converter, DisplayInfo};

/// Writes a grey or RGB picture as PNG, with `alpha` as its opacity.
pub fn write_png(file: File, picture: &Picture, alpha: Option<&Matte>, display: &DisplayInfo) -> Result<()> {
    let format = picture.format;
    let mut out = BufWriter::new(file);
    let mut encoder = png::Encoder::new(&mut out, format.width as u32, format.height as u32);
    encoder.set_color(match (format.channels, alpha) {
        (Channels::Grey, None) => png::ColorType::Grayscale,
        (Channels::Grey, Some(_)) => png::ColorType::GrayscaleAlpha,
        (_, None) => png::ColorType::Rgb,
        (_, Some(_)) => png::ColorType::Rgba,
    });
    encoder.set_depth(if format.deep { png::BitDepth::Sixteen } else { png::BitDepth::Eight });
    encoder.set_compression(png::Compression::Fastest);
    let mut writer = encoder.write_header()?;
    if let Some(code_points) = display.wide_gamut_code_points() {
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
pub fn still_format(name: &Path) -> Option<image::ImageFormat> {
    use image::ImageFormat::{Bmp, Jpeg, Png, Tiff, WebP};
    image::ImageFormat::from_path(name).ok().filter(|format| matches!(format, Png | Jpeg | Bmp | Tiff | WebP))
}

/// Writes one picture. PNG and TIFF keep 16 bits.
pub fn write_still(file: File, kind: image::ImageFormat, picture: &Picture, display: &DisplayInfo) -> Result<()> {
    let deep = picture.format.deep && matches!(kind, image::ImageFormat::Png | image::ImageFormat::Tiff);
    let picture = Converter::new(*display).convert(picture, Format { deep, ..picture.format.displayable() })?;
    if kind == image::ImageFormat::Png {
        return write_png(file, &picture, None, display);
    }
    let (colour, bytes) = match (picture.format.channels, deep) {
        (Channels::Grey, false) => (image::ColorType::L8, picture.interleaved()),
        (Channels::Grey, true) => (image::ColorType::L16, bytemuck::cast_slice(&picture.interleaved::<u16>()).to_vec()),
        (_, false) => (image::ColorType::Rgb8, picture.interleaved()),
        (_, true) => (image::ColorType::Rgb16, bytemuck::cast_slice(&picture.interleaved::<u16>()).to_vec()),
    };
    let (width, height, mut out) = (picture.format.width as u32, picture.format.height as u32, BufWriter::new(file));
    match kind {
        image::ImageFormat::Jpeg => image::codecs::jpeg::JpegEncoder::new_with_quality(&mut out, 95).encode(
            &bytes,
            width,
            height,
            colour.into(),
        )?,
        _ => image::write_buffer_with_format(&mut out, &bytes, width, height, colour, kind)?,
    }
    Ok(out.flush()?)
}
