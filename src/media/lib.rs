//! Files and streams: what a recording is made of, reading it, writing results, and cutting clips.

pub mod arrays;
mod clip;
mod clips;
mod ffmpeg;
mod geometry;
pub mod interrupt;
mod journal;
mod metadata;
pub mod names;
mod read;
pub mod recording;
mod span;
mod write;

pub use clip::{ArrayInfo, Clip, Frame};
pub use clips::{Footage, cut_clip};
pub use ffmpeg::Converter;
pub use ffmpeg::glue::is_disk_error;
pub use journal::Journal;
pub use metadata::{Colour, Metadata};
pub use read::images::{read_grey, read_grey_on_black, read_labels, read_picture};
pub use read::{Input, InputOptions, Key, KeyFrames, Source, Url, identify, spool, survey_clip, without_secrets};
pub use span::{Position, Span};
pub use write::{Container, Content, Encoding, OutputFrame, Sink, open_sink, staging, stills};
