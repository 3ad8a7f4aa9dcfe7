//! Things that are followed from mask to mask, and the spans of time in which they matter.
//!
//! A mask's blobs are linked into tracks (`tracks.rs`). A track counts once it has shown that it is a thing and not
//! weather (`merit.rs`), and then counts from its start. So frames are held back until all their tracks are decided
//! (`follower.rs`), and only then joined into events (`finder.rs`).

mod finder;
mod follower;
mod merit;
mod tracks;

use serde::{Deserialize, Serialize};

pub use finder::{Event, EventFinder};
pub use follower::{Followed, Follower, Moment};

use crate::picture::{Bitmap, Blobs, Bounds};

/// `configs/default.toml` explains each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventSettings {
    pub min_area: f64,
    pub max_area: f64,
    pub min_duration: f64,
    pub max_gap: f64,
    pub max_rest: f64,
}

/// One separate shape of a mask.
#[derive(Clone, Copy, Debug)]
pub struct Detection {
    pub bounds: Bounds,
    /// In pixels.
    pub area: usize,
}

impl Detection {
    /// The share of its box that it fills.
    pub fn fill(&self) -> f64 {
        self.area as f64 / self.bounds.area() as f64
    }
}

/// The shapes of a mask that are neither too small nor too large.
pub fn detections(mask: &Bitmap, settings: &EventSettings) -> Vec<Detection> {
    let pixels = (mask.size().0 * mask.size().1) as f64;
    let areas = settings.min_area * pixels..=settings.max_area * pixels;
    let blobs = Blobs::of(mask);
    let all = blobs.iter().map(|blob| Detection { bounds: blob.bounds(), area: blob.area() });
    all.filter(|found| areas.contains(&(found.area as f64))).collect()
}

#[cfg(test)]
mod tests;
