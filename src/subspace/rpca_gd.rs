//! Robust PCA by gradient descent on a factorisation (Yi, Park, Chen and Caramanis, 2016).

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, Zip};

use super::linalg::{LowRank, householder_rows};
use super::{Real, Result, cancel};

/// The paper's gamma: how many more entries than the true outliers each step may set aside.
const SLACK: f64 = 1.5;
/// The paper's mu: the incoherence that the factors are held to.
const INCOHERENCE: f64 = 10.0;
/// Noisy data never fit exactly. After so many iterations, one that leaves this share of the miss is the last.
const PATIENCE: usize = 60;
const STALLED: f64 = 0.999;

/// The low-rank part of `observed`, of which at most `outlier_fraction` of any row or column is corrupted.
/// NaN marks a missing entry.
pub fn rpca_gd<T: Real>(
    observed: ArrayView2<T>,
    rank: usize,
    outlier_fraction: f64,
    iterations: usize,
) -> Result<LowRank<T>> {
    let observed = observed.mapv(T::wide).as_standard_layout().into_owned();
    let start = LowRank::of(&without_largest(observed.clone(), outlier_fraction), rank)?;
    let Some(&largest) = start.values.first() else { return LowRank::of(&Array2::zeros(observed.dim()), rank) };
    let roots = start.values.mapv(f64::sqrt);
    let (mut u, mut v) = (&start.scores.t() * &roots, &start.directions.t() * &roots);
    let step = 0.5 / largest;
    let mut last_miss = f64::INFINITY;
    for iteration in 0..iterations {
        cancel::check()?;
        let miss = without_largest(&observed - &u.dot(&v.t()), SLACK * outlier_fraction);
        let size = miss.pow2().sum().sqrt();
        if size < T::TOLERANCE * largest || (iteration >= PATIENCE && size > STALLED * last_miss) {
            break;
        }
        last_miss = size;
        let imbalance = (u.t().dot(&u) - v.t().dot(&v)) * 0.5;
        let (u_step, v_step) = (miss.dot(&v) - u.dot(&imbalance), miss.t().dot(&u) + v.dot(&imbalance));
        for (factor, direction) in [(&mut u, u_step), (&mut v, v_step)] {
            factor.scaled_add(step, &direction);
            let longest = (2.0 * INCOHERENCE * rank as f64 * largest / factor.nrows() as f64).sqrt();
            for mut row in factor.rows_mut() {
                row *= (longest / row.dot(&row).sqrt()).min(1.0);
            }
        }
    }
    LowRank::within(&u.dot(&v.t()).mapv(T::of), &householder_rows(&u.t().to_owned())?, rank)
}

/// The paper's sparse estimator, subtracted: zeroes entries among the largest `fraction` of both row and column.
fn without_largest(mut matrix: Array2<f64>, fraction: f64) -> Array2<f64> {
    matrix.mapv_inplace(|value| if value.is_nan() { 0.0 } else { value });
    let cut = |lane: ArrayView1<f64>| {
        // Sizes are in the order of their bits, which are quicker to compare.
        let mut sizes: Vec<u64> = lane.iter().map(|value| value.abs().to_bits()).collect();
        let kept = (((1.0 - fraction) * sizes.len() as f64) as usize).clamp(1, sizes.len());
        f64::from_bits(*sizes.select_nth_unstable(kept - 1).1)
    };
    let (row_cuts, column_cuts) = rayon::join(|| matrix.map_axis(Axis(1), cut), || matrix.map_axis(Axis(0), cut));
    Zip::from(&mut matrix).and_broadcast(&row_cuts.insert_axis(Axis(1))).and_broadcast(&column_cuts).for_each(
        |value, &row_cut, &column_cut| {
            if value.abs() > row_cut.max(column_cut) {
                *value = 0.0;
            }
        },
    );
    matrix
}

#[cfg(test)]
mod tests {
    use testing::{distance, planted};

    use super::*;

    #[test]
    fn recovers_a_planted_matrix() {
        let (low_rank, observed) = planted(200, 250, 2);
        assert!(distance(&rpca_gd(observed.view(), 4, 0.11, 400).unwrap().product(), &low_rank) < 1e-4);
    }
}
