//! The l1 and least-squares steps of projected compressive sensing, as regressions with r unknowns.
//!
//! With `Psi = I - PP'`, `min |x|_1` subject to `|Psi(y - x)| <= xi` is Huber regression. For `e = y - Pa`, the
//! solution has `P' clip(e, L) = 0` and `|clip(e, L)| = xi`, and `x = e - clip(e, L)`.

use ndarray::{Array1, Array2, Axis};
use ndarray_linalg::InverseC;

use super::linalg::{gram, rows_of};
use super::{Real, Result};
use crate::kernels::{sum_of, sum_pairs};

/// The basis on the entries that coefficients are fitted to.
#[derive(Clone, Debug, Default)]
pub(crate) struct Design<T> {
    directions: Array2<T>,
    gram: Array2<f64>,
    /// The share of all entries that these are.
    sampled_share: f64,
}

/// One frame's values on a design's entries, of which some are left out.
pub(crate) struct Regression<'a, T> {
    design: &'a Design<T>,
    /// 0 where left out.
    values: Array1<T>,
    /// 1 where used, 0 where left out.
    used: Array1<T>,
    inverse_gram: Array2<f64>,
}

impl<T: Real> Design<T> {
    pub fn new(basis: &Array2<T>, entries: &[usize]) -> Self {
        let directions = Array2::from_shape_fn((basis.nrows(), entries.len()), |(k, i)| basis[[k, entries[i]]]);
        let sampled_share = entries.len() as f64 / basis.ncols() as f64;
        Self { gram: gram(&rows_of(&directions), None), directions, sampled_share }
    }

    /// `values` has one value an entry; NaN leaves the entry out.
    pub fn regression(&self, mut values: Array1<T>) -> Result<Regression<'_, T>> {
        let left_out: Vec<usize> = (0..values.len()).filter(|&i| values[i].is_nan()).collect();
        let mut used = Array1::ones(values.len());
        for &i in &left_out {
            (values[i], used[i]) = (T::zero(), T::zero());
        }
        let rank = self.directions.nrows();
        let lost = Array2::from_shape_fn((rank, left_out.len()), |(k, i)| self.directions[[k, left_out[i]]].wide());
        // The ridge keeps the system solvable when nearly every entry is left out.
        let ridge = T::TOLERANCE * self.sampled_share;
        let system = &self.gram - &lost.dot(&lost.t()) + Array2::<f64>::eye(rank) * ridge;
        let inverse_gram = if rank == 0 { system } else { system.invc()? };
        Ok(Regression { design: self, values, used, inverse_gram })
    }
}

impl<T: Real> Regression<'_, T> {
    /// `P a` on the used entries.
    fn image(&self, coefficients: &Array1<f64>) -> Array1<T> {
        if coefficients.is_empty() {
            return Array1::zeros(self.values.len());
        }
        self.design.directions.t().dot(&coefficients.mapv(T::of)) * &self.used
    }

    fn correlations(&self, residual: &Array1<T>) -> Array1<f64> {
        self.design.directions.dot(residual).mapv(T::wide)
    }

    /// The least-squares coefficients and the norm of their residual. What the entries leave open stays at `prior`.
    pub fn least_squares(&self, prior: Option<&Array1<f64>>) -> (Array1<f64>, f64) {
        let prior = prior.cloned().unwrap_or_else(|| Array1::zeros(self.design.directions.len_of(Axis(0))));
        let residual = &self.values - &self.image(&prior);
        let correlations = self.correlations(&residual);
        let step = self.inverse_gram.dot(&correlations);
        let energy = sum_of(flat(&residual), |e| e * e) - step.dot(&correlations);
        (prior + step, energy.max(0.0).sqrt())
    }

    /// Shrinks those of the last `count` coefficients whose direction hardly shows in the used entries. Such a
    /// direction lives in a place that is hidden or was not sampled, and noise alone would set it to anything.
    ///
    /// The other coefficients are fitted again, since on these entries they may have been making up for it.
    pub fn shrink_unseen(&self, coefficients: &mut Array1<f64>, count: usize) {
        /// The share of its expected energy from which a direction counts as seen.
        const SEEN: f64 = 0.2;
        let mut inverse = self.inverse_gram.clone();
        for k in coefficients.len() - count..coefficients.len() {
            let factor = SEEN * self.design.sampled_share * inverse[[k, k]];
            if factor > 1.0 {
                // A ridge on this coefficient alone, by the Sherman-Morrison formula.
                let (column, weight) = (inverse.column(k).to_owned(), (1.0 - 1.0 / factor) / inverse[[k, k]]);
                let step = -weight * coefficients[k];
                coefficients.scaled_add(step, &column);
                inverse.indexed_iter_mut().for_each(|((i, j), entry)| *entry -= weight * column[i] * column[j]);
            }
        }
    }

    /// The coefficients `a` and the level `L` of the l1 solution. The level is infinite when `x = 0`.
    ///
    /// Preconditioned conjugate gradients on `f(a) = Σ (|e| - L)+`, which is convex and equals `|x|_1`.
    pub fn l1(&self, xi: f64, max_iterations: usize) -> (Array1<f64>, f64) {
        let mut coefficients = self.least_squares(None).0;
        let mut residual = &self.values - &self.image(&coefficients);
        let mut level = clip_level(flat(&residual), xi, 0.0);
        let mut cost = excess(flat(&residual), level);
        let mut previous: Option<(Array1<f64>, Array1<f64>, f64)> = None;
        for _ in 0..max_iterations {
            if level.is_infinite() {
                break;
            }
            let limit = T::of(level);
            let gradient = self.correlations(&residual.mapv(|e| clip(e, limit)));
            let mut direction = self.inverse_gram.dot(&gradient);
            let slope = direction.dot(&gradient);
            if slope.sqrt() <= 30.0 * T::TOLERANCE * xi {
                break;
            }
            if let Some((last_gradient, last_direction, last_slope)) = &previous {
                let conjugate =
                    &direction + last_direction * ((slope - direction.dot(last_gradient)) / last_slope).max(0.0);
                if conjugate.dot(&gradient) > 0.0 {
                    direction = conjugate;
                }
            }
            let image = self.image(&direction);
            // Only unclipped entries curve the cost. A step by the curvature of all entries is short but always safe.
            let curvature =
                sum_pairs(flat(&residual), flat(&image), |e, d| if e.abs() < limit { d * d } else { T::zero() });
            let safe = direction.dot(&gradient) / sum_of(flat(&image), |d| d * d);
            let mut length = (direction.dot(&gradient) / curvature).min(1e3 * safe);
            if !length.is_finite() {
                break;
            }
            loop {
                let mut moved = residual.clone();
                moved.scaled_add(T::of(-length), &image);
                let moved_level = clip_level(flat(&moved), xi, level);
                let moved_cost = excess(flat(&moved), moved_level);
                if moved_cost <= cost * (1.0 + T::epsilon().wide() * 16.0) || length <= safe {
                    (residual, level, cost) = (moved, moved_level, moved_cost);
                    break;
                }
                length = (length / 3.0).max(safe);
            }
            coefficients.scaled_add(length, &direction);
            previous = Some((gradient, direction, slope));
        }
        (coefficients, level)
    }
}

fn flat<T>(values: &Array1<T>) -> &[T] {
    values.as_slice().expect("an owned vector is contiguous")
}

#[inline(always)]
fn clip<T: Real>(value: T, limit: T) -> T {
    let below = if value < limit { value } else { limit };
    if below > -limit { below } else { -limit }
}

/// `|e - clip(e, level)|_1`.
fn excess<T: Real>(residual: &[T], level: f64) -> f64 {
    let limit = T::of(level);
    sum_of(residual, |e| (e - clip(e, limit)).abs())
}

/// The level at which `|clip(residual, level)| = xi`, or infinity if the residual is no longer than that.
///
/// The squared norm is concave and piecewise linear in the squared level, so Newton's method ends exactly.
fn clip_level<T: Real>(residual: &[T], xi: f64, guess: f64) -> f64 {
    if sum_of(residual, |e| e * e) <= xi * xi {
        return f64::INFINITY;
    }
    let lowest = xi / (residual.len() as f64).sqrt();
    let mut level = guess.clamp(lowest, xi);
    for _ in 0..64 {
        let limit = T::of(level);
        let clipped = sum_of(residual, |e| if e.abs() > limit { T::one() } else { T::zero() });
        let inside = sum_of(residual, |e| if e.abs() > limit { T::zero() } else { e * e });
        let next = ((xi * xi - inside) / clipped.max(1.0)).max(lowest * lowest).sqrt();
        let settled = (next - level).abs() <= T::TOLERANCE * level;
        level = next;
        if settled {
            break;
        }
    }
    level
}

#[cfg(test)]
mod tests {
    use ndarray_linalg::{Norm, Solve};
    use proptest::prelude::*;
    use testing::{gaussian, outliers, random_basis, seeded};

    use super::*;
    use crate::linalg::orthonormalise;

    fn problem(dim: usize, rank: usize, share: f64, seed: u64) -> (Array2<f64>, Array1<f64>) {
        let basis = random_basis(rank, dim, seed);
        let frame = gaussian(1, rank, seed + 1).dot(&basis) * 20.0
            + gaussian(1, dim, seed + 2) * 0.05
            + outliers(1, dim, share, seed + 3);
        (basis, frame.row(0).to_owned())
    }

    fn design(basis: &Array2<f64>) -> Design<f64> {
        Design::new(basis, &(0..basis.ncols()).collect::<Vec<_>>())
    }

    /// The sparse part, and the clipped residual that certifies it.
    fn solve(basis: &Array2<f64>, frame: &Array1<f64>, xi: f64) -> (Array1<f64>, Array1<f64>) {
        let (coefficients, level) = design(basis).regression(frame.clone()).unwrap().l1(xi, 500);
        let residual = frame - &basis.t().dot(&coefficients);
        let clipped = residual.mapv(|e| clip(e, level));
        (residual - &clipped, clipped)
    }

    fn psi(basis: &Array2<f64>) -> Array2<f64> {
        Array2::eye(basis.ncols()) - basis.t().dot(basis)
    }

    /// Douglas-Rachford splitting on the problem as the paper states it, with the n x n projector.
    fn dense_reference(basis: &Array2<f64>, frame: &Array1<f64>, xi: f64) -> Array1<f64> {
        let psi = psi(basis);
        let soft = |z: &Array1<f64>| z.mapv(|value| value - clip(value, 0.1));
        let mut z = Array1::zeros(frame.len());
        for _ in 0..20_000 {
            let x = soft(&z);
            let reflected = &x * 2.0 - &z;
            let miss = psi.dot(&(frame - &reflected));
            z = z + reflected + &miss * (1.0 - xi / miss.norm_l2()).max(0.0) - x;
        }
        soft(&z)
    }

    #[test]
    fn l1_agrees_with_a_dense_solver() {
        for (seed, xi) in [(1, 0.7), (2, 0.2), (3, 5.0)] {
            let (basis, frame) = problem(80, 4, 0.15, seed);
            assert!((solve(&basis, &frame, xi).0 - dense_reference(&basis, &frame, xi)).norm_max() < 1e-6);
        }
    }

    #[test]
    fn l1_is_zero_when_the_frame_fits() {
        let (basis, frame) = problem(80, 4, 0.0, 4);
        assert_eq!(solve(&basis, &frame, 1.0).0.norm_max(), 0.0);
    }

    #[test]
    fn least_squares_agrees_with_the_dense_formula() {
        let (basis, frame) = problem(90, 5, 0.2, 5);
        let support: Vec<usize> = (0..90).step_by(4).collect();
        let psi_t = psi(&basis).select(Axis(1), &support);
        let dense = psi_t.t().dot(&psi_t).solve(&psi_t.t().dot(&frame)).unwrap();

        let mut values = frame.clone();
        support.iter().for_each(|&i| values[i] = f64::NAN);
        let coefficients = design(&basis).regression(values).unwrap().least_squares(None).0;
        let sparse = (&frame - &basis.t().dot(&coefficients)).select(Axis(0), &support);
        assert!((sparse - dense).norm_max() < 1e-8);
    }

    #[test]
    fn least_squares_keeps_its_prior_when_the_support_is_everything() {
        let (basis, _) = problem(30, 2, 0.0, 6);
        let prior = ndarray::array![1.0, -2.0];
        let values = Array1::from_elem(30, f64::NAN);
        assert_eq!(design(&basis).regression(values).unwrap().least_squares(Some(&prior)).0, prior);
    }

    #[test]
    fn shrinking_a_hidden_direction_keeps_the_fit_on_what_is_seen() {
        // Outside its hidden spike, the second direction is nearly the first.
        let mut spike = gaussian(1, 400, 7).row(0).to_owned() * 1e-4;
        spike[0] = 1.0;
        let (basis, _) = orthonormalise(&[&[1.0; 400][..], flat(&spike)], 400);
        let mut values = gaussian(1, 400, 8).row(0).to_owned() + 10.0;
        values[0] = f64::NAN;
        let design = design(&basis);
        let regression = design.regression(values).unwrap();
        let mut coefficients = regression.least_squares(None).0;
        regression.shrink_unseen(&mut coefficients, 1);
        let fit = basis.t().dot(&coefficients);
        assert!(fit.iter().skip(1).all(|level| (level - 10.0).abs() < 0.2), "{coefficients}");
    }

    proptest! {
        #![proptest_config(seeded(64))]
        #[test]
        fn l1_meets_its_optimality_conditions(
            dim in 40..300usize, rank in 1..8usize, share in 0.0..0.3, xi in 0.1..3.0, seed in 0..1000u64,
        ) {
            let (basis, frame) = problem(dim, rank, share, seed);
            let (sparse, clipped) = solve(&basis, &frame, xi);
            prop_assert!(basis.dot(&clipped).norm_l2() < 1e-6 * xi);
            let miss = psi(&basis).dot(&(&frame - &sparse)).norm_l2();
            prop_assert!(miss < xi * (1.0 + 1e-8));
            prop_assert!(sparse.norm_max() == 0.0 || miss > xi * (1.0 - 1e-8));
        }
    }
}
