//! AltProj, projected compressive sensing, and change detection and update, on plain vectors.
//!
//! Frames and basis directions are the *rows* of every matrix here, so each is contiguous in memory.

pub mod altproj;
pub mod batch;
mod cancel;
mod error;
mod estimate;
pub mod kernels;
pub mod linalg;
pub mod model;
pub mod offline;
pub mod pcp;
mod projection;
mod real;
mod refit;
mod regression;
pub mod rivals;
pub mod rpca_gd;
pub mod settings;
mod steering;
pub mod stored;
pub mod support;
mod tracker;
pub mod training;
mod update;

pub use batch::{Separation, separate};
pub use cancel::cancellable;
pub use error::Error;
pub use projection::Observed;
pub use real::Real;
pub use settings::{Init, Method, Schedule, Settings, Update};
pub use tracker::{Step, Tracker};
pub use update::Change;

pub type Result<T> = std::result::Result<T, Error>;
pub use estimate::{Estimate, estimate, estimate_whole};
