//! The default model's work on each frame, around the tracker's own.

use super::after_light::{self, Doubts};
use super::ghosts::{FRINGE, Outline, Stillness, absorb, ghosts, is_transparent};
use super::looks::{Looks, NewLook};
use super::repairs::Repairs;
use crate::picture::{Bitmap, Blob, Blobs};
use crate::scene::foreground::activity::Activity;
use crate::scene::foreground::residuals::Comparison;
use crate::scene::foreground::restless::Unrest;
use crate::scene::foreground::segmenter::{Segmentation, Segmenter};
use crate::scene::foreground::trails::{Sighting, Trails};
use crate::scene::initialisation::SHORTEST_SHOT;
use crate::scene::{Cause, FrameRate, SceneChange, blocks};
use crate::subspace::support::{Fit, INLIER, OUTLIER};
use crate::subspace::{Observed, Result, Tracker};

/// Noise is learned in one stripe of rows a frame, and stillness is looked at once in as many frames.
const STRIPES: u32 = 4;

/// However calm the picture is, one frame in this many is fitted and looked at as a whole.
const FULL_LOOK: u64 = 16;

/// Seconds that the noise levels average over.
const NOISE_MEMORY: f64 = 8.0;
/// The frames that they count as an average of, while they are still a guess.
const FIRST_NOISE_FRAMES: u32 = 30;
/// Seconds for which a blob must be still before it can be a ghost.
const GHOST_DELAY: f64 = 0.25;
/// A blob of fewer cells than this is too small to be judged block by block.
const SMALL: usize = 8 * blocks::SIDE * blocks::SIDE;
/// Seconds for which a new look may go on changing.
const SETTLING: f64 = 1.0;

#[derive(Clone, Debug)]
pub struct Maintenance {
    pub segmenter: Segmenter,
    pub stillness: Stillness,
    pub trails: Trails,
    pub unrest: Unrest,
    pub looks: Looks,
    pub doubts: Doubts,
    /// Frames that the noise levels are an average of.
    pub noise_frames: u32,
    /// In offline mode, what the first pass learns about the start.
    pub repairs: Option<Repairs>,
}

/// Where a frame stands in its run.
#[derive(Clone, Copy)]
pub struct Moment {
    /// Frames so far, this one among them.
    pub age: u64,
    pub rate: FrameRate,
    pub unit: f32,
    pub frozen: bool,
}

impl Maintenance {
    /// `lasted` counts the frames that the model's look is known from.
    pub fn new((segmenter, unrest): (Segmenter, Unrest), lasted: u32) -> Self {
        let grid = segmenter.grid;
        Self {
            segmenter,
            stillness: Stillness::new(&grid),
            trails: Trails::default(),
            unrest,
            looks: Looks::new(&grid, lasted),
            doubts: Doubts::none(&grid),
            noise_frames: FIRST_NOISE_FRAMES,
            repairs: None,
        }
    }

    /// The blocks of `frame` that need a closer look.
    pub fn activity(&self, tracker: &Tracker<f32>, frame: &[f32], now: Moment) -> Activity {
        let grid = self.segmenter.grid;
        if now.age % FULL_LOOK == 1 || self.looks.pending.is_some() || self.is_new_look(now) {
            return Activity::everywhere(&blocks::Layout::of(&grid));
        }
        Activity::of(&Comparison { grid, frame, model: tracker.low_rank() }, &self.segmenter, now.unit)
    }

    fn is_new_look(&self, now: Moment) -> bool {
        self.looks.lasted < now.rate.frames(SETTLING, 5) && !now.frozen
    }

    /// Splits `frame`, learns from it, and corrects the model where the mask shows that it is wrong.
    pub fn step(
        &mut self,
        tracker: &mut Tracker<f32>,
        frame: &[f32],
        active: &Activity,
        now: Moment,
    ) -> Result<(Bitmap, Option<SceneChange>)> {
        let is_new_look = self.is_new_look(now);
        self.segmenter.is_settling = is_new_look || (self.looks.pending.is_some() && !now.frozen);
        let mut picked = None;
        let observed = Observed { values: frame, has_missing: false };
        let mut rule = |fit: &Fit<f32>, support: &mut [u8]| {
            picked = Some(self.pick_foreground(fit, active, now));
            support.fill(INLIER);
            self.segmenter.grid.spans_of(&self.segmenter.guarded).for_each(|span| support[span].fill(OUTLIER));
        };
        if active.is_calm {
            tracker.coast(frame, &mut rule);
        } else {
            tracker.split(&observed, &mut rule)?;
        }
        let (found, restless) = picked.expect("every split picks a support");
        if now.age == 1 {
            self.looks.known_things = found.mask.clone();
        }
        let look = if now.frozen {
            None
        } else {
            self.looks.detect(tracker, &self.segmenter, frame, &found, active.is_calm, now.rate)?
        };
        // The tracker learns only now: the first frame of a new look may end a window, and would become a direction
        // with all that is in it. But a change at a known time must not fall into a pause.
        let is_paused = self.looks.is_deciding(now.rate) && tracker.settings().change_times.is_empty();
        tracker.set_mode(now.frozen || is_paused, false);
        let change = tracker.learn(frame)?.map(SceneChange::from);
        // A starved codec takes a few frames to make its first picture sharp.
        if let Some(look) = look.filter(|_| now.age > SHORTEST_SHOT as u64) {
            return Ok(self.take_in_look(tracker, frame, &found, look, now));
        }
        if now.age.is_multiple_of(now.rate.beat().into()) {
            self.learn(tracker, frame, &found, &restless, active, now);
        }
        if is_new_look {
            let unsettled = after_light::unsettled(tracker.mean(), &found, &self.segmenter.guarded);
            absorb(tracker, &self.segmenter.grid, frame, &unsettled);
        }
        Ok((found.mask, change))
    }

    fn learn(
        &mut self,
        tracker: &mut Tracker<f32>,
        frame: &[f32],
        found: &Segmentation,
        restless: &Bitmap,
        active: &Activity,
        now: Moment,
    ) {
        let Segmenter { grid, settings, noise, shadows, guarded, .. } = &mut self.segmenter;
        let pair = Comparison { grid: *grid, frame, model: found.relit.as_deref().unwrap_or(tracker.low_rank()) };
        let beat = now.rate.beat();
        let round = now.age / u64::from(beat);
        let stripe = ((round % u64::from(STRIPES)) as usize, STRIPES as usize);
        if now.frozen {
            // It learns nothing, but has to remember what it saw to tell what stirs.
            return noise.remember(&pair, active, stripe);
        }
        if found.illumination.has_calmed(now.unit) {
            self.noise_frames = 0;
        }
        self.noise_frames = self
            .noise_frames
            .saturating_add(1)
            .min(now.rate.frames(NOISE_MEMORY / f64::from(beat), 2 * FIRST_NOISE_FRAMES));
        let rate = STRIPES as f32 / (self.noise_frames + STRIPES) as f32;
        // In a calm picture with no restless place astir, every other sweep is enough.
        match (active.is_calm && restless.is_empty(), (round / u64::from(STRIPES)) % 2) {
            (true, 0) => noise.remember(&pair, active, stripe),
            (true, _) => noise.learn(&pair, guarded, restless, (2.0 * rate).min(1.0), stripe, now.unit),
            (false, _) => noise.learn(&pair, guarded, restless, rate, stripe, now.unit),
        }
        if round % 32 == 2 && settings.flicker {
            noise.spread(grid);
        }
        if stripe.0 == 0 {
            shadows.learn(&pair, &found.changed, now.unit);
            self.stillness.observe(&pair, &found.mask, noise, STRIPES * beat, now.unit);
            self.take_in_still_blobs(tracker, frame, now);
        }
    }

    /// Segments a frame, and takes out the blobs of restless places, which it returns too.
    fn pick_foreground(&mut self, fit: &Fit<f32>, active: &Activity, now: Moment) -> (Segmentation, Bitmap) {
        let Self { segmenter, trails, unrest, .. } = self;
        let grid = segmenter.grid;
        let mut found = segmenter.segment(fit.frame, fit.low_rank, active, now.unit);
        if !segmenter.settings.flicker {
            return (found, Bitmap::new(grid.width, grid.height));
        }
        if now.age == 1 {
            *trails = Trails::arrived(&found.mask.clone().without(&unrest.places(&grid)));
        }
        let pair = Comparison { grid, frame: fit.frame, model: found.relit.as_deref().unwrap_or(fit.low_rank) };
        let seen = Sighting::of(&found, &pair, &segmenter.noise);
        let verdicts = trails.judge(&seen, &segmenter.noise.wild(&grid, now.unit), 1, now.rate);
        if !now.frozen {
            unrest.observe(&grid, &seen.blobs, &verdicts, 1, now.rate);
        }
        let restless = unrest.restless(&grid, &seen.blobs, &verdicts);
        found.mask = found.mask.without(&restless);
        let restless = restless.dilated(segmenter.settings.guard);
        segmenter.guarded = std::mem::take(&mut segmenter.guarded).without(&restless);
        (found, restless)
    }

    /// Makes all but the things in view background, as a look of its own.
    fn take_in_look(
        &mut self,
        tracker: &mut Tracker<f32>,
        frame: &[f32],
        found: &Segmentation,
        look: NewLook,
        now: Moment,
    ) -> (Bitmap, Option<SceneChange>) {
        let segmenter = &mut self.segmenter;
        let old = Comparison { grid: segmenter.grid, frame, model: tracker.low_rank() };
        let (mut mean, things) = after_light::picture_without(&look.things, segmenter.settings.guard, &old, now.unit);
        segmenter.guarded = things.dilated(segmenter.settings.guard);
        if look.change.kind == Cause::Light {
            // In a restless place, the old average is a better background than this one frame.
            let relit = found.relit.as_deref().unwrap_or(old.model);
            for ((luma, relit), noise) in mean.iter_mut().zip(relit).zip(&segmenter.noise.luma) {
                *luma = if (*luma - relit).powi(2) < 4.0 * noise { *relit } else { *luma };
            }
        }
        let were_there = self.looks.known_things.clone().without(&self.doubts.came_with_light);
        self.doubts =
            Doubts { came_with_light: things.clone().without(&were_there), guessed: segmenter.guarded.clone() };
        let is_news = self.looks.adopt(tracker, segmenter, mean, look.change.kind, now.rate);
        // The noise is unknown now too, so its average starts short.
        self.noise_frames =
            self.noise_frames.min(if look.change.kind == Cause::Light { FIRST_NOISE_FRAMES } else { STRIPES });
        (things, is_news.then_some(look.change))
    }

    /// Takes in what is at rest and is a ghost, or a small change of light, or has stayed for too long.
    fn take_in_still_blobs(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], now: Moment) {
        let Self { segmenter: Segmenter { grid, settings, guarded, .. }, stillness, .. } = self;
        let pair = Comparison { grid: *grid, frame, model: tracker.low_rank() };
        let still = stillness.still_blobs(now.rate.frames(GHOST_DELAY, STRIPES));
        let ghosts = if settings.ghosts {
            ghosts(&still, &stillness.watched, &pair, now.unit)
        } else {
            Bitmap::new(grid.width, grid.height)
        };
        let still = Blobs::of(&still);
        let mut taken = self.doubts.resolve(stillness, &still, guarded, &pair, now.rate, now.unit).or(&ghosts);
        if settings.lights {
            let blocks = std::cell::LazyCell::new(|| blocks::compare(grid, frame, pair.model, now.unit));
            let core = std::cell::LazyCell::new(|| stillness.watched.eroded(blocks::RIM));
            // A faint animal that stands still has an outline, and lets the ground show only along it.
            let is_opaque = |blob: Blob| {
                let inside = blocks::Layout::of(grid).inside(blob, &core);
                inside.len() >= 2
                    && blocks::survival(inside.iter().map(|&block| &blocks[block]), now.unit) < 0.3
                    && Outline::of(blob, &stillness.watched, &pair, now.unit).is_in_frame()
            };
            let is_light = |blob: Blob| {
                (blocks::shows_through(grid, &blocks, blob, now.unit) && !is_opaque(blob))
                    || (blob.area() < SMALL && is_transparent(blob, &pair, now.unit))
            };
            taken = taken.or(&still.select(is_light));
        }
        if let Some(frames) = settings.absorb_frames(now.rate) {
            taken = taken.or(&stillness.long_at_rest(frames));
        }
        if taken.count() > 0 {
            let [ghosts, taken] = [ghosts, taken].map(|region| region.dilated(FRINGE));
            // Under another look, nothing can be learned about the start.
            if let Some(repairs) = self.repairs.as_mut().filter(|_| self.looks.is_first) {
                repairs.note(&pair, &ghosts, &taken);
            }
            absorb(tracker, grid, frame, &taken);
        }
    }
}
