//! Restless places, such as leaves, sparkle, a web or a burnt-in clock.
//!
//! Every blob that is not a thing makes its place a little more restless. Where that keeps happening, such blobs are
//! the place itself: they leave the mask, and teach the noise. Things never do, so a busy road does not go blind.

use super::trails::Verdicts;
use crate::picture::{Bitmap, Blobs, Grid};
use crate::scene::FrameRate;
use crate::scene::blocks::{Layout, SIDE};

/// A block is restless once it has had about this many blobs that were not things.
const RESTLESS: f32 = 4.0;
const MOST: f32 = 20.0;
/// Seconds over which those are forgotten.
const MEMORY: f64 = 20.0;
/// The same under a thing, whose own scraps they may have been.
const CALMING: f64 = 0.5;

/// How restless each block has been of late.
#[derive(Clone, Debug)]
pub struct Unrest(pub Vec<f32>);

impl Unrest {
    pub fn new(grid: &Grid) -> Self {
        Self(vec![0.0; Layout::of(grid).count()])
    }

    /// With the blocks that have cells in `places` restless.
    pub fn of_places(grid: &Grid, places: &Bitmap) -> Self {
        let mut unrest = Self::new(grid);
        for (y, columns) in places.all_runs() {
            columns.for_each(|x| unrest.0[Layout::of(grid).at(x, y)] = 2.0 * RESTLESS);
        }
        unrest
    }

    /// Notes the `blobs` of a frame that came `elapsed` frames after the last.
    pub fn observe(&mut self, grid: &Grid, blobs: &Blobs, verdicts: &Verdicts, elapsed: u32, rate: FrameRate) {
        let layout = Layout::of(grid);
        let kept = 1.0 - (elapsed as f32 / rate.frames(MEMORY, 60) as f32).min(1.0);
        // For each block, the share of its unrest that it keeps, and what is added.
        let mut changes = vec![(kept, 0.0f32); layout.count()];
        let calmed = kept * (1.0 - (elapsed as f32 / rate.frames(CALMING, 8) as f32).min(1.0));
        for (blob, unrest) in blobs.iter().zip(&verdicts.unrest) {
            for (y, columns) in blob.runs {
                for (kept, added) in &mut changes[layout.at(columns.start, *y)..=layout.at(columns.end - 1, *y)] {
                    match unrest {
                        Some(unrest) => *added = added.max(*unrest),
                        None => *kept = calmed,
                    }
                }
            }
        }
        // The lower limit keeps the levels from sinking into slow subnormal numbers.
        self.0
            .iter_mut()
            .zip(changes)
            .for_each(|(level, (kept, added))| *level = (kept * *level + added).clamp(1e-6, MOST));
        // What stirred on a thing's way was that thing, before it was known for one.
        verdicts.journeys.iter().flat_map(|journey| layout.under(journey)).for_each(|block| self.0[block] *= 0.25);
    }

    /// The cells in restless blocks and beside them.
    pub fn places(&self, grid: &Grid) -> Bitmap {
        Layout::of(grid).mask_of(|block| self.0[block] > RESTLESS).dilated(SIDE)
    }

    /// Those of the `blobs` that belong to a restless place.
    pub fn restless(&self, grid: &Grid, blobs: &Blobs, verdicts: &Verdicts) -> Bitmap {
        let places = std::cell::LazyCell::new(|| self.places(grid));
        let mut unrest = verdicts.unrest.iter();
        blobs.select(|blob| unrest.next().is_some_and(Option::is_some) && 2 * blob.overlap(&places) > blob.area())
    }
}
