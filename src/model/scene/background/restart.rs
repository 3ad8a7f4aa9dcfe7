//! Starting the model again around another mean: for a new illumination mode or an earlier one, after a gap, and for
//! offline mode's second pass. Each works out its mean, and all go through `Maintenance::restart`.

use picture::{Bitmap, Buffer};
use subspace::Tracker;

use super::after_light::{self, Fixtures};
use super::gaps;
use super::ghosts::{FRINGE, Stillness};
use super::maintenance::{FIRST_NOISE_FRAMES, Maintenance};
use super::modes::{DENSE, better_mode, is_another_view, is_fleeting};
use crate::scene::{Cause, Comparison, FrameContext, FrameRate, SceneChange};

/// The illumination mode in which the model starts again.
#[derive(Clone, Copy)]
enum NextMode {
    Same,
    New(Cause),
    Earlier(usize, Cause),
}

impl Maintenance {
    /// Makes `mean` the background. The `objects` are in front of it, and stay out of the next fit.
    fn restart(
        &mut self,
        tracker: &mut Tracker<f32>,
        mean: Vec<f32>,
        objects: &Bitmap,
        next: NextMode,
        rate: FrameRate,
    ) {
        let Self { segmenter, modes, .. } = self;
        let mut means = tracker.earlier_means().to_vec();
        match next {
            NextMode::Same => segmenter.noise.lagged.fill(0.0),
            NextMode::New(_) => {
                segmenter.noise.lagged.fill(0.0);
                modes.shelve(tracker, &mut means, segmenter, &mean, rate);
                // The noise of a new mode is unknown, so its average starts short.
                self.noise_frames = self.noise_frames.min(FIRST_NOISE_FRAMES);
            }
            NextMode::Earlier(index, _) => {
                let (_, mode) = (means.remove(index), modes.earlier.remove(index));
                modes.shelve(tracker, &mut means, segmenter, &mean, rate);
                (segmenter.noise, modes.lasted, modes.is_first) = (mode.noise, mode.lasted, mode.is_first);
            }
        }
        let is_same_view = !matches!(next, NextMode::New(Cause::Relearn) | NextMode::Earlier(_, Cause::Relearn));
        tracker.restart(mean, means, is_same_view);
        (segmenter.guarded, modes.candidate) = (objects.dilated(segmenter.settings.guard), None);
    }

    /// Goes back to an earlier mode, if that fits `frame` clearly better.
    pub fn recall(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], now: FrameContext) -> Option<SceneChange> {
        let index = better_mode(tracker, &self.segmenter, frame, now.scale)?;
        let mean = tracker.earlier_means()[index].to_vec();
        let is_cut = is_another_view(&self.segmenter.grid, &self.segmenter.region, &mean, tracker.mean(), now.scale);
        let kind = if is_cut { Cause::Relearn } else { Cause::Light };
        self.restart(tracker, mean, &self.modes.known_objects.clone(), NextMode::Earlier(index, kind), now.rate);
        Some(SceneChange { kind, strength: None })
    }

    /// Makes all but the objects in view background, as a mode of its own. Returns those objects, and the
    /// `change` unless the mode before was only a step on the way to this one.
    pub fn begin_mode(
        &mut self,
        tracker: &mut Tracker<f32>,
        frame: &[f32],
        mask: Bitmap,
        change: SceneChange,
        now: FrameContext,
    ) -> (Bitmap, Option<SceneChange>) {
        let segmenter = &mut self.segmenter;
        let (grid, is_light) = (segmenter.grid, change.kind == Cause::Light);
        let before = Comparison { grid, frame, model: tracker.mean() };
        let (old, guard) = (Comparison { model: tracker.low_rank(), ..before }, segmenter.settings.guard);
        let mut objects = Bitmap::new(grid.width, grid.height);
        if is_light {
            let relit = after_light::relit(&before, now.scale);
            // The two masks are checked apart. Joined, a patch of light in one could merge with an object in the other.
            for mask in [mask, segmenter.glance(&Comparison { model: &relit, ..before }, now)] {
                let lit = after_light::without_unlit(&mask, &before, &segmenter.noise, now.scale);
                objects = objects.or(&after_light::outlined(&lit, guard, &old, now.scale));
            }
        }
        let mut mean = after_light::guess_behind(&objects.dilated(guard), &old, now.scale);
        if is_light {
            // In a dynamic place, the old average is a better background than this one frame.
            for ((luma, old), noise) in mean.iter_mut().zip(old.model).zip(&segmenter.noise.luma) {
                *luma = if (*luma - old).powi(2) < 4.0 * noise { *old } else { *luma };
            }
        } else {
            segmenter.forget();
            self.noise_frames = 0;
        }
        let were_there = self.modes.known_objects.clone().without(&self.fixtures.0);
        self.fixtures = Fixtures(objects.clone().without(&were_there));
        let is_news = !is_fleeting(self.modes.lasted, now.rate);
        self.restart(tracker, mean, &objects, NextMode::New(change.kind), now.rate);
        (objects, is_news.then_some(change))
    }

    /// Makes all but the visitors in the `samples` background. They follow a gap.
    pub fn resume_after_gap(
        &mut self,
        tracker: &mut Tracker<f32>,
        samples: &[Buffer],
        now: FrameContext,
        min_scale: f32,
    ) -> Option<SceneChange> {
        let (grid, scale, median) = (self.segmenter.grid, now.scale, gaps::median(samples));
        let recalled = self.recall(tracker, &median, now);
        let Self { segmenter, modes, .. } = self;
        segmenter.forget();
        let (old, knock) = gaps::aligned(&grid, &median, tracker.mean(), scale, min_scale);
        let pair = Comparison { grid, frame: &median, model: &old };
        let is_same_view = !is_another_view(&grid, &segmenter.region, &median, &old, scale);
        let none = Bitmap::new(grid.width, grid.height);
        let visitors = if is_same_view {
            gaps::visitors(segmenter, &pair, samples, &modes.known_objects, now)
        } else {
            none.clone()
        };
        let mut mean = after_light::guess_behind(&visitors.dilated(segmenter.settings.guard + FRINGE), &pair, scale);

        // Where nothing has changed, the old average is a better background than these few frames.
        let made = Comparison { frame: &mean, ..pair };
        let differs = |x, y| made.distance_at(x, y) > 0.7 * segmenter.noise.tolerance(y * grid.width + x, scale);
        let changed = Bitmap::from_fn(grid.width, grid.height, differs).median();
        for span in grid.spans_of(&changed.dilated(2 * FRINGE).inverted()) {
            mean[span.clone()].iter_mut().zip(&old[span]).for_each(|(level, old)| *level = 0.5 * (*level + old));
        }
        let kind = if is_same_view && knock.is_none() { Cause::Light } else { Cause::Relearn };
        let is_new_mode = kind == Cause::Relearn || segmenter.region.share_under(&changed) > DENSE;
        self.restart(
            tracker,
            mean,
            &visitors,
            if is_new_mode { NextMode::New(kind) } else { NextMode::Same },
            now.rate,
        );
        (self.modes.is_first, self.modes.known_objects) = (false, visitors);
        (self.stillness, self.fixtures) = (Stillness::new(&grid), Fixtures(none));
        is_new_mode.then_some(SceneChange { kind, strength: None }).or(recalled)
    }

    /// Replaces the mean that training gave by a better one.
    pub fn repair(&mut self, tracker: &mut Tracker<f32>, mean: Vec<f32>, rate: FrameRate) {
        self.restart(tracker, mean, &self.modes.known_objects.clone(), NextMode::Same, rate);
    }
}
