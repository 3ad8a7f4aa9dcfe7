//! The subspace estimate, and the SVDs that revise it from a window of frames.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1, concatenate, s};
use rayon::prelude::*;

use super::linalg::{TILE, gram, leading_eigen, mix, orthonormalise, orthonormalising_weights, rows_of};
use super::{Real, Result};
use crate::kernels::combine;

/// Frames are `mean + P a`, where the rows of `basis` are the columns of P.
#[derive(Clone, Debug)]
pub struct Model<T: Real> {
    pub mean: Vec<T>,
    /// Orthonormal: any anchors, then the learned directions.
    pub basis: Array2<T>,
    /// The variance along each learned direction.
    pub variances: Vec<f64>,
    /// With anchors, how many leading entries share one offset (a picture's luma); without, 0.
    pub offset_entries: usize,
    /// Earlier means. The way to each is a direction that, like an anchor, no update forgets.
    pub earlier_means: Vec<Arc<[T]>>,
}

impl<T: Real> Model<T> {
    /// A model whose basis spans its anchors and `directions`, which need not be orthonormal.
    pub fn new(mean: Vec<T>, directions: &[&[T]], variances: &[f64], offset_entries: usize) -> Self {
        Self::beside(Vec::new(), mean, directions, variances, offset_entries)
    }

    /// Like [`new`](Self::new), but the basis also spans the ways to `earlier_means`.
    pub fn beside(
        earlier_means: Vec<Arc<[T]>>,
        mean: Vec<T>,
        directions: &[&[T]],
        variances: &[f64],
        offset_entries: usize,
    ) -> Self {
        let anchors = anchors(&mean, offset_entries, &earlier_means);
        let rows = [&rows_of(&anchors), directions].concat();
        let (basis, kept) = orthonormalise(&rows, mean.len());
        let variances = kept.iter().filter_map(|row| Some(variances[row.checked_sub(anchors.nrows())?])).collect();
        Self { mean, basis, variances, offset_entries, earlier_means }
    }

    pub fn dim(&self) -> usize {
        self.mean.len()
    }

    /// The rows of the basis that were learned, which leaves out its anchors.
    pub fn directions(&self) -> ArrayView2<'_, T> {
        self.basis.slice(s![self.basis.nrows() - self.variances.len().., ..])
    }

    /// Writes `mean + P a` to `out`.
    pub fn reconstruct(&self, coefficients: &Array1<f64>, out: &mut [T]) {
        let (rows, weights) = (rows_of(&self.basis), coefficients.mapv(T::of).to_vec());
        out.par_chunks_mut(TILE).enumerate().with_min_len(8).for_each(|(tile, out)| {
            combine(out, &self.mean, &rows, &weights, tile * TILE);
        });
    }

    /// Projection-SVD: the strongest `count` directions of `window` outside the first `settled` rows of the basis.
    pub fn look_outside<'a>(
        &'a self,
        settled: usize,
        window: &[&'a [T]],
        count: usize,
        sample: Option<&[usize]>,
    ) -> Result<Novelty<'a, T>> {
        let weights = vec![(window.len() as f64).recip(); window.len()];
        Novelty::find(&rows_of(&self.basis)[..settled], window, &weights, count, sample)
    }

    /// This model's first `settled` rows, and the first `count` directions of `novelty`.
    pub fn extended(&self, settled: usize, novelty: &Novelty<T>, count: usize) -> Self {
        let (basis, added) = novelty.basis(count, self.dim());
        let old = settled + self.variances.len() - self.basis.nrows();
        let variances = [&self.variances[..old], &added].concat();
        Self {
            mean: self.mean.clone(),
            basis,
            variances,
            offset_entries: self.offset_entries,
            earlier_means: self.earlier_means.clone(),
        }
    }

    /// The rank-`rank` SVD of `window` and this model, which weighs `retention` of the whole. At 0 that is the
    /// paper's deletion step. The mean moves toward the window's by `mean_step`.
    pub fn reestimated(
        &self,
        window: &[&[T]],
        rank: usize,
        retention: f64,
        mean_step: f64,
        sample: Option<&[usize]>,
    ) -> Result<Self> {
        let mut mean = self.mean.clone();
        if mean_step > 0.0 {
            let shares = vec![T::of(mean_step / window.len() as f64); window.len()];
            mean.par_chunks_mut(TILE).enumerate().for_each(|(tile, out)| {
                combine(out, &self.mean, window, &shares, tile * TILE);
            });
        }
        let learned = &rows_of(&self.basis)[self.basis.nrows() - self.variances.len()..];
        let weights: Vec<f64> = (self.variances.iter().map(|variance| retention * variance))
            .chain(window.iter().map(|_| (1.0 - retention) / window.len() as f64))
            .collect();
        let anchors = anchors(&mean, self.offset_entries, &self.earlier_means);
        let novelty = Novelty::find(&rows_of(&anchors), &[learned, window].concat(), &weights, rank, sample)?;
        let (basis, variances) = novelty.basis(rank, self.dim());
        Ok(Self {
            mean,
            basis,
            variances,
            offset_entries: self.offset_entries,
            earlier_means: self.earlier_means.clone(),
        })
    }
}

/// A constant and the mean itself, which are the directions of a change of offset and of gain, and then the ways to
/// the earlier means.
fn anchors<T: Real>(mean: &[T], offset_entries: usize, earlier_means: &[Arc<[T]>]) -> Array2<T> {
    let first = if offset_entries == 0 { 0 } else { 2 };
    let mut rows = Array2::zeros((first + earlier_means.len(), mean.len()));
    if offset_entries > 0 {
        rows.slice_mut(s![0, ..offset_entries]).fill(T::one());
        rows.row_mut(1).assign(&aview1(mean));
    }
    for (k, earlier) in earlier_means.iter().enumerate() {
        rows.row_mut(first + k).assign(&(&aview1(earlier) - &aview1(mean)));
    }
    rows
}

/// The leading directions of weighted data outside some fixed rows, as yet only weights on those rows.
pub struct Novelty<'a, T> {
    /// Largest first.
    pub variances: Vec<f64>,
    rows: Vec<&'a [T]>,
    fixed: Array2<f64>,
    found: Array2<f64>,
}

impl<'a, T: Real> Novelty<'a, T> {
    fn find(
        fixed: &[&'a [T]],
        data: &[&'a [T]],
        weights: &[f64],
        count: usize,
        sample: Option<&[usize]>,
    ) -> Result<Self> {
        let (rows, f) = ([fixed, data].concat(), fixed.len());
        let products = gram(&rows, sample);
        let roots = Array1::from_iter(weights.iter().map(|weight| weight.sqrt()));
        let whiten = orthonormalising_weights(products.slice(s![..f, ..f]), T::NEGLIGIBLE).0;
        let shared = whiten.dot(&products.slice(s![..f, f..])) * &roots;
        let own = &products.slice(s![f.., f..]) * &roots * roots.view().insert_axis(Axis(1));
        let rounding = own.diag().sum() * T::NEGLIGIBLE.powi(2);
        let spectrum = leading_eigen(&(own - shared.t().dot(&shared)), count)?;

        let variances: Vec<f64> = spectrum.values.iter().copied().take_while(|&value| value > rounding).collect();
        let unit = &spectrum.vectors.slice(s![..variances.len(), ..])
            / &Array1::from_iter(variances.iter().map(|variance| variance.sqrt())).insert_axis(Axis(1));
        let found = concatenate![Axis(1), -unit.dot(&shared.t()).dot(&whiten), unit * &roots];
        let fixed = concatenate![Axis(1), whiten, Array2::zeros((whiten.nrows(), data.len()))];
        Ok(Self { variances, rows, fixed, found })
    }

    /// An orthonormal basis of the fixed rows and up to `count` new directions, and the variances of the latter.
    fn basis(&self, count: usize, dim: usize) -> (Array2<T>, Vec<f64>) {
        let count = count.min(self.variances.len());
        let weights = concatenate![Axis(0), self.fixed, self.found.slice(s![..count, ..])];
        // On sampled entries the weights are only nearly right.
        let (basis, kept) = orthonormalise(&rows_of(&mix(weights.view(), &self.rows, dim)), dim);
        (basis, kept.iter().filter_map(|row| Some(self.variances[row.checked_sub(self.fixed.nrows())?])).collect())
    }
}
