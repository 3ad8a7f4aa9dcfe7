//! The looks of a scene: with a lamp on and off, by day and in infrared, before and after a cut.
//!
//! The current look is the tracker's mean. Earlier looks are kept beside it, each as a direction of the subspace and
//! with its own noise. So no decision about the whole picture destroys anything: when an earlier look fits a frame
//! better than the current one, it is current again from that very frame.

use std::sync::Arc;

use crate::picture::{Bitmap, Blobs, Grid};
use crate::scene::blocks::{self, Block, DARK, Layout, SIDE, quantile};
use crate::scene::change::{Cause, SceneChange};
use crate::scene::comparison::Comparison;
use crate::scene::contrast;
use crate::scene::foreground::noise::Noise;
use crate::scene::foreground::segmenter::{Moment, Segmentation, Segmenter};
use crate::scene::region::Region;
use crate::scene::settings::FrameRate;
use crate::subspace::{Result, Tracker};

/// The most earlier looks that are kept. The rank limits them too.
pub const MOST_LOOKS: usize = 4;
/// With fewer frames than this, a look is not worth starting from.
pub const SHORTEST_SHOT: usize = 10;
/// The share of the picture from which a change may be a new look.
pub const DENSE: f32 = 0.1;
/// Seconds for which a change of light must stay put.
const SETTLING: f64 = 0.2;
/// A look that lasts fewer seconds than this was only a step on the way to another.
const FLEETING: f64 = 1.0;

/// What is known of a look besides its picture, which the tracker holds.
#[derive(Clone, Debug)]
pub struct EarlierLook {
    pub noise: Noise,
    /// Frames for which it has been current, in all.
    pub lasted: u32,
    pub is_first: bool,
}

/// A dense change that has not lasted long enough to be believed.
#[derive(Clone, Debug)]
pub struct Pending {
    /// The first frame since it was last put to the test.
    pub first_frame: Vec<f32>,
    pub frames: u32,
}

#[derive(Clone, Debug)]
pub struct Looks {
    /// In the order of the tracker's earlier means.
    pub earlier: Vec<EarlierLook>,
    /// Frames for which the current look has been current, in all.
    pub lasted: u32,
    /// Whether it is the one that this run began with.
    pub is_first: bool,
    pub pending: Option<Pending>,
    /// The foreground of the latest frame without a dense change.
    pub known_things: Bitmap,
}

impl Looks {
    pub fn new(grid: &Grid, lasted: u32) -> Self {
        Self {
            earlier: Vec::new(),
            lasted,
            is_first: true,
            pending: None,
            known_things: Bitmap::new(grid.width, grid.height),
        }
    }

    /// Makes an earlier look current if it fits `frame` clearly better.
    pub fn recall(
        &mut self,
        tracker: &mut Tracker<f32>,
        segmenter: &mut Segmenter,
        frame: &[f32],
        rate: FrameRate,
        unit: f32,
    ) -> Option<SceneChange> {
        let grid = segmenter.grid;
        let fits =
            tracker.earlier_means().iter().map(|look| fitting_share(&grid, &segmenter.region, frame, look, unit));
        let (index, best) = fits.enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        if best < fitting_share(&grid, &segmenter.region, frame, tracker.mean(), unit) + DENSE {
            return None;
        }
        let mut means = tracker.earlier_means().to_vec();
        let (mean, look) = (means.remove(index).to_vec(), self.earlier.remove(index));
        let is_same_view = !is_another_view(&grid, &segmenter.region, &mean, tracker.mean(), unit);
        let kind = if is_same_view { Cause::Light } else { Cause::Relearn };
        let noise = std::mem::replace(&mut segmenter.noise, look.noise);
        self.replace(tracker, (mean, means), noise, kind, rate, &grid);
        (self.lasted, self.is_first) = (look.lasted, look.is_first);
        segmenter.guarded = self.known_things.dilated(segmenter.settings.guard);
        Some(SceneChange { kind, strength: None })
    }

    /// Whether the current look has only just begun, so that the light may still be changing.
    pub fn is_new(&self, rate: FrameRate) -> bool {
        self.lasted < rate.frames(FLEETING, 5)
    }

    /// Whether a dense change has only just begun. An update that took in half of it would hide it from the test.
    pub fn is_deciding(&self, rate: FrameRate) -> bool {
        self.pending.as_ref().is_some_and(|pending| pending.frames < rate.frames(FLEETING, 5))
    }

    /// Watches for a change that is dense, stays put, and is not a thing.
    pub fn detect(
        &mut self,
        tracker: &Tracker<f32>,
        segmenter: &Segmenter,
        frame: &[f32],
        found: &Segmentation,
        is_calm: bool,
        Moment { rate, unit, .. }: Moment,
    ) -> Result<Option<SceneChange>> {
        let Segmenter { grid, settings, region, noise, .. } = segmenter;
        let (changed, layout) = (found.changed(), Layout::of(grid));
        self.lasted = self.lasted.saturating_add(1);
        // Light that the network has taken for a thing still lets the ground show.
        let shows_ground = || {
            let blocks = blocks::compare(grid, frame, tracker.mean(), unit);
            let inside = Blobs::of(&found.mask.eroded(SIDE / 2).and(&region.cells));
            blocks::survival(inside.iter().flat_map(|blob| layout.within(blob)).map(|block| &blocks[block]), unit) > 0.3
        };
        let is_light =
            || region.share_under(&found.light) > DENSE || (region.share_under(&found.mask) > DENSE && shows_ground());
        // The network knows nothing of cuts, and may take another view for any class or for none.
        let stands_out = || {
            let cells = region.sample(500);
            let is_off =
                |&cell: &usize| (frame[cell] - tracker.low_rank()[cell]).abs() > 2.0 * noise.tolerance(cell, unit);
            region.share_under(&changed) > DENSE
                || cells.clone().filter(is_off).count() as f32 > DENSE * cells.count() as f32
        };
        let is_cut = || !is_calm && stands_out() && is_another_view(grid, region, frame, tracker.mean(), unit);
        let (kind, wait) = match settings.relearn_frames(rate) {
            Some(wait) if is_cut() => (Cause::Relearn, wait),
            _ if settings.lights && is_light() => (Cause::Light, rate.frames(SETTLING, 3)),
            _ => {
                (self.pending, self.known_things) = (None, found.mask.clone());
                return Ok(None);
            }
        };
        let pending = self.pending.get_or_insert_with(|| Pending { first_frame: frame.to_vec(), frames: 0 });
        pending.frames = pending.frames.saturating_add(1);
        if pending.frames < wait || !(pending.frames - 1).is_multiple_of((wait - 1).max(1)) {
            return Ok(None);
        }
        let mut first = std::mem::replace(&mut pending.first_frame, frame.to_vec());
        // What covers the lens, or a camera that still swings, is unlike itself a moment before.
        let (since, usual) = (blocks::compare(grid, frame, &first, unit), layout.means(&noise.luma));
        let telling = region.blocks.iter().filter(|&&block| {
            (kind == Cause::Relearn || layout.is_under(block, &changed))
                && since[block].frame_energy > 12.0 * usual[block]
        });
        let is_at_rest =
            blocks::agreement(telling.map(|&block| &since[block]), unit).is_none_or(|agreement| agreement > 0.6);
        grid.spans_of(&region.cells.clone().inverted())
            .for_each(|span| first[span.clone()].copy_from_slice(&frame[span]));
        let strength = tracker.test_for_change(&[&first, frame])?.filter(|_| is_at_rest);
        Ok(strength.map(|strength| SceneChange { kind, strength: Some(strength) }))
    }

    /// Makes `mean` the current look. Returns whether the one before had lasted, so that the change is news.
    pub fn adopt(
        &mut self,
        tracker: &mut Tracker<f32>,
        segmenter: &Segmenter,
        mean: Vec<f32>,
        kind: Cause,
        rate: FrameRate,
    ) -> bool {
        let means = tracker.earlier_means().to_vec();
        self.replace(tracker, (mean, means), segmenter.noise.clone(), kind, rate, &segmenter.grid)
    }

    /// Puts the current look, which has `noise`, among the earlier `means` if it is worth keeping.
    fn replace(
        &mut self,
        tracker: &mut Tracker<f32>,
        (mean, mut means): (Vec<f32>, Vec<Arc<[f32]>>),
        noise: Noise,
        kind: Cause,
        rate: FrameRate,
        grid: &Grid,
    ) -> bool {
        let (lasted, is_first) = (std::mem::take(&mut self.lasted), std::mem::take(&mut self.is_first));
        let has_lasted = lasted >= rate.frames(FLEETING, 5);
        // A blank picture would fit any plain thing that comes close.
        let is_blank =
            30.0 * contrast::unit(grid, |cell| tracker.mean()[cell]) < contrast::unit(grid, |cell| mean[cell]);
        let room = tracker.settings().rank.min(MOST_LOOKS);
        if has_lasted && !is_blank && room > 0 {
            if let Some(briefest) =
                (0..means.len()).min_by_key(|&index| self.earlier[index].lasted).filter(|_| means.len() >= room)
            {
                means.remove(briefest);
                self.earlier.remove(briefest);
            }
            means.push(tracker.mean().into());
            self.earlier.push(EarlierLook { noise, lasted, is_first });
        }
        tracker.restart(mean, means, kind == Cause::Light);
        self.pending = None;
        has_lasted
    }
}

/// The share of the picture in which `frame` is `look` under one gain.
fn fitting_share(grid: &Grid, region: &Region, frame: &[f32], look: &[f32], unit: f32) -> f32 {
    let cells = region.sample(500);
    let levels: Vec<[f32; 2]> =
        cells.clone().map(|cell| [frame[cell], look[cell]].map(|level| level.max(0.0) + unit)).collect();
    let gain = quantile(levels.iter().map(|[seen, known]| seen / known), 0.5).unwrap_or(1.0);
    let pair = Comparison { grid: *grid, frame, model: look };
    let fits = |&cell: &usize| {
        let [seen, known] = [frame, look].map(|vector| pair.colour_at(vector, cell % grid.width, cell / grid.width));
        (0..3).map(|k| (seen[k] - gain * known[k]).abs()).sum::<f32>() < 2.0 * DARK * unit + 0.05 * seen[0]
    };
    cells.filter(fits).count() as f32 / levels.len().max(1) as f32
}

/// Whether nothing of `model` is left in `frame`: not its structure, and not a wide plain part of it either.
pub fn is_another_view(grid: &Grid, region: &Region, frame: &[f32], model: &[f32], unit: f32) -> bool {
    let blocks = blocks::compare(grid, frame, model, unit);
    let share = |test: &dyn Fn(&Block) -> bool| region.share_of_blocks(|block| test(&blocks[block]));
    let is_untouched = |block: &Block| {
        (block.gain - 1.0).abs() < 0.05 && (block.correlation() > 0.85 || block.new_edges() < (5.0 * unit).powi(2))
    };
    let kept = share(&|block| is_untouched(block) && block.keeps_structure());
    blocks::agreement(region.blocks.iter().map(|&block| &blocks[block]), unit).is_some_and(|agreement| agreement < 0.2)
        && kept < 0.02
        && share(&is_untouched) < 0.3
}
