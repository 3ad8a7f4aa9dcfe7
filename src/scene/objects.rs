//! The default support rule, with what watches its masks and corrects the model.

use serde::{Deserialize, Serialize};

use super::flicker::Flicker;
use super::ghosts::{Stillness, absorb};
use super::repairs::Repairs;
use super::residuals::Comparison;
use super::segmenter::Segmenter;
use super::upheaval::{Verdict, Watch};
use super::{Bitmap, Cause, Grid, SceneSettings};
use crate::subspace::Tracker;

/// Noise is learned in one stripe of rows a frame, and stillness is looked at once in as many frames.
const STRIPES: u32 = 4;

/// Frames that the noise levels average over: at most, and at first, when they are still a guess.
const NOISE_MEMORY: u32 = 200;
const FIRST_NOISE_MEMORY: u32 = 30;
/// Frames for which a blob must be still before it can be a ghost.
const GHOST_DELAY: u32 = 12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Objects {
    pub segmenter: Segmenter,
    stillness: Stillness,
    watch: Watch,
    flicker: Flicker,
    /// Frames that the noise levels are an average of.
    noise_frames: u32,
    /// In offline mode, what the first pass learns about the start.
    #[serde(skip)]
    pub repairs: Option<Repairs>,
}

impl Objects {
    pub fn new(segmenter: Segmenter) -> Self {
        let (stillness, watch) = (Stillness::new(&segmenter.grid), Watch::new(&segmenter.grid));
        let flicker = Flicker::new(&segmenter.grid);
        Self { segmenter, stillness, watch, flicker, noise_frames: FIRST_NOISE_MEMORY, repairs: None }
    }

    /// Gives a stored model its settings. False if its parts do not fit `grid`.
    pub fn revive(&mut self, grid: &Grid, settings: &SceneSettings) -> bool {
        self.segmenter.settings = settings.clone();
        self.segmenter.grid == *grid
            && self.segmenter.noise.fits(grid)
            && self.stillness.fits(grid)
            && self.flicker.fits(grid)
            && [&self.segmenter.mask, &self.watch.trusted].iter().all(|mask| mask.has_size(grid.width, grid.height))
    }

    /// Learns from the frame that was just split, and corrects the model where the mask shows that it is wrong.
    pub fn review(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], age: u64) -> Option<Cause> {
        let Self { segmenter, stillness, .. } = self;
        let pair = Comparison { grid: segmenter.grid, frame, model: tracker.low_rank() };
        let stripe = (age % u64::from(STRIPES)) as usize;
        if stripe == 0 {
            stillness.observe(frame, &segmenter.mask, &segmenter.noise, STRIPES);
        }
        let verdict = self.watch.judge(&pair, &segmenter.mask, stillness, &segmenter.settings, segmenter.noise.unit);
        if verdict != Verdict::Calm {
            return self.take_in_upheaval(tracker, frame, verdict);
        }
        self.noise_frames = self.noise_frames.saturating_add(1).min(NOISE_MEMORY);
        let rate = STRIPES as f32 / (self.noise_frames + STRIPES) as f32;
        let steady =
            segmenter.settings.flicker.then(|| self.flicker.steady_part(&segmenter.mask, &segmenter.guarded, age));
        segmenter.noise.learn(&pair, steady.as_ref().unwrap_or(&segmenter.guarded), rate, (stripe, STRIPES as usize));
        if stripe == 0 {
            self.take_in_still_blobs(tracker, frame);
        }
        None
    }

    /// Makes all but the trusted foreground background.
    fn take_in_upheaval(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], verdict: Verdict) -> Option<Cause> {
        self.segmenter.set_mask(self.watch.trusted.clone());
        absorb(tracker, &self.segmenter.grid, frame, &self.segmenter.guarded.clone().inverted());
        tracker.discard_window();
        self.repairs.iter_mut().for_each(Repairs::close);
        // The noise is unknown now too, so its average starts short.
        let (cause, noise_frames) = match verdict {
            Verdict::NewLight => (Cause::Light, FIRST_NOISE_MEMORY),
            Verdict::NewView => (Cause::Relearn, STRIPES),
            Verdict::Calm | Verdict::ChangingLight => return None,
        };
        tracker.restart(tracker.low_rank().to_vec(), cause == Cause::Light);
        self.noise_frames = self.noise_frames.min(noise_frames);
        Some(cause)
    }

    fn take_in_still_blobs(&mut self, tracker: &mut Tracker<f32>, frame: &[f32]) {
        let Segmenter { grid, settings, noise, .. } = &self.segmenter;
        let pair = Comparison { grid: *grid, frame, model: tracker.low_rank() };
        let mut ghosts = Bitmap::new(grid.width, grid.height);
        if settings.ghosts {
            ghosts = self.stillness.ghosts(&self.stillness.still_blobs(GHOST_DELAY), &pair, noise.unit);
        }
        let mut taken = ghosts.clone();
        if settings.absorb_after > 0 {
            taken = taken.or(&self.stillness.long_at_rest(settings.absorb_after));
        }
        if taken.count() > 0 {
            let [ghosts, taken] = [ghosts, taken].map(|region| region.dilated(super::ghosts::FRINGE));
            self.repairs.iter_mut().for_each(|repairs| repairs.note(&pair, &ghosts, &taken));
            absorb(tracker, grid, frame, &taken);
        }
    }
}
