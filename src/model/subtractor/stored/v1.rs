//! Version 1 of a camera's stored model, and its migration to version 2.
//!
//! The subspace, the noise, the masks and the times at rest carry over. The rest served a support rule that has no
//! counterpart, and is not read.

use anyhow::{Result, ensure};
use serde::Deserialize;
use subspace::stored::Tracker;

use super::parts::{Bitmap, Grid, Stillness};
use super::v2;

#[derive(Deserialize)]
pub struct Scene {
    grid: Grid,
    unit: f32,
    pedestal: f32,
    tracker: Tracker<f32>,
    objects: Option<Objects>,
    age: u64,
}

#[derive(Deserialize)]
struct Objects {
    segmenter: Segmenter,
    stillness: Stillness,
    noise_frames: u32,
}

#[derive(Deserialize)]
struct Segmenter {
    noise: v2::Noise,
    mask: Bitmap,
}

impl Scene {
    pub fn migrated(self) -> Result<v2::Scene> {
        let Self { grid, unit, pedestal, tracker, objects, age } = self;
        let maintenance = objects.map(|objects| objects.migrated(&grid.as_live(), age)).transpose()?;
        Ok(v2::Scene { grid, unit, pedestal, tracker, maintenance, age, rate: None })
    }
}

impl Objects {
    fn migrated(self, grid: &picture::Grid, age: u64) -> Result<v2::Maintenance> {
        let Segmenter { noise, mask } = self.segmenter;
        ensure!(
            noise.cells() > 0 && grid.width.checked_mul(grid.height) == Some(noise.cells()),
            "its parts do not fit its grid"
        );
        let mask = mask.into_live(grid)?;
        Ok(v2::Maintenance {
            noise,
            noise_frames: self.noise_frames,
            guarded: mask.dilated(2).into(),
            stillness: self.stillness,
            earlier_looks: Vec::new(),
            lasted: age.try_into().unwrap_or(u32::MAX),
            pending_look: None,
            known_things: mask.into(),
            came_with_light: picture::Bitmap::new(grid.width, grid.height).into(),
        })
    }
}
