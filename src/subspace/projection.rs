//! Projected compressive sensing on one frame: the l1 step, the support, and least squares on it.

use ndarray::Array1;
use system::simd::vectorised;

use super::linalg::{rows_of, sample_indices};
use super::model::Model;
use super::regression::Design;
use super::support::{INLIER, MISSING, covering_spans};
use super::{Real, Result};
use crate::kernels::combine;

/// The gap between two fits that the eye can see, as a share of the noise bound.
const VISIBLE_GAP: f64 = 0.25;
/// The share by which a camera's exposure may change from one frame to the next.
const EXPOSURE_STEP: f64 = 0.25;

/// The latest frame's split, and what is cached about the model to make it.
#[derive(Clone, Debug)]
pub struct Projection<T: Real> {
    pub support: Vec<u8>,
    /// `|Psi l|` for each sampled entry, as a root mean square.
    pub residual_rms: f64,
    /// `mean + P a`: from least squares, but off the support it may be from the l1 step.
    pub fit: Vec<T>,
    pub coefficients: Array1<f64>,
    /// Entries, in order, that most of the sample is to be taken from.
    pub preferred: Option<std::sync::Arc<[usize]>>,
    entries: Vec<usize>,
    design: Design<T>,
}

impl<T: Real> Projection<T> {
    pub fn new(model: &Model<T>, sample_rows: usize, residual_rms: f64) -> Self {
        let mut projection = Self {
            support: vec![INLIER; model.dim()],
            residual_rms,
            fit: model.mean.clone(),
            coefficients: Array1::zeros(0),
            preferred: None,
            entries: Vec::new(),
            design: Design::default(),
        };
        projection.prepare(model, sample_rows);
        projection
    }

    /// Must follow every change of the model's basis.
    pub fn prepare(&mut self, model: &Model<T>, sample_rows: usize) {
        self.fit.resize(model.dim(), T::zero());
        self.entries = sample_indices(model.dim(), sample_rows);
        if let Some(preferred) = &self.preferred {
            // A few others stay, to pin down directions that hardly show among the preferred.
            let chosen = sample_indices(preferred.len(), sample_rows);
            let others = self.entries.iter().copied().step_by((8 * self.entries.len() / chosen.len().max(1)).max(1));
            self.entries = chosen.iter().map(|&index| preferred[index]).chain(others).collect();
            self.entries.sort_unstable();
            self.entries.dedup();
        }
        self.design = Design::new(&model.basis, &self.entries);
    }

    /// The entries that stand for all, unless they are all.
    pub fn sample(&self) -> Option<&[usize]> {
        (self.entries.len() < self.support.len()).then_some(&self.entries)
    }

    /// The first half of the paper's ProjCS. `xi_rms` is xi for each entry, as a root mean square. With a `jump`, the
    /// support is predicted: it is the last one, and the entries that have just moved by more than that.
    pub fn l1_step(&mut self, model: &Model<T>, frame: &[T], xi_rms: f64, jump: Option<f64>) -> Result<L1Fit<T>> {
        let values = self.centred(model, frame);
        let unpredicted = jump.map(|jump| self.off_predicted_support(model, frame, &values, jump));
        let regression = self.design.regression(unpredicted.unwrap_or_else(|| values.clone()))?;
        let max_iterations = if self.sample().is_some() { 12 } else { 200 };
        let (mut rough, level) = regression.l1(xi_rms * (self.entries.len() as f64).sqrt(), max_iterations);
        regression.shrink_unseen(&mut rough, shrunk_directions(model));

        // With the outliers left out, the rest may fit within xi. That must not declare the sparse part zero.
        let level = if jump.is_some() { level.min(3.0 * xi_rms) } else { level };
        model.reconstruct(&rough, &mut self.fit);
        Ok(L1Fit { values, coefficients: rough, level, xi_rms })
    }

    /// The second half: least squares off the support, which has been picked since the `l1` step. Unless the fit must
    /// be `whole`, that of the l1 step may stay where there is no outlier.
    pub fn refit(&mut self, model: &Model<T>, frame: &Observed<T>, l1: L1Fit<T>, whole: bool) -> Result<()> {
        let L1Fit { values, coefficients: rough, xi_rms, .. } = l1;
        if frame.has_missing {
            for (flag, _) in self.support.iter_mut().zip(frame.values).filter(|(_, value)| value.is_nan()) {
                *flag = MISSING;
            }
        }
        self.least_squares(&values, Some(&rough), shrunk_directions(model))?;
        let spans = covering_spans(&self.support);
        // In a picture, two fits that are visibly apart would show as stripes.
        let gap = ((&self.coefficients - &rough).pow2().sum() / model.dim() as f64).sqrt();
        if whole || (model.offset_entries > 0 && gap > VISIBLE_GAP * xi_rms && !spans.is_empty()) {
            model.reconstruct(&self.coefficients, &mut self.fit);
            return Ok(());
        }
        let (rows, weights) = (rows_of(&model.basis), self.coefficients.mapv(T::of).to_vec());
        for span in spans {
            combine(&mut self.fit[span.clone()], &model.mean, &rows, &weights, span.start);
        }
        Ok(())
    }

    /// Least squares alone, on the support as it stands.
    pub fn split_on_known_support(&mut self, model: &Model<T>, frame: &[T]) -> Result<()> {
        self.least_squares(&self.centred(model, frame), None, 0)?;
        model.reconstruct(&self.coefficients, &mut self.fit);
        Ok(())
    }

    fn least_squares(&mut self, values: &Array1<T>, prior: Option<&Array1<f64>>, shrunk: usize) -> Result<()> {
        let regression = self.design.regression(self.off_support(values))?;
        let (mut coefficients, residual) = regression.least_squares(prior);
        regression.shrink_unseen(&mut coefficients, shrunk);
        self.coefficients = coefficients;
        self.residual_rms = residual / (self.entries.len() as f64).sqrt();
        Ok(())
    }

    fn centred(&self, model: &Model<T>, frame: &[T]) -> Array1<T> {
        self.entries.iter().map(|&i| frame[i] - model.mean[i]).collect()
    }

    fn off_support(&self, values: &Array1<T>) -> Array1<T> {
        self.entries
            .iter()
            .zip(values)
            .map(|(&i, &value)| if self.support[i] == INLIER { value } else { T::nan() })
            .collect()
    }

    /// Leaves out the previous support, and what has just left the previous fit if enough else has not: a flat object
    /// on half the frame would otherwise pass for a change of gain. If too little remains to fit, what is near
    /// the mean has to do, and failing that the previous fit stands in for what is hidden.
    fn off_predicted_support(&self, model: &Model<T>, frame: &[T], values: &Array1<T>, jump: f64) -> Array1<T> {
        let off_support = self.off_support(values);
        let limit = T::of(jump);
        let steady = |share: f64| -> Array1<T> {
            let is_steady = |i: usize| (frame[i] - self.fit[i]).abs() <= limit + T::of(share) * self.fit[i].abs();
            let entries = off_support.iter().zip(&self.entries);
            entries.map(|(&value, &i)| if is_steady(i) { value } else { T::nan() }).collect()
        };
        let held = || {
            let entry = |(&i, &value): (&usize, &T)| {
                if self.support[i] == INLIER { value } else { self.fit[i] - model.mean[i] }
            };
            self.entries.iter().zip(values).map(entry).collect()
        };
        // A picture's chroma hardly tells the gain, so only its luma counts.
        let telling = self.entries.partition_point(|&i| i < model.offset_entries || model.offset_entries == 0);
        let count = |kept: &Array1<T>| kept.iter().take(telling).filter(|value| !value.is_nan()).count() as f64;
        let near_mean = || values.mapv(|value| if value.abs() <= limit { value } else { T::nan() });
        let (all, unhidden) = (telling as f64, count(&off_support));
        // A camera answers a large object with a change of exposure, which moves all the rest a little.
        let shares = if model.offset_entries > 0 { &[0.0, EXPOSURE_STEP][..] } else { &[0.0] };
        (shares.iter().map(|&share| steady(share)))
            .find(|kept| count(kept) >= (0.3 * unhidden).max(0.08 * all))
            .or_else(|| [off_support.clone(), near_mean()].into_iter().find(|kept| count(kept) >= 0.2 * all))
            .unwrap_or_else(held)
    }

    /// The paper's `l = y - x`, less `origin`: the frame off the support, and the fit on it.
    pub fn write_low_rank(&self, frame: &[T], origin: &[T], out: &mut [T]) {
        vectorised! {
            for ((((out, &flag), &y), &fit), &origin) in out.iter_mut().zip(&self.support).zip(frame).zip(&self.fit).zip(origin) {
                *out = if flag == INLIER { y } else { fit } - origin;
            }
        }
    }
}

/// The paper's own recipe has no anchors, and takes every coefficient as it comes.
fn shrunk_directions<T: Real>(model: &Model<T>) -> usize {
    if model.offset_entries > 0 { model.variances.len() } else { 0 }
}

/// The l1 step's result, from which least squares goes on once the support is picked.
pub struct L1Fit<T> {
    /// The sampled entries of the frame, less the mean.
    values: Array1<T>,
    coefficients: Array1<f64>,
    /// The l1 solution is the part of the residual beyond this level.
    pub(crate) level: f64,
    xi_rms: f64,
}

/// A frame, and whether it has to be searched for NaN.
pub struct Observed<'a, T> {
    pub values: &'a [T],
    pub has_missing: bool,
}
