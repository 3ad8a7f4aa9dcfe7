//! Objects that are followed from mask to mask, and the spans of time in which they matter.
//!
//! A mask's blobs (`detection.rs`) are linked into tracks across the whole picture (`tracker.rs`). A track counts once
//! its score is high enough (`score.rs`), and then counts from its start. So frames are held back until all their
//! tracks are decided (`follower.rs`), and only then joined into events (`finder.rs`). What only keeps still makes
//! no event, but is in the tracks too.

mod absences;
mod assignment;
mod detection;
mod finder;
mod follower;
mod kalman;
mod score;
mod settings;
mod track;
mod tracker;
mod weather;

pub use detection::{Detection, Shape, detections, shapes};
pub use finder::{Event, EventFinder};
pub use follower::{Followed, Follower, Moment};
pub use settings::EventSettings;

#[cfg(test)]
mod tests;
