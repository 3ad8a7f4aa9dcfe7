//! An event's footage, looked up by its frames: as a clip, or as pictures.

mod copy;
mod cut;
mod footage;

pub use cut::cut_clip;
pub use footage::Footage;
