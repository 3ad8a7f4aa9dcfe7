//! A stored scene, as versions 3 and 4 have it.
//!
//! These types are a format, so their names and fields never change. The live types are free to.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use subspace::stored::{MAX_FRAMES, Tracker};

use super::parts::{Bitmap, Grid, PendingLook, Stillness};
use crate::network::MAX_VALUE;
use crate::scene::background::after_light::Fixtures;
use crate::scene::background::{maintenance, modes};
use crate::scene::foreground::segmenter::Segmenter;
use crate::scene::foreground::{features, noise};
use crate::scene::{self, FrameRate, Region, SceneSettings, contrast};

#[derive(Serialize, Deserialize)]
pub struct Scene {
    pub grid: Grid,
    pub unit: f32,
    pub pedestal: f32,
    pub tracker: Tracker<f32>,
    pub maintenance: Option<Maintenance>,
    pub age: u64,
    /// Frames a second.
    pub rate: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Maintenance {
    pub noise: Noise,
    pub noise_frames: u32,
    /// Absent in a model that has been migrated.
    pub history: Option<History>,
    /// The values of the network's layers, which resting tiles keep.
    pub layers: Option<Vec<u8>>,
    pub guarded: Bitmap,
    pub stillness: Stillness,
    /// The foreground among what `stillness` watches.
    pub still_things: Bitmap,
    pub earlier_looks: Vec<EarlierLook>,
    pub lasted: u32,
    pub pending_look: Option<PendingLook>,
    pub known_things: Bitmap,
    pub came_with_light: Bitmap,
}

#[derive(Serialize, Deserialize)]
pub struct Noise {
    luma: Vec<f32>,
    chroma: Vec<f32>,
    mean_change: Vec<f32>,
    median_change: Vec<f32>,
    high_change: Vec<f32>,
    lagged: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct History {
    residual: Vec<f32>,
    trend: Vec<f32>,
    belief: Vec<u8>,
    tiles: Bitmap,
    excesses: Option<Vec<f32>>,
}

#[derive(Serialize, Deserialize)]
pub struct EarlierLook {
    pub mean: Vec<f32>,
    pub noise: Noise,
    pub lasted: u32,
}

impl From<scene::Scene> for Scene {
    fn from(live: scene::Scene) -> Self {
        let scene::Scene { grid, min_scale, pedestal, tracker, maintenance, age, rate, .. } = live;
        let maintenance = maintenance.map(|maintenance| Maintenance::of(maintenance, &tracker));
        Self {
            grid: grid.into(),
            unit: min_scale,
            pedestal,
            tracker: tracker.into(),
            maintenance,
            age,
            rate: Some(rate.0),
        }
    }
}

impl Scene {
    pub fn into_live(
        self,
        format: &picture::Format,
        grid: picture::Grid,
        rate: FrameRate,
        settings: &SceneSettings,
    ) -> Result<scene::Scene> {
        let Self { unit, pedestal, age, .. } = self;
        let mut tracker = subspace::Tracker::try_from(self.tracker)?;
        ensure!(self.grid == grid.into() && tracker.mean().len() == grid.dim(), "its grid does not fit its frames");
        ensure!(
            (1e-3..=1.0).contains(&unit) && (0.0..=255.0).contains(&pedestal),
            "its scale of grey levels is impossible"
        );
        ensure!(age <= MAX_FRAMES, "its age is impossible");
        ensure!(self.maintenance.is_some() == settings.noise_support, "its support rule is not that of its settings");
        let maintenance = self.maintenance.map(|stored| stored.into_live(grid, settings, &mut tracker)).transpose()?;
        let min_scale = if settings.noise_support { contrast::min_scale(format) } else { unit };
        let within_bars = scene::bars::within_bars(&grid, tracker.mean());
        Ok(scene::Scene { grid, min_scale, pedestal, rate, within_bars, tracker, maintenance, age, frozen: false })
    }
}

impl Maintenance {
    fn of(live: maintenance::Maintenance, tracker: &subspace::Tracker<f32>) -> Self {
        let maintenance::Maintenance { segmenter, stillness, modes, fixtures, noise_frames, .. } = live;
        let earlier = modes.earlier.into_iter().zip(tracker.earlier_means());
        Self {
            layers: segmenter.has_layers().then(|| segmenter.workspace.values()),
            noise: segmenter.noise.into(),
            noise_frames,
            history: Some(segmenter.history.into()),
            guarded: segmenter.guarded.into(),
            still_things: stillness.objects.clone().into(),
            stillness: stillness.into(),
            earlier_looks: earlier
                .map(|(mode, mean)| EarlierLook { mean: mean.to_vec(), noise: mode.noise.into(), lasted: mode.lasted })
                .collect(),
            lasted: modes.lasted,
            pending_look: modes
                .candidate
                .map(|modes::Candidate { first_frame, frames }| PendingLook { first_frame, frames }),
            known_things: modes.known_objects.into(),
            came_with_light: fixtures.0.into(),
        }
    }

    /// Gives `tracker` the pictures of the earlier modes.
    fn into_live(
        self,
        grid: picture::Grid,
        settings: &SceneSettings,
        tracker: &mut subspace::Tracker<f32>,
    ) -> Result<maintenance::Maintenance> {
        let mut segmenter = Segmenter::new(grid, settings.clone(), self.noise.into_live(&grid)?, Region::whole(&grid));
        segmenter.guarded = self.guarded.into_live(&grid)?;
        if let Some(history) = self.history {
            segmenter.history = history.into_live(&grid, segmenter.history.tiles.size())?;
        }
        if let Some(layers) = self.layers {
            ensure!(layers.iter().all(|&value| value <= MAX_VALUE), "its latest frames are impossible");
            segmenter.workspace.resume(&segmenter.history.tiles, &layers);
        }

        let pictures = self
            .earlier_looks
            .iter()
            .map(|mode| &mode.mean)
            .chain(self.pending_look.iter().map(|mode| &mode.first_frame));
        let fit = pictures.into_iter().all(|picture| picture.len() == grid.dim() && are_sane(picture));
        ensure!(fit && self.earlier_looks.len() <= modes::MAX_MODES, "its illumination modes are impossible");
        tracker.restore_earlier_means(self.earlier_looks.iter().map(|mode| mode.mean.as_slice().into()).collect());
        let earlier = |mode: EarlierLook| {
            Ok(modes::EarlierMode { noise: mode.noise.into_live(&grid)?, lasted: mode.lasted, is_first: false })
        };
        let modes = modes::Modes {
            earlier: self.earlier_looks.into_iter().map(earlier).collect::<Result<_>>()?,
            lasted: self.lasted,
            is_first: true,
            candidate: self
                .pending_look
                .map(|PendingLook { first_frame, frames }| modes::Candidate { first_frame, frames }),
            known_objects: self.known_things.into_live(&grid)?,
        };
        Ok(maintenance::Maintenance {
            segmenter,
            stillness: self.stillness.into_live(self.still_things, &grid)?,
            modes,
            fixtures: Fixtures(self.came_with_light.into_live(&grid)?),
            noise_frames: self.noise_frames,
            repairs: None,
        })
    }
}

impl From<noise::Noise> for Noise {
    fn from(noise::Noise { luma, chroma, mean_change, median_change, high_change, lagged }: noise::Noise) -> Self {
        Self { luma, chroma, mean_change, median_change, high_change, lagged }
    }
}

impl Noise {
    fn into_live(self, grid: &picture::Grid) -> Result<noise::Noise> {
        let Self { luma, chroma, mean_change, median_change, high_change, lagged } = self;
        let lengths = [&luma, &mean_change, &median_change, &high_change, &lagged].map(Vec::len);
        ensure!(lengths == [grid.cells(); 5] && chroma.len() == grid.chroma_cells(), "its parts do not fit its grid");
        let levels = [&luma, &chroma, &mean_change, &median_change, &high_change];
        ensure!(
            levels.into_iter().flatten().all(|level| (0.0..1e12).contains(level)) && are_sane(&lagged),
            "its noise is impossible"
        );
        Ok(noise::Noise { luma, chroma, mean_change, median_change, high_change, lagged })
    }
}

impl From<features::FeatureHistory> for History {
    fn from(features::FeatureHistory { residual, trend, belief, tiles, excesses }: features::FeatureHistory) -> Self {
        Self { residual, trend, belief, tiles: tiles.into(), excesses: Some(excesses) }
    }
}

impl History {
    fn into_live(self, grid: &picture::Grid, (width, height): (usize, usize)) -> Result<features::FeatureHistory> {
        let Self { residual, trend, belief, tiles, excesses } = self;
        let excesses = excesses.unwrap_or_else(|| vec![0.0; width * height]);
        let fits = [residual.len(), trend.len(), belief.len()] == [grid.cells(); 3] && excesses.len() == width * height;
        ensure!(fits, "its parts do not fit its grid");
        let is_possible = are_sane(&residual) && are_sane(&trend) && belief.iter().all(|&belief| belief <= MAX_VALUE);
        ensure!(is_possible, "its latest frames are impossible");
        Ok(features::FeatureHistory {
            residual,
            trend,
            belief,
            excesses,
            tiles: tiles.into_live(&picture::Grid { width, height, ..*grid })?,
        })
    }
}

pub fn are_sane(values: &[f32]) -> bool {
    values.iter().all(|value| value.abs() < 1e9)
}
