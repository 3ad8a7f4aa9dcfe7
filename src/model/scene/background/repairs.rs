//! Offline mode: a ghost that is found later shows that the background was wrong there from the start.

use picture::{Bitmap, Blobs, Grid};

use super::gaps::relit;
use crate::scene::{Comparison, Noise};

#[derive(Clone, Debug)]
pub struct Repairs {
    /// The cells that have been repaired.
    pub region: Bitmap,
    /// The mean that training gave, with those repairs.
    pub mean: Vec<f32>,
    /// Cells that are repaired, or where an object has been absorbed.
    settled: Bitmap,
}

impl Repairs {
    pub fn new(grid: &Grid, mean: &[f32]) -> Self {
        let none = Bitmap::new(grid.width, grid.height);
        Self { region: none.clone(), mean: mean.to_vec(), settled: none }
    }

    /// Notes objects that are taken into the background, whose ghosts will say nothing of the start.
    pub fn note_absorbed(&mut self, objects: &Bitmap) {
        self.settled = objects.clone().or(&self.settled);
    }

    /// The network may have seen only a part of each of the `ghosts`, so all is repaired that is joined to them, is
    /// unlike the start, and is not `covered`.
    pub fn note(&mut self, pair: &Comparison, [ghosts, covered]: [&Bitmap; 2], noise: &Noise, scale: f32) {
        let grid = pair.grid;
        // Not from the tracker's fit, which may have learned a part of the ghost by now.
        let seen = relit(&grid, &self.mean, pair.frame, scale);
        let since_start = Comparison { grid, frame: &seen, model: &self.mean };
        let differs = |x, y| since_start.distance_at(x, y) > 1.5 * noise.tolerance(y * grid.width + x, scale);
        let changed = Bitmap::from_fn(grid.width, grid.height, differs).without(covered);
        let found = Blobs::of(&changed).select(|blob| blob.overlap(ghosts) > 0).dilated(1);
        let fresh = found.without(covered).without(&self.settled);
        grid.spans_of(&fresh).for_each(|span| self.mean[span.clone()].copy_from_slice(&seen[span]));
        self.note_absorbed(&fresh);
        self.region = fresh.or(&self.region);
    }
}
