//! Principal Component Pursuit (Candès, Li, Ma and Wright, 2011), by the inexact augmented Lagrangian method.

use ndarray::{Array2, ArrayView2, Axis, Zip, s};

use super::linalg::{LowRank, eigen};
use super::{Real, Result};

/// Minimises `|L|_* + lambda |S|_1` with `L + S = observed`, and returns the leading `rank` directions of `L`.
/// NaN marks a missing entry, which `S` takes up at no cost.
pub fn pcp<T: Real>(observed: ArrayView2<T>, rank: usize, lambda: f64) -> Result<LowRank<T>> {
    const TOLERANCE: f64 = 1e-7;
    const GROWTH: f64 = 1.5;
    let known =
        observed.mapv(|value| if value.is_nan() { 0.0 } else { value.wide() }).as_standard_layout().into_owned();
    let mut low_rank = Array2::zeros(known.dim());
    if let Some(&largest) = LowRank::of(&known, 1)?.values.first() {
        let size = known.pow2().sum().sqrt();
        let mut dual = &known / largest.max(known.fold(0.0, |max: f64, value| max.max(value.abs())) / lambda);
        let mut target = known.clone();
        let mut mu = 1.25 / largest;
        for _ in 0..100 {
            // `target` is M - S + Y / mu, with S the soft-thresholded rest.
            Zip::from(&mut target).and(&observed).and(&low_rank).and(&dual).for_each(|target, &m, &l, &y| {
                let rest = m.wide() - l + y / mu;
                *target = if m.is_nan() { l } else { l + rest.clamp(-lambda / mu, lambda / mu) };
            });
            low_rank = shrink_singular_values(&target, 1.0 / mu)?;
            let mut miss = 0.0;
            Zip::from(&mut dual).and(&target).and(&low_rank).for_each(|y, &target, &l| {
                miss += (target - l - *y / mu).powi(2);
                *y = mu * (target - l);
            });
            if miss.sqrt() < TOLERANCE * size {
                break;
            }
            mu *= GROWTH;
        }
    }
    LowRank::of(&low_rank.mapv(T::of).as_standard_layout().into_owned(), rank)
}

fn shrink_singular_values(matrix: &Array2<f64>, amount: f64) -> Result<Array2<f64>> {
    let tall = matrix.nrows() > matrix.ncols();
    let wide = if tall { matrix.t() } else { matrix.view() };
    let spectrum = eigen(&wide.dot(&wide.t()))?;
    let kept = spectrum.values.iter().take_while(|&&value| value.sqrt() > amount).count();
    let vectors = spectrum.vectors.slice(s![..kept, ..]);
    let shrunk =
        &vectors * &spectrum.values.slice(s![..kept]).mapv(|value| 1.0 - amount / value.sqrt()).insert_axis(Axis(1));
    Ok(if tall { matrix.dot(&vectors.t()).dot(&shrunk) } else { shrunk.t().dot(&vectors.dot(matrix)) })
}

#[cfg(test)]
mod tests {
    use testing::{distance, planted};

    use super::*;

    #[test]
    fn recovers_a_planted_matrix_with_missing_entries() {
        for (frames, dim) in [(120, 150), (150, 120)] {
            let (low_rank, mut observed) = planted(frames, dim, 1);
            observed.iter_mut().step_by(37).for_each(|value| *value = f64::NAN);
            let found = pcp(observed.view(), 4, 150f64.sqrt().recip()).unwrap();
            assert!(distance(&found.product(), &low_rank) < 1e-4);
        }
    }
}
