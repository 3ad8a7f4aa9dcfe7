//! A camera's whole model: the tracker, its support rule, and the corrections that video needs.

use ndarray::Array2;
use picture::{Bitmap, Bounds, Buffer, Grid, Picture, Warp};
use subspace::offline::Passes;
use subspace::training::Hints;
use subspace::{Result, Settings, Tracker};

use super::background::maintenance::Maintenance;
use super::background::modes::is_another_view;
use super::background::repairs::Repairs;
use super::{
    FrameContext, FrameOrigin, FrameRate, Region, SceneChange, SceneSettings, Segmenter, Split, State, Still,
    TrainingSet, blocks, contrast, initialisation, registration,
};

#[derive(Clone, Debug)]
pub struct Scene {
    pub grid: Grid,
    /// The smallest contrast scale that this footage can have.
    pub min_scale: f32,
    /// The level that counts as black.
    pub pedestal: f32,
    pub rate: FrameRate,
    /// The cells within any black bars or burnt-in strip.
    pub within_bars: Bounds,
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
        let within_bars = set.within_bars();
        let maintenance = settings.noise_support.then(|| {
            set.region = set.region.clone().within(&grid, within_bars);
            Ok::<_, subspace::Error>(Maintenance::new(initialisation::start(set, settings, rate)?, set.count as u32))
        });
        let maintenance = maintenance.transpose()?;
        let hints = Hints { resolution: Some(resolution.into()), offset_entries: Some(grid.cells()), basis };
        let tracker = Tracker::fit(set, set.count, tracking, hints)?;
        let min_scale = if settings.noise_support { contrast::min_scale(&set.format) } else { resolution };
        let mut scene = Self {
            grid,
            min_scale,
            pedestal: set.pedestal,
            rate,
            within_bars,
            tracker,
            maintenance,
            age: 0,
            frozen: false,
        };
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
        let region = region.within(&self.grid, self.within_bars);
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
        let origin = FrameOrigin { frame: self.age, warp: Warp::NONE, is_sample: true };
        let now = FrameContext { origin, rate: self.rate, scale, state: State::Steady };
        maintenance.resume_after_gap(&mut self.tracker, &samples, now, self.min_scale)
    }

    /// Whether the view cuts to another at the frame with the `first` vector, and holds still at least to the `last`,
    /// which is so many `frames` on.
    pub fn cuts_at(&self, first: impl FnOnce() -> Buffer, last: impl FnOnce() -> Buffer, frames: usize) -> bool {
        let Some(Segmenter { grid, region, settings, .. }) = self.maintenance.as_ref().map(|own| &own.segmenter) else {
            return false;
        };
        if self.frozen || settings.relearn_frames(self.rate).is_none_or(|wait| frames < wait as usize) {
            return false;
        }
        let (first, mean) = (first(), self.raised(self.tracker.mean()));
        let scale = contrast::scale_against(grid, &first, &mean).max(self.min_scale);
        let is_other = |vector: &[f32], known: &[f32]| {
            // A shaken frame has nothing in its usual place either.
            let moved = || {
                registration::find(grid, vector, known, scale, self.min_scale)
                    .map(|warp| warp.undo(grid, vector, known))
            };
            is_another_view(grid, region, vector, known, scale)
                && moved()
                    .filter(|_| settings.shake)
                    .is_none_or(|moved| is_another_view(grid, region, &moved, known, scale))
        };
        // A blank frame is the old view with no light on it, and may be the start of a fade.
        let levels = || region.sample(2000).map(|cell| first[cell]);
        let range = blocks::quantile(levels(), 0.995).zip(blocks::quantile(levels(), 0.005));
        range.is_some_and(|(high, low)| high - low > 20.0 * scale) && is_other(&first, &mean) && {
            let last = last();
            let blocks = blocks::compare(grid, &last, &first, scale);
            let agreement = blocks::agreement(region.blocks.iter().map(|&block| &blocks[block]), scale);
            agreement.is_none_or(|agreement| agreement > 0.5) && is_other(&last, &mean)
        }
    }

    /// Some `pictures` of the view that the model has just learned from them.
    pub fn stills(&self, pictures: &[Picture]) -> Result<Vec<Still>> {
        let mut trial = Self { frozen: true, ..self.clone() };
        let still = |picture: &Picture| {
            let Split { warp, mask, .. } = trial.step(self.grid.reduce(picture), &mut Passes::Online)?;
            let hidden = trial.maintenance.as_ref().map_or(mask, |own| own.segmenter.guarded.clone());
            Ok(Still { picture: picture.clone(), warp: warp.unwrap_or_default(), hidden, is_spare: false })
        };
        pictures.iter().map(still).collect()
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

    pub fn may_shake(&self) -> bool {
        self.maintenance.as_ref().is_some_and(|maintenance| maintenance.segmenter.settings.shake)
    }

    /// Whether a new mode has only just begun.
    pub fn is_settling(&self) -> bool {
        self.maintenance.as_ref().is_some_and(|own| own.modes.state(self.rate, self.frozen) == State::Settling)
    }

    /// The contrast scale of a `vector` of this footage.
    pub fn scale_of(&self, vector: &[f32]) -> f32 {
        contrast::scale(&self.grid, |cell| vector[cell]).max(self.min_scale)
    }

    /// One of the model's vectors, with the pedestal added back.
    pub fn raised(&self, vector: &[f32]) -> Buffer {
        let mut raised = Buffer::copy_of(vector);
        self.raise_luma(&mut raised, self.pedestal);
        raised
    }

    pub fn raise_luma(&self, vector: &mut [f32], by: f32) {
        if by != 0.0 {
            vector[..self.grid.cells()].iter_mut().for_each(|luma| *luma += by);
        }
    }
}
