//! A camera's model as the library and the command line both run it, with a start that need not wait for training.

use std::io::{Read, Seek, Write};

use ndarray::Array2;

use super::Settings;
use crate::picture::{Bitmap, Buffer, Picture};
use crate::scene::{CoarseSplit, Detail, FrameRate, Scene, SceneChange, TrainingSet};
use crate::subspace::{Result, offline::Passes};

/// An early model is learned again whenever it can have this many times as many frames.
const GROWTH: usize = 5;
/// A scene whose light keeps changing stops being learned again after this many times `t_train` frames.
const PATIENCE: usize = 3;

pub struct Camera {
    pub scene: Scene,
    early: Option<EarlyStart>,
}

/// The training frames so far, of a model that was started without them.
struct EarlyStart {
    /// They all show the current look.
    set: TrainingSet,
    settings: Settings,
    /// How many frames the present model was learned from.
    learned_from: usize,
    frames_left: usize,
}

/// A frame's result on the grid.
pub struct Coarse {
    split: CoarseSplit,
    pub change: Option<SceneChange>,
    /// The detail of a model that was learned again at this frame.
    fresh_detail: Option<Detail>,
}

impl Camera {
    pub fn trained(scene: Scene) -> Self {
        Self { scene, early: None }
    }

    /// Learns from `set`, whose frames are expected again. With `is_early`, it holds only the first frame, and the model
    /// is learned again as more come.
    pub fn train(
        set: TrainingSet,
        is_early: bool,
        settings: &Settings,
        rate: FrameRate,
        basis: Option<&Array2<f32>>,
    ) -> Result<(Self, Detail)> {
        let frames_left = PATIENCE * settings.tracker.t_train;
        let early = is_early.then(|| EarlyStart {
            set: set.emptied(),
            settings: settings.clone(),
            learned_from: 1,
            frames_left,
        });
        let (mut scene, detail) = Scene::train(set, &settings.tracker, &settings.scene, rate, basis)?;
        if is_early {
            scene.tracker.end_training();
        }
        Ok((Self { scene, early }, detail))
    }

    /// Splits the next `picture`, whose reduction to the grid is `vector`.
    pub fn step<S: Read + Write + Seek>(
        &mut self,
        picture: &Picture,
        vector: Buffer,
        passes: &mut Passes<f32, S>,
        wants_background: bool,
    ) -> Result<Coarse> {
        let fresh_detail = self.improve(picture, &vector)?;
        let (split, change) = self.scene.step(vector, passes, wants_background)?;
        if let Some(early) = self.early.as_mut().filter(|_| change.is_some_and(SceneChange::is_new_look)) {
            early.set = early.set.emptied();
        }
        Ok(Coarse { split, change, fresh_detail })
    }

    /// Adds a training frame. If that makes enough for a better model, learns it and returns its detail.
    fn improve(&mut self, picture: &Picture, vector: &[f32]) -> Result<Option<Detail>> {
        let Some(early) = self.early.as_mut().filter(|_| !self.scene.frozen) else { return Ok(None) };
        let Settings { tracker, scene, .. } = &early.settings;
        early.set.add(picture, Buffer::copy_of(vector));
        early.frames_left = early.frames_left.saturating_sub(1);

        let stages = std::iter::successors(Some(tracker.t_train), |&frames| (frames > 0).then_some(frames / GROWTH));
        let next_stage = stages.take_while(|&frames| frames > early.learned_from).last();
        let mut detail = None;
        if next_stage.is_some_and(|frames| early.set.count >= frames) {
            let trained = Scene::train(early.set.clone(), tracker, scene, self.scene.rate, None)?;
            (self.scene, detail) = (trained.0, Some(trained.1));
            self.scene.tracker.end_training();
            early.learned_from = early.set.count;
        }
        if early.learned_from >= tracker.t_train || early.frames_left == 0 {
            self.early = None;
        }
        Ok(detail)
    }
}

impl Coarse {
    /// Brings `detail` up to date. Frames must come in order, and this before the rest.
    pub fn teach(&mut self, picture: &Picture, detail: &mut Detail) {
        if let Some(fresh) = self.fresh_detail.take() {
            *detail = fresh;
        }
        self.split.teach(picture, detail);
    }

    pub fn mask(&self, picture: &Picture, detail: &Detail) -> Bitmap {
        self.split.mask(picture, detail)
    }

    pub fn background(&self, detail: &Detail) -> Option<Picture> {
        self.split.background(detail)
    }
}
