use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::batch::Parts;
use super::linalg::eigen;
use super::model::Model;
use super::projection::{L1Fit, Observed, Projection};
use super::support::Threshold;
use super::training::{Frames, Hints, train};
use super::update::{Change, Updater};
use super::{Error, Method, Real, Result, Settings, stored};

/// s-ReProCS: splits each frame into a low-rank and a sparse part, and follows the subspace as it changes.
///
/// Memory is that of the basis and one window of frames, however many frames pass.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "", into = "stored::Tracker<T>", try_from = "stored::Tracker<T>")]
pub struct Tracker<T: Real> {
    pub(crate) settings: Settings,
    pub(crate) model: Model<T>,
    pub(crate) projection: Projection<T>,
    pub(crate) updater: Updater<T>,
    pub(crate) resolution: f64,
    /// The latest frame's number.
    pub(crate) frame: u64,
    pub(crate) training_frames: u64,
    /// Set when an update completes in offline mode, for the passes that follow.
    pub(crate) completed: Option<Model<T>>,
    pub(crate) frozen: bool,
}

/// One frame, split.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step<T> {
    /// The frame less its sparse part, with missing entries filled in.
    pub low_rank: Vec<T>,
    /// The outliers: exactly 0 off the support and at missing entries.
    pub sparse: Vec<T>,
    /// The change of subspace that was detected at this frame, if any.
    pub change: Option<Change>,
}

impl<T: Real> Tracker<T> {
    /// Learns the first subspace from `frames`, one frame a row. NaN marks a missing entry.
    ///
    /// The next frame given to [`step`](Self::step) is taken to follow these.
    pub fn train(frames: ArrayView2<T>, settings: &Settings) -> std::result::Result<Self, Error> {
        Ok(Self::checked(frames, settings, None)?.past_training())
    }

    /// Like [`train`](Self::train), but starts from the span of `basis`, which is n x r. The `frames` give only the
    /// mean and lambda^-.
    pub fn with_basis(
        basis: ArrayView2<T>,
        frames: ArrayView2<T>,
        settings: &Settings,
    ) -> std::result::Result<Self, Error> {
        Ok(Self::checked(frames, settings, Some(basis))?.past_training())
    }

    /// Splits the next frame. NaN marks a missing entry.
    pub fn step(&mut self, frame: &[T]) -> std::result::Result<Step<T>, Error> {
        let observed = self.check(frame)?;
        let change = self.advance(&observed, |_| {})?;
        Ok(self.latest_step(frame, change))
    }

    /// The subspace estimate: n x r, with orthonormal columns. It is wider while an update is under way.
    pub fn basis(&self) -> ArrayView2<'_, T> {
        self.model.basis.t()
    }
}

/// For the other crates of this workspace. These are no part of the public API.
#[doc(hidden)]
impl<T: Real> Tracker<T> {
    pub(crate) fn checked(frames: ArrayView2<T>, settings: &Settings, basis: Option<ArrayView2<T>>) -> Result<Self> {
        if frames.is_empty() {
            return Err(Error::Input("there is nothing to train on".to_owned()));
        }
        if frames.iter().any(|value| value.is_infinite()) {
            return Err(Error::Input("the training frames hold an infinite value".to_owned()));
        }
        let rows = basis.map(|basis| basis.t().as_standard_layout().into_owned());
        Self::fit(&frames, frames.nrows(), settings, Hints { basis: rows.as_ref(), ..Hints::default() })
    }

    fn past_training(mut self) -> Self {
        self.end_training();
        self
    }

    /// A tracker that expects `training_frames` frames again, of which `frames` are all or some, and then the rest.
    pub fn fit(frames: &dyn Frames<T>, training_frames: usize, settings: &Settings, hints: Hints<T>) -> Result<Self> {
        settings.validate()?;
        if settings.method != Method::ReProCs {
            return Err(Error::Setting(format!("{} runs only on a whole array, with separate", settings.method)));
        }
        let dim = frames.shape().1;
        if let Some(basis) =
            hints.basis.filter(|basis| basis.ncols() != dim || basis.iter().any(|value| !value.is_finite()))
        {
            let (rank, rows) = basis.dim();
            return Err(Error::Input(format!("the basis is {rows} x {rank}, but must be finite, with {dim} rows")));
        }
        let trained = train(frames, settings, hints)?;
        let mut tracker = Self {
            settings: settings.clone(),
            projection: Projection::new(&trained.model, settings.sample_rows, trained.noise),
            model: trained.model,
            updater: Updater::new(0.0),
            resolution: trained.resolution,
            frame: 0,
            training_frames: training_frames as u64,
            completed: None,
            frozen: false,
        };
        let estimate = match hints.basis {
            Some(_) => tracker.measure_variances(frames)?,
            None => tracker.model.variances.last().copied().unwrap_or(0.0),
        };
        let lambda_min = if settings.lambda_min > 0.0 { settings.lambda_min } else { estimate };
        tracker.updater.threshold = (settings.omega_evals * lambda_min).max(tracker.change_floor());
        Ok(tracker)
    }

    /// The least variance that counts as a change.
    pub(crate) fn change_floor(&self) -> f64 {
        ((self.settings.change_floor * self.resolution).powi(2) * self.model.dim() as f64).max(f64::MIN_POSITIVE)
    }

    /// Finds the variances along a given basis from the frames' robust coefficients, and returns lambda^-.
    fn measure_variances(&mut self, frames: &dyn Frames<T>) -> Result<f64> {
        let (count, dim) = frames.shape();
        let learned = self.model.variances.len();
        let (mut values, mut coefficients) = (vec![T::zero(); dim], Array2::zeros((count, learned)));
        for (index, mut row) in coefficients.rows_mut().into_iter().enumerate() {
            frames.read(index, 0, &mut values);
            self.split(&Observed { values: &values, has_missing: true }, |_| {})?;
            let all = &self.projection.coefficients;
            row.assign(&all.slice(ndarray::s![all.len() - learned..]));
        }
        let covariance = coefficients.t().dot(&coefficients) / count as f64;
        self.model.variances = covariance.diag().to_vec();
        Ok(eigen(&covariance)?.values.last().copied().unwrap_or(0.0))
    }

    pub fn check<'a>(&self, frame: &'a [T]) -> Result<Observed<'a, T>> {
        let (number, dim) = (self.frame + 1, self.model.dim());
        if frame.len() != dim {
            return Err(Error::Input(format!(
                "frame {number} has {} entries, but the subspace has {dim}",
                frame.len()
            )));
        }
        let has_missing = !frame.iter().fold(true, |finite, value| finite & value.is_finite());
        if has_missing && frame.iter().any(|value| value.is_infinite()) {
            return Err(Error::Input(format!("frame {number} holds an infinite value")));
        }
        Ok(Observed { values: frame, has_missing })
    }

    /// One turn of the paper's main loop.
    pub(crate) fn advance(&mut self, frame: &Observed<T>, widen: impl Fn(&mut [u8])) -> Result<Option<Change>> {
        self.split(frame, widen)?;
        self.learn(frame.values)
    }

    /// The paper's ProjCS, with its own rule for the support.
    fn split(&mut self, frame: &Observed<T>, widen: impl Fn(&mut [u8])) -> Result<()> {
        let l1 = self.l1_step(frame.values)?;
        let floor = self.resolution;
        let rule = self.settings.fixed_omega_supp().map_or(Threshold::FrameRms { floor }, Threshold::Fixed);
        rule.select([frame.values, &self.model.mean, &self.projection.fit], l1.level, &mut self.projection.support);
        widen(&mut self.projection.support);
        self.projection.refit(&self.model, frame, l1, true)
    }

    /// Fits `frame` robustly, and leaves the fit in [`low_rank`](Self::low_rank).
    pub fn l1_step(&mut self, frame: &[T]) -> Result<L1Fit<T>> {
        let xi_rms = match self.settings.fixed_xi() {
            Some(xi) => xi / (self.model.dim() as f64).sqrt(),
            None => self.projection.residual_rms.max(self.resolution / 4.0),
        };
        // An entry that moves by more than this has jumped. Cleaned training frames have too little noise to say,
        // and a frame with a large object newly in it has too much.
        let jump = match self.model.offset_entries {
            0 => 8.0 * xi_rms,
            _ => (8.0 * xi_rms).clamp(8.0 * self.resolution, (25.0 * self.resolution).max(2.0 * xi_rms)),
        };
        self.projection.l1_step(&self.model, frame, xi_rms, self.settings.predict_support.then_some(jump))
    }

    /// Improves the `l1` fit, from the entries that are off the support.
    pub fn least_squares(&mut self, frame: &Observed<T>, l1: L1Fit<T>) -> Result<()> {
        self.projection.refit(&self.model, frame, l1, false)
    }

    /// Counts the frame that has just been split, and revises the subspace if it ends a window.
    pub fn learn(&mut self, frame: &[T]) -> Result<Option<Change>> {
        self.frame += 1;
        if self.frozen || self.frame <= self.training_frames {
            return Ok(None);
        }
        let mut change = None;
        if self.settings.change_times.binary_search(&self.frame).is_ok() {
            self.updater.begin_change(&self.settings, &self.model);
            change = Some(Change { frame: self.frame, strength: None });
        }
        if let Some(slot) = self.updater.next_slot(&self.settings, self.model.dim()) {
            self.projection.write_low_rank(frame, &self.model.mean, slot);
        }
        if self.updater.elapsed >= self.settings.alpha {
            let outcome = self.updater.close_window(&self.settings, &self.model, self.projection.sample())?;
            if let Some(model) = outcome.model {
                self.replace_model(model);
            }
            if outcome.completes && self.settings.offline {
                self.completed = Some(self.updater.spanning_model(&self.model));
                self.updater.replaced = None;
            }
            change = outcome.strength.map(|strength| Change { frame: self.frame, strength: Some(strength) }).or(change);
        }
        Ok(change)
    }

    pub(crate) fn replace_model(&mut self, model: Model<T>) {
        self.model = model;
        self.projection.prepare(&self.model, self.settings.sample_rows);
    }

    /// The split of `frame`, which must be the latest one.
    pub fn latest_step(&self, frame: &[T], change: Option<Change>) -> Step<T> {
        let [low_rank, sparse] = Parts::default().of(frame, &self.projection.fit, &self.projection.support);
        Step { low_rank, sparse, change }
    }
}
