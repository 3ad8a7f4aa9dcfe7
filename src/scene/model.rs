//! A camera's whole model: the tracker, its support rule, and the corrections that video needs.

use std::io::{Read, Seek, Write};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::picture::{Bitmap, Buffer, Grid};
use crate::scene::CoarseSplit;
use crate::scene::SceneSettings;
use crate::scene::TrainingSet;
use crate::scene::background::detail::Detail;
use crate::scene::background::maintenance::Maintenance;
use crate::scene::background::repairs::Repairs;
use crate::subspace::offline::Passes;
use crate::subspace::support::{INLIER, SupportRule};
use crate::subspace::training::Hints;
use crate::subspace::{Change, Observed, Result, Settings, Tracker};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// The paper's test found a new direction.
    Subspace,
    /// It was given in `change_times`.
    Known,
    /// Lights were switched.
    Light,
    /// A cut or a moved camera: the model was learned again.
    Relearn,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SceneChange {
    pub kind: Cause,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strength: Option<f64>,
}

impl From<Change> for SceneChange {
    fn from(change: Change) -> Self {
        Self { kind: if change.strength.is_some() { Cause::Subspace } else { Cause::Known }, strength: change.strength }
    }
}

#[derive(Clone, Debug)]
pub struct Scene {
    pub grid: Grid,
    /// One grey level of this footage, and the level that counts as its black.
    pub unit: f32,
    pub pedestal: f32,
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
        basis: Option<&Array2<f32>>,
    ) -> Result<(Self, Detail)> {
        let (grid, unit) = (set.grid, set.calibrate());
        let mut maintenance = None;
        if settings.noise_support {
            if settings.relearn_after > 0 {
                set.end_at_cut(unit);
            }
            maintenance = Some(Maintenance::new(set.find_empty_scene(settings, tracking, unit)?));
        }
        let hints = Hints { resolution: Some(unit.into()), offset_entries: Some(grid.cells()), basis };
        let tracker = Tracker::fit(&set, set.count, tracking, hints)?;
        let scene = Self { grid, unit, pedestal: set.pedestal, tracker, maintenance, age: 0, frozen: false };

        let mut detail = Detail::new(set.format, grid);
        if !grid.is_exact(&set.format) {
            let mut trial = Self { frozen: true, ..scene.clone() };
            for picture in set.pictures() {
                let draft = trial.step(grid.reduce(picture), &mut Passes::<_, std::io::Empty>::Online)?.0;
                detail.learn(picture, &draft.frame, &draft.covered, unit, (0, 1));
            }
        }
        Ok((scene, detail))
    }

    /// A frozen model follows gain and the learned directions, but learns nothing. `offline` is the paper's mode.
    pub fn set_mode(&mut self, frozen: bool, offline: bool) {
        self.frozen = frozen;
        self.tracker.set_mode(frozen, offline);
    }

    /// For offline mode with the default support rule: from now on, notes what shows the start to be wrong.
    pub fn note_repairs(&mut self) {
        self.maintenance.iter_mut().for_each(|maintenance| maintenance.repairs = Some(Repairs::new(&self.grid)));
    }

    /// Corrects this model and its detail, as trained, by what a pass over the frames found.
    pub fn repair(&mut self, detail: &mut Detail, later: &Self, later_detail: &Detail) {
        if let Some(repairs) = later.maintenance.as_ref().and_then(|maintenance| maintenance.repairs.as_ref()) {
            self.tracker.restart(repairs.applied_to(self.tracker.mean()), true);
            detail.copy_from(later_detail, &repairs.region);
        }
    }

    /// Splits the next frame, which is the grid's reduction of a picture.
    pub fn step<S: Read + Write + Seek>(
        &mut self,
        mut frame: Buffer,
        passes: &mut Passes<f32, S>,
    ) -> Result<(CoarseSplit, Option<SceneChange>)> {
        /// Detail changes slowly, so each frame teaches one row of cells in this many.
        const DETAIL_STRIPES: u64 = 16;
        self.raise_luma(&mut frame, -self.pedestal);
        let (observed, mut threshold) =
            (Observed { values: &frame, has_missing: false }, self.tracker.threshold_rule());
        let rule: &mut dyn SupportRule<f32> = match &mut self.maintenance {
            Some(maintenance) => &mut maintenance.segmenter,
            None => &mut threshold,
        };
        let change = passes.advance(&mut self.tracker, &observed, rule)?;
        self.age += 1;
        let global_change = self
            .maintenance
            .as_mut()
            .filter(|_| !self.frozen)
            .and_then(|maintenance| maintenance.review(&mut self.tracker, &frame, self.age));

        let (mask, covered) = match &self.maintenance {
            Some(maintenance) => (maintenance.segmenter.mask.clone(), maintenance.segmenter.guarded.clone()),
            None => {
                let mask = support_mask(&self.grid, self.tracker.support());
                (mask.clone(), mask.dilated(1))
            }
        };
        let tolerances = self
            .maintenance
            .as_ref()
            .filter(|_| self.grid.factor > 1)
            .map(|maintenance| maintenance.segmenter.noise.tolerances());
        let stripe = if global_change.is_some() {
            (0, 1)
        } else {
            ((self.age % DETAIL_STRIPES) as usize, DETAIL_STRIPES as usize)
        };
        let mut low_rank = Buffer::copy_of(self.tracker.low_rank());
        [&mut frame, &mut low_rank].into_iter().for_each(|vector| self.raise_luma(vector, self.pedestal));
        let detail_rows = (!self.frozen).then_some(stripe);
        let draft =
            CoarseSplit { grid: self.grid, frame, low_rank, mask, covered, tolerances, unit: self.unit, detail_rows };
        Ok((draft, global_change.map(|kind| SceneChange { kind, strength: None }).or(change.map(SceneChange::from))))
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
