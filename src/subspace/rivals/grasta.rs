//! GRASTA (He, Balzano and Szlam, 2012): an l1 fit by ADMM, then a step along a geodesic of the Grassmannian.

use ndarray::{Array1, Array2, ArrayView1, Zip};

use crate::linalg::{arbitrary, orthonormalise, rows_of};

/// ADMM's penalty.
const RHO: f64 = 1.8;
/// ADMM stops when the weights move by less than this share.
const SETTLED: f64 = 1e-5;
/// The step-size counter: where it moves to another level, and where it starts on each.
const MAX_MU: f64 = 15.0;
const MIDDLE_MU: f64 = 7.5;
const MIN_MU: f64 = 1.0;

pub struct Grasta {
    /// Orthonormal rows.
    pub basis: Array2<f64>,
    /// The last gradient is the outer product of these.
    last_gradient: Option<(Array1<f64>, Array1<f64>)>,
    step_scale: Option<f64>,
    mu: f64,
    level: i32,
}

impl Grasta {
    pub fn new(rank: usize, dim: usize) -> Self {
        let basis = orthonormalise(&rows_of(&arbitrary(rank, dim)), dim).0;
        Self { basis, last_gradient: None, step_scale: None, mu: MIN_MU, level: 0 }
    }

    /// Learns from a frame, and returns its low-rank part. The sparse part takes up a missing entry at no cost.
    pub fn step(&mut self, frame: ArrayView1<f64>) -> Array1<f64> {
        let limits = frame.mapv(|value| if value.is_nan() { 0.0 } else { 1.0 / RHO });
        let frame = frame.mapv(|value| if value.is_nan() { 0.0 } else { value });
        let mut dual = Array1::<f64>::zeros(frame.len());
        let (mut weights, mut fit, mut miss) = (Array1::zeros(self.basis.nrows()), dual.clone(), dual.clone());
        // The frame, less its sparse part and the dual's share.
        let mut target = frame.clone();
        for _ in 0..60 {
            let last = std::mem::replace(&mut weights, self.basis.dot(&target));
            fit = self.basis.t().dot(&weights);
            let given = Zip::from(&frame).and(&limits).and(&fit);
            given.and(&mut dual).and(&mut miss).and(&mut target).for_each(|&y, &limit, &l, dual, miss, target| {
                let rest = y - l - *dual / RHO;
                let sparse = rest - rest.max(-limit).min(limit);
                *miss = l + sparse - y;
                *dual += RHO * *miss;
                *target = y - sparse - *dual / RHO;
            });
            if (last - &weights).pow2().sum() <= SETTLED.powi(2) * weights.dot(&weights) {
                break;
            }
        }
        let pull = dual + miss * RHO;
        let gamma = &pull - &self.basis.t().dot(&self.basis.dot(&pull));
        let (gamma_norm, weight_norm) = (gamma.dot(&gamma).sqrt(), weights.dot(&weights).sqrt());
        if gamma_norm * weight_norm > 1e-12 {
            let angle =
                (self.step_size(&gamma, &weights, gamma_norm * weight_norm) * gamma_norm * weight_norm).min(1.0);
            let turn = &fit * ((angle.cos() - 1.0) / weight_norm) - &gamma * (angle.sin() / gamma_norm);
            for (mut row, weight) in self.basis.rows_mut().into_iter().zip(&weights) {
                row.scaled_add(weight / weight_norm, &turn);
            }
            self.last_gradient = Some((gamma, weights));
        }
        fit
    }

    /// The multi-level rule: gradients that oppose each other shrink the step, and ones that agree grow it.
    fn step_size(&mut self, gamma: &Array1<f64>, weights: &Array1<f64>, gradient_norm: f64) -> f64 {
        if let Some((last_gamma, last_weights)) = &self.last_gradient {
            let agreement = last_gamma.dot(gamma) * last_weights.dot(weights);
            // A sigmoid from 1 down to -1, through 0 where the gradients are orthogonal.
            self.mu = (self.mu - (5.0 * agreement).tanh()).max(MIN_MU);
        }
        if self.mu >= MAX_MU {
            (self.level, self.mu) = (self.level + 1, MIDDLE_MU);
        } else if self.mu <= MIN_MU && self.level > 0 {
            (self.level, self.mu) = (self.level - 1, MIDDLE_MU);
        }
        *self.step_scale.get_or_insert(0.5 * std::f64::consts::PI * (1.0 + MIN_MU) / gradient_norm)
            * 0.5f64.powi(self.level)
            / (1.0 + self.mu)
    }
}

#[cfg(test)]
mod tests {
    use testing::{gaussian, outliers, random_basis};

    use super::*;
    use crate::linalg::subspace_error;

    #[test]
    fn finds_a_fixed_subspace_through_random_outliers() {
        let truth = random_basis(3, 100, 1);
        let frames = gaussian(3000, 3, 2).dot(&truth) * 10.0 + outliers(3000, 100, 0.1, 3);
        let mut grasta = Grasta::new(3, 100);
        frames.rows().into_iter().for_each(|frame| drop(grasta.step(frame)));
        let error = subspace_error(&grasta.basis, &truth).unwrap();
        assert!(error < 0.02, "{error}");
    }
}
