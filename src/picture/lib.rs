//! Pictures, the grids that stand for them, bit masks and their connected parts. Nothing here knows of any model.

mod bitmap;
mod blobs;
mod bounds;
mod buffer;
pub mod compose;
mod field;
mod grid;
pub mod limits;
mod matte;
mod planes;
mod smoothing;
mod warp;

pub use bitmap::{Bitmap, SPAN};
pub use blobs::{Blob, Blobs};
pub use bounds::Bounds;
pub use buffer::Buffer;
pub use field::{Field, FieldRows};
pub use grid::{Grid, luma_and_chroma, native_sample};
pub use matte::{Matte, Opacities};
pub use planes::{Channels, Format, Picture, Plane, Planes, Sample, copy_channel};
pub use smoothing::smoothed;
pub use warp::{PlaneShape, Warp};

/// Frames a second, where nothing says.
pub const GUESSED_RATE: f64 = 25.0;
