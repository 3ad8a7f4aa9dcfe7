//! Whether the background holds an object, which then shows in no mask.
//!
//! An object gets into the background by resting, by coming during a gap, or by being there in training. So the
//! background is compared with what it was before, in both directions. The model is only read, never changed.

use super::after_light::guess_behind;
use super::ghosts::FRINGE;
use super::looks::is_another_view;
use super::takes;
use crate::picture::{Bitmap, Blob};
use crate::scene::comparison::Comparison;
use crate::scene::foreground::{probe::Origin, segmenter::Moment};
use crate::scene::registration::Shift;
use crate::scene::{Scene, contrast};

/// The share of the frame below which a blob is a speck.
pub const SPECK: f64 = 3e-4;
/// Seconds from one comparison to the next.
const INTERVAL: f64 = 0.5;

#[derive(Clone, Copy, Default)]
pub struct Finding {
    /// Whether the background may hold an object now.
    pub holds_object: bool,
    /// Whether an object has left that was never seen to come, and so may have been in every frame so far.
    pub held_object_all_along: bool,
}

pub struct Audit {
    /// The background when it was last judged; the same without its objects; and their cells.
    judged: Vec<f32>,
    vacant: Vec<f32>,
    objects: Bitmap,
}

impl Audit {
    /// `None` under the paper's support rule, which cannot tell an object from another change.
    pub fn new(scene: &Scene) -> Option<Self> {
        let (mean, objects) = (scene.tracker.mean().to_vec(), Bitmap::new(scene.grid.width, scene.grid.height));
        scene.maintenance.is_some().then(|| Self { judged: mean.clone(), vacant: mean, objects })
    }

    /// Looks at the model after a frame.
    pub fn observe(&mut self, scene: &Scene, follows_gap: bool) -> Finding {
        let is_due = follows_gap || scene.age.is_multiple_of(scene.rate.frames(INTERVAL, 1).into());
        let fresh = is_due.then(|| self.judge(scene)).flatten();
        fresh.unwrap_or(Finding { holds_object: !self.objects.is_empty(), held_object_all_along: false })
    }

    /// `None` if the background has hardly changed.
    fn judge(&mut self, scene: &Scene) -> Option<Finding> {
        let (grid, mean, segmenter) = (scene.grid, scene.tracker.mean(), &scene.maintenance.as_ref()?.segmenter);
        let unit = contrast::unit_against(&grid, mean, &self.vacant).max(scene.finest_unit);
        let is_speck = |cells: usize| (cells as f64) < SPECK * grid.cells() as f64;
        let since = Comparison { grid, frame: mean, model: &self.judged };
        let differs = |x, y| since.distance_at(x, y) > segmenter.noise.tolerance(y * grid.width + x, unit);
        if is_speck(Bitmap::from_fn(grid.width, grid.height, differs).count()) {
            return None;
        }
        self.judged.copy_from_slice(mean);
        let (old, _) = takes::aligned(&grid, mean, &self.vacant, unit, scene.finest_unit);
        if is_another_view(&grid, &segmenter.region, mean, &old, unit) {
            // Something may be covering the lens, and nothing more can be said.
            *self = Self::new(scene)?;
            return Some(Finding { holds_object: true, held_object_all_along: false });
        }
        let origin = Origin { frame: scene.age, shift: Shift::default(), is_sample: true };
        let (now, mut segmenter) = (Moment { origin, rate: scene.rate, unit, frozen: true }, segmenter.clone());
        let (pair, reversed) =
            (Comparison { grid, frame: mean, model: &old }, Comparison { grid, frame: &old, model: mean });
        let guessed = self.objects.dilated(2 * FRINGE);
        let has_left = |blob: Blob| !is_speck(blob.area()) && blob.overlap(&guessed) == 0;
        let left = takes::objects(&mut segmenter, &reversed, now, |blob, _, _| has_left(blob));
        self.objects = takes::objects(&mut segmenter, &pair, now, |blob, _, _| !is_speck(blob.area()));
        self.vacant = guess_behind(&self.objects.dilated(2 * FRINGE), &pair, unit);
        Some(Finding { holds_object: !self.objects.is_empty(), held_object_all_along: !left.is_empty() })
    }
}
