//! Files and streams: what a recording is made of, reading it, writing results, and cutting clips.

pub mod arrays;
mod clip;
mod clips;
mod ffmpeg;
mod geometry;
pub mod interrupt;
mod journal;
pub mod names;
mod read;
pub mod recording;
mod span;
mod write;

pub use clip::{ArrayInfo, Clip, Frame};
pub use clips::{Footage, cut_clip};
pub use ffmpeg::glue::is_disk_error;
pub use ffmpeg::{Converter, DisplayInfo};
pub use journal::Journal;
pub use read::images::{read_grey, read_grey_on_black, read_labels, read_picture};
pub use read::{Input, InputOptions, Key, KeyFrames, Source, Url, identify, spool, without_secrets};
pub use span::{Position, Span};
pub use write::{Container, Content, Encoding, OutputFrame, Sink, open_sink, staging, stills};
