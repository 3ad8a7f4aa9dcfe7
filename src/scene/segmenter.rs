//! The default support rule: objects, not single entries, measured against each cell's noise.

use serde::{Deserialize, Serialize};

use super::evidence::{Comparison, Noise, above, shake};
use super::{Bitmap, Blobs, Grid, SceneSettings, tune};
use crate::subspace::support::{Fit, INLIER, OUTLIER, SupportRule};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segmenter {
    pub grid: Grid,
    #[serde(skip)]
    pub settings: SceneSettings,
    pub noise: Noise,
    /// The latest frame's foreground.
    pub mask: Bitmap,
    /// The foreground with a margin: the support, which nothing learns from.
    #[serde(skip)]
    pub guarded: Bitmap,
    #[serde(skip)]
    scores: Vec<f32>,
}

impl Segmenter {
    pub fn new(grid: Grid, settings: SceneSettings, noise: Noise) -> Self {
        let mask = Bitmap::new(grid.width, grid.height);
        Self { grid, settings, noise, guarded: mask.clone(), mask, scores: Vec::new() }
    }

    fn segment(&mut self, pair: &Comparison) -> Bitmap {
        self.scores.resize(self.grid.cells(), 0.0);
        let shake = if self.settings.shake { shake(pair, self.noise.unit) } else { 0.0 };
        self.noise.score(pair, &self.settings, shake, &mut self.scores);
        // Noise alone scores about 1, so sensitivity scales only the margin above that.
        let threshold = |at_default: f32| 1.0 + (at_default - 1.0) / self.settings.sensitivity as f32;
        let [faint, weak, strong] =
            above(&self.grid, &self.scores, [tune!("faint", 2.4), tune!("weak", 2.8), tune!("strong", 5.0)].map(threshold));
        if !self.settings.shapes {
            return weak;
        }
        let weak = weak.or(&faint.and(&self.mask));
        let seeds = strong.median();
        let mut mask = Blobs::of(&weak).select(|blob| blob.touches(&seeds));
        let radius = tune!("close", 2.0) as usize;
        mask = mask.dilated(radius);
        let largest_hole = (mask.count() as f32 * tune!("hole", 0.1)) as usize;
        let (width, height) = mask.size();
        let holes = Blobs::of(&mask.clone().inverted()).select(|hole| {
            let (columns, rows) = hole.bounds();
            hole.area() <= largest_hole && columns.start > 0 && rows.start > 0 && columns.end < width && rows.end < height
        });
        mask = mask.or(&holes).eroded(radius + tune!("erode", 0.0) as usize);
        for _ in 0..tune!("med", 2.0) as usize {
            mask = mask.median();
        }
        mask
    }
}

impl SupportRule<f32> for Segmenter {
    fn select(&mut self, fit: &Fit<f32>, support: &mut [u8]) {
        self.mask = self.segment(&Comparison { grid: self.grid, frame: fit.frame, model: fit.low_rank });
        self.guarded = self.mask.dilated(self.settings.guard);
        support.fill(INLIER);
        for (y, columns) in self.guarded.all_runs() {
            self.grid.spans(y, columns).into_iter().for_each(|span| support[span].fill(OUTLIER));
        }
    }
}
