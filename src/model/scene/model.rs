//! A camera's whole model: the tracker, its support rule, and the corrections that video needs.

use ndarray::Array2;
use picture::{Bitmap, Buffer, Grid};
use subspace::training::Hints;
use subspace::{Result, Settings, Tracker};

use super::background::maintenance::Maintenance;
use super::background::repairs::Repairs;
use super::{
    FrameContext, FrameOrigin, FrameRate, Region, SceneChange, SceneSettings, Shift, State, TrainingSet, contrast,
    initialisation,
};

#[derive(Clone, Debug)]
pub struct Scene {
    pub grid: Grid,
    /// The smallest contrast scale that this footage can have.
    pub min_scale: f32,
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
        set: &mut TrainingSet,
        tracking: &Settings,
        settings: &SceneSettings,
        rate: FrameRate,
        basis: Option<&Array2<f32>>,
    ) -> Result<Self> {
        let (grid, resolution) = (set.grid, set.calibrate());
        let maintenance = settings
            .noise_support
            .then(|| Maintenance::new(initialisation::start(set, settings, rate), set.count as u32));
        let hints = Hints { resolution: Some(resolution.into()), offset_entries: Some(grid.cells()), basis };
        let tracker = Tracker::fit(set, set.count, tracking, hints)?;
        let min_scale = if settings.noise_support { contrast::min_scale(&set.format) } else { resolution };
        let mut scene =
            Self { grid, min_scale, pedestal: set.pedestal, rate, tracker, maintenance, age: 0, frozen: false };
        scene.watch(set.region.clone());
        Ok(scene)
    }

    /// A frozen model follows gain and the learned directions, but learns nothing.
    pub fn set_frozen(&mut self, frozen: bool) {
        self.frozen = frozen;
        self.tracker.set_frozen(frozen);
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
    pub fn resume_after_gap(&mut self, mut samples: Vec<Buffer>) -> Option<SceneChange> {
        samples.iter_mut().for_each(|sample| self.raise_luma(sample, -self.pedestal));
        let maintenance = self.maintenance.as_mut().filter(|_| !self.frozen)?;
        let scale = contrast::scale_against(&self.grid, samples.first()?, self.tracker.mean()).max(self.min_scale);
        let origin = FrameOrigin { frame: self.age, shift: Shift::default(), is_sample: true };
        let now = FrameContext { origin, rate: self.rate, scale, state: State::Steady };
        maintenance.resume_after_gap(&mut self.tracker, &samples, now, self.min_scale)
    }

    /// For offline mode with the default support rule: from now on, notes what shows the start to be wrong.
    pub fn note_repairs(&mut self) {
        self.maintenance
            .iter_mut()
            .for_each(|maintenance| maintenance.repairs = Some(Repairs::new(&self.grid, self.tracker.mean())));
    }

    /// Corrects this model, as trained, by what a pass over the frames found. Returns the cells that have changed.
    pub fn repair<'a>(&mut self, later: &'a Self) -> Option<&'a Bitmap> {
        let repairs = later.maintenance.as_ref()?.repairs.as_ref()?;
        self.maintenance.as_mut()?.repair(&mut self.tracker, repairs.mean.clone(), self.rate);
        Some(&repairs.region)
    }

    pub fn raise_luma(&self, vector: &mut [f32], by: f32) {
        if by != 0.0 {
            vector[..self.grid.cells()].iter_mut().for_each(|luma| *luma += by);
        }
    }
}
