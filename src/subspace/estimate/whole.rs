//! Settings for a whole array, whose later frames may have what its first lack.
//!
//! The tracker starts from the first frames if it can follow the subspace from there, so that it finds the changes.
//! Otherwise it starts from frames that are spread throughout.

use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::{Estimate, FEW_OUTLIERS, OUTLYING, Survey, deviation, quantile, sample};
use crate::altproj::altproj;
use crate::linalg::LowRank;
use crate::refit::least_deviations;
use crate::{Real, Result};

/// A frame is explained if it is missed by no more than this many times the noise, or this share of an outlier.
const NOISY: f64 = 3.0;
const SLIGHT: f64 = 0.05;
/// Sampled frames that are judged together, when it is asked how fast the subspace changes.
const STRETCH: usize = 10;

/// From an array's `first` frames, and as many that are `spread` throughout it.
pub fn estimate_whole<T: Real>(first: ArrayView2<T>, spread: ArrayView2<T>) -> Result<Estimate> {
    let (mut start, later) = (Survey::of(first)?, sample(spread)?);
    let has_outliers = start.outlier_fraction > FEW_OUTLIERS;
    let floor = if has_outliers { SLIGHT * start.x_min } else { 0.0 };
    let mut misses = Misses::of(&misses_of_subspace(&start, &later)?, floor.max(OUTLYING * start.noise));
    let slow = (NOISY * start.noise).max(SLIGHT * misses.x_min.unwrap_or(start.x_min));
    let is_out_of_reach = lacks_entries(first, spread, start.values.len()) || misses.have_jump(slow);
    let mut is_spread = false;
    if is_out_of_reach && let Some((whole, own)) = one_subspace(&start, spread, &later, slow)? {
        (misses, is_spread) = (Misses::of(&own, floor.max(OUTLYING * whole.noise)), true);
        start = Survey { x_min: if has_outliers { start.x_min } else { whole.x_min }, ..whole };
    }
    if let Some(x_min) = misses.x_min {
        start.x_min = if has_outliers { x_min.min(start.x_min) } else { x_min };
        start.outlier_fraction = start.outlier_fraction.max(misses.outlier_fraction);
    }
    let mut found = start.estimate();
    (found.settings.spread_training, found.settings.offline) = (is_spread, true);
    Ok(found)
}

/// What a subspace misses of some frames.
struct Misses {
    /// The usual miss in each frame, and at each entry. What the subspace lacks raises those, and is no outlier.
    by_frame: Vec<f64>,
    by_entry: Vec<f64>,
    x_min: Option<f64>,
    outlier_fraction: f64,
}

impl Misses {
    /// No outlier is below the `floor`.
    fn of(misses: &Array2<f64>, floor: f64) -> Self {
        let [by_frame, by_entry] = [0, 1].map(|axis| deviations(misses, Axis(axis)));
        let limit = |(frame, entry): (usize, usize)| floor.max(OUTLYING * by_frame[frame].max(by_entry[entry]));
        let outliers =
            || misses.indexed_iter().filter(|(place, miss)| miss.abs() > limit(*place)).map(|(_, miss)| miss);
        let outlier_fraction = outliers().count() as f64 / misses.len() as f64;
        let x_min = quantile(outliers(), 0.05).filter(|_| outlier_fraction > FEW_OUTLIERS);
        Self { by_frame, by_entry, x_min, outlier_fraction }
    }

    /// Whether the frames leave the subspace at once, or a few entries do, where the paper needs the change to be `slow`.
    fn have_jump(&self, slow: f64) -> bool {
        let usual: Vec<f64> =
            self.by_frame.chunks(STRETCH).filter_map(|stretch| quantile(stretch.iter(), 0.5)).collect();
        let crossing = usual.iter().position(|&own| own > slow);
        let limit = slow.max(10.0 * quantile(self.by_entry.iter(), 0.5).unwrap_or(0.0));
        crossing.is_some_and(|index| usual[index.saturating_sub(2)] < 0.25 * slow)
            || self.by_entry.iter().any(|&own| own > limit)
    }
}

fn deviations(misses: &Array2<f64>, axis: Axis) -> Vec<f64> {
    misses.axis_iter(axis).map(|line| deviation(line.iter())).collect()
}

/// What is left of each of the `later` frames by a robust fit within the subspace of `start`.
fn misses_of_subspace(start: &Survey, later: &Array2<f64>) -> Result<Array2<f64>> {
    let basis = LowRank::of(&start.fit.as_standard_layout().into_owned(), start.values.len())?.directions;
    let mut misses = later.clone();
    let rows: Vec<_> = misses.rows_mut().into_iter().filter(|_| basis.nrows() > 0).collect();
    rows.into_par_iter().for_each(|mut row| {
        let plain = basis.dot(&row.mapv(|value| if value.is_nan() { 0.0 } else { value })).dot(&basis);
        row -= &least_deviations(row.view(), plain.clone(), basis.view()).unwrap_or(plain);
    });
    Ok(misses)
}

/// Whether some entry is missing too often in the `first` frames to be learned, and is commoner later.
fn lacks_entries<T: Real>(first: ArrayView2<T>, spread: ArrayView2<T>, rank: usize) -> bool {
    let seen = |frames: ArrayView2<T>| frames.fold_axis(Axis(0), 0, |seen, value| seen + usize::from(!value.is_nan()));
    let (enough, [first, later]): (_, [Array1<usize>; 2]) =
        ((8 * rank).max(first.nrows() / 4), [seen(first), seen(spread)]);
    first.iter().zip(later).any(|(&own, later)| own < enough && later > 2 * own)
}

/// The subspace of the lowest rank that explains the `later` frames, which are a sample of the `spread`, and its misses.
///
/// Their own survey gives too high a rank if they have blocks of missing entries, or outliers that come back to one place.
fn one_subspace<T: Real>(
    start: &Survey,
    spread: ArrayView2<T>,
    later: &Array2<f64>,
    slow: f64,
) -> Result<Option<(Survey, Array2<f64>)>> {
    let whole = Survey::of(spread)?;
    let limit = if start.values.is_empty() { NOISY * whole.noise } else { (NOISY * start.noise).max(0.1 * slow) };
    let (mut low, mut high, mut best) = (start.values.len().max(1), whole.values.len().max(start.values.len()), None);
    // The first frames' rank is the likeliest, so it is tried first.
    let mut rank = low;
    while low <= high {
        let found = altproj(later.view(), rank)?;
        let misses = found.residual(later.clone());
        let is_explained =
            |axis: Axis| quantile(deviations(&misses, axis).iter(), 0.98).is_some_and(|own| own <= limit);
        if is_explained(Axis(0)) && is_explained(Axis(1)) {
            let noise = deviation(misses.iter()).max(start.noise.min(whole.noise));
            let (fit, values) = (found.product(), found.values.to_vec());
            (high, best) = (rank - 1, Some((Survey { fit, values, noise, ..whole }, misses)));
        } else {
            low = rank + 1;
        }
        rank = low.midpoint(high);
    }
    Ok(best)
}
