//! AltProj, projected compressive sensing, and change detection and update, on plain vectors.
//!
//! Frames and basis directions are the *rows* of every matrix here, so each is contiguous in memory.

pub(crate) mod altproj;
mod batch;
mod cancel;
mod error;
mod estimate;
pub(crate) mod linalg;
pub(crate) mod model;
pub(crate) mod offline;
pub(crate) mod pcp;
mod projection;
mod real;
mod refit;
mod regression;
pub(crate) mod rpca_gd;
pub(crate) mod settings;
pub(crate) mod simd;
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
mod steering;
pub(crate) mod stored;
pub(crate) mod support;
#[cfg(test)]
pub(crate) mod testing;
mod tracker;
pub(crate) mod training;
mod update;

pub use batch::{Separation, separate};
pub use cancel::cancellable;
pub use error::Error;
pub(crate) use projection::Observed;
pub use real::Real;
pub use settings::{Init, Schedule, Settings, Update};
pub use tracker::{Step, Tracker};
pub use update::Change;

pub(crate) type Result<T> = std::result::Result<T, Error>;
pub use estimate::{Estimate, estimate};
