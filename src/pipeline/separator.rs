//! The tracker as a run sees it: on pictures through the scene model, or on an array's own values.

use std::fs::File;

use anyhow::{Result, ensure};
use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::Settings;
use super::separated::Separated;
use crate::media::{Clip, Frame, npy, spool::scratch_file};
use crate::scene::{Bitmap, Buffer, Detail, Draft, Grid, Scene, TrainingSet};
use crate::subspace::offline::Offline;
use crate::subspace::{Tracker, training::Hints};

/// Image stacks count as video under the default support rule, which cannot take missing entries.
pub fn works_on_pictures(clip: &Clip, settings: &Settings) -> bool {
    clip.array.as_ref().is_none_or(|array| settings.scene.noise_support && array.levels.is_some() && !array.has_missing)
}

/// A frame, with its vector on the model's grid if the model works on pictures.
pub struct Prepared {
    pub frame: Frame,
    vector: Buffer,
}

impl Prepared {
    pub fn new(frame: Frame, grid: Option<Grid>) -> Self {
        let vector = grid.zip(frame.picture.as_ref()).map(|(grid, picture)| grid.reduce(picture)).unwrap_or_default();
        Self { frame, vector }
    }
}

/// Gathers the training frames.
pub enum Trainee {
    Pictures(TrainingSet),
    Values(Vec<f64>),
}

impl Trainee {
    pub fn new(clip: &Clip, grid: Option<Grid>, settings: &Settings) -> Self {
        grid.map_or(Self::Values(Vec::new()), |grid| {
            Self::Pictures(TrainingSet::new(clip.format, grid, &settings.scene, settings.tracker.rank))
        })
    }

    pub fn add(&mut self, prepared: &Prepared) {
        match self {
            Self::Pictures(set) => prepared.frame.picture.iter().for_each(|picture| set.add(picture, &prepared.vector)),
            Self::Values(values) => values.extend(prepared.frame.values.iter().flatten()),
        }
    }

    pub fn train(self, clip: &Clip, settings: &Settings, basis: Option<Array2<f64>>) -> Result<Model> {
        Ok(match self {
            Self::Pictures(set) => {
                let basis = basis.map(|basis| basis.mapv(|value| value as f32));
                let (scene, detail) = Scene::train(set, &settings.tracker, &settings.scene, basis.as_ref())?;
                Model::Pictures { scene: Box::new(scene), detail }
            }
            Self::Values(values) => {
                let dim = clip.format.samples();
                let frames = ArrayView2::from_shape((values.len() / dim, dim), &values)?;
                let hints = Hints { basis: basis.as_ref(), ..Hints::default() };
                Model::Values(Box::new(Tracker::fit(&frames, frames.nrows(), &settings.tracker, hints)?))
            }
        })
    }
}

/// The given first basis, if any, with one direction a row.
pub fn read_basis(settings: &Settings, dim: usize) -> Result<Option<Array2<f64>>> {
    let Some(path) = &settings.basis_file else { return Ok(None) };
    let basis = npy::read_matrix(path)?;
    let (rows, columns) = basis.dim();
    ensure!(
        rows == dim || columns == dim,
        "{} is {rows} x {columns}, but a basis for this input must be {dim} x r",
        path.display()
    );
    ensure!(basis.iter().all(|value| value.is_finite()), "{} holds values that are not finite", path.display());
    Ok(Some(if rows == dim { basis.t().as_standard_layout().into_owned() } else { basis }))
}

/// All that a run has learned, and that a model file holds.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    Pictures { scene: Box<Scene>, detail: Detail },
    Values(Box<Tracker<f64>>),
}

/// What offline mode keeps from one pass to the next.
enum Hindsight {
    None,
    /// The model as trained, to be repaired and run again.
    Start(Box<Scene>, Detail),
    Pictures(Offline<f32, File>),
    Values(Offline<f64, File>),
}

pub struct Separator {
    pub model: Model,
    hindsight: Hindsight,
    clip: Clip,
    /// Passes that come before the one whose results are written.
    pub preliminary_passes: usize,
}

impl Separator {
    pub fn new(mut model: Model, clip: &Clip, settings: &Settings, freeze: bool) -> Result<Self> {
        match &mut model {
            Model::Pictures { scene, .. } => {
                scene.set_mode(freeze, settings.tracker.offline && !settings.scene.noise_support)
            }
            Model::Values(tracker) => tracker.set_mode(freeze, settings.tracker.offline),
        }
        let (hindsight, preliminary_passes) = match &mut model {
            _ if !settings.tracker.offline => (Hindsight::None, 0),
            Model::Pictures { scene, detail } if settings.scene.noise_support => {
                let start = Hindsight::Start(scene.clone(), detail.clone());
                scene.note_repairs();
                (start, 1)
            }
            Model::Pictures { .. } => {
                (Hindsight::Pictures(Offline::new(scratch_file)?), settings.tracker.offline_passes)
            }
            Model::Values(_) => (Hindsight::Values(Offline::new(scratch_file)?), settings.tracker.offline_passes),
        };
        Ok(Self { model, hindsight, clip: clip.clone(), preliminary_passes })
    }

    /// Ends a preliminary pass. Returns whether the changes that it found stand, as later passes will find none.
    pub fn rewind(&mut self) -> Result<bool> {
        match (&mut self.hindsight, &mut self.model) {
            (Hindsight::Start(start, start_detail), Model::Pictures { scene, detail }) => {
                start.repair(start_detail, scene, detail);
                std::mem::swap(start, scene);
                std::mem::swap(start_detail, detail);
                self.hindsight = Hindsight::None;
                return Ok(false);
            }
            (Hindsight::Pictures(offline), Model::Pictures { scene, .. }) => offline.rewind(scene.tracker())?,
            (Hindsight::Values(offline), Model::Values(tracker)) => offline.rewind(tracker)?,
            _ => {}
        }
        Ok(true)
    }

    /// The two stages that a frame goes through, in order. They can run at once, on different frames.
    /// `wants_background` says of each frame's index whether its background is to be made.
    pub fn stages(
        &mut self,
        wants_background: impl Fn(u64) -> bool + Copy + Send,
    ) -> (impl FnMut(Prepared) -> Result<Tracked> + Send, impl FnMut(Tracked) -> Separated + Send) {
        let (hindsight, clip) = (&mut self.hindsight, &self.clip);
        let (mut scene, mut detail, mut tracker) = match &mut self.model {
            Model::Pictures { scene, detail } => (Some(scene), Some(detail), None),
            Model::Values(tracker) => (None, None, Some(tracker)),
        };
        let mut indices = 0..;
        let track = move |Prepared { frame, vector }| {
            let mut separated =
                Separated { frame, mask: Bitmap::default(), change: None, background: None, low_rank: None };
            let (mut draft, with_background) = (None, indices.next().is_some_and(wants_background));
            if let Some(scene) = &mut scene {
                let offline = if let Hindsight::Pictures(offline) = hindsight { Some(offline) } else { None };
                (draft, separated.change) = scene.step(vector, offline).map(|(draft, change)| (Some(draft), change))?;
            }
            if let Some(tracker) = &mut tracker {
                let offline = if let Hindsight::Values(offline) = hindsight { Some(offline) } else { None };
                separated.split_values(tracker, offline, clip, with_background)?;
            }
            Ok(Tracked { separated, draft, with_background })
        };
        let finish = move |Tracked { mut separated, draft, with_background }| {
            if let Some((draft, detail)) = draft.zip(detail.as_mut()) {
                separated.finish_picture(&draft, detail, clip, with_background);
            }
            separated
        };
        (track, finish)
    }
}

/// A frame between the two stages.
pub struct Tracked {
    separated: Separated,
    draft: Option<Draft>,
    with_background: bool,
}
