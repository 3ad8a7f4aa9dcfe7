//! Seeded data for the unit tests of every crate.

use ndarray::{Array2, s};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub fn gaussian(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    Array2::from_shape_simple_fn((rows, columns), || rng.sample(StandardNormal))
}

/// Orthonormal rows.
pub fn random_basis(rank: usize, dim: usize, seed: u64) -> Array2<f64> {
    let mut basis = gaussian(rank, dim, seed);
    for k in 0..rank {
        let before = basis.slice(s![..k, ..]);
        let rest = &basis.row(k) - &before.t().dot(&before.dot(&basis.row(k)));
        basis.row_mut(k).assign(&(&rest / rest.dot(&rest).sqrt()));
    }
    basis
}

/// Outliers of size 10 to 25 and either sign, on a `share` of the entries.
pub fn outliers(rows: usize, columns: usize, share: f64, seed: u64) -> Array2<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    Array2::from_shape_simple_fn((rows, columns), || {
        let size = rng.random_range(10.0..25.0) * if rng.random_bool(0.5) { 1.0 } else { -1.0 };
        if rng.random_bool(share) { size } else { 0.0 }
    })
}

/// A matrix of rank 4, and the same with outliers on 5% of its entries.
pub fn planted(rows: usize, columns: usize, seed: u64) -> (Array2<f64>, Array2<f64>) {
    let low_rank = gaussian(rows, 4, seed).dot(&random_basis(4, columns, seed + 1)) * 5.0;
    let observed = &low_rank + &outliers(rows, columns, 0.05, seed + 2);
    (low_rank, observed)
}

/// The Frobenius norm of `found - wanted`, relative to that of `wanted`.
pub fn distance(found: &Array2<f64>, wanted: &Array2<f64>) -> f64 {
    ((found - wanted).pow2().sum() / wanted.pow2().sum()).sqrt()
}

/// Property tests run the same few cases every time.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
