//! The video model as a whole: its settings, its files, and the library's way to it. Nothing here needs FFmpeg.

pub mod budget;
pub mod camera;
mod config;
mod following;
pub mod layers;
mod pixels;
mod public;
mod retraining;
pub mod settings;
mod stored;

pub use config::Config;
pub use pixels::Depth;
pub use public::Subtractor;
pub use settings::{RunSettings, Usage};
pub use stored::{SavedModel, Subspace};
