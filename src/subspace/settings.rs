use serde::{Deserialize, Serialize};

use super::{Error, Result};

/// The most directions that a basis may have.
pub const MAX_RANK: usize = 512;
const MAX_WINDOW: usize = 10_000;
const MAX_TRAINING_FRAMES: usize = 100_000;

/// What splits the frames: s-ReProCS, or one of the methods that the paper compares it with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// s-ReProCS, the only one that a [`Tracker`](crate::Tracker) runs.
    #[serde(rename = "reprocs")]
    ReProCs,
    /// Alternating projections, on all frames at once.
    #[serde(rename = "altproj")]
    AltProj,
    /// Principal Component Pursuit, on all frames at once. It finds its own rank.
    Pcp,
    /// Gradient descent on a factorisation of all frames; it uses [`Settings::outlier_fraction`].
    RpcaGd,
    /// Online, by steps along the Grassmannian.
    Grasta,
    /// Online, by stochastic optimisation.
    Orpca,
}

#[doc(hidden)]
impl Method {
    /// Whether it needs all frames at once.
    pub fn is_batch(self) -> bool {
        matches!(self, Self::AltProj | Self::Pcp | Self::RpcaGd)
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(["s-ReProCS", "AltProj", "PCP", "RPCA-GD", "GRASTA", "ORPCA"][*self as usize])
    }
}

/// How the first subspace is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Init {
    /// Alternating projections, as in the paper.
    #[serde(rename = "altproj")]
    AltProj,
    /// Principal Component Pursuit.
    Pcp,
    /// Gradient descent on a factorisation; it uses [`Settings::outlier_fraction`].
    RpcaGd,
}

/// What each of the K steps after a change estimates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Update {
    /// s-ReProCS: only the new directions, by projection-SVD.
    Projection,
    /// NORST: all r directions, by a plain SVD. It needs no deletion.
    Norst,
}

/// What becomes of the window in which a change is detected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Schedule {
    /// It is discarded, as in the paper's theorem.
    Discard,
    /// It makes the first of the K steps, as the paper's experiment needs.
    Reuse,
}

/// The tracker's parameters. The default is the paper's synthetic experiment; change fields from there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// What [`separate`](crate::separate) runs. The others have no use for the keys of the l1 step and the update.
    pub method: Method,
    /// t_train: the frames that the first subspace is learned from.
    pub t_train: usize,
    /// Whether [`separate`](crate::separate) takes those from throughout its array, and not from its start.
    pub spread_training: bool,
    /// r: the dimension of the subspace.
    pub rank: usize,
    /// How the first subspace is found.
    pub init: Init,
    /// Above 0, the mean and the first directions come from a fit of this rank to the frames as they are. That keeps out
    /// an outlier that lingers. Updates add the other directions.
    pub init_rank: usize,
    /// For [`Init::RpcaGd`]: the largest share of outliers in any frame or entry of the training data.
    pub outlier_fraction: f64,
    /// Whether the training frames' mean is subtracted from every frame.
    pub subtract_mean: bool,
    /// x_min: the smallest outlier, which sets xi = x_min/15 and omega_supp = x_min/2. 0 selects the video heuristics.
    pub x_min: f64,
    /// xi: the l1 step's noise bound. 0 derives it from `x_min`.
    pub xi: f64,
    /// omega_supp: the support threshold. 0 derives it from `x_min`.
    pub omega_supp: f64,
    /// alpha: the frames in a window.
    pub alpha: usize,
    /// K: the update steps after a change.
    #[serde(rename = "K")]
    pub steps: usize,
    /// omega_evals: the detection threshold, as a multiple of lambda^-.
    pub omega_evals: f64,
    /// lambda^-: the smallest variance within the subspace. 0 estimates it from the training frames.
    pub lambda_min: f64,
    /// The faintest change that is detected, as a root mean square in units of the data's resolution.
    pub change_floor: f64,
    /// t_j: known change times, counted from 1. If there are any, nothing is detected.
    pub change_times: Vec<u64>,
    /// What each update step estimates.
    pub update: Update,
    /// What becomes of the window in which a change is detected.
    pub schedule: Schedule,
    /// The most directions that one change may add.
    pub directions: usize,
    /// Whether an SVD after the K steps brings the dimension back to r.
    pub deletion: bool,
    /// Whether later frames improve earlier ones. It applies to [`separate`](crate::separate), not to single steps.
    pub offline: bool,
    /// Least-squares passes in offline mode. 1 is the paper's listing; each further one refits the basis first.
    pub offline_passes: usize,
    /// How many entries fix the coefficients and the singular vectors. 0 uses all.
    pub sample_rows: usize,
    /// Frames over which the mean and the basis forget: each window is merged into them. 0 turns that off.
    pub memory: usize,
    /// Only every `window_stride`-th frame of a window enters its SVD.
    pub window_stride: usize,
    /// Whether the mean and a constant are in the basis too, so that gain and offset are followed at once.
    pub anchors: bool,
    /// Whether the l1 step leaves out the previous frame's support.
    pub predict_support: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::ReProCs,
            t_train: 500,
            spread_training: false,
            rank: 5,
            init: Init::AltProj,
            init_rank: 0,
            outlier_fraction: 0.1,
            subtract_mean: false,
            x_min: 10.0,
            xi: 0.0,
            omega_supp: 0.0,
            alpha: 500,
            steps: 5,
            omega_evals: 0.0025,
            lambda_min: 0.0,
            change_floor: 0.01,
            change_times: Vec::new(),
            update: Update::Projection,
            schedule: Schedule::Reuse,
            directions: 1,
            deletion: true,
            offline: false,
            offline_passes: 6,
            sample_rows: 0,
            memory: 0,
            window_stride: 1,
            anchors: false,
            predict_support: false,
        }
    }
}

impl Settings {
    /// Checks each value's range, and that the values agree with each other.
    pub fn validate(&self) -> std::result::Result<(), Error> {
        in_range("t_train", self.t_train, 1, MAX_TRAINING_FRAMES)?;
        in_range("rank", self.rank, 0, MAX_RANK)?;
        in_range("init_rank", self.init_rank, 0, MAX_RANK)?;
        in_range("alpha", self.alpha, 1, MAX_WINDOW)?;
        in_range("K", self.steps, 1, 1000)?;
        in_range("directions", self.directions, 1, MAX_RANK)?;
        in_range("offline_passes", self.offline_passes, 1, 100)?;
        in_range("window_stride", self.window_stride, 1, self.alpha)?;
        in_range("outlier_fraction", self.outlier_fraction, 0.0, 0.6)?;
        for (name, value) in [
            ("x_min", self.x_min),
            ("xi", self.xi),
            ("omega_supp", self.omega_supp),
            ("omega_evals", self.omega_evals),
            ("lambda_min", self.lambda_min),
            ("change_floor", self.change_floor),
        ] {
            require(value.is_finite() && value >= 0.0, || format!("{name} is {value}, but must be 0 or more"))?;
        }
        let (rank, window) = (self.rank, self.window_frames());
        require(rank <= self.t_train, || {
            format!("rank {rank} is above t_train {}: lower the rank or train on more frames", self.t_train)
        })?;
        let reestimates = self.method == Method::ReProCs && (self.update == Update::Norst || self.deletion);
        require(!reestimates || self.memory > 0 || rank <= window, || {
            format!("rank {rank} is above the {window} frames that a window holds: raise alpha or lower the rank")
        })?;
        let samples = self.method == Method::ReProCs && self.sample_rows > 0;
        require(!samples || self.sample_rows >= 8 * (rank + 2), || {
            format!("sample_rows {} is too few for rank {rank}: use 0 or at least {}", self.sample_rows, 8 * (rank + 2))
        })?;
        require(self.method == Method::ReProCs || !self.offline, || {
            format!("offline is a mode of s-ReProCS, and the method is {}", self.method)
        })?;
        require(self.subtract_mean || !self.anchors, || "anchors needs subtract_mean".to_owned())?;
        let ordered = self.change_times.is_sorted_by(|earlier, later| earlier < later);
        require(ordered && self.change_times.iter().all(|&time| time > self.t_train as u64), || {
            format!("change_times must rise, and come after t_train {}", self.t_train)
        })
    }

    /// How many of so many `frames` are trained on.
    #[doc(hidden)]
    pub fn training_frames(&self, frames: usize) -> usize {
        if self.method.is_batch() { frames } else { self.t_train.min(frames) }
    }

    /// How many frames a full window holds.
    #[doc(hidden)]
    pub fn window_frames(&self) -> usize {
        self.alpha / self.window_stride
    }

    /// The passes over the frames that come before the one whose results count.
    #[doc(hidden)]
    pub fn preliminary_passes(&self) -> usize {
        if self.offline { self.offline_passes } else { 0 }
    }

    /// The old model's share when a window is merged into it.
    pub(crate) fn retention(&self) -> f64 {
        if self.memory > 0 { (-(self.alpha as f64) / self.memory as f64).exp() } else { 0.0 }
    }

    pub(crate) fn fixed_xi(&self) -> Option<f64> {
        [self.xi, self.x_min / 15.0].into_iter().find(|&value| value > 0.0)
    }

    pub(crate) fn fixed_omega_supp(&self) -> Option<f64> {
        [self.omega_supp, self.x_min / 2.0].into_iter().find(|&value| value > 0.0)
    }
}

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Setting(otherwise())) }
}

pub fn in_range<V: PartialOrd + std::fmt::Display>(name: &str, value: V, lowest: V, highest: V) -> Result<()> {
    require(value >= lowest && value <= highest, || {
        format!("{name} is {value}, but must be from {lowest} to {highest}")
    })
}
