//! The default support rule: whole blobs, not single entries, measured against each cell's noise.

use super::activity::Activity;
use super::evidence::{Conditions, Evidence, gather};
use super::focus::blurred_to_match;
use super::illumination::Illumination;
use super::noise::Noise;
use super::residuals::Comparison;
use super::shadows::Shadows;
use crate::picture::{Bitmap, Blob, Blobs, Buffer, Grid};
use crate::scene::background::ghosts::Outline;
use crate::scene::{Region, SceneSettings, blocks};

/// Scores, in units of noise. A blob needs a strong core, reaches as far as weak evidence does, and keeps cells with
/// faint evidence that it held a frame ago.
const STRONG: f32 = 4.5;
const WEAK: f32 = 3.0;
const FAINT: f32 = 2.3;
/// A blob is dim if none of it differs from the model by this many units.
const DIM: f32 = 40.0;
/// So many blobs of under so many cells trouble a frame, as those at a starved codec's key frame do.
const MANY_SPECKS: usize = 6;
const SPECK: usize = 60;
/// Gaps of up to twice this many cells are closed.
const CLOSING: usize = 2;
const CRUMB: usize = 3;
/// The largest hole that is filled, as a share of the foreground.
const LARGEST_HOLE: f32 = 0.35;
/// A cell on the outline is halo below this share of its neighbours' difference from the model.
const HALO: f32 = 0.3;

#[derive(Clone, Debug)]
pub struct Segmenter {
    pub grid: Grid,
    pub settings: SceneSettings,
    pub noise: Noise,
    pub shadows: Shadows,
    /// The latest frame's foreground and its shadows, with a margin: the support, which the tracker does not learn from.
    pub guarded: Bitmap,
    pub region: Region,
    /// Whether the light is changing, or has only just changed.
    pub is_settling: bool,
}

/// What was found in one frame.
pub struct Segmentation {
    pub unit: f32,
    pub mask: Bitmap,
    /// The cells that stand out by themselves, before gaps are closed and shadows taken out.
    pub changed: Bitmap,
    /// Blobs that were left out of those, as they are light.
    pub stray_light: Bitmap,
    pub illumination: Illumination,
    /// The model under this frame's light, if that differs.
    pub relit: Option<Buffer>,
}

impl Segmenter {
    pub fn new(grid: Grid, settings: SceneSettings, noise: Noise, region: Region) -> Self {
        let guarded = Bitmap::new(grid.width, grid.height);
        Self { grid, settings, noise, shadows: Shadows::new(), guarded, region, is_settling: false }
    }

    /// Looks only at the `active` blocks.
    pub fn segment(&mut self, frame: &[f32], model: &[f32], active: &Activity, unit: f32) -> Segmentation {
        let (grid, settings) = (self.grid, &self.settings);
        let (illumination, relit) = self.match_light(&Comparison { grid, frame, model }, active, unit);
        let pair = Comparison { grid, frame, model: relit.as_deref().unwrap_or(model) };

        // Noise alone scores about 1, so sensitivity scales only the margin above that.
        let threshold = |at_default: f32| 1.0 + (at_default - 1.0) / (settings.sensitivity as f32).sqrt();
        let disturbance = illumination.disturbance;
        let errors = disturbance.block_errors(&grid, &illumination.blocks);
        let least_noise: Vec<f32> =
            errors.iter().zip(&self.noise.surrounding).map(|(error, noise)| error + noise).collect();
        let tint_error = if settings.lights { illumination.tint_error } else { 0.0 };
        let conditions = Conditions { unit, disturbance, least_noise: &least_noise, tint_error, active };
        let Evidence { above: [faint, weak, strong], edges } =
            gather(&pair, &self.noise, settings, conditions, [FAINT, WEAK, STRONG].map(threshold));

        let seeds = strong.median();
        if settings.shapes && seeds.is_empty() {
            self.guarded = seeds.clone();
            return Segmentation {
                unit,
                mask: seeds.clone(),
                changed: seeds.clone(),
                stray_light: seeds,
                illumination,
                relit,
            };
        }
        let (changed, stray_light) = if settings.shapes {
            let before = self.guarded.eroded(settings.guard);
            let candidates = faint.and(&before).or(&weak);
            let blobs = Blobs::of(&candidates);
            // Where things fill the view, they are what troubles it.
            let is_crowded = before.fraction() > 0.25;
            let specks = blobs.iter().filter(|blob| blob.area() < SPECK && blob.touches(&seeds)).count();
            let is_troubled =
                specks >= MANY_SPECKS || ((self.is_settling || illumination.is_disturbed()) && !is_crowded);
            let is_light = |blob: Blob| {
                self.may_be_light(blob, is_troubled.then_some(&before), &pair, &illumination, unit)
                    && !Outline::of(blob, &candidates, &pair, unit).is_in_frame()
            };
            let is_lamp = |blob: Blob| settings.lights && is_lamplight(blob, &before, &pair, &illumination, unit);
            let stray_light = blobs.select(|blob| blob.touches(&seeds) && (is_light(blob) || is_lamp(blob)));
            (blobs.select(|blob| blob.touches(&seeds)).without(&stray_light), stray_light)
        } else {
            (weak, Bitmap::new(grid.width, grid.height))
        };
        let shadows = settings.shadows.then(|| self.shadows.find(&pair, &changed, &edges, unit)).flatten();
        let mut mask =
            shadows.as_ref().map_or_else(|| changed.clone(), |shadows| without_shadows(&changed, shadows, &seeds));
        if settings.shapes {
            mask = shaped(mask, &strong, &pair);
        }
        let covered = shadows.map_or_else(|| mask.clone(), |shadows| shadows.and(&changed).or(&mask));
        self.guarded = covered.dilated(settings.guard);
        Segmentation { unit, mask, changed, stray_light, illumination, relit }
    }

    /// How the frame is lit, and the model under that light and focus if they are not its own.
    fn match_light(&self, pair: &Comparison, active: &Activity, unit: f32) -> (Illumination, Option<Buffer>) {
        let mut light = Illumination::of(pair, self, active, unit);
        if !self.settings.lights {
            return (light, None);
        }
        let blurred = blurred_to_match(pair, &mut light, self, unit);
        let relit = light.relight(&Comparison { model: blurred.as_deref().unwrap_or(pair.model), ..*pair }, unit);
        (light, relit.or(blurred))
    }

    /// Whether a blob must show an outline to count: it is dim, or the ground shows through it, or it is new in a
    /// troubled frame. For such a frame, `before` is the last one's foreground.
    fn may_be_light(
        &self,
        blob: Blob,
        before: Option<&Bitmap>,
        pair: &Comparison,
        light: &Illumination,
        unit: f32,
    ) -> bool {
        self.settings.lights
            && (before.is_some_and(|before| 2 * blob.overlap(before) <= blob.area())
                || blob.cells().all(|(x, y)| pair.miss_at(x, y) < DIM * unit)
                || blocks::shows_through(&self.grid, &light.blocks, blob, unit))
    }
}

/// Whether `blob` is wide, bright and new, and the ground shows through it. Unlike other light, a lamp's may have an
/// outline. But it is there all at once, where a thing of that size would have been in the mask `before`.
fn is_lamplight(blob: Blob, before: &Bitmap, pair: &Comparison, light: &Illumination, unit: f32) -> bool {
    // A wider change is a new look.
    (pair.grid.cells() / 50..pair.grid.cells() / 10).contains(&blob.area())
        && 2 * blob.overlap(before) <= blob.area()
        && blocks::shows_through(&pair.grid, &light.blocks, blob, unit)
        && pair.is_mostly_brighter(blob.runs.iter().cloned())
}

fn without_shadows(changed: &Bitmap, shadows: &Bitmap, seeds: &Bitmap) -> Bitmap {
    const RIM: usize = 2;
    // What is left of a shadow's rim is thin, and goes with it.
    let rest = changed.clone().without(shadows);
    let rim = shadows.dilated(RIM + 1).without(&rest.eroded(RIM).dilated(RIM));
    let things = Blobs::of(&rest.without(&rim)).select(|blob| blob.touches(seeds));
    // A narrow shadow between two parts of a thing is more of that thing.
    things.dilated(2 * RIM).eroded(2 * RIM).and(changed)
}

/// Closes gaps, fills holes and smooths outlines.
fn shaped(mask: Bitmap, strong: &Bitmap, pair: &Comparison) -> Bitmap {
    let mut mask = with_holes_filled(mask.dilated(CLOSING)).eroded(CLOSING);
    for _ in 0..2 {
        mask = peeled(mask, pair);
    }
    for _ in 0..2 {
        // Strong cells stay, or a small object would be smoothed away.
        mask = mask.median().or(&mask.and(strong));
    }
    // Peeling leaves a crumb here and there beside a thing.
    let blobs = Blobs::of(&mask);
    let beside = std::cell::LazyCell::new(|| blobs.select(|blob| blob.area() > CRUMB).dilated(CLOSING));
    mask.without(&blobs.select(|blob| blob.area() <= CRUMB && blob.touches(&beside)))
}

/// Fills holes that are small beside the foreground, as parts of an object often match the background by chance.
fn with_holes_filled(mask: Bitmap) -> Bitmap {
    let (largest, (width, height)) = ((mask.count() as f32 * LARGEST_HOLE) as usize, mask.size());
    let holes = Blobs::of(&mask.clone().inverted()).select(|hole| {
        let bounds = hole.bounds();
        let is_enclosed = bounds.left > 0 && bounds.top > 0 && bounds.right < width && bounds.bottom < height;
        is_enclosed && hole.area() <= largest
    });
    mask.or(&holes)
}

/// Smoothing and blur spread a strong object past its outline. This takes off the outermost cells where they differ
/// from the model much less than those just inside.
fn peeled(mask: Bitmap, pair: &Comparison) -> Bitmap {
    let (width, height) = mask.size();
    let reach = 2;
    let mut halo = Bitmap::new(width, height);
    for (y, columns) in mask.clone().without(&mask.eroded(1)).all_runs() {
        let (up, down) = (y.saturating_sub(reach), (y + reach).min(height - 1));
        for x in columns {
            let near = [(x.saturating_sub(reach), y), ((x + reach).min(width - 1), y), (x, up), (x, down)];
            let own = pair.miss_at(x, y);
            if near.into_iter().any(|(x, y)| own < HALO * pair.miss_at(x, y)) {
                halo.set(x, y);
            }
        }
    }
    mask.without(&halo)
}
