//! Between FFmpeg's frames and our pictures: pixel formats, colour tags and buffers.

use anyhow::{Context, Result};
use ffmpeg_next::color::{Primaries, Range, Space, TransferCharacteristic};
use ffmpeg_next::ffi;
use ffmpeg_next::format::Pixel;
use ffmpeg_next::frame::Video;
use picture::{Channels, Format, Matte, Picture, Planes, Sample, with_sample_type};

/// What a player needs, beyond the samples, to show a picture as it was meant.
#[derive(Clone, Copy, Debug)]
pub struct DisplayInfo {
    pub(crate) matrix: Space,
    pub(crate) primaries: Primaries,
    pub(crate) transfer: TransferCharacteristic,
    /// A pixel's width and height; (0, 0) if unknown.
    pub pixel_aspect: (i32, i32),
}

impl Default for DisplayInfo {
    /// For RGB pictures. BT.601 is also what players assume when they ignore the tag.
    fn default() -> Self {
        Self {
            matrix: Space::SMPTE170M,
            primaries: Primaries::Unspecified,
            transfer: TransferCharacteristic::Unspecified,
            pixel_aspect: (1, 1),
        }
    }
}

impl DisplayInfo {
    pub(crate) fn of(frame: &Video, pixel_aspect: (i32, i32)) -> Self {
        let is_rgb =
            frame.color_space() == Space::RGB || format_of(frame).is_ok_and(|format| format.channels == Channels::Rgb);
        let matrix = if is_rgb { Self::default().matrix } else { frame.color_space() };
        Self {
            matrix,
            primaries: frame.color_primaries(),
            transfer: frame.color_transfer_characteristic(),
            pixel_aspect,
        }
    }

    /// For masks, which have this geometry and no colour.
    pub fn colourless(&self) -> Self {
        Self { matrix: Space::Unspecified, pixel_aspect: self.pixel_aspect, ..Self::default() }
    }

    /// PNG's `cICP` chunk, for footage that would look wrong as sRGB.
    pub fn wide_gamut_code_points(&self) -> Option<[u8; 4]> {
        let hdr = matches!(self.transfer, TransferCharacteristic::SMPTE2084 | TransferCharacteristic::ARIB_STD_B67);
        let codes = [
            ffi::AVColorPrimaries::from(self.primaries) as u8,
            ffi::AVColorTransferCharacteristic::from(self.transfer) as u8,
            0,
            1,
        ];
        (hdr || self.primaries == Primaries::BT2020).then_some(codes)
    }
}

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

pub fn range_of(format: &Format) -> Range {
    if format.full_range { Range::JPEG } else { Range::MPEG }
}

/// The format of ours that loses least of a frame.
pub fn format_of(frame: &Video) -> Result<Format> {
    let descriptor = frame.format().descriptor().context("its pixel format is unknown")?;
    // SAFETY: descriptors are entries of a static table in libavutil.
    let (flags, depth) = unsafe { ((*descriptor.as_ptr()).flags, (*descriptor.as_ptr()).comp[0].depth) };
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
    Ok(Format { width: frame.width() as usize, height: frame.height() as usize, channels, deep: depth > 8, full_range })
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
pub fn to_frame(picture: &Picture, display: &DisplayInfo, (width, height): (usize, usize)) -> Result<Video> {
    let (format, sample) = (picture.format, 1 << usize::from(picture.format.deep));
    let padded = Format { width, height, ..format };
    let mut frame = new_frame(pixel_of(&format), (width, height))?;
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
    frame.set_color_space(if format.channels == Channels::Rgb { Space::RGB } else { display.matrix });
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
