//! The stored types that several versions of the model file share.
//!
//! These types are a released format, so their names and fields never change. The live types are free to.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use subspace::stored::Tracker;

use crate::render::detail;
use crate::scene::background::ghosts;

/// `S` is a version's own type for a camera's model.
#[derive(Serialize, Deserialize)]
pub struct Payload<S> {
    pub width: usize,
    pub height: usize,
    pub colour: bool,
    /// As a config file, so that keys which a later release adds take their defaults.
    pub settings: String,
    pub model: Model<S>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Model<S> {
    Pictures { scene: Box<S>, detail: Detail },
    Values(Box<Tracker<f64>>),
}

impl<S> Payload<S> {
    /// The same, with a camera's model brought to a later version.
    pub fn migrated<T>(self, migrate: impl FnOnce(S) -> Result<T>) -> Result<Payload<T>> {
        let Self { width, height, colour, settings, model } = self;
        let model = match model {
            Model::Pictures { scene, detail } => Model::Pictures { scene: Box::new(migrate(*scene)?), detail },
            Model::Values(tracker) => Model::Values(tracker),
        };
        Ok(Payload { width, height, colour, settings, model })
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

#[derive(Serialize, Deserialize)]
pub struct Detail {
    format: Format,
    grid: Grid,
    planes: Vec<DetailPlane>,
}

#[derive(Serialize, Deserialize)]
struct DetailPlane {
    samples: Vec<f32>,
    seen: Vec<(f32, u8)>,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Format {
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

impl From<detail::Detail> for Detail {
    fn from(live: detail::Detail) -> Self {
        let planes = live.planes.into_iter().map(|plane| DetailPlane {
            samples: plane.samples,
            seen: plane.seen.into_iter().zip(plane.counts).collect(),
        });
        Self { format: live.format.into(), grid: live.grid.into(), planes: planes.collect() }
    }
}

impl Detail {
    /// Detail that was learned in another pixel format is of no use, and is learned again.
    pub fn into_live(self, format: picture::Format, grid: picture::Grid) -> Result<detail::Detail> {
        let mut live = detail::Detail::new(format, grid);
        if self.format != format.into() {
            return Ok(live);
        }
        ensure!(self.grid == grid.into() && self.planes.len() == live.planes.len(), "its detail does not fit its grid");
        for (plane, DetailPlane { samples, seen }) in live.planes.iter_mut().zip(self.planes) {
            let fits = samples.len() == plane.samples.len() && seen.len() == plane.seen.len();
            ensure!(fits && samples.iter().all(|sample| sample.is_finite()), "its detail is impossible");
            let (seen, counts) = seen.into_iter().unzip();
            *plane = detail::DetailPlane { samples, seen, counts };
        }
        Ok(live)
    }
}
