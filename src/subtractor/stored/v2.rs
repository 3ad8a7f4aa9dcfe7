//! Version 2 of a camera's stored model, which is the one that is written.
//!
//! These types are a format, so their names and fields never change. The live types are free to.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::parts::{Bitmap, Grid, Stillness};
use crate::picture::{self, Bounds};
use crate::scene::background::{after_light::Doubts, looks, maintenance};
use crate::scene::blocks::Layout;
use crate::scene::foreground::{noise, restless::Unrest, segmenter::Segmenter, shadows, trails};
use crate::scene::{self, FrameRate, Region, SceneSettings, contrast};
use crate::subspace::stored::{MOST_FRAMES, Tracker};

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
    /// For each kind of darkening, the texture that showed and the texture that there was. Empty if none was seen.
    pub shadows: Vec<[f32; 2]>,
    pub guarded: Bitmap,
    pub stillness: Stillness,
    pub trails: Vec<Trail>,
    pub unrest: Vec<f32>,
    pub earlier_looks: Vec<EarlierLook>,
    pub lasted: u32,
    pub pending_look: Option<PendingLook>,
    pub known_things: Bitmap,
    pub came_with_light: Bitmap,
    pub guessed: Bitmap,
}

#[derive(Serialize, Deserialize)]
pub struct Noise {
    pub luma: Vec<f32>,
    pub texture: Vec<f32>,
    pub chroma: Vec<f32>,
    pub surrounding: Vec<f32>,
    pub last_miss: Vec<f32>,
}

#[derive(Serialize, Deserialize)]
pub struct Trail {
    /// Left, top, right and bottom.
    bounds: [usize; 4],
    origin: [usize; 4],
    former_origin: [usize; 4],
    steps: u8,
    credit: u32,
    has_moved: bool,
    churn: f32,
    stirring: i32,
    unseen: u32,
}

#[derive(Serialize, Deserialize)]
pub struct EarlierLook {
    mean: Vec<f32>,
    noise: Noise,
    lasted: u32,
}

#[derive(Serialize, Deserialize)]
pub struct PendingLook {
    first_frame: Vec<f32>,
    frames: u32,
}

impl From<scene::Scene> for Scene {
    fn from(live: scene::Scene) -> Self {
        let scene::Scene { grid, finest_unit, pedestal, tracker, maintenance, age, rate, .. } = live;
        let maintenance = maintenance.map(|maintenance| Maintenance::of(maintenance, &tracker));
        Self {
            grid: grid.into(),
            unit: finest_unit,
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
        let mut tracker = crate::Tracker::try_from(self.tracker)?;
        ensure!(self.grid == grid.into() && tracker.mean().len() == grid.dim(), "its grid does not fit its frames");
        ensure!(
            (1e-3..=1.0).contains(&unit) && (0.0..=255.0).contains(&pedestal),
            "its scale of grey levels is impossible"
        );
        ensure!(age <= MOST_FRAMES, "its age is impossible");
        ensure!(self.maintenance.is_some() == settings.noise_support, "its support rule is not that of its settings");
        let maintenance = self.maintenance.map(|stored| stored.into_live(grid, settings, &mut tracker)).transpose()?;
        let finest_unit = if settings.noise_support { contrast::finest_unit(format) } else { unit };
        Ok(scene::Scene { grid, finest_unit, pedestal, rate, tracker, maintenance, age, frozen: false })
    }
}

impl Maintenance {
    fn of(live: maintenance::Maintenance, tracker: &crate::Tracker<f32>) -> Self {
        let maintenance::Maintenance { segmenter, stillness, trails, unrest, looks, doubts, noise_frames, .. } = live;
        let earlier = looks.earlier.into_iter().zip(tracker.earlier_means());
        Self {
            noise: segmenter.noise.into(),
            noise_frames,
            shadows: segmenter.shadows.kinds.iter().map(|kind| [kind.shown, kind.texture]).collect(),
            guarded: segmenter.guarded.into(),
            stillness: stillness.into(),
            trails: Trail::all(trails),
            unrest: unrest.0,
            earlier_looks: earlier
                .map(|(look, mean)| EarlierLook { mean: mean.to_vec(), noise: look.noise.into(), lasted: look.lasted })
                .collect(),
            lasted: looks.lasted,
            pending_look: looks
                .pending
                .map(|looks::Pending { first_frame, frames }| PendingLook { first_frame, frames }),
            known_things: looks.known_things.into(),
            came_with_light: doubts.came_with_light.into(),
            guessed: doubts.guessed.into(),
        }
    }

    /// Gives `tracker` the pictures of the earlier looks.
    fn into_live(
        self,
        grid: picture::Grid,
        settings: &SceneSettings,
        tracker: &mut crate::Tracker<f32>,
    ) -> Result<maintenance::Maintenance> {
        let mut segmenter = Segmenter::new(grid, settings.clone(), self.noise.into_live(&grid)?, Region::whole(&grid));
        segmenter.guarded = self.guarded.into_live(&grid)?;
        ensure!(
            [0, shadows::KINDS].contains(&self.shadows.len()) && are_sane(self.shadows.as_flattened()),
            "its shadows are impossible"
        );
        for (kind, [shown, texture]) in segmenter.shadows.kinds.iter_mut().zip(self.shadows) {
            *kind = shadows::Transparency { shown, texture };
        }
        ensure!(
            self.unrest.len() == Layout::of(&grid).count() && are_sane(&self.unrest),
            "its restless places are impossible"
        );

        let pictures = self
            .earlier_looks
            .iter()
            .map(|look| &look.mean)
            .chain(self.pending_look.iter().map(|look| &look.first_frame));
        let fit = pictures.into_iter().all(|picture| picture.len() == grid.dim() && are_sane(picture));
        ensure!(fit && self.earlier_looks.len() <= looks::MOST_LOOKS, "its looks are impossible");
        tracker.restore_earlier_means(self.earlier_looks.iter().map(|look| look.mean.as_slice().into()).collect());
        let earlier = |look: EarlierLook| {
            Ok(looks::EarlierLook { noise: look.noise.into_live(&grid)?, lasted: look.lasted, is_first: false })
        };
        let looks = looks::Looks {
            earlier: self.earlier_looks.into_iter().map(earlier).collect::<Result<_>>()?,
            lasted: self.lasted,
            is_first: true,
            pending: self
                .pending_look
                .map(|PendingLook { first_frame, frames }| looks::Pending { first_frame, frames }),
            known_things: self.known_things.into_live(&grid)?,
        };
        Ok(maintenance::Maintenance {
            segmenter,
            stillness: self.stillness.into_live(&grid)?,
            trails: trails::Trails(self.trails.into_iter().map(|trail| trail.into_live(&grid)).collect::<Result<_>>()?),
            unrest: Unrest(self.unrest),
            looks,
            doubts: Doubts {
                came_with_light: self.came_with_light.into_live(&grid)?,
                guessed: self.guessed.into_live(&grid)?,
            },
            noise_frames: self.noise_frames,
            repairs: None,
        })
    }
}

impl From<noise::Noise> for Noise {
    fn from(noise::Noise { luma, texture, chroma, surrounding, last_miss }: noise::Noise) -> Self {
        Self { luma, texture, chroma, surrounding, last_miss }
    }
}

impl Noise {
    fn into_live(self, grid: &picture::Grid) -> Result<noise::Noise> {
        let Self { luma, texture, chroma, surrounding, last_miss } = self;
        let lengths = [&luma, &texture, &last_miss, &chroma, &surrounding].map(Vec::len);
        ensure!(
            lengths == [grid.cells(), grid.cells(), grid.cells(), grid.chroma_cells(), Layout::of(grid).count()],
            "its parts do not fit its grid"
        );
        let are_variances =
            [&luma, &texture, &chroma, &surrounding].into_iter().flatten().all(|level| (0.0..1e12).contains(level));
        ensure!(are_variances && are_sane(&last_miss), "its noise is impossible");
        Ok(noise::Noise { luma, texture, chroma, surrounding, last_miss })
    }
}

impl Trail {
    pub fn all(live: trails::Trails) -> Vec<Self> {
        let sides = |Bounds { left, top, right, bottom }| [left, top, right, bottom];
        let stored =
            |trails::Trail { bounds, origin, former_origin, steps, credit, has_moved, churn, stirring, unseen }| Self {
                bounds: sides(bounds),
                origin: sides(origin),
                former_origin: sides(former_origin),
                steps,
                credit,
                has_moved,
                churn,
                stirring,
                unseen,
            };
        live.0.into_iter().map(stored).collect()
    }

    fn into_live(self, grid: &picture::Grid) -> Result<trails::Trail> {
        let Self { steps, credit, has_moved, churn, stirring, unseen, .. } = self;
        let place = |[left, top, right, bottom]: [usize; 4]| {
            ensure!(
                left < right && right <= grid.width && top < bottom && bottom <= grid.height,
                "a blob lies outside its grid"
            );
            Ok(Bounds { left, top, right, bottom })
        };
        Ok(trails::Trail {
            bounds: place(self.bounds)?,
            origin: place(self.origin)?,
            former_origin: place(self.former_origin)?,
            steps,
            credit,
            has_moved,
            churn,
            stirring,
            unseen,
        })
    }
}

fn are_sane(values: &[f32]) -> bool {
    values.iter().all(|value| value.abs() < 1e9)
}
