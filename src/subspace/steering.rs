//! What the video model may read from a tracker, and the corrections that it may make. None of it is public API.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::linalg::rows_of;
use super::model::Model;
use super::update::Updater;
use super::{Real, Result, Settings, Tracker};

#[doc(hidden)]
impl<T: Real> Tracker<T> {
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn mean(&self) -> &[T] {
        &self.model.mean
    }

    pub fn directions(&self) -> ArrayView2<'_, T> {
        self.model.directions()
    }

    /// The directions, of which there are at most r: an update that is under way gets its deletion step now, from the latest frames.
    pub fn settled_directions(&self) -> Result<Array2<T>> {
        let (Self { settings, model, updater, .. }, directions) = (self, self.directions());
        if !settings.deletion || directions.nrows() <= settings.rank || updater.window.is_empty() {
            return Ok(directions.to_owned());
        }
        let window: Vec<&[T]> = updater.window.chunks_exact(model.dim()).collect();
        let settled = model.reestimated(&window, settings.rank, settings.retention(), 0.0, self.projection.sample())?;
        Ok(settled.directions().to_owned())
    }

    /// The latest frame's `mean + P a`.
    pub fn low_rank(&self) -> &[T] {
        &self.projection.fit
    }

    pub fn support(&self) -> &[u8] {
        &self.projection.support
    }

    /// For a caller that picks the support itself, between the l1 step and least squares. It also gets the fit.
    pub fn support_mut(&mut self) -> (&mut [u8], &[T]) {
        (&mut self.projection.support, &self.projection.fit)
    }

    /// A frozen tracker splits frames, but learns nothing from them.
    pub fn set_frozen(&mut self, frozen: bool) {
        self.frozen = frozen;
    }

    /// An offline tracker keeps what further passes need.
    pub fn set_offline(&mut self, offline: bool) {
        self.settings.offline = offline;
    }

    /// The training frames will not come again, so it learns from the next frame on.
    pub fn end_training(&mut self) {
        self.frame = self.frame.max(self.training_frames);
    }

    /// From now on, fits each frame mostly to these entries, which are in order.
    pub fn prefer(&mut self, entries: Vec<usize>) {
        self.projection.preferred = Some(entries.into());
        self.projection.prepare(&self.model, self.settings.sample_rows);
    }

    /// Moves the mean so that the latest frame, `frame`, is explained on `span`.
    pub fn absorb(&mut self, frame: &[T], span: Range<usize>) {
        for i in span {
            self.model.mean[i] += frame[i] - self.projection.fit[i];
            self.projection.fit[i] = frame[i];
        }
    }

    pub fn earlier_means(&self) -> &[Arc<[T]>] {
        &self.model.earlier_means
    }

    /// For a stored tracker, whose basis spans them already.
    pub fn restore_earlier_means(&mut self, earlier_means: Vec<Arc<[T]>>) {
        self.model.earlier_means = earlier_means;
    }

    /// Starts again around `mean`, with a direction toward each of `earlier_means`, and with or without the learned
    /// directions. The frames since the last update are forgotten.
    pub fn restart(&mut self, mean: Vec<T>, earlier_means: Vec<Arc<[T]>>, keep_directions: bool) {
        let old = &self.model;
        let kept = if keep_directions { old.variances.len() } else { 0 };
        let directions = &rows_of(&old.basis)[old.basis.nrows() - kept..];
        self.projection.fit.copy_from_slice(&mean);
        self.replace_model(Model::beside(earlier_means, mean, directions, &old.variances[..kept], old.offset_entries));
        self.updater = Updater::new(self.updater.threshold);
    }

    /// The paper's test for a change of subspace, on whole frames with nothing taken out as an outlier. An outlier's
    /// support keeps moving, so a change that all the frames share is a new direction. Returns its strength.
    pub fn test_for_change(&self, frames: &[&[T]]) -> Result<Option<f64>> {
        let centred: Vec<Vec<T>> =
            frames.iter().map(|frame| frame.iter().zip(self.mean()).map(|(&y, &mean)| y - mean).collect()).collect();
        let window: Vec<&[T]> = centred.iter().map(Vec::as_slice).collect();
        let found = self.model.look_outside(self.model.basis.nrows(), &window, 2, self.projection.sample())?;
        let [first, second] = [0, 1].map(|k| found.variances.get(k).copied().unwrap_or(0.0));
        // The threshold is the floor alone. Dynamic background makes lambda^- large, which would hide a lamp.
        let strength = first / self.change_floor();
        Ok((strength >= 1.0 && second < 0.04 * first).then_some(strength))
    }
}
