//! The default support rule, with what watches its masks and corrects the model.

use super::ghosts::{Stillness, absorb};
use super::illumination::{IlluminationMonitor, Verdict};
use super::repairs::Repairs;
use crate::picture::Bitmap;
use crate::scene::Cause;
use crate::scene::foreground::flicker::Flicker;
use crate::scene::foreground::residuals::Comparison;
use crate::scene::foreground::segmenter::Segmenter;
use crate::subspace::Tracker;

/// Noise is learned in one stripe of rows a frame, and stillness is looked at once in as many frames.
const STRIPES: u32 = 4;

/// Frames that the noise levels average over: at most, and at first, when they are still a guess.
const NOISE_MEMORY: u32 = 200;
const FIRST_NOISE_MEMORY: u32 = 30;
/// Frames for which a blob must be still before it can be a ghost.
const GHOST_DELAY: u32 = 12;

#[derive(Clone, Debug)]
pub struct Maintenance {
    pub segmenter: Segmenter,
    pub stillness: Stillness,
    pub watch: IlluminationMonitor,
    pub flicker: Flicker,
    /// Frames that the noise levels are an average of.
    pub noise_frames: u32,
    /// In offline mode, what the first pass learns about the start.
    pub repairs: Option<Repairs>,
}

impl Maintenance {
    pub fn new(segmenter: Segmenter) -> Self {
        let (stillness, watch) = (Stillness::new(&segmenter.grid), IlluminationMonitor::new(&segmenter.grid));
        let flicker = Flicker::new(&segmenter.grid);
        Self { segmenter, stillness, watch, flicker, noise_frames: FIRST_NOISE_MEMORY, repairs: None }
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
            return self.take_in_global_change(tracker, frame, verdict);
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
    fn take_in_global_change(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], verdict: Verdict) -> Option<Cause> {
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
