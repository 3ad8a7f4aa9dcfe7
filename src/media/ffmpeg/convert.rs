//! Conversion of size, pixel format and colour, through libswscale.

use std::ptr::{NonNull, null_mut};

use anyhow::{Context, Result};
use ffmpeg_next::color::Space;
use ffmpeg_next::ffi;
use ffmpeg_next::format::Pixel;
use ffmpeg_next::frame::Video;
use ffmpeg_next::software::scaling::Flags;
use picture::{Channels, Format, Picture};

use super::frames::{format_of, has_format, into_picture, new_frame, pixel_of, to_frame};
use super::glue::check;
use super::symptoms;
use crate::metadata::recolour::Recolouring;
use crate::metadata::{Colour, matrix_of};

/// Converts frames and pictures of one colour to pictures of another, or of the same.
pub struct Converter {
    from: Colour,
    to: Colour,
    recolouring: Option<Recolouring>,
    /// One into RGB, where that is to be recoloured, and one into the format that is asked for.
    scalers: [Option<Scaler>; 2],
}

struct Scaler {
    context: NonNull<ffi::SwsContext>,
    /// The source's format, pixels and matrix, and the target's format.
    built_for: (Format, Pixel, Space, Format),
}

// SAFETY: a scaling context has no tie to the thread that made it, and `&mut` keeps two from using it at once.
unsafe impl Send for Scaler {}

impl Converter {
    pub fn new(colour: &Colour) -> Self {
        Self::between(colour, colour)
    }

    pub fn between(from: &Colour, to: &Colour) -> Self {
        Self { from: from.clone(), to: to.clone(), recolouring: Recolouring::new(from, to), scalers: [None, None] }
    }

    /// For an input whose files each have their own `colour`.
    pub fn from(&mut self, colour: &Colour) -> &mut Self {
        if self.from != *colour {
            *self = Self::between(colour, &self.to);
        }
        self
    }

    pub fn convert(&mut self, picture: &Picture, format: Format) -> Result<Picture> {
        let (Self { from, to, recolouring, scalers: [first, last] }, own) = (self, picture.format);
        let Some(recolouring) = recolouring else { return scale(last, (picture, from.matrix), (format, to.matrix)) };
        let rgb = if own == own.displayable() { own } else { Format { deep: true, ..own.displayable() } };
        let recoloured = recolouring.apply(&scale(first, (picture, from.matrix), (rgb, from.matrix))?, format.deep);
        scale(last, (&recoloured, to.matrix), (format, to.matrix))
    }

    /// The frame states its own matrix.
    pub fn convert_frame(&mut self, frame: Video, format: Format) -> Result<Picture> {
        if self.recolouring.is_none() {
            return scale_frame(&mut self.scalers[1], frame, (format, self.to.matrix));
        }
        let rgb = Format { deep: true, ..format_of(&frame)?.displayable() };
        let picture = scale_frame(&mut self.scalers[0], frame, (rgb, self.from.matrix))?;
        self.convert(&picture, format)
    }
}

fn has_matrix(format: &Format) -> bool {
    !matches!(format.channels, Channels::Grey | Channels::Rgb)
}

fn scale(scaler: &mut Option<Scaler>, (picture, matrix): (&Picture, Space), to: (Format, Space)) -> Result<Picture> {
    let own = picture.format;
    if own == to.0 && (!has_matrix(&own) || coefficients(matrix) == coefficients(to.1)) {
        return Ok(picture.clone());
    }
    let mut frame = to_frame(picture, pixel_of(&own), (own.width, own.height))?;
    frame.set_color_space(matrix);
    scale_frame(scaler, frame, to)
}

fn scale_frame(scaler: &mut Option<Scaler>, frame: Video, (format, matrix): (Format, Space)) -> Result<Picture> {
    let own = matrix_of(&frame);
    let is_same_matrix = !has_matrix(&format) || own == Space::RGB || coefficients(own) == coefficients(matrix);
    if is_same_matrix && has_format(&frame, &format) {
        return Ok(into_picture(frame, format));
    }
    let wanted = (format_of(&frame)?, frame.format(), own, format);
    let built = match scaler.take().filter(|scaler| scaler.built_for == wanted) {
        Some(known) => known,
        None => Scaler::new(wanted, matrix)?,
    };
    Ok(into_picture(scaler.insert(built).run(&frame)?, format))
}

impl Scaler {
    fn new(built_for: (Format, Pixel, Space, Format), matrix: Space) -> Result<Self> {
        symptoms::install();
        let (from, pixel, from_matrix, to) = built_for;
        // Between two kinds of YUV, one matrix on both sides leaves the colours alone.
        let source = coefficients(if has_matrix(&from) { from_matrix } else { matrix });
        let target = if has_matrix(&to) { coefficients(matrix) } else { source };
        // The ranges must be set before the context starts, or it picks a plain copy. ffmpeg-next cannot do that.
        let options = [
            (c"srcw", from.width as i64),
            (c"srch", from.height as i64),
            (c"src_format", ffi::AVPixelFormat::from(pixel) as i64),
            (c"src_range", from.full_range.into()),
            (c"dstw", to.width as i64),
            (c"dsth", to.height as i64),
            (c"dst_format", ffi::AVPixelFormat::from(pixel_of(&to)) as i64),
            (c"dst_range", to.full_range.into()),
            (c"sws_flags", (Flags::BICUBIC | Flags::ACCURATE_RND | Flags::FULL_CHR_H_INT).bits().into()),
        ];
        // SAFETY: the context is checked for null and owned by `scaler` at once; the coefficient tables are static.
        unsafe {
            let scaler = Self { context: NonNull::new(ffi::sws_alloc_context()).context("out of memory")?, built_for };
            let context = scaler.context.as_ptr();
            let set = options
                .iter()
                .try_for_each(|(name, value)| check(ffi::av_opt_set_int(context.cast(), name.as_ptr(), *value, 0)));
            set.and_then(|()| check(ffi::sws_init_context(context, null_mut(), null_mut()))).with_context(|| {
                format!("FFmpeg cannot convert {}x{} {pixel:?} to {}x{}", from.width, from.height, to.width, to.height)
            })?;
            let (source, target) = (ffi::sws_getCoefficients(source), ffi::sws_getCoefficients(target));
            // Its status is negative for YUV even on success.
            ffi::sws_setColorspaceDetails(
                context,
                source,
                from.full_range.into(),
                target,
                to.full_range.into(),
                0,
                1 << 16,
                1 << 16,
            );
            Ok(scaler)
        }
    }

    /// `frame` must be of the kind that this was built for.
    fn run(&mut self, frame: &Video) -> Result<Video> {
        let to = self.built_for.3;
        let mut converted = new_frame(pixel_of(&to), (to.width, to.height))?;
        // SAFETY: both frames have buffers of the sizes and formats that the context was started with.
        check(unsafe {
            let (from, out) = (&*frame.as_ptr(), &*converted.as_mut_ptr());
            ffi::sws_scale(
                self.context.as_ptr(),
                from.data.as_ptr().cast(),
                from.linesize.as_ptr(),
                0,
                from.height,
                out.data.as_ptr(),
                out.linesize.as_ptr(),
            )
        })?;
        Ok(converted)
    }
}

impl Drop for Scaler {
    fn drop(&mut self) {
        // SAFETY: the context is ours, and is not used again.
        unsafe { ffi::sws_freeContext(self.context.as_ptr()) }
    }
}

fn coefficients(matrix: Space) -> i32 {
    match matrix {
        Space::BT709 => ffi::SWS_CS_ITU709,
        Space::BT2020NCL | Space::BT2020CL => ffi::SWS_CS_BT2020,
        Space::SMPTE240M => ffi::SWS_CS_SMPTE240M,
        Space::FCC => ffi::SWS_CS_FCC,
        _ => ffi::SWS_CS_ITU601,
    }
}
