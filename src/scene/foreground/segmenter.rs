//! The default support rule: maintenance, not single entries, measured against each cell's noise.

use super::evidence::{Evidence, gather};
use super::noise::Noise;
use super::residuals::Comparison;
use crate::picture::Blob;
use crate::picture::{Bitmap, Blobs, Grid};
use crate::scene::SceneSettings;
use crate::subspace::support::{Fit, INLIER, OUTLIER, SupportRule};

/// Scores, in units of noise. A blob needs a strong core, reaches as far as weak evidence does, and keeps cells with
/// faint evidence that it held a frame ago.
const STRONG: f32 = 5.0;
const WEAK: f32 = 3.0;
const FAINT: f32 = 2.6;
/// The share of a blob's rim that is an edge: below the first it has no outline, below the second a poor one.
const NO_OUTLINE: f32 = 0.15;
const POOR_OUTLINE: f32 = 0.45;
/// The likeness above which the background shows through a blob.
const SEE_THROUGH: f32 = 0.7;
/// Gaps of up to twice this many cells are closed.
const CLOSING: usize = 2;
/// The largest hole that is filled, as a share of the foreground.
const LARGEST_HOLE: f32 = 0.1;
/// A cell on the outline is halo below this share of its neighbours' difference from the model.
const HALO: f32 = 0.3;

#[derive(Clone, Debug)]
pub struct Segmenter {
    pub grid: Grid,
    pub settings: SceneSettings,
    pub noise: Noise,
    /// The latest frame's foreground.
    pub mask: Bitmap,
    /// The foreground with a margin: the support, which nothing learns from.
    pub guarded: Bitmap,
}

impl Segmenter {
    pub fn new(grid: Grid, settings: SceneSettings, noise: Noise) -> Self {
        let mask = Bitmap::new(grid.width, grid.height);
        Self { grid, settings, noise, guarded: mask.clone(), mask }
    }

    pub fn set_mask(&mut self, mask: Bitmap) {
        self.guarded = mask.dilated(self.settings.guard);
        self.mask = mask;
    }

    fn segment(&self, pair: &Comparison) -> Bitmap {
        // Noise alone scores about 1, so sensitivity scales only the margin above that.
        let threshold = |at_default: f32| 1.0 + (at_default - 1.0) / (self.settings.sensitivity as f32).sqrt();
        let thresholds = [FAINT, WEAK, STRONG].map(threshold);
        let Evidence { above: [faint, weak, strong], edges } = gather(pair, &self.noise, &self.settings, thresholds);
        if !self.settings.shapes {
            return weak;
        }
        let (candidates, seeds) = (faint.and(&self.mask).or(&weak), strong.median());
        let rim = candidates.clone().without(&candidates.eroded(3));
        let outlined = edges.and(&rim);
        // A thing has an outline and hides what is behind it. A patch of light fades out, and lets that show.
        let is_light = |blob: Blob| {
            let outline = blob.overlap(&outlined) as f32 / blob.overlap(&rim).max(1) as f32;
            outline < NO_OUTLINE || (outline < POOR_OUTLINE && pair.likeness(blob, self.noise.unit) > SEE_THROUGH)
        };
        let mut engulfing = Bitmap::new(self.grid.width, self.grid.height);
        let mut mask = Blobs::of(&candidates).select(|blob| {
            if !blob.touches(&seeds) {
                return false;
            }
            let is_light = self.settings.lights && is_light(blob);
            if is_light && 3 * blob.overlap(&self.mask) < blob.area() {
                blob.runs.iter().for_each(|(y, columns)| engulfing.fill(*y, columns.clone()));
            }
            !is_light
        });
        if engulfing.count() > 0 {
            // A patch of light must not take with it a thing that it has run into.
            mask = mask.or(&engulfing.and(&self.mask.dilated(2)).and(&strong));
        }

        let mut mask = with_holes_filled(mask.dilated(CLOSING)).eroded(CLOSING);
        for _ in 0..2 {
            mask = peeled(mask, pair);
        }
        for _ in 0..2 {
            // Strong cells stay, or a small object would be smoothed away.
            mask = mask.median().or(&mask.and(&strong));
        }
        mask
    }
}

/// Fills holes that are small beside the foreground, as parts of an object often match the background by chance.
fn with_holes_filled(mask: Bitmap) -> Bitmap {
    let (largest, (width, height)) = ((mask.count() as f32 * LARGEST_HOLE) as usize, mask.size());
    let holes = Blobs::of(&mask.clone().inverted()).select(|hole| {
        let (columns, rows) = hole.bounds();
        hole.area() <= largest && columns.start > 0 && rows.start > 0 && columns.end < width && rows.end < height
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

impl SupportRule<f32> for Segmenter {
    fn select(&mut self, fit: &Fit<f32>, support: &mut [u8]) {
        self.set_mask(self.segment(&Comparison { grid: self.grid, frame: fit.frame, model: fit.low_rank }));
        support.fill(INLIER);
        self.grid.spans_of(&self.guarded).for_each(|span| support[span].fill(OUTLIER));
    }
}
