//! A camera's whole model: the tracker, its support rule, and the corrections that video needs.

use std::io::{Read, Seek, Write};

use ndarray::Array2;

use super::background::maintenance::Maintenance;
use super::background::repairs::Repairs;
use super::comparison::Comparison;
use super::foreground::cues::{Beliefs, Cues};
use super::foreground::segmenter::{Moment, Segmenter};
use super::foreground::{outline::Silhouette, probe::Origin};
use super::registration::Shift;
use super::{
    CoarseSplit, Detail, FrameRate, Region, SceneChange, SceneSettings, TrainingSet, contrast, initialisation,
};
use crate::picture::{Bitmap, Buffer, Grid, Picture};
use crate::subspace::offline::Passes;
use crate::subspace::support::INLIER;
use crate::subspace::training::Hints;
use crate::subspace::{Observed, Result, Settings, Tracker};

#[derive(Clone, Debug)]
pub struct Scene {
    pub grid: Grid,
    /// The smallest unit that this footage can have.
    pub finest_unit: f32,
    /// The level that counts as black.
    pub pedestal: f32,
    pub rate: FrameRate,
    pub tracker: Tracker<f32>,
    /// Absent when the paper's threshold picks the support.
    pub maintenance: Option<Maintenance>,
    /// Frames so far.
    pub age: u64,
    pub frozen: bool,
}

impl Scene {
    /// Learns from `set`. The same frames are expected again, and then the rest.
    pub fn train(
        mut set: TrainingSet,
        tracking: &Settings,
        settings: &SceneSettings,
        rate: FrameRate,
        basis: Option<&Array2<f32>>,
    ) -> Result<(Self, Detail)> {
        let (grid, resolution) = (set.grid, set.calibrate());
        let maintenance = settings
            .noise_support
            .then(|| Maintenance::new(initialisation::start(&mut set, settings, rate), set.count as u32));
        let hints = Hints { resolution: Some(resolution.into()), offset_entries: Some(grid.cells()), basis };
        let tracker = Tracker::fit(&set, set.count, tracking, hints)?;
        let finest_unit = if settings.noise_support { contrast::finest_unit(&set.format) } else { resolution };
        let mut scene =
            Self { grid, finest_unit, pedestal: set.pedestal, rate, tracker, maintenance, age: 0, frozen: false };
        scene.watch(set.region.clone());

        let mut detail = Detail::new(set.format, grid);
        if !grid.is_exact(&set.format) {
            let mut trial = Self { frozen: true, ..scene.clone() };
            for picture in set.pictures() {
                let split = trial.step(grid.reduce(picture), &mut Passes::<_, std::io::Empty>::Online, false)?.0;
                detail.learn(picture, &split.cues.frame, &split.covered, split.cues.unit, (0, 1));
            }
        }
        Ok((scene, detail))
    }

    /// A frozen model follows gain and the learned directions, but learns nothing. `offline` is the paper's mode.
    pub fn set_mode(&mut self, frozen: bool, offline: bool) {
        self.frozen = frozen;
        self.tracker.set_mode(frozen, offline);
    }

    /// From now on, decides about light and cuts by what `region` shows.
    pub fn watch(&mut self, region: Region) {
        if let Some(maintenance) =
            self.maintenance.as_mut().filter(|_| (1..self.grid.cells()).contains(&region.cells.count()))
        {
            let mut entries: Vec<usize> = self.grid.spans_of(&region.cells).flatten().collect();
            entries.sort_unstable();
            entries.dedup();
            self.tracker.prefer(entries);
            maintenance.segmenter.region = region;
        }
    }

    /// The cells that are watched, under the default support rule.
    pub fn watched(&self) -> Option<&Bitmap> {
        self.maintenance.as_ref().map(|maintenance| &maintenance.segmenter.region.cells)
    }

    /// Makes ready for the frames after a gap, of whose first seconds these are some `samples`.
    pub fn begin_take(&mut self, mut samples: Vec<Buffer>) -> Option<SceneChange> {
        samples.iter_mut().for_each(|sample| self.raise_luma(sample, -self.pedestal));
        let maintenance = self.maintenance.as_mut().filter(|_| !self.frozen)?;
        let unit = contrast::unit_against(&self.grid, samples.first()?, self.tracker.mean()).max(self.finest_unit);
        let origin = Origin { frame: self.age, shift: Shift::default(), is_sample: true };
        let now = Moment { origin, rate: self.rate, unit, frozen: false };
        maintenance.begin_take(&mut self.tracker, &samples, now, self.finest_unit)
    }

    /// For offline mode with the default support rule: from now on, notes what shows the start to be wrong.
    pub fn note_repairs(&mut self) {
        self.maintenance
            .iter_mut()
            .for_each(|maintenance| maintenance.repairs = Some(Repairs::new(&self.grid, self.tracker.mean())));
    }

    /// Corrects this model and its detail, as trained, by what a pass over the frames found.
    pub fn repair(&mut self, detail: &mut Detail, later: &Self, later_detail: &Detail) {
        if let Some(repairs) = later.maintenance.as_ref().and_then(|maintenance| maintenance.repairs.as_ref()) {
            self.tracker.restart(repairs.mean.clone(), self.tracker.earlier_means().to_vec(), true);
            detail.copy_from(later_detail, &repairs.region);
        }
    }

    /// Splits the next frame, which is the grid's reduction of a picture.
    pub fn step<S: Read + Write + Seek>(
        &mut self,
        mut frame: Buffer,
        passes: &mut Passes<f32, S>,
        wants_background: bool,
    ) -> Result<(CoarseSplit, Option<SceneChange>)> {
        // Detail changes slowly, so each frame teaches one row of cells in this many. Where cells are pixels, it is
        // only that of the tint.
        let stripes = if self.grid.factor == 1 { 64 } else { 16 };
        self.age += 1;
        self.raise_luma(&mut frame, -self.pedestal);
        let (mut split, change) = self.split(frame, passes, wants_background)?;
        split
            .low_rank
            .iter_mut()
            .chain([&mut split.cues.frame])
            .for_each(|vector| self.raise_luma(vector, self.pedestal));
        let is_new_look = change.is_some_and(SceneChange::is_new_look);
        let stripe = if is_new_look { (0, 1) } else { ((self.age % stripes) as usize, stripes as usize) };
        split.detail_rows = (!self.frozen).then_some(stripe);
        Ok((split, change))
    }

    fn split<S: Read + Write + Seek>(
        &mut self,
        frame: Buffer,
        passes: &mut Passes<f32, S>,
        wants_background: bool,
    ) -> Result<(CoarseSplit, Option<SceneChange>)> {
        let (grid, tracker) = (self.grid, &mut self.tracker);
        let Some(maintenance) = &mut self.maintenance else {
            let change = passes.advance(
                tracker,
                &Observed { values: &frame, has_missing: false },
                &mut tracker.threshold_rule(),
            )?;
            let mask = support_mask(&grid, tracker.support());
            let split = CoarseSplit {
                cues: Cues { grid, frame, unit: self.finest_unit, beliefs: None },
                low_rank: wants_background.then(|| Buffer::copy_of(tracker.low_rank())),
                silhouette: Silhouette::of_whole_cells(grid, &mask),
                covered: mask.dilated(1),
                mask,
                detail_rows: None,
            };
            return Ok((split, change.map(SceneChange::from)));
        };
        let unit = contrast::unit_against(&grid, &frame, tracker.low_rank()).max(self.finest_unit);
        let origin = Origin { frame: self.age, shift: Shift::default(), is_sample: false };
        let mut now = Moment { origin, rate: self.rate, unit, frozen: self.frozen };
        let calm = maintenance.calm(tracker, &frame, now);
        let may_shake = maintenance.segmenter.settings.shake && calm.is_none();
        let shift = may_shake.then(|| Shift::between(&grid, &frame, tracker.mean(), unit, self.finest_unit)).flatten();
        now.origin.shift = shift.unwrap_or_default();
        let steadied = shift.map(|shift| shift.undo(&grid, &frame, tracker.low_rank()));
        let seen = steadied.as_deref().unwrap_or(&frame);
        let Maintenance { looks, segmenter, .. } = maintenance;
        let recalled = if calm.is_some() { None } else { looks.recall(tracker, segmenter, seen, now.rate, unit) };
        let (mut mask, change) = maintenance.step(tracker, seen, calm, now)?;

        let mut covered = maintenance.segmenter.guarded.clone();
        let shaken = shift.and_then(|shift| {
            (mask, covered) = (shift.apply(&mask), shift.apply(&covered));
            let has_outline = grid.factor > 1 && !mask.is_empty();
            (wants_background || has_outline).then(|| shift.reversed().undo(&grid, tracker.low_rank(), &frame))
        });
        let pair = Comparison { grid, frame: &frame, model: shaken.as_deref().unwrap_or(tracker.low_rank()) };
        let silhouette = Silhouette::of(&mask, &pair, &maintenance.segmenter.noise, self.pedestal, unit);
        let low_rank = wants_background.then(|| shaken.unwrap_or_else(|| Buffer::copy_of(tracker.low_rank())));
        let Segmenter { history, shadows, .. } = &maintenance.segmenter;
        let beliefs =
            Some(Beliefs { things: history.belief.clone(), shadows: shadows.clone(), shift: now.origin.shift });
        let cues = Cues { grid, frame, unit, beliefs };
        Ok((CoarseSplit { cues, low_rank, mask, silhouette, covered, detail_rows: None }, recalled.or(change)))
    }

    /// The latest frame's low-rank picture, in the camera's usual place.
    pub fn background(&self, detail: &Detail) -> Picture {
        let mut vector = Buffer::copy_of(self.tracker.low_rank());
        self.raise_luma(&mut vector, self.pedestal);
        detail.render(&vector)
    }

    fn raise_luma(&self, vector: &mut [f32], by: f32) {
        if by != 0.0 {
            vector[..self.grid.cells()].iter_mut().for_each(|luma| *luma += by);
        }
    }
}

/// The cells whose luma or chroma is in the support.
fn support_mask(grid: &Grid, support: &[u8]) -> Bitmap {
    let (luma, chroma) = support.split_at(grid.cells());
    let (u, v) = chroma.split_at(grid.chroma_cells());
    Bitmap::from_fn(grid.width, grid.height, |x, y| {
        let shared = y / 2 * grid.chroma_width() + x / 2;
        luma[y * grid.width + x] != INLIER || (grid.colour && u[shared] | v[shared] != INLIER)
    })
}
