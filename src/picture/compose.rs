//! The output pictures, made from a frame, its background and its mask.

use super::{Bitmap, Channels, Format, Picture, Sample, with_sample_type};

/// `over` where the mask is set, and `under` (or black) elsewhere.
pub fn overlay(over: &Picture, mask: &Bitmap, under: Option<&Picture>) -> Picture {
    let format = over.format;
    with_sample_type!(format, S => Picture::from_rows(format, |plane, y, row: &mut [S]| {
        match under {
            Some(under) => row.copy_from_slice(under.row(plane, y)),
            None => row.fill(S::nearest(format.black_and_step(plane).0)),
        }
        let (across, down) = format.subsampling(plane);
        for run in mask.runs(y * down) {
            let columns = run.start / across..run.end.div_ceil(across);
            row[columns.clone()].copy_from_slice(&over.row(plane, y)[columns]);
        }
    }))
}

/// The size of the difference in brightness, with the difference in chroma.
pub fn residual(frame: &Picture, background: &Picture) -> Picture {
    let format = frame.format;
    with_sample_type!(format, S => Picture::from_rows(format, |plane, y, row: &mut [S]| {
        let (black, signed) = (format.black_and_step(plane).0, format.is_chroma(plane));
        for ((out, a), b) in row.iter_mut().zip(frame.row::<S>(plane, y)).zip(background.row::<S>(plane, y)) {
            let difference = a.real() - b.real();
            *out = S::nearest(black + if signed { difference } else { difference.abs() });
        }
    }))
}

/// A mask as an 8-bit grey picture.
pub fn mask_picture(mask: &Bitmap) -> Picture {
    let (width, height) = mask.size();
    Picture::from_planes(
        Format { width, height, channels: Channels::Grey, deep: false, full_range: true },
        vec![mask.to_bytes()],
    )
}

/// The format of [`preview`] for frames in `format`. Panels have an even width, so that chroma lines up.
pub fn preview_format(format: Format, labels: &Bitmap) -> Format {
    Format { width: 4 * format.width.next_multiple_of(2), height: format.height + labels.size().1, ..format }
}

/// Input, background, foreground and mask, side by side, with `labels` below.
pub fn preview(frame: &Picture, background: &Picture, foreground: &Picture, mask: &Bitmap, labels: &Bitmap) -> Picture {
    let format = preview_format(frame.format, labels);
    with_sample_type!(format, S => Picture::from_rows(format, |plane, y, row: &mut [S]| {
        let (black, step) = format.black_and_step(plane);
        row.fill(S::nearest(black));
        if let Some(below) = y.checked_sub(frame.format.plane_size(plane).1) {
            if !format.is_chroma(plane) {
                labels.runs(below).for_each(|run| row[run].fill(S::nearest(black + 255.0 * step)));
            }
            return;
        }
        let mut panels = row.chunks_exact_mut(row.len() / 4);
        for (picture, panel) in [frame, background, foreground].into_iter().zip(&mut panels) {
            let source = picture.row(plane, y);
            panel[..source.len()].copy_from_slice(source);
        }
        if let Some(panel) = panels.next().filter(|_| !format.is_chroma(plane)) {
            mask.runs(y).for_each(|run| panel[run].fill(S::nearest(black + 255.0 * step)));
        }
    }))
}
