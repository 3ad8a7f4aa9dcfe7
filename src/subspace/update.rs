//! Change detection and the subspace update: the paper's AutoSubUpd and SubUp.

use ndarray::Array2;

use super::linalg::rows_of;
use super::model::Model;
use super::settings::MAX_RANK;
use super::{Real, Result, Schedule, Settings, Update};

/// A change of subspace.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The frame at which it was detected, counted from 1 with the training frames.
    pub frame: u64,
    /// The largest variance outside the old subspace, over the detection threshold. `None` for a known change.
    pub strength: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Phase {
    Detect,
    /// `done` of the K steps are made. The first `settled` rows of the basis are from before the change.
    Add {
        done: usize,
        settled: usize,
    },
    Delete,
}

/// What a full window led to.
#[derive(Default)]
pub(crate) struct Outcome<T: Real> {
    pub model: Option<Model<T>>,
    pub strength: Option<f64>,
    /// Whether the new model is final for the frames so far, so that offline mode can go back over them.
    pub completes: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Updater<T: Real> {
    pub phase: Phase,
    /// The variance outside the subspace that counts as a change.
    pub threshold: f64,
    /// Mean-subtracted low-rank frames, one after another.
    pub window: Vec<T>,
    /// Frames since the window began, stored or not.
    pub elapsed: usize,
    /// The basis from before a NORST update, which offline mode joins with the new one.
    pub replaced: Option<Array2<T>>,
}

impl<T: Real> Updater<T> {
    pub fn new(threshold: f64) -> Self {
        Self { phase: Phase::Detect, threshold, window: Vec::new(), elapsed: 0, replaced: None }
    }

    /// Counts a frame, and returns its place in the window if it is one that is stored.
    pub fn next_slot(&mut self, settings: &Settings, dim: usize) -> Option<&mut [T]> {
        self.elapsed += 1;
        if !self.elapsed.is_multiple_of(settings.window_stride) {
            return None;
        }
        self.window.resize(settings.window_frames() * dim, T::zero());
        self.window.chunks_exact_mut(dim).nth(self.elapsed / settings.window_stride - 1)
    }

    /// Starts the K steps, with a fresh window.
    pub fn begin_change(&mut self, settings: &Settings, model: &Model<T>) {
        self.phase = Phase::Add { done: 0, settled: model.basis.nrows() };
        self.elapsed = 0;
        self.replaced = (settings.offline && settings.update == Update::Norst).then(|| model.basis.clone());
    }

    /// Acts on a full window, and starts the next.
    pub fn close_window(
        &mut self,
        settings: &Settings,
        model: &Model<T>,
        sample: Option<&[usize]>,
    ) -> Result<Outcome<T>> {
        self.elapsed = 0;
        let stored = std::mem::take(&mut self.window);
        let outcome = self.advance(settings, model, &stored.chunks_exact(model.dim()).collect::<Vec<_>>(), sample);
        self.window = stored;
        outcome
    }

    fn advance(
        &mut self,
        settings: &Settings,
        model: &Model<T>,
        window: &[&[T]],
        sample: Option<&[usize]>,
    ) -> Result<Outcome<T>> {
        let merges = settings.memory > 0;
        let retention = settings.retention();
        let mean_step = if merges && settings.subtract_mean { 1.0 - retention } else { 0.0 };
        let reestimate = || model.reestimated(window, settings.rank, retention, mean_step, sample).map(Some);
        let mut outcome = Outcome::default();

        let mut novelty = None;
        if self.phase == Phase::Detect && settings.change_times.is_empty() {
            let found = model.look_outside(model.basis.nrows(), window, settings.directions, sample)?;
            outcome.strength = found.variances.first().map(|top| top / self.threshold).filter(|&ratio| ratio >= 1.0);
            if outcome.strength.is_some() {
                self.begin_change(settings, model);
                if settings.schedule == Schedule::Discard {
                    return Ok(outcome);
                }
                novelty = Some(found);
            }
        }

        match self.phase {
            Phase::Detect if !merges => {}
            Phase::Detect | Phase::Delete => {
                (outcome.model, outcome.completes) = (reestimate()?, merges);
                self.phase = Phase::Detect;
            }
            Phase::Add { done, settled } => {
                outcome.model = match settings.update {
                    Update::Norst => reestimate()?,
                    Update::Projection => {
                        let novelty = match novelty {
                            Some(found) => found,
                            None => model.look_outside(settled, window, settings.directions, sample)?,
                        };
                        let strong = novelty.variances.iter().filter(|&&variance| variance >= self.threshold).count();
                        Some(model.extended(settled, &novelty, strong.max(1)))
                    }
                };
                outcome.completes = done + 1 >= settings.steps;
                // Without deletion the basis only grows, so the rank limit forces one.
                let deletes = settings.update == Update::Projection && (settings.deletion || settled >= MAX_RANK);
                self.phase = match (outcome.completes, deletes) {
                    (false, _) => Phase::Add { done: done + 1, settled },
                    (true, true) => Phase::Delete,
                    (true, false) => Phase::Detect,
                };
            }
        }
        Ok(outcome)
    }

    /// The model that offline mode uses for the frames since the last completed update.
    pub fn spanning_model(&self, model: &Model<T>) -> Model<T> {
        let Some(replaced) = &self.replaced else { return model.clone() };
        let rows = [rows_of(&model.basis), rows_of(replaced)].concat();
        Model::new(model.mean.clone(), &rows, &vec![0.0; rows.len()], 0)
    }
}
