//! Outputs: their formats, and how they appear whole or not at all.

mod codecs;
mod layer;
pub mod muxer;
mod sinks;
pub mod sound;
pub mod staging;
pub mod stills;
mod tiff;
pub mod video;
mod y4m;

pub use layer::{Container, Content, Encoding, OutputFrame, Sink};
pub use sinks::open_sink;
