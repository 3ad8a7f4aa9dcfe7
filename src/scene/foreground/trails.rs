//! Telling things from the stirring of restless places, by each blob's shape and past.
//!
//! A blob is a thing if it goes somewhere, or is large and solid and brings its own colours, or keeps its look after it
//! has arrived. Leaves, sparkle, a web and the digits of a clock do none of these.

use super::noise::Noise;
use super::residuals::Comparison;
use super::segmenter::Segmentation;
use crate::picture::{Bitmap, Blob, Blobs, Bounds};
use crate::scene::FrameRate;

/// A blob is solid if this share of it is more than so many cells from its edge.
const SOLID_SHARE: f32 = 0.15;
const SOLID_DEPTH: usize = 3;
/// The share of the picture from which a blob is large, and from which it is too large to be part of a place.
const LARGE: f32 = 0.005;
const HUGE: f32 = 0.03;
/// A blob is slender if its area is below this share of the square of its diagonal.
const SLENDER: f32 = 0.155;
/// Blobs this many cells apart in two frames may be the same.
const REACH: usize = 3;
/// The fewest cells that count as moving, and as going somewhere.
const MOVE: f32 = 4.0;
const JOURNEY: f32 = 8.0;
/// Seconds for which a blob counts as a thing after a journey, and for which it may stir without making one.
const PATIENCE: f64 = 2.0;
/// The share of that time for which a blob must keep its look to count as a thing at rest.
const HELD: f32 = 0.3;
/// The churn up to which a blob keeps its look.
const STEADY: f32 = 0.3;
/// The novelty below which a blob may be the scene itself, out of place.
const SHUFFLED: f32 = 0.5;

/// One blob's past.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trail {
    pub bounds: Bounds,
    /// Where its present journey began, and in how many frames since it has come further.
    pub origin: Bounds,
    pub steps: u8,
    /// Where the journey before that began. Going back there is swaying.
    pub former_origin: Bounds,
    /// Frames for which its last journey still counts.
    pub credit: u32,
    pub has_moved: bool,
    /// How unlike itself a moment before it was when last seen, from 0 to 1.
    pub churn: f32,
    /// Frames in which it has changed without going anywhere, less those in which it was steady.
    pub stirring: i32,
    /// Frames since it was last seen.
    pub unseen: u32,
}

/// The blobs of one frame, with what is needed to judge them.
pub struct Sighting {
    pub blobs: Blobs,
    /// For each blob, how unlike itself a moment ago it is.
    pub churns: Vec<f32>,
    /// For each blob, how much of its colour is new to its place. Small blobs are not measured, and have 1.
    pub novelties: Vec<f32>,
    /// The mask before its gaps were closed.
    pub changed: Bitmap,
}

impl Sighting {
    pub fn of(found: &Segmentation, pair: &Comparison, noise: &Noise) -> Self {
        let blobs = Blobs::of(&found.mask);
        let is_large = |blob: Blob| blob.area() as f32 > LARGE * pair.grid.cells() as f32;
        Self {
            churns: blobs.iter().map(|blob| noise.churn(pair, blob)).collect(),
            novelties: blobs.iter().map(|blob| if is_large(blob) { pair.novelty(blob) } else { 1.0 }).collect(),
            blobs,
            changed: found.changed.clone(),
        }
    }
}

/// The verdicts on one frame's blobs.
pub struct Verdicts {
    /// For each blob, how much more restless it makes its place. `None` for a thing.
    pub unrest: Vec<Option<f32>>,
    /// The ground that things have just been found to have crossed.
    pub journeys: Vec<Bounds>,
}

#[derive(Clone, Debug, Default)]
pub struct Trails(pub Vec<Trail>);

impl Trails {
    /// Takes the blobs of `mask` to have arrived before the first frame.
    pub fn arrived(mask: &Bitmap) -> Self {
        let trail = |bounds| Trail { has_moved: true, churn: 1.0, ..Trail::new(bounds) };
        Self(Blobs::of(mask).iter().map(|blob| trail(blob.bounds())).collect())
    }

    /// Judges the blobs of a frame that came `elapsed` frames after the last. In `wild` places, such as the crown of
    /// a tree, so much stirs that it takes more to be a thing.
    pub fn judge(&mut self, seen: &Sighting, wild: &Bitmap, elapsed: u32, rate: FrameRate) -> Verdicts {
        let cores = std::cell::LazyCell::new(|| seen.changed.eroded(SOLID_DEPTH));
        let deep_cores = std::cell::LazyCell::new(|| cores.eroded(SOLID_DEPTH));
        let cells = (wild.size().0 * wild.size().1) as f32;
        let patience = rate.frames(PATIENCE, 10);
        // The further apart two frames are, the less alike a thing at rest looks in them.
        let steady = STEADY + if elapsed > 1 { 0.1 } else { 0.0 };
        self.0.iter_mut().for_each(|trail| trail.unseen = trail.unseen.saturating_add(elapsed));

        let mut verdicts = Verdicts { unrest: Vec::new(), journeys: Vec::new() };
        let mut trails = Vec::new();
        let mut is_followed = vec![false; self.0.len()];
        for ((blob, &churn), &novelty) in seen.blobs.iter().zip(&seen.churns).zip(&seen.novelties) {
            let (bounds, area) = (blob.bounds(), blob.area() as f32);
            let before =
                self.predecessor(&bounds).inspect(|&index| is_followed[index] = true).map(|index| &self.0[index]);
            let mut trail = before.map_or(Trail::new(bounds), |before| before.continued_at(bounds));
            let is_wild = 2 * blob.overlap(wild) >= blob.area();
            // Things that keep meeting and parting, as fish do, never get far as one blob.
            if trail.credit > 0 && before.is_some_and(|before| !before.is_like(&bounds)) && !is_wild {
                trail.credit = trail.credit.max(patience / 2);
            }
            let diagonal = (bounds.width() as f32).hypot(bounds.height() as f32);
            let is_slender = area < SLENDER * diagonal * diagonal && !blob.touches(&deep_cores);
            let journey = (bounds.longer_side() as f32 * if is_slender || is_wild { 1.0 } else { 0.5 }).max(JOURNEY);
            if trail.way().min(trail.former_origin.way_to(&bounds)) > journey {
                verdicts.journeys.push(trail.origin.joined(&bounds));
                trail = Trail { origin: bounds, former_origin: trail.origin, credit: patience, stirring: 0, ..trail };
            }

            // Nothing that moves changes its whole look from one frame to the next without a step.
            let has_switched = before.is_some_and(|before| {
                churn > 0.25 && churn > 4.0 * before.churn && before.bounds.way_to(&bounds) == 0.0
            });
            let has_core = || blob.touches(&cores);
            // A crown that bends in the wind is large and solid, and changes slowly, but has only its own colours.
            let is_shuffled = novelty < SHUFFLED && (is_wild || area > HUGE * cells);
            let steady = if is_shuffled { steady / 4.0 } else { steady };
            let is_steady = churn < steady && !has_switched && (!is_slender || has_core());
            trail.churn = churn;
            let (step, limit) = (if is_steady { -(elapsed as i32) } else { elapsed as i32 }, patience as i32);
            trail.stirring =
                trail.stirring.saturating_add(step).clamp(if has_switched { 0 } else { -limit / 2 }, 2 * limit);
            let is_stirring = trail.stirring > limit;
            // Whatever has kept its look for a while has come from somewhere, even if its arrival was not seen.
            // The digits of a clock keep theirs too, but are small.
            let has_held = (trail.stirring as f32) < -HELD * limit as f32 && area > LARGE * cells;
            trail.has_moved |= has_held && !is_wild && !is_shuffled && has_core();
            trail.has_moved &= !is_stirring && !has_switched;

            let is_solid = || !is_slender && blob.overlap(&cores) as f32 > SOLID_SHARE * area;
            let is_large = || area > if is_stirring { HUGE } else { LARGE } * cells && is_solid();
            let has_arrived = || !is_slender && !is_wild && (trail.has_moved || (before.is_none() && is_solid()));
            let is_thing = trail.credit > 0 || (!is_shuffled && is_large()) || has_arrived();
            let unrest = match before {
                None => 1.0,
                Some(_) if has_switched => 1.5,
                Some(_) if is_steady => 0.0,
                Some(_) => (0.2 * elapsed as f32 / rate.beat() as f32).min(1.0),
            };
            verdicts.unrest.push((!is_thing).then_some(unrest));
            trails.push(trail);
        }
        // A faint thing may be missed for a moment.
        let missed = self
            .0
            .iter()
            .zip(is_followed)
            .filter(|(trail, is_followed)| !is_followed && trail.has_moved && 2 * trail.unseen < patience);
        trails.extend(missed.map(|(trail, _)| trail));
        self.0 = trails;
        verdicts
    }

    /// The trail that has the most in common with `bounds`.
    fn predecessor(&self, bounds: &Bounds) -> Option<usize> {
        let near = bounds.grown(REACH);
        let overlaps = self.0.iter().map(|before| near.shared_area(&before.bounds)).enumerate();
        overlaps.filter(|&(_, shared)| shared > 0).max_by_key(|&(_, shared)| shared).map(|(index, _)| index)
    }
}

impl Trail {
    fn new(bounds: Bounds) -> Self {
        Self { bounds, origin: bounds, former_origin: bounds, ..Self::default() }
    }

    fn continued_at(&self, bounds: Bounds) -> Self {
        let mut next = Self { bounds, unseen: 0, credit: self.credit.saturating_sub(self.unseen), ..*self };
        let growth = bounds.area() as f32 / self.bounds.area() as f32;
        if self.is_like(&bounds) {
            next.steps =
                self.steps.saturating_add(u8::from(self.origin.way_to(&bounds) > self.origin.way_to(&self.bounds)));
        } else {
            // It has merged or split, and that is no movement.
            (next.origin, next.former_origin, next.steps) = (bounds, bounds, 0);
            next.stirring /= 2;
        }
        next.has_moved |= next.way() >= MOVE;
        // A speck does not vouch for all that it runs into.
        next.credit *= u32::from(growth < 6.0);
        next
    }

    /// Whether a blob with these `bounds` is about its size.
    fn is_like(&self, bounds: &Bounds) -> bool {
        (0.6..1.7).contains(&(bounds.area() as f32 / self.bounds.area() as f32))
    }

    /// How far it has come. A single jump is more likely one blob mistaken for another.
    fn way(&self) -> f32 {
        if self.steps >= 2 { self.origin.way_to(&self.bounds) } else { 0.0 }
    }
}

impl Verdicts {
    /// The verdicts of two passes over the same blobs. What either finds to be a thing is one.
    pub fn joined(self, other: Self) -> Self {
        let unrest = self.unrest.into_iter().zip(other.unrest).map(|(own, other)| Some(own?.max(other?))).collect();
        Self { unrest, journeys: [self.journeys, other.journeys].concat() }
    }
}
