//! Online robust PCA (Feng, Xu and Yan, 2013): stochastic optimisation of a factorised nuclear norm.

use ndarray::{Array1, Array2, ArrayView1, Axis};
use ndarray_linalg::InverseC;

use crate::Result;
use crate::linalg::{arbitrary, orthonormalise, rows_of};

pub struct Orpca {
    /// The paper's L, one column a row.
    dictionary: Array2<f64>,
    /// The paper's A and B'.
    moments: Array2<f64>,
    products: Array2<f64>,
    /// The weights of the nuclear norm and of the l1 norm.
    lambdas: (f64, f64),
}

impl Orpca {
    pub fn new(rank: usize, dim: usize, lambdas: (f64, f64)) -> Self {
        Self {
            dictionary: arbitrary(rank, dim),
            moments: Array2::zeros((rank, rank)),
            products: Array2::zeros((rank, dim)),
            lambdas,
        }
    }

    /// Orthonormal rows.
    pub fn basis(&self) -> Array2<f64> {
        orthonormalise(&rows_of(&self.dictionary), self.dictionary.ncols()).0
    }

    /// Goes on with this weight of the l1 norm, and gives the frames so far a small weight. From an arbitrary start, a
    /// frame moves the basis by no more than that weight, and early mistakes would stay.
    pub fn begin_stage(&mut self, lambda: f64) {
        self.lambdas.1 = lambda;
        self.moments *= 0.1;
        self.products *= 0.1;
    }

    /// Learns from a frame, and returns its low-rank part. The fit stands in for a missing entry.
    pub fn step(&mut self, frame: ArrayView1<f64>) -> Result<Array1<f64>> {
        let (ridge, limit) = (Array2::<f64>::eye(self.moments.nrows()) * self.lambdas.0, self.lambdas.1);
        let solver = (self.dictionary.dot(&self.dictionary.t()) + &ridge).invc()?;
        let (mut weights, mut cleaned) =
            (Array1::zeros(self.moments.nrows()), frame.mapv(|value| if value.is_nan() { 0.0 } else { value }));
        // Each turn moves the fit by no more than the limit, so that starts wide. It ends at the same solution.
        let mut wide = (cleaned.dot(&cleaned) / frame.len() as f64).sqrt();
        for _ in 0..100 {
            wide = (0.8 * wide).max(limit);
            let clip = |miss: f64| if miss.is_nan() { 0.0 } else { miss.clamp(-wide, wide) };
            let next = solver.dot(&self.dictionary.dot(&cleaned));
            let moved = (&next - &weights).pow2().sum().sqrt();
            weights = next;
            cleaned = self.dictionary.t().dot(&weights);
            cleaned.zip_mut_with(&frame, |fit, value| *fit += clip(value - *fit));
            if wide <= limit && moved <= 1e-5 * weights.pow2().sum().sqrt() {
                break;
            }
        }
        let column = weights.view().insert_axis(Axis(1));
        self.moments += &(&column * &weights);
        self.products += &(&column * &cleaned);
        let system = &self.moments + &ridge;
        for k in 0..system.nrows() {
            let correction = (&self.products.row(k) - &self.dictionary.t().dot(&system.row(k))) / system[[k, k]];
            self.dictionary.row_mut(k).scaled_add(1.0, &correction);
        }
        Ok(self.dictionary.t().dot(&weights))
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
        let frames = gaussian(3000, 3, 2).dot(&truth) + outliers(3000, 100, 0.05, 3);
        let mut orpca = Orpca::new(3, 100, (0.1, 0.1));
        frames.rows().into_iter().for_each(|frame| drop(orpca.step(frame).unwrap()));
        let error = subspace_error(&orpca.basis(), &truth).unwrap();
        assert!(error < 0.05, "{error}");
    }
}
