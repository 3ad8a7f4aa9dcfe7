//! Inputs of every kind, as sources of frames.

mod array_file;
mod arrays;
pub mod guard;
mod identify;
pub mod images;
mod input;
mod options;
mod recording;
mod remote;
mod source;
pub mod spool;
mod survey;
mod tiff;
pub mod video;

pub use identify::identify;
pub use input::Input;
pub use options::InputOptions;
pub use remote::{Url, without_secrets};
pub use source::{Source, survey_clip};
pub use video::keys::{Key, KeyFrames};
