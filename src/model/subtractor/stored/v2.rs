//! Version 2 of a camera's stored model, and its migration to version 3.
//!
//! The subspace, the modes, the variances, the masks and the times at rest carry over. A cell's usual change is worked
//! out from its variance. The rest served a support rule that has no counterpart, and is not read.

use serde::Deserialize;
use subspace::stored::Tracker;

use super::parts::{Bitmap, Grid, PendingLook, Stillness};
use super::v3;
use crate::scene::foreground::noise;

#[derive(Deserialize)]
pub struct Scene {
    pub grid: Grid,
    pub unit: f32,
    pub pedestal: f32,
    pub tracker: Tracker<f32>,
    pub maintenance: Option<Maintenance>,
    pub age: u64,
    pub rate: Option<f64>,
}

#[derive(Deserialize)]
pub struct Maintenance {
    pub noise: Noise,
    pub noise_frames: u32,
    pub guarded: Bitmap,
    pub stillness: Stillness,
    pub earlier_looks: Vec<EarlierLook>,
    pub lasted: u32,
    pub pending_look: Option<PendingLook>,
    pub known_things: Bitmap,
    pub came_with_light: Bitmap,
}

#[derive(Deserialize)]
pub struct Noise {
    luma: Vec<f32>,
    chroma: Vec<f32>,
}

#[derive(Deserialize)]
pub struct EarlierLook {
    mean: Vec<f32>,
    noise: Noise,
    lasted: u32,
}

impl Scene {
    pub fn migrated(self) -> v3::Scene {
        let Self { grid, unit, pedestal, tracker, maintenance, age, rate } = self;
        v3::Scene { grid, unit, pedestal, tracker, maintenance: maintenance.map(Maintenance::migrated), age, rate }
    }
}

impl Maintenance {
    fn migrated(self) -> v3::Maintenance {
        let look = |EarlierLook { mean, noise, lasted }| v3::EarlierLook { mean, noise: noise.migrated(), lasted };
        v3::Maintenance {
            noise: self.noise.migrated(),
            noise_frames: self.noise_frames,
            history: None,
            layers: None,
            guarded: self.guarded,
            still_things: self.stillness.watched.clone(),
            stillness: self.stillness,
            earlier_looks: self.earlier_looks.into_iter().map(look).collect(),
            lasted: self.lasted,
            pending_look: self.pending_look,
            known_things: self.known_things,
            came_with_light: self.came_with_light,
        }
    }
}

impl Noise {
    pub fn cells(&self) -> usize {
        self.luma.len()
    }

    fn migrated(self) -> v3::Noise {
        noise::Noise::new(self.luma, self.chroma).into()
    }
}
