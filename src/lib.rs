//! Background subtraction for fixed cameras, by robust subspace tracking (s-ReProCS: Narayanamurthy and Vaswani, 2019).
//! With `default-features = false` the crate builds without FFmpeg.
//!
//! For video, a [`Subtractor`] takes a frame and returns its mask. Its [`Config`] has the command line's settings.
//!
//! For plain vectors, a [`Tracker`] learns a subspace from the first frames of a sequence, then splits each further
//! frame into a low-rank and a sparse part and follows the subspace as it changes. [`separate`] does the same for a
//! whole array, online or offline, and [`estimate`] finds the settings that an array needs.
//!
//! ```
//! use ndarray::Array2;
//! use reprocs::{Settings, Tracker};
//!
//! let clean = Array2::from_shape_fn((41, 200), |(t, i)| (t as f64).sin() * (i as f64).cos());
//! let mut settings = Settings::default();
//! (settings.t_train, settings.rank, settings.alpha) = (40, 1, 20);
//! let mut tracker = Tracker::train(clean.slice(ndarray::s![..40, ..]), &settings)?;
//!
//! let mut frame = clean.row(40).to_vec();
//! frame[7] += 15.0;
//! let step = tracker.step(&frame)?;
//! assert!((step.sparse[7] - 15.0).abs() < 1e-6);
//! assert_eq!(step.sparse[8], 0.0);
//! # Ok::<(), reprocs::Error>(())
//! ```

#![warn(missing_docs)]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
mod eval;
#[cfg(feature = "cli")]
mod pipeline;

pub use model::subtractor::{Config, Depth, Subtractor};
pub use subspace::{
    Change, Error, Estimate, Init, Method, Real, Schedule, Separation, Settings, Step, Tracker, Update, cancellable,
    estimate, separate,
};
