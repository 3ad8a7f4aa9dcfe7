//! What reading, writing and cutting share of FFmpeg: frames, their conversion, streams, and its log.

mod convert;
pub mod frames;
pub mod glue;
pub mod stream;
pub mod symptoms;

pub use convert::Converter;
