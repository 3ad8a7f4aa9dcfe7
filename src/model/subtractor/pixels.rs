//! A caller's arrays of pixels as pictures.

use ndarray::{ArrayView3, Axis, aview_mut1};
use picture::limits::check_frame_size;
use picture::{Channels, Format, Picture, Sample, copy_channel};
use subspace::Error;

use super::config::input_error;

/// The types that a frame's samples may have: `u8` and `u16`. It cannot be implemented for others.
pub trait Depth: Sample {}

impl Depth for u8 {}
impl Depth for u16 {}

pub fn picture_of<S: Depth>(mut frame: ArrayView3<S>) -> Result<Picture, Error> {
    let (height, width, step) = frame.dim();
    let channels = match step {
        1 => Channels::Grey,
        3 => Channels::Rgb,
        _ => return Err(Error::Input(format!("the frame has {step} channels, but must have 1 or 3"))),
    };
    check_frame_size(width, height).map_err(|error| input_error(error.context("cannot use this footage")))?;
    let format = Format { width, height, channels, deep: size_of::<S>() == 2, full_range: true };
    // BGR comes as a view with its last axis reversed. Turned back, its rows are plain slices again.
    let is_reversed = frame.stride_of(Axis(2)) < 0;
    if is_reversed {
        frame.invert_axis(Axis(2));
    }
    Ok(Picture::from_rows(format, |plane, y, row: &mut [S]| {
        let (line, channel) = (frame.index_axis(Axis(0), y), if is_reversed { step - 1 - plane } else { plane });
        match line.as_slice() {
            Some(samples) => copy_channel(samples, step, channel, row),
            None => aview_mut1(row).assign(&line.column(channel)),
        }
    }))
}

pub fn describe(format: &Format) -> String {
    let kind = if format.channels == Channels::Grey { "grey" } else { "colour" };
    format!("{}x{} {kind} of {} bits", format.width, format.height, if format.deep { 16 } else { 8 })
}
