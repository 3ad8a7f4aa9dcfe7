//! Whether the background holds an object, which then shows in no mask.
//!
//! An object gets into the background by resting, by coming during a gap, or by being there in training. So the
//! background is compared with what it was before, in both directions. The model is only read, never changed.

use std::ops::RangeInclusive;

use picture::{Bitmap, Blob, Blobs, Warp};

use super::after_light::guess_behind;
use super::gaps;
use super::ghosts::{FRINGE, see_through};
use super::modes::is_another_view;
use crate::scene::blocks::{DARK, quantile};
use crate::scene::foreground::noise::differing;
use crate::scene::{Comparison, FrameContext, FrameOrigin, Scene, State, contrast};

/// The share of the frame below which a blob is a speck.
pub const SPECK: f64 = 3e-4;
/// Seconds from one comparison to the next.
const INTERVAL: f64 = 0.5;
/// The share of the picture that must have a gain for it to be taken for light.
const COMMON: f32 = 0.08;

#[derive(Clone, Copy)]
pub struct Finding {
    /// Whether the background may hold an object now.
    pub holds_object: bool,
    /// Whether an object has left that was never seen to come. It may have been in every frame so far.
    pub held_object_all_along: bool,
}

pub struct Audit {
    /// The background when it was last judged; the same without its objects; and their cells.
    judged: Vec<f32>,
    vacant: Vec<f32>,
    objects: Bitmap,
    /// Whether the view is another altogether. Something may be covering the lens.
    is_view_lost: bool,
}

impl Audit {
    /// `None` under the paper's support rule, which cannot tell an object from another change.
    pub fn new(scene: &Scene) -> Option<Self> {
        let (mean, objects) = (scene.tracker.mean().to_vec(), Bitmap::new(scene.grid.width, scene.grid.height));
        scene.maintenance.is_some().then(|| Self { judged: mean.clone(), vacant: mean, objects, is_view_lost: false })
    }

    /// Looks at the model after a frame.
    pub fn observe(&mut self, scene: &Scene, follows_gap: bool) -> Finding {
        // A view that is still lost after a gap has been moved.
        let was_lost = follows_gap && self.is_view_lost;
        let is_due = follows_gap || scene.age.is_multiple_of(scene.rate.frames(INTERVAL, 1).into());
        let held_object_all_along = is_due && self.judge(scene).is_some_and(|left| !left.is_empty());
        if let Some(fresh) = (was_lost && self.is_view_lost).then(|| Self::new(scene)).flatten() {
            *self = fresh;
        }
        Finding { holds_object: self.is_view_lost || !self.objects.is_empty(), held_object_all_along }
    }

    /// Returns the unknown objects that have left, unless the background has hardly changed or the view is lost.
    fn judge(&mut self, scene: &Scene) -> Option<Bitmap> {
        let (grid, mean, segmenter) = (scene.grid, scene.tracker.mean(), &scene.maintenance.as_ref()?.segmenter);
        let scale = contrast::scale_against(&grid, mean, &self.vacant).max(scene.min_scale);
        let is_speck = |cells: usize| (cells as f64) < SPECK * grid.cells() as f64;
        let since = Comparison { grid, frame: mean, model: &self.judged };
        let everywhere = Bitmap::new(grid.width, grid.height).inverted();
        if is_speck(differing(&everywhere, &since, &segmenter.noise, 1.0, scale).count()) {
            return None;
        }
        let [(before, knock), (old, _)] =
            [&self.judged, &self.vacant].map(|old| gaps::aligned(&grid, mean, old, scale, scene.min_scale));
        self.judged.copy_from_slice(mean);
        self.is_view_lost = is_another_view(&grid, &segmenter.region, mean, &old, scale);
        if self.is_view_lost {
            return None;
        }
        let origin = FrameOrigin { frame: scene.age, warp: Warp::NONE, is_sample: true };
        let (now, mut segmenter) =
            (FrameContext { origin, rate: scene.rate, scale, state: State::Frozen }, segmenter.clone());
        let (pair, reversed) =
            (Comparison { grid, frame: mean, model: &old }, Comparison { grid, frame: &old, model: mean });
        let known = knock.map_or_else(|| self.objects.clone(), |warp| warp.apply(&self.objects));
        // The network may miss an object once, so one that is known stays for as long as it looks as it did.
        let unchanged = see_through(&known.dilated(1), &Comparison { model: &before, ..pair }, scale);
        let covering = differing(&known, &pair, &segmenter.noise, 1.0, scale);
        let staying = Blobs::of(&unchanged.and(&known))
            .select(|blob| !is_speck(blob.area()) && 2 * blob.overlap(&covering) > blob.area());
        let guessed = known.dilated(2 * FRINGE);
        let mut objects_in = |pair: &Comparison| {
            let found = gaps::objects(&mut segmenter, pair, now, |blob, _, _| !is_speck(blob.area()));
            let light = CommonLight::of(pair, scale);
            Blobs::of(&found).select(|blob| !light.could_make(blob, pair))
        };
        let left = Blobs::of(&objects_in(&reversed)).select(|blob| blob.overlap(&guessed) == 0);
        self.objects = objects_in(&pair).or(&staying);
        self.vacant = guess_behind(&self.objects.dilated(2 * FRINGE), &pair, scale);
        Some(left)
    }
}

/// How the light differs between two pictures. On plain background, nothing else tells a patch of shade from an object.
pub struct CommonLight {
    /// The gains that are common in the picture.
    gains: RangeInclusive<f32>,
    /// The usual change of chroma, for each level of luma.
    chroma: [f32; 2],
    scale: f32,
}

impl CommonLight {
    pub fn of(pair: &Comparison, scale: f32) -> Self {
        let (width, cells) = (pair.grid.width, pair.grid.cells());
        let cells = (0..cells).step_by((cells / 2000) | 1);
        let changes: Vec<[f32; 3]> = cells.map(|cell| change_at(pair, cell % width, cell / width, scale)).collect();
        let at = |k: usize, share| quantile(changes.iter().map(|change| change[k]), share).unwrap_or(0.0);
        Self { gains: at(0, COMMON) / 1.15..=at(0, 1.0 - COMMON) * 1.15, chroma: [at(1, 0.5), at(2, 0.5)], scale }
    }

    pub fn could_make(&self, blob: Blob, pair: &Comparison) -> bool {
        let share = |test: &dyn Fn(usize, usize) -> bool| {
            blob.cells().filter(|&(x, y)| test(x, y)).count() as f32 / blob.area() as f32
        };
        // The rim of a patch of shade changes edges too, but not all over the patch.
        share(&|x, y| self.explains(pair, x, y)) >= 0.7 && share(&|x, y| has_lost_edge(pair, x, y, self.scale)) <= 0.85
    }

    /// Whether a cell has a common gain and the usual chroma.
    fn explains(&self, pair: &Comparison, x: usize, y: usize) -> bool {
        let ([gain, u, v], luma) = (change_at(pair, x, y, self.scale), pair.frame[y * pair.grid.width + x]);
        let tolerance = 0.04 + 4.0 * self.scale / (luma.max(0.0) + DARK * self.scale);
        self.gains.contains(&gain) && (u - self.chroma[0]).abs() + (v - self.chroma[1]).abs() < tolerance
    }
}

/// Whether the model has an edge at a cell that the frame lacks.
fn has_lost_edge(pair: &Comparison, x: usize, y: usize, scale: f32) -> bool {
    let ([gain, ..], grid) = (change_at(pair, x, y, scale), pair.grid);
    let [seen, known] = [pair.frame, pair.model].map(|luma| {
        let at = |x: usize, y: usize| luma[y.min(grid.height - 1) * grid.width + x.min(grid.width - 1)];
        [at(x + 1, y) - at(x.saturating_sub(1), y), at(x, y + 1) - at(x, y.saturating_sub(1))]
    });
    let edge = gain * known[0].hypot(known[1]);
    edge > 4.0 * scale && (seen[0] - gain * known[0]).hypot(seen[1] - gain * known[1]) > 0.7 * edge
}

/// A cell's gain, and the change of its chroma that this leaves, for each level of luma.
fn change_at(pair: &Comparison, x: usize, y: usize, scale: f32) -> [f32; 3] {
    let [seen, known] = [pair.frame, pair.model].map(|vector| pair.colour_at(vector, x, y));
    let level = seen[0].max(0.0) + DARK * scale;
    let gain = level / (known[0].max(0.0) + DARK * scale);
    [gain, (seen[1] - gain * known[1]) / level, (seen[2] - gain * known[2]) / level]
}
