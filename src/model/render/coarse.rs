//! A frame's result on the grid, as far as bringing it to full size needs it.

use std::sync::OnceLock;

use picture::{Bitmap, Buffer, Format, Matte, Warp};

use super::Renderer;
use super::matte::Notes;
use super::plate::{Lesson, News, Sighting};
use crate::scene::foreground::cues::Beliefs;
use crate::scene::{Cause, Cues, Scene, SceneChange, Split};

/// Seconds from one of the plate's lessons to the next, and at least so many frames, since a lesson is dear. In a
/// time-lapse, a quarter as many will do.
const LESSON_INTERVAL: (f64, u32) = (0.5, 16);
/// Seconds from one frame that the dynamics learn from to the next, and between the lessons of a new mode.
const SHORT_INTERVAL: f64 = 0.12;
/// Seconds for which an object that the scene's model has absorbed must have been there, before the plate shows it.
const PATIENCE: f64 = 10.0;

pub struct Coarse {
    pub cues: Cues,
    pub change: Option<SceneChange>,
    /// That of a model which has started again at this frame.
    pub(super) fresh: Option<Box<Renderer>>,
    /// Absent if the frame has no object, and under the paper's support rule.
    pub(super) notes: Option<Notes>,
    /// The frame on the plate, once that has learned from it.
    pub(super) sighting: OnceLock<Sighting>,
    /// From the scene's model to the frame, in cells. Absent if the camera is taken to be still.
    pub(super) warp: Option<Warp>,
    /// Whether the light and the camera are as they were in the frame before.
    pub(super) is_calm: bool,
    pub(super) mask: Bitmap,
    pub(super) guard: usize,
    pub(super) lesson: Option<Lesson>,
    pub(super) teaches_dynamics: bool,
    /// Under the paper's support rule, the tracker's fit is the background.
    pub(super) low_rank: Option<Buffer>,
    pub(super) number: u64,
}

impl Coarse {
    /// `split` is the latest frame of `scene`. Before it, the scene may have `resumed` after a gap or a cut.
    pub fn of(scene: &Scene, split: Split, resumed: Option<Option<SceneChange>>, fresh: Option<Renderer>) -> Self {
        let (Split { mut frame, scale, warp, mask, change, is_calm }, grid) = (split, scene.grid);
        let (fit, segmenter) = (scene.tracker.low_rank(), scene.maintenance.as_ref().map(|own| &own.segmenter));
        scene.raise_luma(&mut frame, scene.pedestal);
        let notes = segmenter.filter(|_| !mask.is_empty()).map(|own| Notes::of(scene, own, (&frame, &mask), warp));
        let beliefs = segmenter.map(|segmenter| Beliefs {
            objects: segmenter.history.belief.clone(),
            shadows: segmenter.shadows.clone(),
            warp: warp.unwrap_or_default(),
        });

        let change = resumed.flatten().or(change);
        let news = match change.map(|change| change.kind) {
            Some(Cause::Relearn) => News::AnotherView,
            Some(Cause::Light) => News::Changed,
            _ if resumed.is_some() || scene.is_settling() => News::Changed,
            _ => News::Nothing,
        };
        let (rate, (seconds, frames)) = (scene.rate, LESSON_INTERVAL);
        let usual = rate.frames(seconds, if rate.is_time_lapse() { frames / 4 } else { frames });
        let is_due = |frames: u32| !scene.frozen && scene.age.is_multiple_of(frames.into());
        let is_soon = is_due(rate.frames(SHORT_INTERVAL, 1));
        let is_new = resumed.is_some() || change.is_some_and(SceneChange::is_new_mode);
        let is_lesson = is_new || if news == News::Nothing { is_due(usual) } else { is_soon };
        let absorb_seconds = segmenter.map_or(seconds, |segmenter| segmenter.settings.absorb_seconds);
        let lessons = (rate.frames(absorb_seconds.min(PATIENCE), 4) / usual).clamp(1, u8::MAX.into()) as u8;
        let patience = (absorb_seconds > 0.0).then_some(lessons);
        Self {
            cues: Cues { grid, frame, scale, beliefs },
            change,
            fresh: fresh.map(Box::new),
            notes,
            sighting: OnceLock::new(),
            warp: scene.may_shake().then(|| warp.unwrap_or_default()),
            is_calm: is_calm && news == News::Nothing,
            mask,
            guard: segmenter.map_or(1, |segmenter| segmenter.settings.guard.max(1)),
            lesson: is_lesson.then(|| Lesson { fit: scene.raised(fit), news, patience }),
            teaches_dynamics: is_soon,
            low_rank: segmenter.is_none().then(|| scene.raised(fit)),
            number: scene.age,
        }
    }

    /// One in which cells are foreground whole.
    pub(super) fn plain_matte(&self, format: &Format) -> Matte {
        Matte::of_mask(self.mask.rescaled((format.width, format.height), (self.cues.grid.factor, 1)))
    }
}
