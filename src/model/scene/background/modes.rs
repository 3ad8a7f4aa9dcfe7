//! A scene's illumination modes: with a lamp on and off, by day and in infrared, before and after a cut.
//!
//! The current mode is the tracker's mean. Earlier modes are kept beside it, each as a direction of the subspace and
//! with its own noise. So a wrong decision destroys nothing: when an earlier mode fits a frame better than the current
//! one, it is current again from that very frame.

use std::sync::Arc;

use picture::{Bitmap, Blobs, Grid};
use subspace::{Result, Tracker};

use crate::scene::blocks::{self, Block, BlockGrid, DARK, SIDE, quantile};
use crate::scene::foreground::noise::tolerance;
use crate::scene::{
    Cause, Comparison, FrameContext, FrameRate, Noise, Region, SceneChange, Segmentation, Segmenter, State, contrast,
};

/// The most earlier modes that are kept. The rank limits them too.
pub const MAX_MODES: usize = 4;
/// The model does not start from a shot of fewer frames than this.
pub const SHORTEST_SHOT: usize = 10;
/// The share of the picture from which a change may be a new mode.
pub const DENSE: f32 = 0.1;
/// Seconds for which a change of light must stay put.
const LIGHT_DELAY: f64 = 0.2;
/// A mode that lasts fewer seconds than this was only a step on the way to another.
const FLEETING: f64 = 1.0;

/// What is known of a mode besides its picture, which the tracker holds.
#[derive(Clone, Debug)]
pub struct EarlierMode {
    pub noise: Noise,
    /// Frames for which it has been current, in all.
    pub lasted: u32,
    pub is_first: bool,
}

/// A dense change that has not lasted long enough to be believed.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// The frame at which it was first seen or last tested.
    pub first_frame: Vec<f32>,
    pub frames: u32,
}

/// What a frame says about the current mode.
pub enum Verdict {
    SameMode,
    /// A dense change has only just begun.
    Undecided,
    NewMode(SceneChange),
}

#[derive(Clone, Debug)]
pub struct Modes {
    /// In the order of the tracker's earlier means.
    pub earlier: Vec<EarlierMode>,
    /// Frames for which the current mode has been current, in all.
    pub lasted: u32,
    /// Whether it is the one that this run began with.
    pub is_first: bool,
    pub candidate: Option<Candidate>,
    /// The foreground of the latest frame without a dense change.
    pub known_objects: Bitmap,
}

impl Modes {
    pub fn new(grid: &Grid, lasted: u32) -> Self {
        Self {
            earlier: Vec::new(),
            lasted,
            is_first: true,
            candidate: None,
            known_objects: Bitmap::new(grid.width, grid.height),
        }
    }

    pub fn state(&self, rate: FrameRate, is_frozen: bool) -> State {
        match self.candidate {
            _ if is_frozen => State::Frozen,
            _ if is_fleeting(self.lasted, rate) => State::Settling,
            Some(_) => State::Changing,
            None => State::Steady,
        }
    }

    /// Watches for a change that is dense, stays put, and is not an object. Only a frame that `is_refitted` can be a
    /// cut.
    pub fn judge(
        &mut self,
        tracker: &Tracker<f32>,
        segmenter: &Segmenter,
        frame: &[f32],
        found: &Segmentation,
        is_refitted: bool,
        FrameContext { origin, rate, scale, state }: FrameContext,
    ) -> Result<Verdict> {
        if state == State::Frozen {
            return Ok(Verdict::SameMode);
        }
        let Segmenter { grid, settings, region, noise, .. } = segmenter;
        let (changed, layout) = (found.changed(), BlockGrid::of(grid));
        self.lasted = self.lasted.saturating_add(1);
        // The network may mistake light for an object. Under light, the background's structure still shows.
        let shows_background = || {
            let blocks = blocks::compare(grid, frame, tracker.mean(), scale);
            let inside = Blobs::of(&found.mask.eroded(SIDE / 2).and(&region.cells));
            blocks::survival(inside.iter().flat_map(|blob| layout.within(blob)).map(|block| &blocks[block]), scale)
                > 0.3
        };
        let is_light = || {
            region.share_under(&found.light) > DENSE || (region.share_under(&found.mask) > DENSE && shows_background())
        };
        // The network was not trained on cuts and may miss one, so the raw residual is checked too.
        let stands_out = || {
            let cells = region.sample(500);
            let is_off = |&cell: &usize| {
                let residual = frame[cell] - tracker.low_rank()[cell];
                // What stays just as it is, is no noise, however noisy the place has been.
                let variance = if (residual - noise.lagged[cell]).abs() < scale { 0.0 } else { noise.luma[cell] };
                residual.abs() > 2.0 * tolerance(variance, scale)
            };
            region.share_under(&changed) > DENSE
                || cells.clone().filter(is_off).count() as f32 > DENSE * cells.count() as f32
        };
        let is_cut = || is_refitted && stands_out() && is_another_view(grid, region, frame, tracker.mean(), scale);
        let (kind, wait) = match settings.relearn_frames(rate) {
            Some(wait) if is_cut() => (Cause::Relearn, wait),
            _ if settings.lights && is_light() => (Cause::Light, rate.frames(LIGHT_DELAY, 3)),
            _ => {
                (self.candidate, self.known_objects) = (None, found.mask.clone());
                return Ok(Verdict::SameMode);
            }
        };
        let candidate = self.candidate.get_or_insert_with(|| Candidate { first_frame: frame.to_vec(), frames: 0 });
        candidate.frames = candidate.frames.saturating_add(1);
        // The tracker does not wait for ever. A change that keeps failing the test is left to it.
        let so_far = if is_fleeting(candidate.frames, rate) { Verdict::Undecided } else { Verdict::SameMode };
        if candidate.frames < wait || !(candidate.frames - 1).is_multiple_of((wait - 1).max(1)) {
            return Ok(so_far);
        }
        let mut first = std::mem::replace(&mut candidate.first_frame, frame.to_vec());
        // The change must be at rest. A hand on the lens, or a camera that still swings, differs from the candidate's
        // first frame.
        let (since, usual) = (blocks::compare(grid, frame, &first, scale), layout.means(&noise.luma));
        let telling = region.blocks.iter().filter(|&&block| {
            (kind == Cause::Relearn || layout.is_under(block, &changed))
                && since[block].frame_energy > 12.0 * usual[block]
        });
        let is_at_rest =
            blocks::agreement(telling.map(|&block| &since[block]), scale).is_none_or(|agreement| agreement > 0.6);
        grid.spans_of(&region.cells.clone().inverted())
            .for_each(|span| first[span.clone()].copy_from_slice(&frame[span]));
        // A starved codec takes a few frames to make its first picture sharp, which is no new mode.
        let counts = is_at_rest && origin.frame > SHORTEST_SHOT as u64;
        let strength = tracker.test_for_change(&[&first, frame])?.filter(|_| counts);
        Ok(if strength.is_some() { Verdict::NewMode(SceneChange { kind, strength }) } else { so_far })
    }

    /// Ends the current mode, and adds it to the earlier `means` if it is worth keeping. `next` will replace it.
    pub fn shelve(
        &mut self,
        tracker: &Tracker<f32>,
        means: &mut Vec<Arc<[f32]>>,
        Segmenter { grid, noise, .. }: &Segmenter,
        next: &[f32],
        rate: FrameRate,
    ) {
        let (lasted, is_first) = (std::mem::take(&mut self.lasted), std::mem::take(&mut self.is_first));
        // A blank mode is not kept, since any plain object close to the lens would bring it back.
        let is_blank =
            30.0 * contrast::scale(grid, |cell| tracker.mean()[cell]) < contrast::scale(grid, |cell| next[cell]);
        let room = tracker.settings().rank.min(MAX_MODES);
        if !is_fleeting(lasted, rate) && !is_blank && room > 0 {
            if let Some(briefest) =
                (0..means.len()).min_by_key(|&index| self.earlier[index].lasted).filter(|_| means.len() >= room)
            {
                means.remove(briefest);
                self.earlier.remove(briefest);
            }
            means.push(tracker.mean().into());
            self.earlier.push(EarlierMode { noise: noise.clone(), lasted, is_first });
        }
    }
}

/// Whether so many `frames` are too few for a mode to count.
pub fn is_fleeting(frames: u32, rate: FrameRate) -> bool {
    frames < rate.frames(FLEETING, 5)
}

/// Which of the earlier modes fits `frame` clearly better than the current one, if any.
pub fn better_mode(tracker: &Tracker<f32>, segmenter: &Segmenter, frame: &[f32], scale: f32) -> Option<usize> {
    let fit = |mode: &[f32]| fitting_share(&segmenter.grid, &segmenter.region, frame, mode, scale);
    let fits = tracker.earlier_means().iter().map(|mode| fit(mode));
    let (index, best) = fits.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
    (best >= fit(tracker.mean()) + DENSE).then_some(index)
}

/// The share of the picture in which `frame` is `mode` under one gain.
fn fitting_share(grid: &Grid, region: &Region, frame: &[f32], mode: &[f32], scale: f32) -> f32 {
    let cells = region.sample(500);
    let levels: Vec<[f32; 2]> =
        cells.clone().map(|cell| [frame[cell], mode[cell]].map(|level| level.max(0.0) + scale)).collect();
    let gain = quantile(levels.iter().map(|[seen, known]| seen / known), 0.5).unwrap_or(1.0);
    let pair = Comparison { grid: *grid, frame, model: mode };
    let fits = |&cell: &usize| {
        let [seen, known] = [frame, mode].map(|vector| pair.colour_at(vector, cell % grid.width, cell / grid.width));
        (0..3).map(|k| (seen[k] - gain * known[k]).abs()).sum::<f32>() < 2.0 * DARK * scale + 0.05 * seen[0]
    };
    cells.filter(fits).count() as f32 / levels.len().max(1) as f32
}

/// Whether nothing of `model` is left in `frame`: not its structure, and not a wide plain part of it either.
pub fn is_another_view(grid: &Grid, region: &Region, frame: &[f32], model: &[f32], scale: f32) -> bool {
    let blocks = blocks::compare(grid, frame, model, scale);
    let share = |test: &dyn Fn(&Block) -> bool| region.share_of_blocks(|block| test(&blocks[block]));
    let is_untouched = |block: &Block| {
        (block.gain - 1.0).abs() < 0.05 && (block.correlation() > 0.85 || block.new_edges() < (5.0 * scale).powi(2))
    };
    let kept = share(&|block| is_untouched(block) && block.keeps_structure());
    blocks::agreement(region.blocks.iter().map(|&block| &blocks[block]), scale).is_some_and(|agreement| agreement < 0.2)
        && kept < 0.02
        && share(&is_untouched) < 0.3
}
