//! What the default model keeps beside the tracker, and learns from each frame.

use picture::{Bitmap, Blobs};
use subspace::Tracker;

use super::after_light::{self, Fixtures};
use super::ghosts::{FRINGE, Stillness, absorb, ghosts, see_through};
use super::modes::Modes;
use super::repairs::Repairs;
use crate::scene::blocks::is_blurred;
use crate::scene::{Comparison, FrameContext, Segmentation, Segmenter, State};

/// Seconds that the noise levels average over.
const NOISE_MEMORY: f64 = 8.0;
/// While the noise levels are still a guess, they weigh as much as this many frames.
pub const FIRST_NOISE_FRAMES: u32 = 30;
/// Seconds for which a blob must be still before it can be absorbed as a ghost or as light.
const GHOST_DELAY: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Maintenance {
    pub segmenter: Segmenter,
    pub stillness: Stillness,
    pub modes: Modes,
    pub fixtures: Fixtures,
    /// Frames that the noise levels are an average of.
    pub noise_frames: u32,
    /// In offline mode, what the first pass learns about the start.
    pub repairs: Option<Repairs>,
}

impl Maintenance {
    /// `lasted` counts the frames that the model's mode is known from.
    pub fn new(segmenter: Segmenter, lasted: u32) -> Self {
        let grid = segmenter.grid;
        Self {
            segmenter,
            stillness: Stillness::new(&grid),
            modes: Modes::new(&grid, lasted),
            fixtures: Fixtures(Bitmap::new(grid.width, grid.height)),
            noise_frames: lasted.min(2 * FIRST_NOISE_FRAMES),
            repairs: None,
        }
    }

    /// Learns the noise from `frame`, and absorbs into the background what has come to rest.
    pub fn learn(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], found: &Segmentation, now: FrameContext) {
        if now.state == State::Frozen {
            return;
        }
        let Segmenter { grid, noise, guarded, .. } = &mut self.segmenter;
        let (pair, lag) = (Comparison { grid: *grid, frame, model: tracker.low_rank() }, now.rate.lag());
        self.noise_frames =
            self.noise_frames.saturating_add(1).min(now.rate.frames(NOISE_MEMORY, 2 * FIRST_NOISE_FRAMES));
        // One stripe of rows a frame, so that each row comes round once in a lag. Stillness is measured as often.
        let (stripe, changed) = ((now.origin.frame % u64::from(lag)) as usize, found.changed());
        let rate = lag as f32 / (self.noise_frames + lag) as f32;
        noise.learn(&pair, &changed.clone().or(guarded), rate, (stripe, lag as usize), now.scale);
        if stripe == 0 {
            self.stillness.observe(&pair, &changed, &found.mask, noise, lag, now.scale);
            self.absorb_still_blobs(tracker, frame, found, now);
        }
        if now.state == State::Settling {
            let Segmenter { grid, guarded, .. } = &self.segmenter;
            absorb(tracker, grid, frame, &after_light::unsettled(tracker.mean(), found, guarded));
        }
    }

    /// Absorbs the blobs at rest that are light or ghosts, and objects that have rested for `absorb_seconds`.
    fn absorb_still_blobs(
        &mut self,
        tracker: &mut Tracker<f32>,
        frame: &[f32],
        found: &Segmentation,
        now: FrameContext,
    ) {
        let Self { segmenter: Segmenter { grid, settings, noise, .. }, stillness, .. } = self;
        let pair = Comparison { grid: *grid, frame, model: tracker.low_rank() };
        let still = stillness.still_blobs(now.rate.frames(GHOST_DELAY, 4));
        let blobs = Blobs::of(&still);
        // A part of an object can look like light, so the blob as a whole decides.
        let mostly = |class: &Bitmap| blobs.select(|blob| 2 * blob.overlap(class) > blob.area());
        let near_objects = found.mask.dilated(settings.guard + FRINGE);
        let mut taken = mostly(&found.light.clone().or(&found.ghosts)).without(&near_objects);
        let mut left = mostly(&found.ghosts).without(&near_objects);
        let at_rest = still.and(&found.mask);
        if settings.ghosts {
            left = left.or(&ghosts(&at_rest, &stillness.watched, &pair, now.scale));
        }
        if settings.lights {
            taken = taken.or(&see_through(&at_rest, &pair, now.scale));
        }
        // In a blurred frame, every fine mark of the scene looks like a ghost.
        if !(left.is_empty() && taken.is_empty()) && is_blurred(grid, frame, pair.model, now.scale) {
            [left, taken] = [(); 2].map(|()| Bitmap::new(grid.width, grid.height));
        }
        taken = taken.or(&left).or(&self.fixtures.settled(stillness, &blobs, &pair, noise, now));
        if let Some(frames) = settings.absorb_frames(now.rate) {
            taken = taken.or(&stillness.long_at_rest(frames, noise, now.scale));
        }
        if !taken.is_empty() {
            let [left, taken] = [left, taken].map(|region| region.dilated(FRINGE));
            // Only frames in the first mode say anything about the starting background.
            if let Some(repairs) = self.repairs.as_mut().filter(|_| self.modes.is_first) {
                repairs.note_absorbed(&taken.clone().and(&found.mask).without(&left));
                let (covered, ghosts) =
                    (found.mask.clone().without(&left).dilated(1), taken.clone().and(&found.ghosts).or(&left));
                repairs.note(&pair, [&ghosts, &covered], noise, now.scale);
            }
            absorb(tracker, grid, frame, &taken);
        }
    }
}
