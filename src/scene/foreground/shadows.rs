//! Cast shadows, learned from the scene itself.
//!
//! A scene's shadows share a darkening and a tint, and the ground's texture shows through them. A dark thing may have
//! the same colour, but hides that texture. So for each change of colour, this learns how much of the texture has
//! shown through. That carries over to plain ground, where a single frame could not tell.

use super::residuals::Comparison;
use crate::picture::{Bitmap, Blobs};
use crate::scene::blocks::DARK;

/// The kinds of change: steps of darkening, and steps of tint in each chroma plane.
const DARKENINGS: usize = 12;
const TINTS: usize = 5;
/// A change is shadow if this share of the ground's texture shows through it. Through a thing, about none does.
const TRANSPARENT: f32 = 0.17;
pub const KINDS: usize = DARKENINGS * TINTS * TINTS;

/// How much of the ground's texture there was to see, and how much of it showed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Transparency {
    pub shown: f32,
    pub texture: f32,
}

impl Transparency {
    fn at(pair: &Comparison, x: usize, y: usize, unit: f32) -> Self {
        let (width, cell) = (pair.grid.width, y * pair.grid.width + x);
        if x == 0 || y == 0 || x + 1 == width || y + 1 == pair.grid.height {
            return Self::default();
        }
        let gain = (pair.model[cell].max(0.0) + DARK * unit) / (pair.frame[cell].max(0.0) + DARK * unit);
        // Limiting the gradients keeps one strong edge from outvoting a wide, faint texture.
        let limited = |gradient: f32| (gradient / (6.0 * unit)).clamp(-1.0, 1.0);
        let along = |step: usize| {
            let ground = limited(pair.model[cell + step] - pair.model[cell - step]);
            Self {
                shown: ground * limited(gain * (pair.frame[cell + step] - pair.frame[cell - step])),
                texture: ground * ground,
            }
        };
        along(1).plus(along(width))
    }

    fn plus(self, other: Self) -> Self {
        Self { shown: self.shown + other.shown, texture: self.texture + other.texture }
    }
}

#[derive(Clone, Debug)]
pub struct Shadows {
    pub kinds: Vec<Transparency>,
}

impl Shadows {
    pub fn new() -> Self {
        // Until more is known, a mild darkening with no change of tint is a shadow.
        let is_mild =
            |kind: usize| kind / (TINTS * TINTS) >= DARKENINGS - 5 && kind % (TINTS * TINTS) == TINTS * TINTS / 2;
        Self {
            kinds: (0..KINDS)
                .map(|kind| Transparency { shown: if is_mild(kind) { 60.0 } else { 0.0 }, texture: 0.0 })
                .collect(),
        }
    }

    /// Learns from the inside of what differs from the model.
    pub fn learn(&mut self, pair: &Comparison, changed: &Bitmap, unit: f32) {
        /// Beyond this much texture, a kind's older sightings fade, so that it follows the sun.
        const MEMORY: f32 = 20_000.0;
        for (y, columns) in changed.eroded(2).all_runs().filter(|(y, _)| y % 2 == 0) {
            for (x, kind) in columns.filter_map(|x| Some((x, kind(pair, x, y, unit)?))) {
                self.kinds[kind] = self.kinds[kind].plus(Transparency::at(pair, x, y, unit));
            }
        }
        for seen in self.kinds.iter_mut().filter(|seen| seen.texture > MEMORY) {
            *seen = Transparency { shown: seen.shown / 2.0, texture: seen.texture / 2.0 };
        }
    }

    /// The part of `changed` that is shadow.
    pub fn find(&self, pair: &Comparison, changed: &Bitmap, edges: &Bitmap, unit: f32) -> Option<Bitmap> {
        let is_shadow: Vec<bool> =
            self.kinds.iter().map(|seen| seen.shown > TRANSPARENT * (seen.texture + 100.0)).collect();
        if !is_shadow.contains(&true) {
            return None;
        }
        let (width, height) = changed.size();
        let mut alike = Bitmap::new(width, height);
        for (y, columns) in changed.all_runs() {
            columns
                .filter(|&x| kind(pair, x, y, unit).is_some_and(|kind| is_shadow[kind]))
                .for_each(|x| alike.set(x, y));
        }
        let cores = alike.without(edges).median().eroded(1);
        let outside = changed.clone().inverted().dilated(4);
        let shadows = Blobs::of(&cores).select(|region| {
            let seen = region.cells().step_by(1 + region.area() / 300).map(|(x, y)| Transparency::at(pair, x, y, unit));
            let seen = seen.fold(Transparency::default(), Transparency::plus);
            // Where the ground is plain, colour has to do. But a large, dark and plain region is more likely a coat.
            let doubt = if region.area() < width * height / 30 { -2.0 } else { 5.0 + 0.1 * seen.texture };
            // A shadow lies beside its thing, not within it.
            region.touches(&outside) && seen.shown > TRANSPARENT * seen.texture + doubt
        });
        Some(shadows.dilated(2))
    }
}

/// The kind of a cell's change, if it is a darkening with little change of tint.
#[inline(always)]
fn kind(pair: &Comparison, x: usize, y: usize, unit: f32) -> Option<usize> {
    const DEEPEST: f32 = 0.28;
    const FAINTEST: f32 = 0.92;
    let [luma, u, v] = pair.colour_at(pair.frame, x, y);
    let [ground, ground_u, ground_v] = pair.colour_at(pair.model, x, y);
    let ratio = (luma + DARK * unit) / (ground.max(0.0) + DARK * unit);
    let step = |place: f32, steps: usize| (place >= 0.0 && place < steps as f32).then_some(place as u8 as usize);
    let darkening = step((ratio - DEEPEST) * (DARKENINGS as f32 / (FAINTEST - DEEPEST)), DARKENINGS)?;
    let tint = |change: f32| step(change * (3.0 * unit).recip() + TINTS as f32 / 2.0, TINTS);
    Some((darkening * TINTS + tint(u - ratio * ground_u)?) * TINTS + tint(v - ratio * ground_v)?)
}
