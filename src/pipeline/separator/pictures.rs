//! Pictures, split by the scene model.

use anyhow::Result;
use media::{Clip, Frame};
use model::render::{Coarse, Detail};
use model::scene::background::audit::{Audit, Finding};
use model::scene::{FrameRate, Region, Scene, TrainingSet};
use model::subtractor::camera::Camera;
use ndarray::Array2;
use picture::{Bitmap, Buffer, Grid, Picture};
use subspace::offline::Passes;
use system::files::scratch_file;

use super::{Needs, Separator, Trainer, read_basis};
use crate::pipeline::lookahead::Cued;
use crate::pipeline::separated::Separated;
use crate::pipeline::{Job, SavedModel};

/// A frame, with its vector on the model's grid.
pub struct Reduced {
    frame: Frame,
    vector: Buffer,
    preview: Vec<Buffer>,
}

fn picture_of(frame: &Frame) -> &Picture {
    frame.picture.as_ref().expect("a clip that works on pictures has one in every frame")
}

pub struct PictureTrainer<'a> {
    job: &'a Job,
    clip: Clip,
    grid: Grid,
    basis: Option<Array2<f32>>,
    set: TrainingSet,
}

impl<'a> PictureTrainer<'a> {
    pub fn new(job: &'a Job, clip: &Clip, grid: Grid, watched: Option<&Bitmap>) -> Result<Self> {
        let basis = read_basis(&job.settings, grid.dim())?.map(|basis| basis.mapv(|value| value as f32));
        let mut set = TrainingSet::new(clip.format, grid, &job.settings.scene, job.settings.tracker.rank);
        watched.into_iter().for_each(|watched| set.region = Region::of_pixels(&grid, watched));
        Ok(Self { job, clip: clip.clone(), grid, basis, set })
    }
}

impl<'a> Trainer for PictureTrainer<'a> {
    type Input = Reduced;
    type Separator = PictureSeparator<'a>;

    fn preparation(&self) -> impl Fn(Cued) -> Reduced + Copy + Send + Sync + use<'a> {
        let grid = self.grid;
        move |Cued { frame, preview }| {
            let preview = preview.iter().map(|picture| grid.reduce(picture)).collect();
            Reduced { vector: grid.reduce(picture_of(&frame)), frame, preview }
        }
    }

    fn frames_wanted(&self) -> usize {
        if self.job.settings.input.at_once { 1 } else { self.job.settings.tracker.t_train }
    }

    fn add(&mut self, input: Reduced) {
        self.set.add(picture_of(&input.frame), input.vector);
    }

    fn train(self) -> Result<Self::Separator> {
        let (settings, rate) = (&self.job.settings, FrameRate(self.clip.fps()));
        let (camera, detail) = Camera::train(self.set, settings.input.at_once, settings, rate, self.basis.as_ref())?;
        PictureSeparator::new(self.job, self.clip, camera, detail)
    }

    fn load(self, saved: SavedModel) -> Result<Self::Separator> {
        let (mut scene, detail) =
            saved.into_scene(self.clip.format, self.grid, FrameRate(self.clip.fps()), &self.job.settings)?;
        scene.watch(self.set.region);
        PictureSeparator::new(self.job, self.clip, Camera::trained(scene), detail)
    }
}

pub struct PictureSeparator<'a> {
    job: &'a Job,
    clip: Clip,
    camera: Camera,
    detail: Detail,
    passes: Passes<f32>,
    /// In the default support rule's offline mode: the model as trained, to be repaired and run again.
    start: Option<(Scene, Detail)>,
}

impl<'a> PictureSeparator<'a> {
    fn new(job: &'a Job, clip: Clip, mut camera: Camera, detail: Detail) -> Result<Self> {
        let scene = &mut camera.scene;
        let mut tracking = job.settings.tracker.clone();
        let repairs = tracking.offline && job.settings.scene.noise_support;
        tracking.offline &= !repairs;
        scene.set_frozen(job.freeze);
        scene.tracker.set_offline(tracking.offline);
        let start = repairs.then(|| (scene.clone(), detail.clone()));
        if repairs {
            scene.note_repairs();
        }
        Ok(Self { job, clip, camera, detail, passes: Passes::new(&tracking, scratch_file)?, start })
    }
}

pub struct Tracked {
    frame: Frame,
    coarse: Coarse,
    finding: Option<Finding>,
    /// The model after this frame, if it is to be saved.
    scene: Option<Box<Scene>>,
}

impl Tracked {
    fn into_full_size(self, detail: &mut Detail, clip: &Clip, job: &Job, needs: Needs) -> Separated {
        let Self { frame, mut coarse, finding, scene } = self;
        coarse.teach(picture_of(&frame), detail);
        let mask = if needs.mask { coarse.mask(picture_of(&frame), detail) } else { Bitmap::default() };
        let background = coarse.background(detail);
        let low_rank = background.as_ref().filter(|_| needs.low_rank).and_then(|background| {
            // A stack of images keeps its own values wherever they are not covered.
            let filling = clip.array.as_ref()?.levels?.values(background);
            let values = frame.values.as_ref()?;
            let covered = mask.to_bytes();
            let planes = clip.format.planes();
            Some((0..values.len()).map(|i| if covered[i / planes] > 0 { filling[i] } else { values[i] }).collect())
        });
        let model = scene.map(|scene| Box::new(SavedModel::of_scene(*scene, detail.clone(), &job.settings)));
        Separated {
            frame,
            mask,
            whole_mask: None,
            finding,
            change: coarse.change,
            cues: Some(coarse.cues),
            background,
            low_rank,
            model,
        }
    }
}

impl Separator for PictureSeparator<'_> {
    type Input = Reduced;
    type Tracked = Tracked;

    fn preliminary_passes(&self) -> usize {
        if self.start.is_some() { 1 } else { self.job.settings.tracker.preliminary_passes() }
    }

    fn stages(
        &mut self,
    ) -> (impl FnMut(Reduced, Needs) -> Result<Tracked> + Send, impl FnMut(Tracked, Needs) -> Separated + Send) {
        let Self { camera, detail, passes, clip, job, .. } = self;
        let mut audit = job.destinations.files.as_ref().and_then(|_| Audit::new(&camera.scene));
        let track = move |Reduced { frame, vector, preview }, needs: Needs| {
            let follows_gap = !preview.is_empty();
            let coarse =
                camera.step(picture_of(&frame), (vector, preview), passes, needs.background || needs.low_rank)?;
            let finding = audit.as_mut().map(|audit| audit.observe(&camera.scene, follows_gap));
            Ok(Tracked { frame, coarse, finding, scene: needs.model.then(|| Box::new(camera.scene.clone())) })
        };
        (track, |tracked: Tracked, needs| tracked.into_full_size(detail, clip, job, needs))
    }

    fn scout(&self) -> Option<Scene> {
        self.camera.scene.maintenance.is_some().then(|| self.camera.scene.clone())
    }

    fn rewind(&mut self) -> Result<bool> {
        let Some((mut scene, mut detail)) = self.start.take() else {
            self.passes.rewind(&self.camera.scene.tracker)?;
            return Ok(true);
        };
        if let Some(repaired) = scene.repair(&self.camera.scene) {
            detail.copy_from(&self.detail, repaired);
        }
        (self.camera.scene, self.detail) = (scene, detail);
        Ok(false)
    }

    fn save(self) -> Result<SavedModel> {
        SavedModel::of_scene(self.camera.scene, self.detail, &self.job.settings)
    }
}
