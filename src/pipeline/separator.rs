//! The tracker as a run sees it: on pictures through the scene model, or on an array's own values.

use std::fs::File;

use anyhow::{Context, Result, ensure};
use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::Settings;
use crate::media::{Clip, Frame, npy, spool::scratch_file};
use crate::scene::{Bitmap, Grid, Picture, Scene, SceneChange, TrainingSet};
use crate::subspace::offline::Offline;
use crate::subspace::support::OUTLIER;
use crate::subspace::{Tracker, training::Hints};

/// Image stacks count as video under the default support rule, which cannot take missing entries.
pub fn works_on_pictures(clip: &Clip, settings: &Settings) -> bool {
    clip.array.as_ref().is_none_or(|array| settings.scene.noise_support && array.levels.is_some() && !array.has_missing)
}

/// A frame, with its vector on the model's grid if the model works on pictures.
pub struct Prepared {
    pub frame: Frame,
    vector: Vec<f32>,
}

impl Prepared {
    pub fn new(frame: Frame, grid: Option<Grid>) -> Self {
        let vector = grid.zip(frame.picture.as_ref()).map(|(grid, picture)| grid.reduce(picture)).unwrap_or_default();
        Self { frame, vector }
    }
}

pub struct Separated {
    pub frame: Frame,
    pub mask: Bitmap,
    pub change: Option<SceneChange>,
    /// The low-rank picture, if it was asked for and the frames are pictures.
    pub background: Option<Picture>,
    /// For arrays, if it was asked for: the frame less its sparse part.
    pub low_rank: Option<Vec<f64>>,
}

impl Separated {
    /// Makes everything outside `region` background.
    pub fn confine_to(&mut self, region: &Bitmap) {
        if let Some((low_rank, values)) = self.low_rank.as_mut().zip(self.frame.values.as_ref()) {
            let watched = region.to_bytes();
            let planes = values.len() / watched.len();
            (0..values.len())
                .filter(|&i| watched[i / planes] == 0 && !values[i].is_nan())
                .for_each(|i| low_rank[i] = values[i]);
        }
        self.mask = std::mem::take(&mut self.mask).and(region);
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
            Self::Pictures(TrainingSet::new(clip.format, grid, &settings.scene))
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
                Model::Pictures(Box::new(Scene::train(set, &settings.tracker, &settings.scene, basis.as_ref())?))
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
    Pictures(Box<Scene>),
    Values(Box<Tracker<f64>>),
}

/// What offline mode keeps from one pass to the next.
enum Hindsight {
    None,
    /// The model as trained, to be repaired and run again.
    Start(Box<Scene>),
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
            Model::Pictures(scene) => scene.set_mode(freeze, settings.tracker.offline && !settings.scene.noise_support),
            Model::Values(tracker) => tracker.set_mode(freeze, settings.tracker.offline),
        }
        let (hindsight, preliminary_passes) = match &mut model {
            _ if !settings.tracker.offline => (Hindsight::None, 0),
            Model::Pictures(scene) if settings.scene.noise_support => {
                let start = scene.clone();
                scene.note_repairs();
                (Hindsight::Start(start), 1)
            }
            Model::Pictures(_) => (Hindsight::Pictures(Offline::new(scratch_file)?), settings.tracker.offline_passes),
            Model::Values(_) => (Hindsight::Values(Offline::new(scratch_file)?), settings.tracker.offline_passes),
        };
        Ok(Self { model, hindsight, clip: clip.clone(), preliminary_passes })
    }

    /// Ends a preliminary pass. Returns whether the changes that it found stand, as later passes will find none.
    pub fn rewind(&mut self) -> Result<bool> {
        match (&mut self.hindsight, &mut self.model) {
            (Hindsight::Start(start), Model::Pictures(scene)) => {
                start.repair(scene);
                std::mem::swap(start, scene);
                self.hindsight = Hindsight::None;
                return Ok(false);
            }
            (Hindsight::Pictures(offline), Model::Pictures(scene)) => offline.rewind(scene.tracker())?,
            (Hindsight::Values(offline), Model::Values(tracker)) => offline.rewind(tracker)?,
            _ => {}
        }
        Ok(true)
    }

    pub fn separate(&mut self, Prepared { frame, vector }: Prepared, with_background: bool) -> Result<Separated> {
        let format = self.clip.format;
        let levels = self.clip.array.as_ref().and_then(|array| array.levels);
        match &mut self.model {
            Model::Pictures(scene) => {
                let offline = if let Hindsight::Pictures(offline) = &mut self.hindsight { Some(offline) } else { None };
                let (mask, change) =
                    scene.step(frame.picture.as_ref().context("a frame has no picture")?, &vector, offline)?;
                let background = with_background.then(|| scene.background());
                let low_rank =
                    levels.zip(background.as_ref()).zip(frame.values.as_ref()).map(|((levels, background), values)| {
                        let (filling, covered) = (levels.values(background), mask.to_bytes());
                        (0..values.len())
                            .map(|i| if covered[i / format.planes()] > 0 { filling[i] } else { values[i] })
                            .collect()
                    });
                Ok(Separated { frame, mask, change, background, low_rank })
            }
            Model::Values(tracker) => {
                let values = frame.values.as_deref().context("a frame has no values")?;
                let (observed, mut rule) = (tracker.check(values)?, tracker.threshold_rule());
                let change = match &mut self.hindsight {
                    Hindsight::Values(offline) => offline.advance(tracker, &observed, &mut rule)?,
                    _ => tracker.advance(&observed, &mut rule)?,
                };
                let (support, planes) = (tracker.support(), format.planes());
                let mask = Bitmap::from_fn(format.width, format.height, |x, y| {
                    support[(y * format.width + x) * planes..][..planes].contains(&OUTLIER)
                });
                let low_rank = with_background.then(|| tracker.latest_step(values, None).low_rank);
                let background =
                    levels.filter(|_| with_background).map(|levels| levels.picture(tracker.low_rank(), format));
                Ok(Separated { frame, mask, change: change.map(SceneChange::from), background, low_rank })
            }
        }
    }
}
