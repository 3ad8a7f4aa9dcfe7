//! Foreground that flickers in one place: leaves, ripples, a flag. Noise is learned only off the foreground, so
//! these would stay foreground for ever if they were not told from things.

use crate::picture::{Bitmap, Blobs, Grid};

/// Frames after which the counts halve.
const HALF_LIFE: u64 = 32;
/// The count of a restless cell. It takes three comings and goings in a half-life, which traffic seldom makes.
const RESTLESS: u8 = 12;

#[derive(Clone, Debug)]
pub struct Flicker {
    /// How often each cell has entered or left the mask of late.
    pub counts: Vec<u8>,
    pub restless: Bitmap,
    pub previous: Bitmap,
}

impl Flicker {
    pub fn new(grid: &Grid) -> Self {
        let none = Bitmap::new(grid.width, grid.height);
        Self { counts: vec![0; grid.cells()], restless: none.clone(), previous: none }
    }

    /// Notes the `mask` of frame number `age`, and returns `guarded` less the small blobs that are new or restless.
    pub fn steady_part(&mut self, mask: &Bitmap, guarded: &Bitmap, age: u64) -> Bitmap {
        let (width, height) = mask.size();
        let steady = Blobs::of(guarded).select(|blob| {
            let is_new = blob.area() <= width * height / 200 && !blob.touches(&self.previous);
            let is_restless = blob.area() <= width * height / 50 && 2 * blob.overlap(&self.restless) > blob.area();
            !is_new && !is_restless
        });
        let previous = std::mem::replace(&mut self.previous, mask.clone());
        for (y, columns) in mask.clone().without(&previous).or(&previous.without(mask)).all_runs() {
            self.counts[y * width..][columns].iter_mut().for_each(|count| *count = count.saturating_add(1));
        }
        if age.is_multiple_of(HALF_LIFE) {
            self.restless = Bitmap::from_fn(width, height, |x, y| self.counts[y * width + x] >= RESTLESS).dilated(2);
            self.counts.iter_mut().for_each(|count| *count /= 2);
        }
        steady
    }
}
