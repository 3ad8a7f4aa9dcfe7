//! A tracker as it is stored: in model files, and by whoever serialises a [`Tracker`](super::Tracker).
//!
//! These types are a released format, so their names, fields and order never change. The live types are free to.
//! Nothing that is read is trusted: a tracker whose contents are impossible is refused.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::linalg::{gram, rows_of};
use super::support::MISSING;
use super::{Error, Real, model, projection, update};

/// No count of frames comes near this, so adding to one cannot overflow.
pub const MAX_FRAMES: u64 = 1 << 62;

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Tracker<T: Real> {
    settings: Settings,
    model: Model<T>,
    projection: Projection<T>,
    updater: Updater<T>,
    resolution: f64,
    frame: u64,
    training_frames: u64,
}

#[derive(Serialize, Deserialize)]
struct Settings {
    t_train: usize,
    rank: usize,
    init: Init,
    outlier_fraction: f64,
    subtract_mean: bool,
    x_min: f64,
    xi: f64,
    omega_supp: f64,
    alpha: usize,
    #[serde(rename = "K")]
    steps: usize,
    omega_evals: f64,
    lambda_min: f64,
    change_floor: f64,
    change_times: Vec<u64>,
    update: Update,
    schedule: Schedule,
    directions: usize,
    deletion: bool,
    offline: bool,
    offline_passes: usize,
    sample_rows: usize,
    memory: usize,
    window_stride: usize,
    anchors: bool,
    predict_support: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Init {
    #[serde(rename = "altproj")]
    AltProj,
    Pcp,
    RpcaGd,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Update {
    Projection,
    Norst,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Schedule {
    Discard,
    Reuse,
}

#[derive(Serialize, Deserialize)]
struct Model<T> {
    mean: Vec<T>,
    basis: Matrix<T>,
    variances: Vec<f64>,
    offset_entries: usize,
}

/// Row by row, in the layout that ndarray 0.17 gave it.
#[derive(Serialize, Deserialize)]
struct Matrix<T> {
    v: u8,
    dim: [usize; 2],
    data: Vec<T>,
}

#[derive(Serialize, Deserialize)]
struct Projection<T> {
    support: Vec<u8>,
    residual_rms: f64,
    fit: Vec<T>,
}

#[derive(Serialize, Deserialize)]
struct Updater<T> {
    phase: Phase,
    threshold: f64,
    window: Vec<T>,
    elapsed: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Phase {
    Detect,
    Add { done: usize, settled: usize },
    Delete,
}

/// Converts the settings of one module to those of another.
macro_rules! convert_settings {
    ($from:ident => $to:ident $(, $rest:expr)?) => {
        impl From<$from::Settings> for $to::Settings {
            fn from(settings: $from::Settings) -> Self {
                Self {
                    t_train: settings.t_train,
                    rank: settings.rank,
                    outlier_fraction: settings.outlier_fraction,
                    subtract_mean: settings.subtract_mean,
                    x_min: settings.x_min,
                    xi: settings.xi,
                    omega_supp: settings.omega_supp,
                    alpha: settings.alpha,
                    steps: settings.steps,
                    omega_evals: settings.omega_evals,
                    lambda_min: settings.lambda_min,
                    change_floor: settings.change_floor,
                    change_times: settings.change_times,
                    directions: settings.directions,
                    deletion: settings.deletion,
                    offline: settings.offline,
                    offline_passes: settings.offline_passes,
                    sample_rows: settings.sample_rows,
                    memory: settings.memory,
                    window_stride: settings.window_stride,
                    anchors: settings.anchors,
                    predict_support: settings.predict_support,
                    init: match settings.init {
                        $from::Init::AltProj => $to::Init::AltProj,
                        $from::Init::Pcp => $to::Init::Pcp,
                        $from::Init::RpcaGd => $to::Init::RpcaGd,
                    },
                    update: match settings.update {
                        $from::Update::Projection => $to::Update::Projection,
                        $from::Update::Norst => $to::Update::Norst,
                    },
                    schedule: match settings.schedule {
                        $from::Schedule::Discard => $to::Schedule::Discard,
                        $from::Schedule::Reuse => $to::Schedule::Reuse,
                    },
                    $(..$rest)?
                }
            }
        }
    };
}

convert_settings!(super => self);
// What only training reads is not stored.
convert_settings!(self => super, super::Settings::default());

/// For the Python package. This is no part of the Rust API, and may change in any release.
#[doc(hidden)]
impl<T: Real> super::Tracker<T> {
    pub fn pickle(&self) -> std::result::Result<Vec<u8>, super::Error> {
        rmp_serde::to_vec_named(&Tracker::from(self.clone())).map_err(|error| super::Error::Input(error.to_string()))
    }

    pub fn unpickle(bytes: &[u8]) -> std::result::Result<Self, super::Error> {
        let stored = rmp_serde::from_slice::<Tracker<T>>(bytes).ok().and_then(|stored| stored.try_into().ok());
        stored.ok_or_else(|| super::Error::Input("the pickle is damaged".to_owned()))
    }
}

impl<T: Real> From<super::Tracker<T>> for Tracker<T> {
    fn from(live: super::Tracker<T>) -> Self {
        let model::Model { mean, basis, variances, offset_entries, .. } = live.model;
        let projection::Projection { support, residual_rms, fit, .. } = live.projection;
        let update::Updater { phase, threshold, window, elapsed, .. } = live.updater;
        let basis = Matrix { v: 1, dim: basis.dim().into(), data: basis.into_iter().collect() };
        let phase = match phase {
            update::Phase::Detect => Phase::Detect,
            update::Phase::Add { done, settled } => Phase::Add { done, settled },
            update::Phase::Delete => Phase::Delete,
        };
        Self {
            settings: live.settings.into(),
            model: Model { mean, basis, variances, offset_entries },
            projection: Projection { support, residual_rms, fit },
            updater: Updater { phase, threshold, window, elapsed },
            resolution: live.resolution,
            frame: live.frame,
            training_frames: live.training_frames,
        }
    }
}

impl<T: Real> TryFrom<Tracker<T>> for super::Tracker<T> {
    type Error = Error;

    fn try_from(stored: Tracker<T>) -> Result<Self, Error> {
        let settings = super::Settings::from(stored.settings);
        settings.validate()?;
        let model = stored.model.into_live()?;
        require(is_size(stored.resolution) && stored.resolution > 0.0, "resolution")?;
        require(stored.frame <= MAX_FRAMES, "count of frames")?;
        Ok(Self {
            projection: stored.projection.into_live(&model, &settings)?,
            updater: stored.updater.into_live(&model, &settings)?,
            settings,
            model,
            resolution: stored.resolution,
            frame: stored.frame,
            training_frames: stored.training_frames,
            completed: None,
            frozen: false,
        })
    }
}

impl<T: Real> Model<T> {
    fn into_live(self) -> Result<model::Model<T>, Error> {
        let Self { mean, basis, variances, offset_entries } = self;
        let [rank, dim] = basis.dim;
        require(dim > 0 && mean.len() == dim && offset_entries <= dim && can_be_squared(&mean), "mean")?;
        let basis = Array2::from_shape_vec((rank, dim), basis.data).map_err(|_| impossible("basis"))?;
        require(rank <= dim, "basis")?;
        let misses = gram(&rows_of(&basis), None) - Array2::<f64>::eye(rank);
        require(misses.iter().all(|miss| miss.abs() < 0.01), "basis")?;
        require(variances.len() <= rank && variances.iter().all(|&variance| is_size(variance)), "list of variances")?;
        Ok(model::Model { mean, basis, variances, offset_entries, earlier_means: Vec::new() })
    }
}

impl<T: Real> Projection<T> {
    fn into_live(
        self,
        model: &model::Model<T>,
        settings: &super::Settings,
    ) -> Result<projection::Projection<T>, Error> {
        let Self { support, residual_rms, fit } = self;
        require(support.len() == model.dim() && support.iter().all(|&flag| flag <= MISSING), "support")?;
        require(fit.len() == model.dim() && can_be_squared(&fit) && is_size(residual_rms), "latest fit")?;
        let mut live = projection::Projection::new(model, settings.sample_rows, residual_rms);
        (live.support, live.fit) = (support, fit);
        Ok(live)
    }
}

impl<T: Real> Updater<T> {
    fn into_live(self, model: &model::Model<T>, settings: &super::Settings) -> Result<update::Updater<T>, Error> {
        let Self { phase, threshold, window, elapsed } = self;
        let full = settings.window_frames() * model.dim();
        require(elapsed < settings.alpha && [0, full].contains(&window.len()) && can_be_squared(&window), "window")?;
        require(threshold > 0.0, "detection threshold")?;
        let phase = match phase {
            Phase::Detect => update::Phase::Detect,
            Phase::Delete => update::Phase::Delete,
            Phase::Add { done, settled } => {
                let rank = model.basis.nrows();
                require(done < settings.steps && (rank - model.variances.len()..=rank).contains(&settled), "phase")?;
                update::Phase::Add { done, settled }
            }
        };
        Ok(update::Updater { phase, threshold, window, elapsed, replaced: None })
    }
}

fn is_size(value: f64) -> bool {
    value.is_finite() && value >= 0.0
}

fn can_be_squared<T: Real>(values: &[T]) -> bool {
    values.iter().all(|&value| (value * value).is_finite())
}

fn impossible(part: &str) -> Error {
    Error::Input(format!("the tracker's {part} is impossible"))
}

fn require(holds: bool, part: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(impossible(part)) }
}
