//! A camera's model as the library and the command line both run it, with a start that need not wait for training.

use std::sync::Arc;

use ndarray::Array2;
use picture::{Buffer, Picture};
use rayon::prelude::*;
use subspace::Result;
use subspace::offline::Passes;

use super::RunSettings;
use super::retraining::Retraining;
use crate::render::{Coarse, Purpose, Renderer};
use crate::scene::{Cause, FrameRate, Scene, SceneChange, TrainingSet};

/// An early model is learned again whenever it can have this many times as many frames.
const GROWTH: usize = 5;
/// The most samples of a model that will soon be replaced. More take longer, and give no better masks.
const INTERIM_SAMPLES: usize = 20;
/// A scene whose light keeps changing stops being learned again after this many times `t_train` frames.
const PATIENCE: usize = 3;
/// The frames that pass between the last that a model is learned from and the first that it splits: a third as many as
/// it is learned from, within these limits.
const DELAYS: (usize, usize) = (6, 32);

pub struct Camera {
    pub scene: Scene,
    pub early: Option<EarlyStart>,
    pub purpose: Purpose,
}

/// Some pictures of the next few `frames`, from the present one on.
pub struct Preview {
    pub after: Break,
    pub pictures: Vec<Picture>,
    pub frames: usize,
}

/// What lies between a frame and the one before it.
#[derive(Clone, Copy, PartialEq)]
pub enum Break {
    /// A gap in the recording.
    Gap,
    /// A sudden change of the picture, which may be a cut.
    Jump,
}

/// The training frames so far, of a model that was started without them.
pub struct EarlyStart {
    /// They all show the current mode.
    pub set: TrainingSet,
    pub settings: RunSettings,
    /// How many frames the present model was learned from.
    pub learned_from: usize,
    pub frames_left: usize,
    pub retraining: Option<Retraining>,
}

impl Camera {
    pub fn trained(scene: Scene, purpose: Purpose) -> Self {
        Self { scene, early: None, purpose }
    }

    /// Learns from `set`, whose frames are expected again. With `is_early`, it holds only the first frame, and the
    /// model is learned again as more come.
    pub fn train(
        set: TrainingSet,
        (is_early, purpose): (bool, Purpose),
        settings: &RunSettings,
        rate: FrameRate,
        basis: Option<&Array2<f32>>,
    ) -> Result<(Self, Renderer)> {
        let frames_left = PATIENCE * settings.tracker.t_train;
        let early = is_early.then(|| EarlyStart {
            set: set.emptied(),
            settings: settings.clone(),
            learned_from: 1,
            frames_left,
            retraining: None,
        });
        let (mut scene, renderer) = train(set, purpose, settings, rate, basis)?;
        if is_early {
            scene.tracker.end_training();
        }
        Ok((Self { scene, early, purpose }, renderer))
    }

    /// Splits the next `picture`, whose reduction to the grid is `vector`.
    pub fn step(
        &mut self,
        picture: &Picture,
        (vector, preview): (Buffer, Option<Preview>),
        passes: &mut Passes<f32>,
    ) -> Result<Coarse> {
        let mut fresh = self.improve(picture, &vector)?;
        let (grid, mut resumed) = (self.scene.grid, None);
        let is_break = |Preview { after, pictures, frames }: &Preview| {
            let last = || grid.reduce(&pictures[pictures.len() - 1]);
            *after == Break::Gap || self.scene.cuts_at(|| vector.clone(), last, *frames)
        };
        if let Some(Preview { pictures, .. }) = preview.filter(is_break) {
            let change = self.scene.resume_after_gap(pictures.par_iter().map(|picture| grid.reduce(picture)).collect());
            let is_cut = change.is_some_and(|change| change.kind == Cause::Relearn);
            if is_cut && Renderer::needs_plate(&self.scene, &picture.format, self.purpose) {
                fresh =
                    Some(Renderer::start(&self.scene, picture.format, self.scene.stills(&pictures)?, self.purpose)?);
            }
            resumed = Some(change);
        }
        let split = self.scene.step(vector, passes)?;
        let coarse = Coarse::of(&self.scene, split, resumed, fresh);
        let change = coarse.change;
        if let Some(early) = self.early.as_mut().filter(|_| change.is_some_and(SceneChange::is_new_mode)) {
            (early.set, early.retraining) = (early.set.emptied(), None);
        }
        Ok(coarse)
    }

    /// Adds a training frame. If a better model is due, takes it and returns its renderer.
    fn improve(&mut self, picture: &Picture, vector: &[f32]) -> Result<Option<Renderer>> {
        let Some(early) = self.early.as_mut().filter(|_| !self.scene.frozen) else { return Ok(None) };
        let (rate, t_train, mut renderer) = (self.scene.rate, early.settings.tracker.t_train, None);
        if let Some(trained) =
            early.retraining.as_mut().and_then(|retraining| retraining.advance((&early.settings, self.purpose), rate))
        {
            let (scene, fresh) = trained?;
            (self.scene, renderer) = (scene, Some(fresh));
            self.scene.tracker.end_training();
            // They may have been changed in the meantime.
            self.scene.maintenance.iter_mut().for_each(|own| own.segmenter.settings = early.settings.scene.clone());
            early.learned_from = early.retraining.take().map_or(0, |retraining| retraining.set.count);
        }
        if early.set.count < t_train {
            early.set.add(picture, Buffer::copy_of(vector));
        }
        early.frames_left = early.frames_left.saturating_sub(1);

        let stages = std::iter::successors(Some(t_train), |&frames| (frames > 0).then_some(frames / GROWTH));
        let next_stage = stages.take_while(|&frames| frames > early.learned_from).last();
        if early.retraining.is_none() && next_stage.is_some_and(|frames| early.set.count >= frames) {
            let delay = early.set.count.div_ceil(3).clamp(DELAYS.0, DELAYS.1);
            let max = if early.set.count < t_train { INTERIM_SAMPLES } else { usize::MAX };
            early.retraining =
                Some(Retraining::start(Arc::new(early.set.thinned(max)), delay, (&early.settings, self.purpose), rate));
        }
        if early.retraining.is_none() && (early.learned_from >= t_train || early.frames_left == 0) {
            self.early = None;
        }
        Ok(renderer)
    }
}

/// The model at both scales, from `set`.
pub fn train(
    mut set: TrainingSet,
    purpose: Purpose,
    settings: &RunSettings,
    rate: FrameRate,
    basis: Option<&Array2<f32>>,
) -> Result<(Scene, Renderer)> {
    let scene = Scene::train(&mut set, &settings.tracker, &settings.scene, rate, basis)?;
    let renderer = Renderer::start(&scene, set.format, set.into_stills(), purpose)?;
    Ok((scene, renderer))
}
