//! What the video model may read from a tracker, and the corrections that it may make.

use std::ops::Range;
use std::sync::Arc;

use super::linalg::rows_of;
use super::model::Model;
use super::support::{Fit, SupportRule};
use super::update::Updater;
use super::{Real, Result, Settings, Tracker};

impl<T: Real> Tracker<T> {
    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn mean(&self) -> &[T] {
        &self.model.mean
    }

    /// The latest frame's `mean + P a`.
    pub(crate) fn low_rank(&self) -> &[T] {
        &self.projection.fit
    }

    pub(crate) fn support(&self) -> &[u8] {
        &self.projection.support
    }

    /// A frozen tracker splits frames, but learns nothing from them. An offline one keeps what further passes need.
    pub(crate) fn set_mode(&mut self, frozen: bool, offline: bool) {
        (self.frozen, self.settings.offline) = (frozen, offline);
    }

    /// The training frames will not come again, so it learns from the next frame on.
    pub(crate) fn end_training(&mut self) {
        self.frame = self.frame.max(self.training_frames);
    }

    /// From now on, fits each frame mostly to these entries, which are in order.
    pub(crate) fn prefer(&mut self, entries: Vec<usize>) {
        self.projection.preferred = Some(entries.into());
        self.projection.prepare(&self.model, self.settings.sample_rows);
    }

    /// Splits a frame for which the latest fit still holds, so that only its support has to be picked.
    pub(crate) fn coast(&mut self, frame: &[T], rule: &mut dyn SupportRule<T>) {
        let fit = Fit { frame, mean: &self.model.mean, low_rank: &self.projection.fit, level: 0.0 };
        rule.select(&fit, &mut self.projection.support);
    }

    /// Moves the mean so that the latest frame, `frame`, is explained on `span`.
    pub(crate) fn absorb(&mut self, frame: &[T], span: Range<usize>) {
        for i in span {
            self.model.mean[i] += frame[i] - self.projection.fit[i];
            self.projection.fit[i] = frame[i];
        }
    }

    pub(crate) fn earlier_means(&self) -> &[Arc<[T]>] {
        &self.model.earlier_means
    }

    /// For a stored tracker, whose basis spans them already.
    pub(crate) fn restore_earlier_means(&mut self, earlier_means: Vec<Arc<[T]>>) {
        self.model.earlier_means = earlier_means;
    }

    /// Starts again around `mean`, with a direction toward each of `earlier_means`, and with or without the learned
    /// directions. The frames since the last update are forgotten.
    pub(crate) fn restart(&mut self, mean: Vec<T>, earlier_means: Vec<Arc<[T]>>, keep_directions: bool) {
        let old = &self.model;
        let kept = if keep_directions { old.variances.len() } else { 0 };
        let directions = &rows_of(&old.basis)[old.basis.nrows() - kept..];
        self.projection.fit.copy_from_slice(&mean);
        self.replace_model(Model::beside(earlier_means, mean, directions, &old.variances[..kept], old.offset_entries));
        self.updater = Updater::new(self.updater.threshold);
    }

    /// The paper's test for a change of subspace, on whole frames with nothing taken out as an outlier. An outlier's
    /// support keeps moving, so a change that all the frames share is a new direction. Returns its strength.
    pub(crate) fn test_for_change(&self, frames: &[&[T]]) -> Result<Option<f64>> {
        let centred: Vec<Vec<T>> =
            frames.iter().map(|frame| frame.iter().zip(self.mean()).map(|(&y, &mean)| y - mean).collect()).collect();
        let window: Vec<&[T]> = centred.iter().map(Vec::as_slice).collect();
        let found = self.model.look_outside(self.model.basis.nrows(), &window, 2, self.projection.sample())?;
        let [first, second] = [0, 1].map(|k| found.variances.get(k).copied().unwrap_or(0.0));
        // Against the floor alone: on a restless scene lambda^- is large, and a lamp must not hide behind it.
        let strength = first / self.change_floor();
        Ok((strength >= 1.0 && second < 0.04 * first).then_some(strength))
    }
}
