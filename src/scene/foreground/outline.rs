//! A mask on the grid, brought to full size, with its outline decided pixel by pixel.

use rayon::prelude::*;

use crate::picture::fill_row;
use crate::scene::background::detail::Detail;

use super::residuals::Comparison;
use crate::picture::{Bitmap, Channels, Picture, Sample, with_sample_type};

const FAIR_SHARE: f32 = 0.3;

/// Cells inside the mask are foreground whole. In those along its outline, a pixel is foreground if it differs from
/// the background by a fair share of what the object nearby does; where that is faint, the smoothed mask decides.
pub fn full_size(
    mask: &Bitmap,
    picture: &Picture,
    pair: &Comparison,
    detail: &Detail,
    tolerances: Option<&[f32]>,
) -> Bitmap {
    let (format, side) = (picture.format, pair.grid.factor);
    if side == 1 {
        return mask.clone();
    }
    let core = if tolerances.is_some() { mask.eroded(1) } else { mask.clone() };
    let rim = rim(mask);
    let mut full = Bitmap::new(format.width, format.height);
    let stride = full.stride();
    full.words_mut().par_chunks_mut(stride * side).enumerate().with_min_len(32).for_each(|(cell_row, rows)| {
        for run in core.runs(cell_row) {
            rows.chunks_exact_mut(stride)
                .for_each(|row| fill_row(row, run.start * side..format.width.min(run.end * side)));
        }
        if let Some(tolerances) = tolerances.filter(|_| rim.runs(cell_row).next().is_some()) {
            let row = RimRow { mask, picture, pair, detail, tolerances, cell_row };
            with_sample_type!(format, S => row.decide::<S>(&rim, rows, stride));
        }
    });
    full
}

/// The cells on either side of a mask's outline.
pub fn rim(mask: &Bitmap) -> Bitmap {
    mask.dilated(1).without(&mask.eroded(1))
}

struct RimRow<'a> {
    mask: &'a Bitmap,
    picture: &'a Picture,
    pair: &'a Comparison<'a>,
    detail: &'a Detail,
    tolerances: &'a [f32],
    cell_row: usize,
}

impl RimRow<'_> {
    fn decide<S: Sample>(&self, rim: &Bitmap, rows: &mut [u64], stride: usize) {
        let (format, grid) = (&self.picture.format, &self.pair.grid);
        let plane = usize::from(format.channels == Channels::Rgb);
        let (side, level) = (grid.factor, format.black_and_step(plane).1);
        let background = grid.native_cells(self.pair.model, format, plane, self.cell_row);
        let lines: Vec<_> = (self.cell_row * side..format.height.min((self.cell_row + 1) * side))
            .map(|y| (self.picture.row::<S>(plane, y), self.detail.row(plane, y).unwrap_or_default()))
            .collect();
        // For each offset within a cell: the neighbour that it leans toward, and that neighbour's weight.
        let leans: Vec<(usize, f32)> = (0..side)
            .map(|offset| (offset as f32 + 0.5) / side as f32 - 0.5)
            .map(|lean| (if lean < 0.0 { 0 } else { 2 }, lean.abs()))
            .collect();
        let near = |at: usize, size: usize| [at.saturating_sub(1), at, (at + 1).min(size - 1)];
        let near_rows = near(self.cell_row, grid.height);

        for column in rim.runs(self.cell_row).flatten() {
            let (mut inside, mut contrast) = ([[0.0; 3]; 3], 0.0f32);
            for (inside, y) in inside.iter_mut().zip(near_rows) {
                for (inside, x) in inside.iter_mut().zip(near(column, grid.width)).filter(|&(_, x)| self.mask.get(x, y))
                {
                    *inside = 1.0;
                    contrast =
                        contrast.max((self.pair.frame[y * grid.width + x] - self.pair.model[y * grid.width + x]).abs());
                }
            }
            let tolerance = self.tolerances[self.cell_row * grid.width + column];
            let threshold = (FAIR_SHARE * contrast).max(tolerance) * level;
            let trust = (contrast / tolerance - 1.0).clamp(0.0, 1.0) / threshold;
            for (((samples, detail), out), &(down, weight)) in
                lines.iter().zip(rows.chunks_exact_mut(stride)).zip(&leans)
            {
                let blend = [0, 1, 2].map(|k| inside[1][k] + weight * (inside[down][k] - inside[1][k]));
                for (x, &(across, weight)) in (column * side..format.width).zip(&leans) {
                    let smooth = blend[1] + weight * (blend[across] - blend[1]);
                    let miss = (samples[x].real() - background[column] - detail[x]).abs();
                    let vote = trust * (miss.min(1.5 * threshold) - threshold) + (smooth - 0.5);
                    out[x / 64] |= u64::from(vote > 0.0) << (x % 64);
                }
            }
        }
    }
}
