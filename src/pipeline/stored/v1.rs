//! Version 1 of the model file's payload.
//!
//! These types are a released format, so their names and fields never change. The live types are free to.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::picture;
use crate::scene::background::{detail, ghosts, illumination, maintenance};
use crate::scene::foreground::{flicker, noise, segmenter};
use crate::scene::{self, SceneSettings};
use crate::subspace::stored::{MOST_FRAMES, Tracker};

#[derive(Serialize, Deserialize)]
pub struct Payload {
    pub width: usize,
    pub height: usize,
    pub colour: bool,
    /// As a config file, so that keys which a later release adds take their defaults.
    pub settings: String,
    pub model: Model,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    Pictures { scene: Box<Scene>, detail: Detail },
    Values(Box<Tracker<f64>>),
}

#[derive(Serialize, Deserialize)]
pub struct Scene {
    grid: Grid,
    unit: f32,
    pedestal: f32,
    tracker: Tracker<f32>,
    objects: Option<Objects>,
    age: u64,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Grid {
    factor: usize,
    width: usize,
    height: usize,
    colour: bool,
}

#[derive(Serialize, Deserialize)]
struct Objects {
    segmenter: Segmenter,
    stillness: Stillness,
    watch: Watch,
    flicker: Flicker,
    noise_frames: u32,
}

#[derive(Serialize, Deserialize)]
struct Segmenter {
    grid: Grid,
    noise: Noise,
    mask: Bitmap,
}

#[derive(Serialize, Deserialize)]
struct Noise {
    luma: Vec<f32>,
    texture: Vec<f32>,
    chroma: Vec<f32>,
    unit: f32,
}

#[derive(Serialize, Deserialize)]
struct Bitmap {
    width: usize,
    height: usize,
    words: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
struct Stillness {
    looks: Vec<f32>,
    still_for: Vec<u32>,
    covered_for: Vec<u32>,
    watched: Bitmap,
}

#[derive(Serialize, Deserialize)]
struct Watch {
    previous: Structure,
    usual_agreement: f32,
    lost_for: f32,
    settling_for: u32,
    wary_for: u32,
    trusted: Bitmap,
}

#[derive(Serialize, Deserialize)]
struct Structure {
    gradients: Vec<f32>,
    levels: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
struct Flicker {
    counts: Vec<u8>,
    restless: Bitmap,
    previous: Bitmap,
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
    fn into_live(self, grid: &picture::Grid) -> Result<picture::Bitmap> {
        picture::Bitmap::from_words(grid.width, grid.height, self.words)
            .filter(|live| live.size() == (self.width, self.height))
            .context("a mask does not fit the grid")
    }
}

impl From<scene::Scene> for Scene {
    fn from(live: scene::Scene) -> Self {
        let scene::Scene { grid, unit, pedestal, tracker, maintenance, age, .. } = live;
        Self { grid: grid.into(), unit, pedestal, tracker: tracker.into(), objects: maintenance.map(Into::into), age }
    }
}

impl Scene {
    pub fn into_live(self, grid: picture::Grid, settings: &SceneSettings) -> Result<scene::Scene> {
        let Self { unit, pedestal, age, .. } = self;
        let tracker = crate::Tracker::try_from(self.tracker)?;
        ensure!(self.grid == grid.into() && tracker.mean().len() == grid.dim(), "its grid does not fit its frames");
        ensure!(is_unit(unit) && (0.0..=255.0).contains(&pedestal), "its scale of grey levels is impossible");
        ensure!(age <= MOST_FRAMES, "its age is impossible");
        ensure!(self.objects.is_some() == settings.noise_support, "its support rule is not that of its settings");
        let maintenance = self.objects.map(|objects| objects.into_live(grid, settings)).transpose()?;
        Ok(scene::Scene { grid, unit, pedestal, tracker, maintenance, age, frozen: false })
    }
}

fn is_unit(unit: f32) -> bool {
    (1e-3..=1.0).contains(&unit)
}

impl From<maintenance::Maintenance> for Objects {
    fn from(live: maintenance::Maintenance) -> Self {
        let segmenter::Segmenter { grid, noise, mask, .. } = live.segmenter;
        let noise::Noise { luma, texture, chroma, unit } = noise;
        let ghosts::Stillness { looks, still_for, covered_for, watched } = live.stillness;
        let illumination::IlluminationMonitor { previous, usual_agreement, lost_for, settling_for, wary_for, trusted } =
            live.watch;
        let previous = Structure { gradients: previous.gradients, levels: previous.levels };
        let flicker = live.flicker;
        Self {
            segmenter: Segmenter { grid: grid.into(), noise: Noise { luma, texture, chroma, unit }, mask: mask.into() },
            stillness: Stillness { looks, still_for, covered_for, watched: watched.into() },
            watch: Watch { previous, usual_agreement, lost_for, settling_for, wary_for, trusted: trusted.into() },
            flicker: Flicker {
                counts: flicker.counts,
                restless: flicker.restless.into(),
                previous: flicker.previous.into(),
            },
            noise_frames: live.noise_frames,
        }
    }
}

impl Objects {
    fn into_live(self, grid: picture::Grid, settings: &SceneSettings) -> Result<maintenance::Maintenance> {
        let Noise { luma, texture, chroma, unit } = self.segmenter.noise;
        let Stillness { looks, still_for, covered_for, watched } = self.stillness;
        let Watch { previous, usual_agreement, lost_for, settling_for, wary_for, trusted } = self.watch;
        let flicker = self.flicker;
        let lengths =
            [luma.len(), texture.len(), looks.len(), still_for.len(), covered_for.len(), flicker.counts.len()];
        ensure!(lengths == [grid.cells(); 6] && chroma.len() == grid.chroma_cells(), "its parts do not fit its grid");
        let mut levels = luma.iter().chain(&texture).chain(&chroma);
        ensure!(is_unit(unit) && levels.all(|level| (0.0..1e12).contains(level)), "its noise is impossible");

        let mut segmenter =
            segmenter::Segmenter::new(grid, settings.clone(), noise::Noise { luma, texture, chroma, unit });
        segmenter.mask = self.segmenter.mask.into_live(&grid)?;
        Ok(maintenance::Maintenance {
            segmenter,
            stillness: ghosts::Stillness { looks, still_for, covered_for, watched: watched.into_live(&grid)? },
            watch: illumination::IlluminationMonitor {
                previous: illumination::Structure { gradients: previous.gradients, levels: previous.levels },
                usual_agreement,
                lost_for,
                settling_for,
                wary_for,
                trusted: trusted.into_live(&grid)?,
            },
            flicker: flicker::Flicker {
                counts: flicker.counts,
                restless: flicker.restless.into_live(&grid)?,
                previous: flicker.previous.into_live(&grid)?,
            },
            noise_frames: self.noise_frames,
            repairs: None,
        })
    }
}

impl From<detail::Detail> for Detail {
    fn from(live: detail::Detail) -> Self {
        let planes = live.planes.into_iter().map(|plane| DetailPlane { samples: plane.samples, seen: plane.seen });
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
            *plane = detail::DetailPlane { samples, seen };
        }
        Ok(live)
    }
}
