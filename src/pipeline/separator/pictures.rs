//! Pictures, split by the scene model.

use anyhow::{Context, Result};
use media::{Clip, Frame};
use model::render::{Coarse, Purpose, Renderer};
use model::scene::background::audit::{Audit, Finding};
use model::scene::{FrameRate, Region, Scene, TrainingSet};
use model::subtractor::camera::{Break, Camera, Preview};
use ndarray::Array2;
use picture::{Bitmap, Buffer, Grid, Picture};
use subspace::offline::Passes;
use subspace::support::{INLIER, OUTLIER};
use system::files::scratch_file;

use super::{Needs, Separator, Trainer, read_basis};
use crate::pipeline::lookahead::Cued;
use crate::pipeline::separated::Separated;
use crate::pipeline::{Job, RunSettings, SavedModel, plate};

/// A frame, with its vector on the model's grid.
pub struct Reduced {
    frame: Frame,
    vector: Buffer,
    preview: Option<Preview>,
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
    purpose: Purpose,
}

impl<'a> PictureTrainer<'a> {
    /// `needs` are those of every frame.
    pub fn new(
        job: &'a Job,
        clip: &Clip,
        grid: Grid,
        (watched, plate): (Option<&Bitmap>, Option<Picture>),
        needs: Needs,
    ) -> Result<Self> {
        let basis = read_basis(&job.settings, grid.dim())?.map(|basis| basis.mapv(|value| value as f32));
        let mut set = TrainingSet::new(clip.format, grid, &job.settings.scene, job.settings.tracker.rank);
        watched.into_iter().for_each(|watched| set.region = Region::of_pixels(&grid, watched));
        set.plate = plate.map(|picture| (picture, true));
        let is_kept = job.destinations.plate.is_some() || job.destinations.model.is_some();
        let purpose = if is_kept || needs.background || needs.low_rank { Purpose::Backgrounds } else { Purpose::Masks };
        Ok(Self { job, clip: clip.clone(), grid, basis, set, purpose })
    }
}

impl<'a> Trainer for PictureTrainer<'a> {
    type Input = Reduced;
    type Separator = PictureSeparator<'a>;

    fn preparation(&self) -> impl Fn(Cued) -> Reduced + Copy + Send + Sync + use<'a> {
        let grid = self.grid;
        move |Cued { frame, preview }| Reduced { vector: grid.reduce(picture_of(&frame)), frame, preview }
    }

    fn frames_wanted(&self) -> usize {
        if self.job.settings.input.at_once { 1 } else { self.job.settings.tracker.t_train }
    }

    fn add(&mut self, input: Reduced) -> Result<()> {
        self.set.add(picture_of(&input.frame), input.vector);
        Ok(())
    }

    fn look_ahead(&mut self, glimpses: impl FnOnce(u64) -> Result<Vec<Picture>>) -> Result<()> {
        let RunSettings { scene, input, .. } = &self.job.settings;
        if scene.noise_support && scene.clean_training && scene.ghosts && !input.at_once && self.set.plate.is_none() {
            let frames = scene.absorb_frames(FrameRate(self.clip.fps())).map_or(u64::MAX, u64::from);
            self.set.glimpses =
                frames.checked_sub(self.set.count as u64).map(glimpses).transpose()?.unwrap_or_default();
        }
        Ok(())
    }

    fn train(self) -> Result<Self::Separator> {
        let (settings, rate) = (&self.job.settings, FrameRate(self.clip.fps()));
        let (watched, plate) = (self.set.region.cells.clone(), self.set.plate.as_ref().and(self.job.plate.as_ref()));
        let trained =
            Camera::train(self.set, (settings.input.at_once, self.purpose), settings, rate, self.basis.as_ref());
        let (camera, renderer) = match plate {
            Some(path) => trained.with_context(|| plate::unusable(path))?,
            None => trained?,
        };
        PictureSeparator::new(self.job, self.clip, camera, FullSize { renderer, watched })
    }

    fn load(self, saved: SavedModel) -> Result<Self::Separator> {
        let (rate, watched) = (FrameRate(self.clip.fps()), self.set.region.cells.clone());
        let (mut scene, renderer) =
            saved.into_scene(self.clip.format, self.grid, rate, (&self.job.settings, self.purpose))?;
        scene.watch(self.set.region);
        PictureSeparator::new(self.job, self.clip, Camera::trained(scene, self.purpose), FullSize { renderer, watched })
    }
}

pub struct PictureSeparator<'a> {
    job: &'a Job,
    clip: Clip,
    camera: Camera,
    full_size: FullSize,
    passes: Passes<f32>,
    /// In the default support rule's offline mode: the model as trained, to be repaired and run again.
    start: Option<(Scene, Renderer)>,
}

impl<'a> PictureSeparator<'a> {
    fn new(job: &'a Job, clip: Clip, mut camera: Camera, full_size: FullSize) -> Result<Self> {
        let scene = &mut camera.scene;
        let mut tracking = job.settings.tracker.clone();
        let repairs = tracking.offline && job.settings.scene.noise_support;
        tracking.offline &= !repairs;
        scene.set_frozen(job.freeze);
        scene.tracker.set_offline(tracking.offline);
        let start = repairs.then(|| (scene.clone(), full_size.renderer.clone()));
        if repairs {
            scene.note_repairs();
        }
        Ok(Self { job, clip, camera, full_size, passes: Passes::new(&tracking, scratch_file)?, start })
    }
}

pub struct Tracked {
    frame: Frame,
    coarse: Coarse,
    finding: Option<Finding>,
    /// The model after this frame, if it is to be saved.
    scene: Option<Box<Scene>>,
}

/// The second stage.
struct FullSize {
    renderer: Renderer,
    /// The cells in which objects are taken out of a filled background.
    watched: Bitmap,
}

impl FullSize {
    fn finish(&mut self, tracked: Tracked, clip: &Clip, job: &Job, needs: Needs) -> Result<Separated> {
        let (Tracked { frame, mut coarse, finding, scene }, renderer) = (tracked, &mut self.renderer);
        let picture = picture_of(&frame);
        let matte = renderer.step(picture, &mut coarse, needs.mask)?;
        let (matte, mask) = (needs.matte.then(|| matte.clone()), matte.into_mask());
        let background =
            (needs.background || needs.low_rank).then(|| renderer.background(picture, &coarse)).transpose()?;
        let filled = background
            .as_ref()
            .filter(|_| needs.filled)
            .and_then(|own| renderer.filled(picture, &coarse, own, &self.watched));
        let plate = needs.plate.then(|| (renderer.still(&coarse), renderer.gain(picture, &coarse)));
        let low_rank = background.as_ref().filter(|_| needs.low_rank).and_then(|background| {
            let flags =
                |covered: u8| std::iter::repeat_n(if covered > 0 { OUTLIER } else { INLIER }, clip.format.planes());
            Some((
                clip.array.as_ref()?.levels?.values(background),
                mask.to_bytes().into_iter().flat_map(flags).collect(),
            ))
        });
        let model = scene.map(|scene| Box::new(SavedModel::of_scene(*scene, renderer.clone(), &job.settings)));
        let (change, cues) = (coarse.change, Some(coarse.cues));
        Ok(Separated {
            frame,
            mask,
            matte,
            whole_mask: None,
            finding,
            change,
            cues,
            background,
            filled,
            plate,
            low_rank,
            model,
        })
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
    ) -> (impl FnMut(Reduced, Needs) -> Result<Tracked> + Send, impl FnMut(Tracked, Needs) -> Result<Separated> + Send)
    {
        let Self { camera, full_size, passes, clip, job, .. } = self;
        let mut audit = job.destinations.files.as_ref().and_then(|_| Audit::new(&camera.scene));
        let track = move |Reduced { frame, vector, preview }, needs: Needs| {
            let follows_gap = preview.as_ref().is_some_and(|preview| preview.after == Break::Gap);
            let coarse = camera.step(picture_of(&frame), (vector, preview), passes)?;
            let finding = audit.as_mut().map(|audit| audit.observe(&camera.scene, follows_gap));
            Ok(Tracked { frame, coarse, finding, scene: needs.model.then(|| Box::new(camera.scene.clone())) })
        };
        (track, |tracked: Tracked, needs| full_size.finish(tracked, clip, job, needs))
    }

    fn scout(&self) -> Option<Scene> {
        self.camera.scene.maintenance.is_some().then(|| self.camera.scene.clone())
    }

    fn rewind(&mut self) -> Result<bool> {
        let Some((mut scene, mut renderer)) = self.start.take() else {
            self.passes.rewind(&self.camera.scene.tracker)?;
            return Ok(true);
        };
        if let Some(repaired) = scene.repair(&self.camera.scene) {
            renderer.mend(&self.full_size.renderer, repaired, &scene);
        }
        (self.camera.scene, self.full_size.renderer) = (scene, renderer);
        Ok(false)
    }

    fn directions(&self) -> Result<Array2<f64>> {
        Ok(self.camera.scene.tracker.settled_directions()?.mapv(f64::from))
    }

    fn save(self) -> Result<SavedModel> {
        SavedModel::of_scene(self.camera.scene, self.full_size.renderer, &self.job.settings)
    }
}
