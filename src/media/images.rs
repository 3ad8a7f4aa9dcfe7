//! Picture files, read and written one by one.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use image::{DynamicImage, GrayImage, ImageDecoder, ImageReader};
use rayon::prelude::*;

use super::listing::Listing;
use super::tiff::Pages;
use super::{Clip, Converter, Frame, InputOptions, Journal, Look, Source};
use crate::picture::{Bitmap, Channels, Format, Picture, Sample};
use crate::system::limits::{check_frame_size, check_memory};

pub struct ImageSource {
    clip: Clip,
    /// Frame number, time and file.
    files: VecDeque<(u64, i64, PathBuf)>,
    /// The size of the first picture, before any scaling.
    size: (usize, usize),
    converter: Converter,
    journal: Journal,
}

impl ImageSource {
    pub fn open(listing: &Listing, options: &InputOptions) -> Result<Self> {
        let rate = options.rate_or_guess(&listing.name.display().to_string());
        let timing = |format, frames| Clip::of_stills(format, Look::default(), rate, frames);
        let nominal =
            timing(Format { width: 0, height: 0, channels: Channels::Grey, deep: false, full_range: true }, 0);
        let timed = (0..)
            .zip(&listing.files)
            .map(|(index, (number, path))| (*number, index * nominal.frame_ticks, path.clone()));
        let files: VecDeque<_> =
            timed.filter(|(number, time, _)| options.span.holds(*number, nominal.seconds(*time))).collect();

        let mut first_error = None;
        let first = files.iter().find_map(|(.., path)| {
            decode(path).map_err(|error| first_error.get_or_insert(error.context(path.display().to_string()))).ok()
        });
        let Some(first) = first.map(|image| to_picture(&image).format) else {
            return Err(first_error.unwrap_or_else(|| anyhow::anyhow!("no frame lies between --start and --end")));
        };
        let size = (first.width, first.height);
        let (width, height) = options.scale.unwrap_or(size);
        let clip = Clip { native_size: size, ..timing(Format { width, height, ..first }, files.len()) };
        Ok(Self { converter: Converter::new(Look::default()), clip, files, size, journal: options.journal.clone() })
    }
}

impl Source for ImageSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, most: usize) -> Result<Vec<Frame>> {
        let mut frames = Vec::new();
        while most > 0 && frames.is_empty() && !self.files.is_empty() {
            let batch: Vec<_> = self.files.drain(..most.min(self.files.len())).collect();
            let decoded: Vec<_> =
                batch.par_iter().map(|(.., path)| decode(path).map(|image| to_picture(&image))).collect();
            for ((number, time, path), picture) in batch.into_iter().zip(decoded) {
                match picture {
                    Err(error) => {
                        self.journal.damage(format!("frame {number} is skipped: {}: {error:#}", path.display()))
                    }
                    Ok(picture) => {
                        if has_more_frames(&path).unwrap_or(false) {
                            note_first_frame_only(&path, &self.journal);
                        }
                        let Format { width, height, .. } = picture.format;
                        if (width, height) != self.size {
                            self.journal
                                .notice(format!("pictures of {width}x{height} are scaled to the size of the first"));
                        }
                        let picture = Some(self.converter.convert(&picture, self.clip.format)?);
                        frames.push(Frame { number, time, picture, values: None });
                    }
                }
            }
        }
        Ok(frames)
    }
}

pub(super) fn note_first_frame_only(path: &Path, journal: &Journal) {
    journal.notice(format!(
        "{} has several frames, and in a folder gives only its first; name it alone to read all",
        path.display()
    ));
}

fn has_more_frames(path: &Path) -> Result<bool> {
    use image::codecs::{gif::GifDecoder, png::PngDecoder, webp::WebPDecoder};
    let file = || File::open(path).map(std::io::BufReader::new);
    Ok(match image::ImageFormat::from_path(path)? {
        image::ImageFormat::Gif => image::AnimationDecoder::into_frames(GifDecoder::new(file()?)?).nth(1).is_some(),
        image::ImageFormat::Png => PngDecoder::new(file()?)?.is_apng()?,
        image::ImageFormat::WebP => WebPDecoder::new(file()?)?.has_animation(),
        image::ImageFormat::Tiff => Pages::open(path)?.has_more(),
        _ => false,
    })
}

/// Decodes by content, not by extension, and stands the picture as a viewer would.
fn decode(path: &Path) -> Result<DynamicImage> {
    let mut reader = ImageReader::open(path)?.with_guessed_format()?;
    if reader.format() == Some(image::ImageFormat::Jpeg) && is_cut_short(&std::fs::read(path)?) {
        bail!("the JPEG is cut short");
    }
    if reader.format() == Some(image::ImageFormat::Tiff) {
        let mut pages = Pages::open(path)?;
        ensure!(
            pages.layout().ok().is_none_or(|layout| layout.is_picture()),
            "its samples are floats or signed, unlike the first picture's"
        );
        if pages.has_palette()? {
            let picture = pages.picture(0)?;
            let image = image::RgbImage::from_raw(
                picture.format.width as u32,
                picture.format.height as u32,
                picture.interleaved(),
            );
            return Ok(image.context("its palette cannot be read")?.into());
        }
    }
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(8 * crate::system::limits::MAX_PIXELS as u64 + (1 << 26));
    reader.limits(limits);
    let mut decoder = reader.into_decoder()?;
    let (width, height) = decoder.dimensions();
    check_frame_size(width as usize, height as usize)?;
    if decoder.total_bytes() > 1 << 25 {
        check_memory(3 * decoder.total_bytes() as usize, "use smaller pictures")?;
    }
    let orientation = decoder.orientation()?;
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    Ok(image)
}

/// The JPEG decoder paints what is missing grey, without a word. A whole file has an end marker after its last scan.
fn is_cut_short(jpeg: &[u8]) -> bool {
    let last = jpeg.windows(2).rev().find(|pair| matches!(pair, [0xff, 0xd9 | 0xda]));
    // Phones append other data, in which a scan marker can occur by chance; then the file has an end marker before.
    let scan = jpeg.windows(4).rposition(|bytes| matches!(bytes, [0xff, 0xda, 0, 8 | 12]));
    last != Some(&[0xff, 0xd9]) && scan.is_none_or(|scan| !jpeg[scan..].windows(2).any(|pair| pair == [0xff, 0xd9]))
}

/// Alpha is dropped.
fn to_picture(image: &DynamicImage) -> Picture {
    let colour = image.color();
    let (step, bytes) = (usize::from(colour.channel_count()), colour.bytes_per_pixel() / colour.channel_count());
    let channels = if colour.has_color() { Channels::Rgb } else { Channels::Grey };
    let format = Format {
        width: image.width() as usize,
        height: image.height() as usize,
        channels,
        deep: bytes > 1,
        full_range: true,
    };
    match bytes {
        1 => Picture::from_interleaved(format, image.as_bytes(), step),
        2 => Picture::from_interleaved::<u16>(format, bytemuck::cast_slice(image.as_bytes()), step),
        _ => Picture::from_interleaved(format, &image.to_rgb16(), 3),
    }
}

/// A picture file as 8-bit grey.
pub fn read_grey(path: &Path) -> Result<GrayImage> {
    Ok(decode(path).with_context(|| format!("cannot read {}", path.display()))?.into_luma8())
}

/// A picture file as 8-bit grey, with what is transparent made black.
pub fn read_grey_on_black(path: &Path) -> Result<GrayImage> {
    let image = decode(path).with_context(|| format!("cannot read {}", path.display()))?.into_luma_alpha8();
    let on_black = |[grey, alpha]: [u8; 2]| [(u16::from(grey) * u16::from(alpha) / 255) as u8].into();
    Ok(GrayImage::from_fn(image.width(), image.height(), |x, y| on_black(image[(x, y)].0)))
}

/// Writes a grey or RGB picture as PNG, with `alpha` as its opacity.
pub fn write_png(file: File, picture: &Picture, alpha: Option<&Bitmap>, look: &Look) -> Result<()> {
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
    if let Some(code_points) = look.wide_gamut_code_points() {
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

/// A grey or RGB picture's samples, pixel by pixel, each followed by its opacity if there is a mask.
pub fn with_alpha<S: Sample>(picture: &Picture, alpha: Option<&Bitmap>, opaque: S) -> Vec<S> {
    let samples = picture.interleaved::<S>();
    let Some(alpha) = alpha else { return samples };
    let pixels = samples.chunks_exact(picture.format.planes()).zip(alpha.to_bytes());
    pixels
        .flat_map(|(pixel, covered)| pixel.iter().copied().chain([if covered > 0 { opaque } else { S::default() }]))
        .collect()
}

/// The format that a still's name asks for.
pub fn still_format(name: &Path) -> Option<image::ImageFormat> {
    use image::ImageFormat::{Bmp, Jpeg, Png, Tiff, WebP};
    image::ImageFormat::from_path(name).ok().filter(|format| matches!(format, Png | Jpeg | Bmp | Tiff | WebP))
}

/// Writes one picture. PNG and TIFF keep 16 bits.
pub fn write_still(file: File, kind: image::ImageFormat, picture: &Picture, look: &Look) -> Result<()> {
    let deep = picture.format.deep && matches!(kind, image::ImageFormat::Png | image::ImageFormat::Tiff);
    let picture = Converter::new(*look).convert(picture, Format { deep, ..picture.format.displayable() })?;
    if kind == image::ImageFormat::Png {
        return write_png(file, &picture, None, look);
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
