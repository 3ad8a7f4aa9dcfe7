//! A frame's way through the model: align, fit, segment, update.

use picture::{Bitmap, Buffer, Grid, Warp};
use subspace::offline::Passes;
use subspace::support::{INLIER, MISSING, OUTLIER};
use subspace::{Observed, Result};

use super::background::modes::Verdict;
use super::foreground::support;
use super::{Comparison, FrameContext, FrameOrigin, Scene, SceneChange, contrast, registration};

/// A frame's result on the grid. The mask is in the frame's place, and the tracker's fit is in the model's.
pub struct Split {
    /// With the pedestal taken off.
    pub frame: Buffer,
    pub scale: f32,
    /// How the camera has moved.
    pub warp: Option<Warp>,
    pub mask: Bitmap,
    pub change: Option<SceneChange>,
    /// Whether the last fit has been kept, as neither the light nor the camera has moved.
    pub is_calm: bool,
}

impl Scene {
    /// Splits the next frame, which is the grid's reduction of a picture, and learns from it.
    pub fn step(&mut self, mut frame: Buffer, passes: &mut Passes<f32>) -> Result<Split> {
        self.age += 1;
        self.raise_luma(&mut frame, -self.pedestal);
        let Self { grid, min_scale, rate, frozen, age, ref mut tracker, .. } = *self;
        let Some(maintenance) = &mut self.maintenance else { return self.step_as_in_the_paper(frame, passes) };
        let mut now = FrameContext {
            origin: FrameOrigin { frame: age, warp: Warp::NONE, is_sample: false },
            rate,
            scale: contrast::scale_against(&grid, &frame, tracker.low_rank()).max(min_scale),
            state: maintenance.modes.state(rate, frozen),
        };
        // In a calm frame, neither the camera nor the light has moved, so the last alignment and fit still hold.
        let calm = maintenance.segmenter.calm(&Comparison { grid, frame: &frame, model: tracker.low_rank() }, now);

        // Align: undo the camera's shake, and go back to an earlier illumination mode if that fits better.
        let may_shake = maintenance.segmenter.settings.shake && calm.is_none();
        let warp = may_shake.then(|| registration::find(&grid, &frame, tracker.mean(), now.scale, min_scale)).flatten();
        let steadied = warp.map(|warp| warp.undo(&grid, &frame, tracker.low_rank()));
        let seen = steadied.as_deref().unwrap_or(&frame);
        let recalled = calm.is_none().then(|| maintenance.recall(tracker, seen, now)).flatten();
        (now.origin.warp, now.state) = (warp.unwrap_or_default(), maintenance.modes.state(rate, frozen));

        // Fit: the l1 step of s-ReProCS.
        let l1 = calm.is_none().then(|| tracker.l1_step(seen)).transpose()?;

        // Segment: the network picks the support, and least squares improves the fit on the rest.
        let (outliers, model) = tracker.support_mut();
        let (pair, segmenter) = (Comparison { grid, frame: seen, model }, &mut maintenance.segmenter);
        let activity = calm.unwrap_or_else(|| segmenter.activity(&pair, now.scale, now.tiles_may_rest()));
        let found = segmenter.segment(&pair, &activity, now);
        support::mark(outliers, segmenter, &found, &pair, now.scale, maintenance.repairs.is_some());
        let is_refitted = l1.is_some();
        if let Some(l1) = l1 {
            tracker.least_squares(&Observed { values: seen, has_missing: false }, l1)?;
        }

        // Update. The tracker waits while a dense change is undecided, or it would learn half of it as a direction,
        // with any object that is in view. But it must not sleep through a change whose time the user has given.
        let verdict = maintenance.modes.judge(tracker, &maintenance.segmenter, seen, &found, is_refitted, now)?;
        let waits = !matches!(verdict, Verdict::SameMode) && tracker.settings().change_times.is_empty();
        tracker.set_frozen(frozen || waits);
        let new_direction = tracker.learn(seen)?.map(SceneChange::from);
        let (mask, change) = match verdict {
            Verdict::NewMode(change) => maintenance.begin_mode(tracker, seen, found.mask, change, now),
            Verdict::SameMode | Verdict::Undecided => {
                maintenance.learn(tracker, seen, &found, now);
                (found.mask, new_direction)
            }
        };

        let mask = warp.map(|warp| warp.apply(&mask)).unwrap_or(mask);
        Ok(Split { frame, scale: now.scale, warp, mask, change: recalled.or(change), is_calm: !is_refitted })
    }

    /// The tracker alone, with one threshold for the support.
    fn step_as_in_the_paper(&mut self, frame: Buffer, passes: &mut Passes<f32>) -> Result<Split> {
        let (grid, observed) = (self.grid, Observed { values: &frame, has_missing: false });
        let change = passes.advance_with(&mut self.tracker, &observed, |support| hide_chroma(&grid, support))?;
        let (mask, change) = (grid.cells_with(self.tracker.support(), OUTLIER), change.map(SceneChange::from));
        Ok(Split { frame, scale: self.min_scale, warp: None, mask, change, is_calm: false })
    }
}

/// Marks the chroma of every outlier as missing. It seldom passes the threshold itself, and would be learned as a tint.
fn hide_chroma(grid: &Grid, support: &mut [u8]) {
    let (luma, chroma) = support.split_at_mut(grid.cells());
    for plane in chroma.chunks_mut(grid.chroma_cells().max(1)) {
        for (y, row) in luma.chunks(grid.width).enumerate() {
            for (flag, cells) in plane[y / 2 * grid.chroma_width()..].iter_mut().zip(row.chunks(2)) {
                *flag = if *flag == INLIER && cells.contains(&OUTLIER) { MISSING } else { *flag };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outliers_chroma_is_left_out_and_the_mask_does_not_grow() {
        let grid = Grid { factor: 1, width: 5, height: 3, colour: true };
        let mut support = vec![INLIER; grid.dim()];
        support[14] = OUTLIER;
        hide_chroma(&grid, &mut support);
        let missing: Vec<usize> = (0..grid.dim()).filter(|&entry| support[entry] == MISSING).collect();
        assert_eq!((missing, grid.cells_with(&support, OUTLIER).count()), (vec![20, 26], 1));
    }
}
