//! The output pictures, made from a frame, its background and its matte.

use system::simd::{max, min, vectorised};

use super::{Bitmap, Channels, Format, Matte, Picture, Sample, with_sample_type};

/// Rows that one task works on.
const BAND: usize = 16;

/// `over` where the mask is set, and `under` elsewhere.
pub fn overlay(over: &Picture, mask: &Bitmap, under: &Picture) -> Picture {
    with_sample_type!(over.format, S => Picture::from_rows(over.format, |plane, y, row: &mut [S]| {
        row.copy_from_slice(under.row(plane, y));
        copy_masked(over, mask, (plane, y), row);
    }))
}

fn copy_masked<S: Sample>(picture: &Picture, mask: &Bitmap, (plane, y): (usize, usize), row: &mut [S]) {
    let (across, down) = picture.format.subsampling(plane);
    for run in mask.runs(y * down) {
        let columns = run.start / across..run.end.div_ceil(across);
        row[columns.clone()].copy_from_slice(&picture.row(plane, y)[columns]);
    }
}

/// The colours of a cut-out's soft pixels.
#[derive(Clone, Copy, PartialEq)]
pub enum Edges {
    /// Multiplied by their opacity, as they look on black.
    OnBlack,
    /// The object's own, to go with an alpha channel.
    Straight,
}

/// The objects of a `frame`, and black where there is none.
///
/// A pixel of opacity a is a x object + (1 - a) x background. So the `background` can be taken out of it exactly, and
/// leaves no fringe.
pub fn cut_out(frame: &Picture, background: &Picture, matte: &Matte, edges: Edges) -> Picture {
    let format = frame.format;
    with_sample_type!(format, S => Picture::from_bands(format, BAND, |plane, top, rows: &mut [S]| {
        let (width, (across, down)) = (format.plane_size(plane).0, format.subsampling(plane));
        let (black, step) = format.black_and_step(plane);
        let [lowest, highest] = if format.is_chroma(plane) { [-128.0, 127.0] } else { [0.0, 255.0] }.map(|level| level * step);
        let (mut lines, mut shares) = ([(); 2].map(|()| vec![0; format.width]), vec![0.0; width]);
        rows.fill(S::nearest(black));
        for (y, row) in (top..).zip(rows.chunks_exact_mut(width)) {
            copy_masked(frame, matte.mask(), (plane, y), row);
            let mut spans = matte.soft_spans(y * down).peekable();
            if spans.peek().is_some() {
                (y * down..).zip(&mut lines[..down]).for_each(|(y, line)| matte.write_row(y.min(format.height - 1), line));
            }
            for span in spans {
                let columns = span.start / across..span.end.div_ceil(across);
                write_shares(&lines[0][span.clone()], &lines[down - 1][span], across, &mut shares[..columns.len()]);
                let [seen, known] = [frame, background].map(|picture| &picture.row::<S>(plane, y)[columns.clone()]);
                let samples = row[columns].iter_mut().zip(seen).zip(known).zip(&shares);
                vectorised!(samples.for_each(move |(((out, seen), known), &share)| {
                    let own = seen.real() - black - (1.0 - share) * (known.real() - black);
                    // A whole pixel stays as it is, even beyond the legal range.
                    let own = if share < 1.0 { min(max(own, share * lowest), share * highest) } else { own };
                    *out = S::nearest(black + if edges == Edges::Straight { own / max(share, 1e-3) } else { own });
                }));
            }
        }
    }))
}

/// The mean opacity, from 0 to 1, of the pixels in two rows that each sample covers.
fn write_shares(above: &[u8], below: &[u8], across: usize, shares: &mut [f32]) {
    let share = |sum: u16| f32::from(sum) / (4.0 * 255.0);
    let both = |above: u8, below: u8| u16::from(above) + u16::from(below);
    // The last sample of an odd row covers one column.
    shares[shares.len() - 1] = share(2 * both(above[above.len() - 1], below[below.len() - 1]));
    vectorised! {
        if across == 1 {
            shares.iter_mut().zip(above).zip(below).for_each(|((out, &above), &below)| *out = share(2 * both(above, below)));
        } else {
            let pairs = shares.iter_mut().zip(above.as_chunks().0).zip(below.as_chunks().0);
            pairs.for_each(|((out, &[a, b]), &[c, d])| *out = share(both(a, c) + both(b, d)));
        }
    }
}

/// The frame less its background, with zero at mid-grey. What lies beyond black or white is clipped.
pub fn residual(frame: &Picture, background: &Picture) -> Picture {
    let format = frame.format;
    with_sample_type!(format, S => Picture::from_rows(format, |plane, y, row: &mut [S]| {
        let (black, step) = format.black_and_step(plane);
        let zero = if format.is_chroma(plane) { black } else { (black + 127.5 * step).ceil() };
        let (lowest, highest) = if format.is_chroma(plane) { (0.0, f32::MAX) } else { (black, black + 255.0 * step) };
        for ((out, a), b) in row.iter_mut().zip(frame.row::<S>(plane, y)).zip(background.row::<S>(plane, y)) {
            *out = S::nearest(min(max(zero + a.real() - b.real(), lowest), highest));
        }
    }))
}

/// The same for grey or RGB, pixel by pixel, as numbers with a sign.
pub fn signed_residual(frame: &Picture, background: &Picture) -> Vec<f64> {
    frame.words().into_iter().zip(background.words()).map(|(own, known)| f64::from(own) - f64::from(known)).collect()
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
