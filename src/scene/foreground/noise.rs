//! Each cell's noise: whatever the model fails to explain there when nothing is in front of it.

use super::residuals::{Comparison, RowResiduals};
use crate::picture::{Bitmap, Buffer, Grid};
use crate::subspace::simd::{least, vectorised};

/// The mean square of each kind of residual.
#[derive(Clone, Debug)]
pub struct Noise {
    pub luma: Vec<f32>,
    pub texture: Vec<f32>,
    pub chroma: Vec<f32>,
    /// One grey level of this footage: below 1 where it uses little of its range.
    pub unit: f32,
}

impl Noise {
    /// From each entry's variance.
    pub fn new(grid: &Grid, variances: &[f32], unit: f32) -> Self {
        let (luma, chroma) = variances.split_at(grid.cells());
        let (u, v) = chroma.split_at(grid.chroma_cells());
        // The texture residual is two differences of two cells each.
        let texture = luma.iter().map(|variance| 4.0 * variance).collect();
        Self { luma: luma.to_vec(), texture, chroma: u.iter().zip(v).map(|(u, v)| u + v).collect(), unit }
    }

    /// The square of the smallest difference that means anything.
    fn floor(&self) -> f32 {
        4.0 * self.unit * self.unit
    }

    /// The smallest difference in a cell's luma that is not noise.
    pub fn tolerance(&self, cell: usize) -> f32 {
        tolerance(self.luma[cell], self.floor())
    }

    /// Every cell's tolerance.
    pub fn tolerances(&self) -> Buffer {
        let (floor, mut tolerances) = (self.floor(), Buffer::dirty(self.luma.len()));
        vectorised!(
            tolerances.iter_mut().zip(&self.luma).for_each(move |(out, &level)| *out = tolerance(level, floor))
        );
        tolerances
    }

    /// Moves the levels toward this frame's residuals at `rate`, except on `skip`. Only every `step`-th pair of rows
    /// from `first` is visited.
    pub fn learn(&mut self, pair: &Comparison, skip: &Bitmap, rate: f32, (first, step): (usize, usize)) {
        let (grid, floor) = (pair.grid, self.floor());
        let mut residuals = RowResiduals::new(&grid, self.unit);
        let (mut rates, mut seen) = (vec![0.0; grid.chroma_width() * 2], vec![0.0; grid.width]);
        for y in (0..grid.height).filter(|y| y / 2 % step == first) {
            rates.fill(rate);
            skip.runs(y).for_each(|run| rates[run].fill(0.0));
            let row = y * grid.width..(y + 1) * grid.width;
            let misses = pair.frame[row.clone()].iter().zip(&pair.model[row.clone()]);
            vectorised!(
                seen.iter_mut()
                    .zip(misses)
                    .for_each(|(seen, (frame, model))| *seen = (frame - model) * (frame - model))
            );
            move_toward(&mut self.luma[row.clone()], &seen, &rates, floor);
            residuals.measure_texture(pair, y);
            move_toward(&mut self.texture[row], &residuals.texture, &rates, floor);
            if grid.colour && y % 2 == 0 {
                residuals.measure_chroma(pair, y);
                seen.iter_mut().zip(rates.as_chunks::<2>().0).for_each(|(rate, pair)| *rate = pair[0]);
                move_toward(&mut self.chroma[y / 2 * grid.chroma_width()..], &residuals.chroma, &seen, floor);
            }
        }
    }
}

#[inline(always)]
fn tolerance(level: f32, floor: f32) -> f32 {
    3.0 * (level + floor).sqrt()
}

/// Capping each residual at three deviations keeps an object that the mask missed from raising the level at once.
fn move_toward(levels: &mut [f32], seen: &[f32], rates: &[f32], floor: f32) {
    vectorised! {
        levels.iter_mut().zip(seen).zip(rates).for_each(move |((level, &seen), rate)| {
            // The tiny term keeps a frozen picture's levels from sinking into slow subnormal numbers.
            *level += rate * (least(seen, 9.0 * (*level + floor)) + 1e-12 - *level);
        });
    }
}
