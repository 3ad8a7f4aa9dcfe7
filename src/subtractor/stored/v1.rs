//! Version 1 of a camera's stored model, and its migration to version 2.
//!
//! The subspace, the noise, the masks and the times at rest carry over. So do the restless places. The rest of what
//! version 1 held about light served only its last few frames, and has no counterpart.

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::parts::{Bitmap, Grid, Stillness};
use super::v2;
use crate::picture;
use crate::scene::blocks::Layout;
use crate::scene::foreground::restless::Unrest;
use crate::subspace::stored::Tracker;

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
    flicker: Flicker,
    noise_frames: u32,
}

#[derive(Deserialize)]
struct Segmenter {
    noise: Noise,
    mask: Bitmap,
}

#[derive(Deserialize)]
struct Noise {
    luma: Vec<f32>,
    texture: Vec<f32>,
    chroma: Vec<f32>,
}

#[derive(Deserialize)]
struct Flicker {
    restless: Bitmap,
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
        let Noise { luma, texture, chroma } = self.segmenter.noise;
        ensure!(
            !luma.is_empty() && grid.width.checked_mul(grid.height) == Some(luma.len()),
            "its parts do not fit its grid"
        );
        let mask = self.segmenter.mask.into_live(grid)?;
        let none = Bitmap::from(picture::Bitmap::new(grid.width, grid.height));
        Ok(v2::Maintenance {
            noise: v2::Noise {
                surrounding: vec![0.0; Layout::of(grid).count()],
                last_miss: vec![0.0; luma.len()],
                luma,
                texture,
                chroma,
            },
            noise_frames: self.noise_frames,
            shadows: Vec::new(),
            guarded: mask.dilated(2).into(),
            stillness: self.stillness,
            trails: v2::Trail::all(crate::scene::foreground::trails::Trails::arrived(&mask)),
            unrest: Unrest::of_places(grid, &self.flicker.restless.into_live(grid)?).0,
            earlier_looks: Vec::new(),
            lasted: age.try_into().unwrap_or(u32::MAX),
            pending_look: None,
            known_things: mask.into(),
            came_with_light: none.clone(),
            guessed: none,
        })
    }
}
