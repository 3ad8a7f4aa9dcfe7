//! The default model's work on each frame, around the tracker's own.

use super::after_light::{self, Fixtures};
use super::ghosts::{FRINGE, Stillness, absorb, ghosts, see_through};
use super::looks::{DENSE, Looks, SHORTEST_SHOT, is_another_view};
use super::repairs::Repairs;
use super::takes;
use crate::picture::{Bitmap, Blobs, Buffer};
use crate::scene::blocks::is_blurred;
use crate::scene::change::{Cause, SceneChange};
use crate::scene::comparison::Comparison;
use crate::scene::foreground::activity::{Activity, BUSY};
use crate::scene::foreground::checks::{WIDE, differing};
use crate::scene::foreground::segmenter::{Moment, Segmentation, Segmenter};
use crate::subspace::support::{Fit, INLIER, OUTLIER};
use crate::subspace::{Observed, Result, Tracker};

/// However calm the picture is, one frame in this many is fitted anew.
const REFIT: u64 = 16;
/// The most seconds after which every resting tile is judged again.
const REST: f64 = 0.35;
/// Seconds that the noise levels average over.
const NOISE_MEMORY: f64 = 8.0;
/// The frames that they count as an average of, while they are still a guess.
const FIRST_NOISE_FRAMES: u32 = 30;
/// Seconds for which a blob must be still before it can be taken in as a ghost or as light.
const GHOST_DELAY: f64 = 0.25;

#[derive(Clone, Debug)]
pub struct Maintenance {
    pub segmenter: Segmenter,
    pub stillness: Stillness,
    pub looks: Looks,
    pub fixtures: Fixtures,
    /// Frames that the noise levels are an average of.
    pub noise_frames: u32,
    /// In offline mode, what the first pass learns about the start.
    pub repairs: Option<Repairs>,
}

impl Maintenance {
    /// `lasted` counts the frames that the model's look is known from.
    pub fn new(segmenter: Segmenter, lasted: u32) -> Self {
        let grid = segmenter.grid;
        Self {
            segmenter,
            stillness: Stillness::new(&grid),
            looks: Looks::new(&grid, lasted),
            fixtures: Fixtures(Bitmap::new(grid.width, grid.height)),
            noise_frames: lasted.min(2 * FIRST_NOISE_FRAMES),
            repairs: None,
        }
    }

    /// If `frame` is calm, so that the last fit holds for it, what differs from that fit.
    pub fn calm(&self, tracker: &Tracker<f32>, frame: &[f32], now: Moment) -> Option<Activity> {
        let stays_busy = self.segmenter.history.tiles.fraction() > BUSY && !self.may_rest(now);
        if stays_busy || now.origin.frame % REFIT == 1 || self.is_in_doubt(now) {
            return None;
        }
        let pair = Comparison { grid: self.segmenter.grid, frame, model: tracker.low_rank() };
        Some(self.segmenter.activity(&pair, now.unit, self.may_rest(now))).filter(|activity| activity.is_calm)
    }

    fn may_rest(&self, now: Moment) -> bool {
        // A period that divides `REFIT` shares its frames.
        let period = 1 << now.rate.frames(REST, 1).ilog2().min(3);
        !(now.origin.frame - 1).is_multiple_of(period) && !self.is_in_doubt(now)
    }

    fn is_in_doubt(&self, now: Moment) -> bool {
        self.looks.pending.is_some() || self.is_settling(now)
    }

    fn is_settling(&self, now: Moment) -> bool {
        self.looks.is_new(now.rate) && !now.frozen
    }

    /// Splits `frame`, learns from it, and corrects the model where the network shows that it is wrong.
    pub fn step(
        &mut self,
        tracker: &mut Tracker<f32>,
        frame: &[f32],
        mut calm: Option<Activity>,
        now: Moment,
    ) -> Result<(Bitmap, Option<SceneChange>)> {
        let (grid, is_calm, is_settling) = (self.segmenter.grid, calm.is_some(), self.is_settling(now));
        let (may_rest, mut picked) = (self.may_rest(now), None::<Segmentation>);
        let mut rule = |fit: &Fit<f32>, support: &mut [u8]| {
            let pair = Comparison { grid, frame, model: fit.low_rank };
            let activity = calm.take().unwrap_or_else(|| self.segmenter.activity(&pair, now.unit, may_rest));
            let found = picked.insert(self.segmenter.segment(&pair, &activity, now));
            support.fill(INLIER);
            // What is far off would pull the whole fit: a ghost, or a part of a wide thing that the network has missed.
            // And a ghost that the tracker had learned by itself would never be noted as a repair.
            let suspects =
                if found.mask.fraction() > WIDE { found.mask.clone().inverted() } else { found.ghosts.clone() };
            if !suspects.is_empty() {
                let noise = &self.segmenter.noise;
                let is_unusual = |x, y| pair.distance_at(x, y) > 1.5 * noise.high_change[y * grid.width + x];
                let far = differing(&suspects, &pair, noise, 2.0, now.unit).filtered(is_unusual).median();
                let far = if self.repairs.is_some() { far.or(&found.ghosts) } else { far };
                grid.spans_of(&far.dilated(FRINGE)).for_each(|span| support[span].fill(OUTLIER));
            }
            grid.spans_of(&self.segmenter.guarded).for_each(|span| support[span].fill(OUTLIER));
        };
        if is_calm {
            tracker.coast(frame, &mut rule);
        } else {
            tracker.split(&Observed { values: frame, has_missing: false }, &mut rule)?;
        }
        let found = picked.expect("every split picks a support");
        let look =
            if now.frozen { None } else { self.looks.detect(tracker, &self.segmenter, frame, &found, is_calm, now)? };
        // The tracker learns only now: the first frame of a new look may end a window, and would become a direction
        // with all that is in it. But a change at a known time must not fall into a pause.
        let is_paused = self.looks.is_deciding(now.rate) && tracker.settings().change_times.is_empty();
        tracker.set_mode(now.frozen || is_paused, false);
        let change = tracker.learn(frame)?.map(SceneChange::from);
        // A starved codec takes a few frames to make its first picture sharp.
        if let Some(look) = look.filter(|_| now.origin.frame > SHORTEST_SHOT as u64) {
            return Ok(self.take_in_look(tracker, frame, found.mask, look, now));
        }
        if !now.frozen {
            self.learn(tracker, frame, &found, now);
        }
        if is_settling {
            absorb(tracker, &grid, frame, &after_light::unsettled(tracker.mean(), &found, &self.segmenter.guarded));
        }
        Ok((found.mask, change))
    }

    /// Noise is learned in one stripe of rows a frame, so that each row's turn comes once in a lag. Stillness is looked
    /// at as often.
    fn learn(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], found: &Segmentation, now: Moment) {
        let Segmenter { grid, noise, guarded, .. } = &mut self.segmenter;
        let (pair, lag) = (Comparison { grid: *grid, frame, model: tracker.low_rank() }, now.rate.lag());
        self.noise_frames =
            self.noise_frames.saturating_add(1).min(now.rate.frames(NOISE_MEMORY, 2 * FIRST_NOISE_FRAMES));
        let (stripe, changed) = ((now.origin.frame % u64::from(lag)) as usize, found.changed());
        let rate = lag as f32 / (self.noise_frames + lag) as f32;
        noise.learn(&pair, &changed.clone().or(guarded), rate, (stripe, lag as usize), now.unit);
        if stripe == 0 {
            self.stillness.observe(&pair, &changed, &found.mask, noise, lag, now.unit);
            self.take_in_still_blobs(tracker, frame, found, now);
        }
    }

    /// Makes all but the things in view background, as a look of its own.
    fn take_in_look(
        &mut self,
        tracker: &mut Tracker<f32>,
        frame: &[f32],
        mask: Bitmap,
        change: SceneChange,
        now: Moment,
    ) -> (Bitmap, Option<SceneChange>) {
        let segmenter = &mut self.segmenter;
        let (grid, is_light) = (segmenter.grid, change.kind == Cause::Light);
        let before = Comparison { grid, frame, model: tracker.mean() };
        let (old, guard) = (Comparison { model: tracker.low_rank(), ..before }, segmenter.settings.guard);
        let mut things = Bitmap::new(grid.width, grid.height);
        if is_light {
            let relit = after_light::relit(&before, now.unit);
            // Each is judged alone, or a patch of light in the one would spoil the outline of a thing in the other.
            for mask in [mask, segmenter.glance(&Comparison { model: &relit, ..before }, now)] {
                let lit = after_light::without_unlit(&mask, &before, &segmenter.noise, now.unit);
                things = things.or(&after_light::outlined(&lit, guard, &old, now.unit));
            }
        }
        segmenter.guarded = things.dilated(guard);
        let mut mean = after_light::guess_behind(&segmenter.guarded, &old, now.unit);
        if is_light {
            // In a restless place, the old average is a better background than this one frame.
            for ((luma, old), noise) in mean.iter_mut().zip(old.model).zip(&segmenter.noise.luma) {
                *luma = if (*luma - old).powi(2) < 4.0 * noise { *old } else { *luma };
            }
        } else {
            segmenter.forget();
        }
        segmenter.noise.lagged.fill(0.0);
        let were_there = self.looks.known_things.clone().without(&self.fixtures.0);
        self.fixtures = Fixtures(things.clone().without(&were_there));
        let is_news = self.looks.adopt(tracker, segmenter, mean, change.kind, now.rate);
        // The noise is unknown now too, so its average starts short.
        self.noise_frames = self.noise_frames.min(if is_light { FIRST_NOISE_FRAMES } else { 0 });
        (things, is_news.then_some(change))
    }

    /// Makes all but the visitors in the `samples` background. They follow a gap.
    pub fn begin_take(
        &mut self,
        tracker: &mut Tracker<f32>,
        samples: &[Buffer],
        now: Moment,
        finest_unit: f32,
    ) -> Option<SceneChange> {
        let Self { segmenter, looks, .. } = self;
        let (grid, unit, median) = (segmenter.grid, now.unit, takes::median(samples));
        let recalled = looks.recall(tracker, segmenter, &median, now.rate, unit);
        segmenter.forget();
        let (old, knock) = takes::aligned(&grid, &median, tracker.mean(), unit, finest_unit);
        let pair = Comparison { grid, frame: &median, model: &old };
        let is_same_view = !is_another_view(&grid, &segmenter.region, &median, &old, unit);
        let none = Bitmap::new(grid.width, grid.height);
        let visitors = if is_same_view {
            takes::visitors(segmenter, &pair, samples, &looks.known_things, now)
        } else {
            none.clone()
        };
        let mut mean = after_light::guess_behind(&visitors.dilated(segmenter.settings.guard + FRINGE), &pair, unit);

        // Where nothing has changed, the old average is a better background than these few frames.
        let made = Comparison { frame: &mean, ..pair };
        let differs = |x, y| made.distance_at(x, y) > 0.7 * segmenter.noise.tolerance(y * grid.width + x, unit);
        let changed = Bitmap::from_fn(grid.width, grid.height, differs).median();
        for span in grid.spans_of(&changed.dilated(2 * FRINGE).inverted()) {
            mean[span.clone()].iter_mut().zip(&old[span]).for_each(|(level, old)| *level = 0.5 * (*level + old));
        }
        let kind = if is_same_view && knock.is_none() { Cause::Light } else { Cause::Relearn };
        let is_new_look = kind == Cause::Relearn || segmenter.region.share_under(&changed) > DENSE;
        if is_new_look {
            looks.adopt(tracker, segmenter, mean, kind, now.rate);
            self.noise_frames = self.noise_frames.min(FIRST_NOISE_FRAMES);
        } else {
            tracker.restart(mean, tracker.earlier_means().to_vec(), true);
        }
        segmenter.noise.lagged.fill(0.0);
        segmenter.guarded = visitors.dilated(segmenter.settings.guard);
        (looks.pending, looks.is_first, looks.known_things) = (None, false, visitors);
        (self.stillness, self.fixtures) = (Stillness::new(&grid), Fixtures(none));
        is_new_look.then_some(SceneChange { kind, strength: None }).or(recalled)
    }

    /// Takes in what is at rest and is no thing, or is a ghost, or has stayed for too long.
    fn take_in_still_blobs(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], found: &Segmentation, now: Moment) {
        let Self { segmenter: Segmenter { grid, settings, noise, .. }, stillness, .. } = self;
        let pair = Comparison { grid: *grid, frame, model: tracker.low_rank() };
        let still = stillness.still_blobs(now.rate.frames(GHOST_DELAY, 4));
        let blobs = Blobs::of(&still);
        // A part of a thing can look like light, so the blob as a whole decides.
        let mostly = |class: &Bitmap| blobs.select(|blob| 2 * blob.overlap(class) > blob.area());
        let near_things = found.mask.dilated(settings.guard + FRINGE);
        let mut taken = mostly(&found.light.clone().or(&found.ghosts)).without(&near_things);
        let mut left = mostly(&found.ghosts).without(&near_things);
        let at_rest = still.and(&found.mask);
        if settings.ghosts {
            left = left.or(&ghosts(&at_rest, &stillness.watched, &pair, now.unit));
        }
        if settings.lights {
            taken = taken.or(&see_through(&at_rest, &pair, now.unit));
        }
        // In a blurred frame, every fine mark of the scene looks like a ghost.
        if !(left.is_empty() && taken.is_empty()) && is_blurred(grid, frame, pair.model, now.unit) {
            [left, taken] = [(); 2].map(|()| Bitmap::new(grid.width, grid.height));
        }
        taken = taken.or(&left).or(&self.fixtures.settled(stillness, &blobs, &pair, noise, now));
        if let Some(frames) = settings.absorb_frames(now.rate) {
            taken = taken.or(&stillness.long_at_rest(frames));
        }
        if !taken.is_empty() {
            let [left, taken] = [left, taken].map(|region| region.dilated(FRINGE));
            // Under another look, nothing can be learned about the start.
            if let Some(repairs) = self.repairs.as_mut().filter(|_| self.looks.is_first) {
                repairs.note_absorbed(&taken.clone().and(&found.mask).without(&left));
                let (covered, ghosts) =
                    (found.mask.clone().without(&left).dilated(1), taken.clone().and(&found.ghosts).or(&left));
                repairs.note(&pair, [&ghosts, &covered], noise, now.unit);
            }
            absorb(tracker, grid, frame, &taken);
        }
    }
}
