//! What the video model may read from a tracker, and the corrections that it may make.

use std::ops::Range;

use super::linalg::rows_of;
use super::model::Model;
use super::update::Updater;
use super::{Real, Settings, Tracker};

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

    /// Moves the mean so that the latest frame, `frame`, is explained on `span`.
    pub(crate) fn absorb(&mut self, frame: &[T], span: Range<usize>) {
        for i in span {
            self.model.mean[i] += frame[i] - self.projection.fit[i];
            self.projection.fit[i] = frame[i];
        }
    }

    /// Forgets the frames since the last update, so that the next does not learn from them.
    pub(crate) fn discard_window(&mut self) {
        self.updater.elapsed = 0;
    }

    /// Starts again around `mean`, with or without the learned directions.
    pub(crate) fn restart(&mut self, mean: Vec<T>, keep_directions: bool) {
        let old = &self.model;
        let kept = if keep_directions { old.variances.len() } else { 0 };
        let directions = &rows_of(&old.basis)[old.basis.nrows() - kept..];
        self.projection.fit.copy_from_slice(&mean);
        self.replace_model(Model::new(mean, directions, &old.variances[..kept], old.offset_entries));
        self.updater = Updater::new(self.updater.threshold);
    }
}
