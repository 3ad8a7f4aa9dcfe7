//! Mending the frames and the entries that AltProj has lost.
//!
//! Its thresholds assume that the low-rank part is spread evenly. At a rank of 1 or 2 it seldom is: the largest rows
//! and columns stand out like outliers, are cut off at the start, and stay too small from then on. The other factor is
//! right all the same, so least absolute deviations against it finds them again.

use ndarray::{Array1, ArrayView1, ArrayView2, ArrayViewMut2, Axis};
use ndarray_linalg::Solve;
use rayon::prelude::*;

use super::Real;

/// A line is lost if most of it is missed by this many times the usual miss, and found if its miss falls as much.
const FAR: f64 = 10.0;
const ITERATIONS: usize = 40;

/// Replaces the lost rows of `fit`, all of whose rows are spanned by those of `factor`. Returns whether there were any.
pub fn refit_rows<T: Real>(observed: ArrayView2<T>, mut fit: ArrayViewMut2<T>, factor: ArrayView2<f64>) -> bool {
    let rows = |row: usize| (observed.row(row).mapv(T::wide), fit.row(row).mapv(T::wide));
    let misses: Vec<f64> =
        (0..observed.nrows()).into_par_iter().map(rows).map(|(observed, fit)| median_miss(&observed, &fit)).collect();
    let usual = median(misses.iter().copied());
    let refit = |row: usize| {
        let (observed, old) = rows(row);
        let is_lost = misses[row] > FAR * usual
            && misses[row] > T::TOLERANCE.sqrt() * median(old.iter().map(|value| value.abs()));
        let new = is_lost.then(|| least_deviations(observed.view(), old, factor))??;
        (FAR * median_miss(&observed, &new) < misses[row]).then_some((row, new))
    };
    let found: Vec<_> = (0..misses.len()).into_par_iter().filter_map(refit).collect();
    found.iter().for_each(|(row, new)| fit.row_mut(*row).assign(&new.mapv(T::of)));
    !found.is_empty()
}

/// By iteratively reweighted least squares.
pub fn least_deviations(
    observed: ArrayView1<f64>,
    mut fit: Array1<f64>,
    factor: ArrayView2<f64>,
) -> Option<Array1<f64>> {
    let known = observed.mapv(|value| if value.is_nan() { 0.0 } else { value });
    for _ in 0..ITERATIONS {
        let misses = &observed - &fit;
        let floor = 0.5 * median(misses.iter().map(|miss| miss.abs())).max(f64::MIN_POSITIVE);
        let weights = misses.mapv(|miss| if miss.is_nan() { 0.0 } else { floor / miss.abs().max(floor) });
        let weighted = &factor * &weights.insert_axis(Axis(0));
        fit = weighted.dot(&factor.t()).solve(&weighted.dot(&known)).ok()?.dot(&factor);
    }
    Some(fit)
}

fn median_miss(observed: &Array1<f64>, fit: &Array1<f64>) -> f64 {
    median(observed.iter().zip(fit).map(|(observed, fit)| (observed - fit).abs()))
}

/// NaN aside.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
    let middle = values.len() / 2;
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(middle, f64::total_cmp).1 }
}
