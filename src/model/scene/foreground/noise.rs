//! How much each cell varies when nothing is in front of it.
//!
//! There are two measures. The variance of the residual is learned only outside the mask, so objects do not raise it.
//! The statistics of a cell's change over a short lag need no mask, so a wrong mask cannot keep itself alive through
//! them, and an object at rest leaves them as they were.

use picture::{Bitmap, SPAN};
use rayon::prelude::*;
use system::simd::{max, min, vectorised};

use super::features::load;
use crate::scene::Comparison;
use crate::scene::comparison::luma_residual;

/// No residual counts for more than this many times its cell's variance, or an object that the mask missed would raise
/// it at once.
const CAP: f32 = 9.0;
/// Added to each level, so that in a frozen picture none decays into subnormal numbers, which are slow.
const TINY: f32 = 1e-6;

#[derive(Clone, Debug)]
pub struct Noise {
    /// The variance of each cell's luma, and that of each entry of chroma, summed over its two planes.
    pub luma: Vec<f32>,
    pub chroma: Vec<f32>,
    /// The mean, the median and the 90th percentile of the change in each cell's luma over the lag.
    pub mean_change: Vec<f32>,
    pub median_change: Vec<f32>,
    pub high_change: Vec<f32>,
    /// Each cell's residual, one lag ago.
    pub lagged: Vec<f32>,
}

impl Noise {
    /// With the changes that Gaussian noise of these variances would give.
    pub fn new(luma: Vec<f32>, chroma: Vec<f32>) -> Self {
        let times = |deviations: f32| luma.iter().map(|variance| deviations * variance.sqrt()).collect();
        let (mean_change, median_change, high_change) = (times(1.13), times(0.95), times(2.33));
        Self { mean_change, median_change, high_change, lagged: vec![0.0; luma.len()], luma, chroma }
    }

    /// The smallest difference in a cell's luma that is not noise.
    pub fn tolerance(&self, cell: usize, scale: f32) -> f32 {
        tolerance(self.luma[cell], scale)
    }

    /// Takes the statistics of change from `count` examples. `change` writes one of them, for the cells from a first
    /// on.
    pub fn measure_changes(&mut self, count: usize, scale: f32, change: impl Fn(usize, usize, &mut [f32]) + Sync) {
        const CELLS: usize = 256;
        let [means, medians, highs] = [&mut self.mean_change, &mut self.median_change, &mut self.high_change]
            .map(|all| all.par_chunks_mut(CELLS));
        (means, medians, highs).into_par_iter().enumerate().for_each(|(part, (means, medians, highs))| {
            let mut examples = vec![0.0; count * means.len()];
            means.fill(0.0);
            for (index, example) in examples.chunks_mut(means.len()).enumerate() {
                change(index, part * CELLS, example);
                means.iter_mut().zip(example).for_each(|(mean, change)| *mean += *change / count as f32);
            }
            for (quantiles, share) in [(medians, 0.5), (highs, 0.9)] {
                // Bisection of the logarithm, which unlike sorting works on many cells at once.
                quantiles.iter_mut().zip(&*means).for_each(|(quantile, mean)| *quantile = share * mean);
                for step in [4.0, 2.0, 1.41, 1.19, 1.09] {
                    let mut below = [0.0; CELLS];
                    vectorised! {
                        for example in examples.chunks(means.len()) {
                            for ((below, change), quantile) in below.iter_mut().zip(example).zip(&*quantiles) {
                                *below += f32::from(u8::from(change <= quantile));
                            }
                        }
                    }
                    for (quantile, below) in quantiles.iter_mut().zip(below) {
                        *quantile =
                            max(*quantile * if below < share * count as f32 { step } else { 1.0 / step }, 0.1 * scale);
                    }
                }
            }
        });
    }

    /// Learns at `rate` from every `step`-th pair of rows, starting at the `first`. The variances leave out `covered`.
    pub fn learn(&mut self, pair: &Comparison, covered: &Bitmap, rate: f32, (first, step): (usize, usize), scale: f32) {
        let (grid, floor) = (pair.grid, floor(scale));
        let mut rates = vec![0.0; grid.width.next_multiple_of(2)];
        for y in (0..grid.height).filter(|y| y / 2 % step == first) {
            rates.fill(rate);
            covered.runs(y).for_each(|run| rates[run].fill(0.0));
            let [row, u, v] = grid.spans(y, 0..grid.width);
            let levels = [
                &mut self.luma,
                &mut self.mean_change,
                &mut self.median_change,
                &mut self.high_change,
                &mut self.lagged,
            ];
            let [variance, mean, median, high, lagged] = levels.map(|all| &mut all[row.clone()]);
            vectorised!(learn_row(
                &pair.frame[row.clone()],
                &pair.model[row.clone()],
                &rates,
                variance,
                mean,
                median,
                high,
                lagged,
                [rate, scale]
            ));
            if grid.colour && y % 2 == 0 {
                self.learn_chroma(pair, y, [u, v], &rates, floor);
            }
        }
    }

    fn learn_chroma(
        &mut self,
        pair: &Comparison,
        y: usize,
        spans: [std::ops::Range<usize>; 2],
        rates: &[f32],
        floor: f32,
    ) {
        let [u, v] = spans.map(|span| pair.frame[span.clone()].iter().zip(&pair.model[span]));
        let variances = self.chroma[y / 2 * pair.grid.chroma_width()..].iter_mut();
        vectorised! {
            for (((variance, u), v), rates) in variances.zip(u).zip(v).zip(rates.as_chunks::<2>().0) {
                let square = (u.0 - u.1).powi(2) + (v.0 - v.1).powi(2);
                *variance += rates[0] * (min(square, CAP * (*variance + floor)) + TINY * TINY - *variance);
            }
        }
    }
}

/// The rows are arguments of their own, which tells the compiler that they do not overlap.
#[inline(always)]
#[expect(clippy::too_many_arguments)]
fn learn_row(
    frame: &[f32],
    model: &[f32],
    rates: &[f32],
    variance: &mut [f32],
    mean: &mut [f32],
    median: &mut [f32],
    high: &mut [f32],
    lagged: &mut [f32],
    [rate, scale]: [f32; 2],
) {
    let (width, floor, step) = (frame.len(), floor(scale), min(5.0 * rate, 0.6));
    let (model, rates, variance, lagged) =
        (&model[..width], &rates[..width], &mut variance[..width], &mut lagged[..width]);
    let (mean, median, high) = (&mut mean[..width], &mut median[..width], &mut high[..width]);
    for x in 0..width {
        let residual = frame[x] - model[x];
        let (square, change) = (residual * residual, (residual - lagged[x]).abs());
        // What stands out and stays as it is, is part of an object that the mask has missed.
        let is_steady = (square > 6.0 * (variance[x] + floor)) & (change < 0.4 * residual.abs());
        let own_rate = if is_steady { 0.0 } else { rates[x] };
        variance[x] += own_rate * (min(square, CAP * (variance[x] + floor)) + TINY * TINY - variance[x]);
        mean[x] += rate * (change + TINY - mean[x]);
        // A quantile steps up or down, and cannot lie further above the mean than Markov's inequality allows.
        let stepped = |quantile: f32, share: f32| {
            let moved = quantile * if change > quantile { 1.0 + step * share } else { 1.0 - step * (1.0 - share) };
            max(min(moved, mean[x] / (1.0 - share)), 0.1 * scale)
        };
        (median[x], high[x], lagged[x]) = (stepped(median[x], 0.5), stepped(high[x], 0.9), residual);
    }
}

/// The square of the smallest difference that means anything.
#[inline(always)]
pub fn floor(scale: f32) -> f32 {
    4.0 * scale * scale
}

#[inline(always)]
pub fn tolerance(variance: f32, scale: f32) -> f32 {
    3.0 * (variance + floor(scale)).sqrt()
}

/// Those of the `cells` that differ from the background by more than so many `times` their tolerance.
pub fn differing(cells: &Bitmap, pair: &Comparison, noise: &Noise, times: f32, scale: f32) -> Bitmap {
    exceeding(cells, pair, &noise.luma, times, scale)
}

/// The same, for cells of these `variances`.
pub fn exceeding(cells: &Bitmap, pair: &Comparison, variances: &[f32], times: f32, scale: f32) -> Bitmap {
    let Comparison { grid, frame, model } = *pair;
    // What is read beyond the end of a row is of no account.
    vectorised!(cells.filtered_by_spans(
        #[inline(always)]
        |x, y, flags| {
            let [luma, u, v] = grid.spans(y, x..x);
            let mut chroma = [[0.0; 2]; SPAN / 2];
            if grid.colour {
                let (seen_u, known_u) =
                    (load::<_, { SPAN / 2 }, true>(frame, u.start), load::<_, { SPAN / 2 }, true>(model, u.start));
                let (seen_v, known_v) =
                    (load::<_, { SPAN / 2 }, true>(frame, v.start), load::<_, { SPAN / 2 }, true>(model, v.start));
                for k in 0..SPAN / 2 {
                    chroma[k] = [0.5 * ((seen_u[k] - known_u[k]).abs() + (seen_v[k] - known_v[k]).abs()); 2];
                }
            }
            let (seen, known) = (load::<_, SPAN, true>(frame, luma.start), load::<_, SPAN, true>(model, luma.start));
            let variances = load::<_, SPAN, true>(variances, luma.start);
            for k in 0..SPAN {
                let distance = luma_residual(seen[k], known[k]).abs() + chroma.as_flattened()[k];
                flags[k] = u8::from(distance > times * tolerance(variances[k], scale));
            }
        }
    ))
}

#[cfg(test)]
mod tests {
    use picture::Grid;

    use super::*;

    #[test]
    fn differing_cells_are_those_beyond_their_tolerance_at_awkward_sizes() {
        for (width, colour) in [(1, true), (63, true), (64, false), (131, true)] {
            let grid = Grid { factor: 1, width, height: 5, colour };
            let levels = |step: usize| (0..grid.dim()).map(|k| (k * step % 23) as f32).collect::<Vec<_>>();
            let (frame, model, noise) = (levels(7), levels(11), Noise::new(levels(5), Vec::new()));
            let pair = Comparison { grid, frame: &frame, model: &model };
            let cells = Bitmap::from_fn(width, 5, |x, y| (x + y) % 5 > 0);
            let plain = cells.filtered(|x, y| pair.distance_at(x, y) > noise.tolerance(y * width + x, 1.0));
            assert_eq!(differing(&cells, &pair, &noise, 1.0, 1.0), plain);
        }
    }
}
