//! The stored types that several versions of the model file share.
//!
//! These types are a released format, so their names and fields never change. The live types are free to.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use subspace::stored::Tracker;

use crate::scene::background::ghosts;

/// `M` is a version's own type for a model.
#[derive(Serialize, Deserialize)]
pub struct Payload<M> {
    pub width: usize,
    pub height: usize,
    pub colour: bool,
    /// As a config file, so that keys which a later release adds take their defaults.
    pub settings: String,
    pub model: M,
}

/// That of versions 1 to 3, each with its own type `S` for a scene.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Model<S> {
    Pictures { scene: Box<S>, detail: Detail },
    Values(Box<Tracker<f64>>),
}

impl<M> Payload<M> {
    /// The same, with its model brought to a later version.
    pub fn migrated<T>(self, migrate: impl FnOnce(M) -> Result<T>) -> Result<Payload<T>> {
        let Self { width, height, colour, settings, model } = self;
        Ok(Payload { width, height, colour, settings, model: migrate(model)? })
    }
}

impl<S> Model<S> {
    /// The same, with its scene brought to a later version.
    pub fn migrated<T>(self, migrate: impl FnOnce(S) -> Result<T>) -> Result<Model<T>> {
        Ok(match self {
            Self::Pictures { scene, detail } => Model::Pictures { scene: Box::new(migrate(*scene)?), detail },
            Self::Values(tracker) => Model::Values(tracker),
        })
    }
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Grid {
    factor: usize,
    width: usize,
    height: usize,
    colour: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Bitmap {
    width: usize,
    height: usize,
    words: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct Stillness {
    looks: Vec<f32>,
    still_for: Vec<u32>,
    covered_for: Vec<u32>,
    pub watched: Bitmap,
}

#[derive(Serialize, Deserialize)]
pub struct PendingLook {
    pub first_frame: Vec<f32>,
    pub frames: u32,
}

#[derive(Deserialize)]
pub struct Detail {
    pub format: Format,
    pub grid: Grid,
    pub planes: Vec<DetailPlane>,
}

#[derive(Deserialize)]
pub struct DetailPlane {
    pub samples: Vec<f32>,
}

#[derive(PartialEq, Serialize, Deserialize)]
pub struct Format {
    width: usize,
    height: usize,
    channels: Channels,
    deep: bool,
    full_range: bool,
}

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Channels {
    Grey,
    Yuv420,
    Yuv422,
    Yuv444,
    Rgb,
}

impl From<picture::Grid> for Grid {
    fn from(picture::Grid { factor, width, height, colour }: picture::Grid) -> Self {
        Self { factor, width, height, colour }
    }
}

impl Grid {
    pub fn as_live(&self) -> picture::Grid {
        picture::Grid { factor: self.factor, width: self.width, height: self.height, colour: self.colour }
    }
}

impl From<picture::Format> for Format {
    fn from(picture::Format { width, height, channels, deep, full_range }: picture::Format) -> Self {
        let channels = match channels {
            picture::Channels::Grey => Channels::Grey,
            picture::Channels::Yuv420 => Channels::Yuv420,
            picture::Channels::Yuv422 => Channels::Yuv422,
            picture::Channels::Yuv444 => Channels::Yuv444,
            picture::Channels::Rgb => Channels::Rgb,
        };
        Self { width, height, channels, deep, full_range }
    }
}

impl Format {
    pub fn as_live(&self) -> picture::Format {
        let channels = match self.channels {
            Channels::Grey => picture::Channels::Grey,
            Channels::Yuv420 => picture::Channels::Yuv420,
            Channels::Yuv422 => picture::Channels::Yuv422,
            Channels::Yuv444 => picture::Channels::Yuv444,
            Channels::Rgb => picture::Channels::Rgb,
        };
        picture::Format {
            width: self.width,
            height: self.height,
            channels,
            deep: self.deep,
            full_range: self.full_range,
        }
    }
}

impl From<picture::Bitmap> for Bitmap {
    fn from(live: picture::Bitmap) -> Self {
        let (width, height) = live.size();
        Self { width, height, words: live.words().to_vec() }
    }
}

impl Bitmap {
    pub fn into_live(self, grid: &picture::Grid) -> Result<picture::Bitmap> {
        picture::Bitmap::from_words(grid.width, grid.height, self.words)
            .filter(|live| live.size() == (self.width, self.height))
            .context("a mask does not fit the grid")
    }
}

impl From<ghosts::Stillness> for Stillness {
    fn from(ghosts::Stillness { levels: looks, still_for, covered_for, watched, .. }: ghosts::Stillness) -> Self {
        Self { looks, still_for, covered_for, watched: watched.into() }
    }
}

impl Stillness {
    /// `objects` is the foreground among what it watches.
    pub fn into_live(self, objects: Bitmap, grid: &picture::Grid) -> Result<ghosts::Stillness> {
        let Self { looks, still_for, covered_for, watched } = self;
        ensure!(
            [looks.len(), still_for.len(), covered_for.len()] == [grid.cells(); 3],
            "its parts do not fit its grid"
        );
        Ok(ghosts::Stillness {
            levels: looks,
            still_for,
            covered_for,
            watched: watched.into_live(grid)?,
            objects: objects.into_live(grid)?,
        })
    }
}
