//! AltProj (Netrapalli, Niranjan, Sanghavi, Anandkumar and Jain, 2014): alternating projections, one rank a stage.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rayon::prelude::*;
use system::simd::vectorised;

use super::linalg::{LowRank, arbitrary, eigen, gram, householder_rows, rows_of};
use super::refit::refit_rows;
use super::{Real, Result};
use crate::kernels::{sum_of, sum_pairs};

/// A threshold that is free to drop at once takes part of the low-rank matrix for outliers, and stalls.
const SLOWEST_FALL: f64 = 0.8;
/// A stage is over when its threshold is this close to the lowest that its rank allows.
const SETTLED: f64 = 1.25;
const MAX_ITERATIONS_A_STAGE: i32 = 200;
/// Frames a task handles.
const BLOCK: usize = 32;

/// The low-rank part of `observed`, of at most `rank`. NaN marks a missing entry.
pub fn altproj<T: Real>(observed: ArrayView2<T>, rank: usize) -> Result<LowRank<T>> {
    let observed = observed.as_standard_layout();
    let (frames, dim) = observed.dim();
    let rank = rank.min(frames).min(dim);
    let beta = 4.0 * (rank as f64 / (frames * dim) as f64).sqrt();

    // `cleaned` is the paper's M - S.
    let mut cleaned = observed.mapv(|value| if value.is_nan() { T::zero() } else { value });
    let mut svd = WarmSvd::start(&cleaned, (rank + 4).min(frames).min(dim))?;
    // At full size, the first threshold lies among outliers that rest in one place, which then enter the first stage.
    let mut threshold = 0.5 * beta * svd.value(0);
    replace_outliers(observed.view(), &svd, 0, threshold, &mut cleaned);
    svd.improve(&cleaned)?;

    for stage in 1..=rank {
        let mut last_miss = f64::INFINITY;
        for iteration in 0..MAX_ITERATIONS_A_STAGE {
            svd.improve(&cleaned)?;
            let lowest = beta * svd.value(stage);
            let wanted = lowest + beta * 0.5f64.powi(iteration) * svd.value(stage - 1);
            threshold = wanted.min(threshold).max(SLOWEST_FALL * threshold);
            let miss = replace_outliers(observed.view(), &svd, stage, threshold, &mut cleaned);
            if miss <= T::TOLERANCE * svd.value(0) {
                return finish(observed.view(), cleaned, svd, stage);
            }
            if threshold <= SETTLED * lowest && (stage < rank || miss > 0.995 * last_miss) {
                break;
            }
            last_miss = miss;
        }
    }
    finish(observed.view(), cleaned, svd, rank)
}

fn finish<T: Real>(
    observed: ArrayView2<T>,
    mut cleaned: Array2<T>,
    mut svd: WarmSvd<T>,
    rank: usize,
) -> Result<LowRank<T>> {
    for by_frames in [false, true].into_iter().filter(|_| rank > 0) {
        let (scores, image) = (svd.scores.slice(s![..rank, ..]), svd.image.slice(s![..rank, ..]));
        let mut fit = scores.t().mapv(T::of).dot(&image);
        let has_changed = if by_frames {
            refit_rows(observed, fit.view_mut(), image.mapv(T::wide).view())
        } else {
            refit_rows(observed.t(), fit.view_mut().reversed_axes(), scores)
        };
        if has_changed {
            cleaned = fit;
            (0..2).try_for_each(|_| svd.improve(&cleaned))?;
        }
    }
    LowRank::within(&cleaned, &svd.scores, rank)
}

/// The leading singular triplets of a matrix that changes little between calls: one subspace iteration each.
struct WarmSvd<T> {
    scores: Array2<f64>,
    /// `scores · matrix`.
    image: Array2<T>,
    values: Array1<f64>,
}

impl<T: Real> WarmSvd<T> {
    fn start(matrix: &Array2<T>, width: usize) -> Result<Self> {
        let image = arbitrary(width, matrix.ncols()).mapv(T::of);
        let mut svd = Self { scores: Array2::zeros((0, 0)), image, values: Array1::ones(width) };
        for _ in 0..3 {
            svd.improve(matrix)?;
        }
        Ok(svd)
    }

    fn value(&self, index: usize) -> f64 {
        self.values.get(index).copied().unwrap_or(0.0)
    }

    fn improve(&mut self, matrix: &Array2<T>) -> Result<()> {
        let trial = householder_rows(&halves(&self.image, matrix.t()).mapv(T::wide))?;
        let image = halves(&trial.mapv(T::of), matrix.view());
        let ritz = eigen(&gram(&rows_of(&image), None))?;
        self.scores = ritz.vectors.dot(&trial);
        self.image = ritz.vectors.mapv(T::of).dot(&image);
        self.values = ritz.values.mapv(f64::sqrt);
        Ok(())
    }
}

/// `left · right`, as two tasks.
fn halves<T: Real>(left: &Array2<T>, right: ArrayView2<T>) -> Array2<T> {
    let mut out = Array2::zeros((left.nrows(), right.ncols()));
    let (mut first, mut second) = out.view_mut().split_at(Axis(1), right.ncols() / 2);
    let (right_first, right_second) = right.split_at(Axis(1), right.ncols() / 2);
    rayon::join(
        || general_mat_mul(T::one(), left, &right_first, T::zero(), &mut first),
        || general_mat_mul(T::one(), left, &right_second, T::zero(), &mut second),
    );
    out
}

/// Hard thresholding: `cleaned` becomes `observed`, but the rank-`stage` fit where that misses by over `threshold`.
/// Returns the norm of what the fit misses elsewhere.
fn replace_outliers<T: Real>(
    observed: ArrayView2<T>,
    svd: &WarmSvd<T>,
    stage: usize,
    threshold: f64,
    cleaned: &mut Array2<T>,
) -> f64 {
    let (scores, image) = (svd.scores.slice(s![..stage, ..]).mapv(T::of), svd.image.slice(s![..stage, ..]));
    let blocks: Vec<_> = cleaned
        .axis_chunks_iter_mut(Axis(0), BLOCK)
        .zip(observed.axis_chunks_iter(Axis(0), BLOCK))
        .zip(scores.axis_chunks_iter(Axis(1), BLOCK))
        .collect();
    let limit = T::of(threshold);
    let misses: Vec<f64> = blocks
        .into_par_iter()
        .map(|((mut fit, observed), scores)| {
            fit.fill(T::zero());
            general_mat_mul(T::one(), &scores.t(), &image, T::one(), &mut fit);
            let fit = fit.into_slice().expect("whole rows are contiguous");
            let observed = observed.to_slice().expect("whole rows are contiguous");
            let miss =
                sum_pairs(observed, fit, |y, l| if (y - l).abs() <= limit { (y - l) * (y - l) } else { T::zero() });
            keep_inliers(fit, observed, limit);
            miss
        })
        .collect();
    sum_of(&misses, |miss| miss).sqrt()
}

/// Overwrites `fit` with `observed` wherever they are within `limit`, which a NaN never is.
pub fn keep_inliers<T: Real>(fit: &mut [T], observed: &[T], limit: T) {
    vectorised! {
        for (fit, &value) in fit.iter_mut().zip(observed) {
            *fit = if (value - *fit).abs() <= limit { value } else { *fit };
        }
    }
}

#[cfg(test)]
mod tests {
    use testing::{distance, planted};

    use super::*;

    #[test]
    fn recovers_a_planted_matrix() {
        for (seed, (frames, dim)) in [(200, 300), (300, 200), (100, 1000)].into_iter().enumerate() {
            let (low_rank, observed) = planted(frames, dim, 10 * seed as u64);
            assert!(distance(&altproj(observed.view(), 4).unwrap().product(), &low_rank) < 1e-6);
        }
    }

    #[test]
    fn stops_at_the_true_rank_and_fills_missing_entries() {
        let (low_rank, mut observed) = planted(200, 300, 3);
        observed.iter_mut().step_by(11).for_each(|value| *value = f64::NAN);
        let found = altproj(observed.view(), 7).unwrap();
        assert_eq!(found.values.len(), 4);
        assert!(distance(&found.product(), &low_rank) < 1e-6);
    }

    #[test]
    fn a_zero_matrix_has_rank_zero() {
        assert!(altproj(Array2::<f32>::zeros((5, 40)).view(), 3).unwrap().values.is_empty());
    }
}
