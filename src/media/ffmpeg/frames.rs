//! Between FFmpeg's frames and our pictures: pixel formats, colour tags and buffers.

use anyhow::{Context, Result};
use ffmpeg_next::color::Range;
use ffmpeg_next::ffi;
use ffmpeg_next::format::Pixel;
use ffmpeg_next::frame::Video;
use picture::{Channels, Format, Matte, Picture, Planes, Sample, with_sample_type};

/// A decoder passes on any number that a file has for its colour tags, and a Rust enum must never hold one that it
/// does not list. This makes those "unspecified", and must come before any tag is read.
pub fn mend_tags(frame: &mut Video) {
    const UNSPECIFIED: u32 = 2;
    // SAFETY: the frame is valid and ours. Each field is a C int, and is read and written as one.
    unsafe {
        let own = frame.as_mut_ptr();
        let mend = |tag: *mut u32, is_known: &dyn Fn(u32) -> bool, otherwise: u32| {
            if !is_known(*tag) {
                *tag = otherwise;
            }
        };
        mend((&raw mut (*own).colorspace).cast(), &|tag| matches!(tag, 0..=2 | 4..=14), UNSPECIFIED);
        mend((&raw mut (*own).color_primaries).cast(), &|tag| matches!(tag, 1 | 2 | 4..=12 | 22), UNSPECIFIED);
        mend((&raw mut (*own).color_trc).cast(), &|tag| matches!(tag, 1 | 2 | 4..=18), UNSPECIFIED);
        mend((&raw mut (*own).color_range).cast(), &|tag| tag <= 2, 0);
        mend((&raw mut (*own).chroma_location).cast(), &|tag| tag <= 6, 0);
    }
}

/// Grey is full range everywhere else, as libswscale knows no other. This stretches a grey picture that is not.
pub fn stretch_limited_grey(picture: &Picture) -> Picture {
    let limited = Format { full_range: false, ..picture.format };
    let ((black, step), full_step) = (limited.black_and_step(0), picture.format.black_and_step(0).1);
    with_sample_type!(limited, S => Picture::from_rows(picture.format, |_, y, row: &mut [S]| {
        row.iter_mut().zip(picture.row::<S>(0, y)).for_each(|(out, sample)| *out = S::nearest((sample.real() - black) * (full_step / step)));
    }))
}

pub fn pixel_of(format: &Format) -> Pixel {
    let (shallow, deep) = match format.channels {
        Channels::Grey => (Pixel::GRAY8, Pixel::GRAY16LE),
        Channels::Yuv420 => (Pixel::YUV420P, Pixel::YUV420P16LE),
        Channels::Yuv422 => (Pixel::YUV422P, Pixel::YUV422P16LE),
        Channels::Yuv444 => (Pixel::YUV444P, Pixel::YUV444P16LE),
        Channels::Rgb => (Pixel::GBRP, Pixel::GBRP16LE),
    };
    if format.deep { deep } else { shallow }
}

/// The same for deep YUV of 10 or 12 `bits`, as [`narrowed`] makes it.
pub fn narrow_pixel_of(format: &Format, bits: u8) -> Option<Pixel> {
    let [ten, twelve] = match format.channels {
        Channels::Yuv420 => [Pixel::YUV420P10LE, Pixel::YUV420P12LE],
        Channels::Yuv422 => [Pixel::YUV422P10LE, Pixel::YUV422P12LE],
        Channels::Yuv444 => [Pixel::YUV444P10LE, Pixel::YUV444P12LE],
        Channels::Grey | Channels::Rgb => return None,
    };
    [(10, ten), (12, twelve)].into_iter().find(|own| format.deep && own.0 == bits).map(|own| own.1)
}

/// Rounds deep samples to so many `bits`, and puts them in the low ones. It undoes libswscale's widening exactly.
pub fn narrowed(picture: Picture, bits: u8) -> Picture {
    let format = picture.format;
    if !format.deep || bits >= 16 {
        return picture;
    }
    let top = f32::from(u16::MAX >> (16 - bits));
    Picture::from_rows(format, |plane, y, row: &mut [u16]| {
        let gain = if format.full_range && !format.is_chroma(plane) { top / 65_535.0 } else { (top + 1.0) / 65_536.0 };
        row.iter_mut()
            .zip(picture.row::<u16>(plane, y))
            .for_each(|(out, own)| *out = u16::nearest(top.min(gain * own.real())));
    })
}

pub fn bits_of(frame: &Video) -> u8 {
    // SAFETY: descriptors are entries of a static table in libavutil.
    frame.format().descriptor().map_or(8, |descriptor| unsafe { (*descriptor.as_ptr()).comp[0].depth.min(16) as u8 })
}

pub fn range_of(format: &Format) -> Range {
    if format.full_range { Range::JPEG } else { Range::MPEG }
}

/// The format of ours that loses least of a frame.
pub fn format_of(frame: &Video) -> Result<Format> {
    let descriptor = frame.format().descriptor().context("its pixel format is unknown")?;
    // SAFETY: descriptors are entries of a static table in libavutil.
    let (flags, deep) = (unsafe { (*descriptor.as_ptr()).flags }, bits_of(frame) > 8);
    let channels = match (descriptor.nb_components(), descriptor.log2_chroma_w(), descriptor.log2_chroma_h()) {
        _ if flags & (ffi::AV_PIX_FMT_FLAG_RGB | ffi::AV_PIX_FMT_FLAG_PAL) as u64 != 0 => Channels::Rgb,
        (1 | 2, ..) => Channels::Grey,
        (_, 0, _) => Channels::Yuv444,
        (_, _, 0) => Channels::Yuv422,
        _ => Channels::Yuv420,
    };
    let full_range = matches!(channels, Channels::Rgb | Channels::Grey)
        || frame.color_range() == Range::JPEG
        || descriptor.name().starts_with("yuvj");
    Ok(Format { width: frame.width() as usize, height: frame.height() as usize, channels, deep, full_range })
}

/// Whether a frame's planes can be used as they are.
pub fn has_format(frame: &Video, format: &Format) -> bool {
    let same_layout = frame.format() == pixel_of(format)
        || matches!(frame.format(), Pixel::YUVJ420P | Pixel::YUVJ422P | Pixel::YUVJ444P);
    same_layout && format_of(frame).is_ok_and(|found| found == *format)
}

/// FFmpeg keeps planar RGB in the order green, blue, red.
fn plane_index(format: &Format, plane: usize) -> usize {
    if format.channels == Channels::Rgb { (plane + 2) % 3 } else { plane }
}

struct Borrowed(Video, Format);

impl Planes for Borrowed {
    fn plane(&self, plane: usize) -> (&[u8], usize) {
        let index = plane_index(&self.1, plane);
        (self.0.data(index), self.0.stride(index))
    }
}

/// Wraps a frame that [`has_format`], without copying it if its rows run downward and are aligned for our samples.
pub fn into_picture(frame: Video, format: Format) -> Picture {
    // SAFETY: the frame is valid, and only the values of its fields are read.
    let (strides, starts) = unsafe { ((*frame.as_ptr()).linesize, (*frame.as_ptr()).data) };
    let usable = |plane: usize| {
        strides[plane] > 0 && (!format.deep || (strides[plane] as usize | starts[plane] as usize).is_multiple_of(2))
    };
    let frame = if (0..format.planes()).all(usable) { frame } else { frame.clone() };
    Picture::new(format, Borrowed(frame, format))
}

pub fn new_frame(pixel: Pixel, (width, height): (usize, usize)) -> Result<Video> {
    let frame = Video::new(pixel, width as u32, height as u32);
    // SAFETY: the frame itself exists; ffmpeg-next does not say whether its buffers do.
    anyhow::ensure!(unsafe { !frame.is_empty() }, "out of memory");
    Ok(frame)
}

/// A new frame with the picture's samples. A `size` one larger than the picture repeats its last row or column.
pub fn to_frame(picture: &Picture, pixel: Pixel, (width, height): (usize, usize)) -> Result<Video> {
    let (format, sample) = (picture.format, 1 << usize::from(picture.format.deep));
    let padded = Format { width, height, ..format };
    let mut frame = new_frame(pixel, (width, height))?;
    for plane in 0..format.planes() {
        let (index, rows) = (plane_index(&format, plane), format.plane_size(plane).1);
        let stride = frame.stride(index);
        for (y, out) in frame.data_mut(index).chunks_mut(stride).enumerate() {
            let row = picture.row::<u8>(plane, y.min(rows - 1));
            let (own, extra) = out[..padded.row_bytes(plane)].split_at_mut(row.len());
            own.copy_from_slice(row);
            extra.chunks_exact_mut(sample).for_each(|extra| extra.copy_from_slice(&row[row.len() - sample..]));
        }
    }
    frame.set_color_range(range_of(&format));
    Ok(frame)
}

/// A new frame of YUV with alpha. A deep `picture` is 4:4:4, and goes into 10 bits.
pub fn frame_with_alpha(pixel: Pixel, picture: &Picture, matte: &Matte) -> Result<Video> {
    let format = picture.format;
    let (mut frame, alpha) = (new_frame(pixel, (format.width, format.height))?, matte.picture());
    for plane in 0..4 {
        let stride = frame.stride(plane);
        for (y, out) in frame.data_mut(plane).chunks_mut(stride).enumerate() {
            if !format.deep {
                let row = if plane < 3 { picture.row::<u8>(plane, y) } else { alpha.row(0, y) };
                out[..row.len()].copy_from_slice(row);
                continue;
            }
            let pixels = out.as_chunks_mut().0.iter_mut().zip(alpha.row::<u8>(0, y));
            if plane < 3 {
                // Chroma that has been enlarged reaches a little past its object.
                let black = format.black_and_step(plane).0 as u16;
                for ((out, &opacity), &sample) in pixels.zip(picture.row::<u16>(plane, y)) {
                    *out = (if opacity > 0 { sample } else { black }.saturating_add(32) >> 6).to_le_bytes();
                }
            } else {
                pixels.for_each(|(out, &opacity)| *out = ((u16::from(opacity) * 257) >> 6).to_le_bytes());
            }
        }
    }
    Ok(frame)
}

/// A new frame of packed pixels, from rows with no padding.
pub fn packed_frame(pixel: Pixel, (width, height): (usize, usize), bytes: &[u8]) -> Result<Video> {
    let mut frame = new_frame(pixel, (width, height))?;
    let stride = frame.stride(0);
    for (out, row) in frame.data_mut(0).chunks_mut(stride).zip(bytes.chunks_exact(bytes.len() / height)) {
        out[..row.len()].copy_from_slice(row);
    }
    Ok(frame)
}
