//! From a frame's result on the grid back to full size.
//!
//! A [`Renderer`] takes a picture and its [`Coarse`] result, keeps a [`Plate`] of the empty scene, and gives the matte
//! and the background. Nothing flows back into `scene`, so this can run beside the tracking of later frames.

mod alignment;
mod coarse;
pub mod dynamics;
mod filling;
pub mod matte;
mod painting;
pub mod plate;
mod start;

use picture::{Bitmap, Format, Grid, Matte, Picture, Warp};
use subspace::Result;

pub use self::coarse::Coarse;
use self::dynamics::Dynamics;
use self::filling::Filling;
use self::matte::{Guide, Matting, Source};
use self::plate::{News, Plate, Sighting};
use crate::scene::Light;
use crate::scene::{Cover, Scene, Still};

/// What a model is to give. It keeps only what that takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Masks,
    Backgrounds,
}

#[derive(Clone)]
pub struct Renderer {
    pub format: Format,
    pub grid: Grid,
    /// Absent where the grid has all the detail that is needed.
    pub plate: Option<Plate>,
    pub dynamics: Option<Dynamics>,
    /// Absent under the paper's support rule, whose cells are foreground whole.
    pub matting: Option<Matting>,
}

impl Renderer {
    /// For a `scene` that has just learned its view from the `stills`.
    pub fn start(scene: &Scene, format: Format, mut stills: Vec<Still>, purpose: Purpose) -> Result<Self> {
        if !Self::needs_plate(scene, &format, purpose) {
            return Ok(Self::of_plate(scene, format, None, purpose));
        }
        stills.retain(|still| purpose == Purpose::Backgrounds || !still.is_spare);
        let (plate, samples) = start::first_plate(scene, format, stills);
        let mut own = Self::of_plate(scene, format, Some(plate), purpose);
        if let Some((dynamics, plate)) = own.dynamics.as_mut().zip(own.plate.as_ref()) {
            dynamics.start(plate, &samples, scene.scale_of(&plate.vector))?;
        }
        Ok(own)
    }

    /// One that has learned nothing of what moves. With no `plate`, it knows no more than the `scene` does.
    pub fn of_plate(scene: &Scene, format: Format, plate: Option<Plate>, purpose: Purpose) -> Self {
        let blurred = || Plate::of_vector(format, scene.grid, &scene.raised(scene.tracker.mean()));
        let plate = Self::needs_plate(scene, &format, purpose).then(|| plate.unwrap_or_else(blurred));
        let is_shown = purpose == Purpose::Backgrounds && scene.maintenance.is_some();
        let dynamics = is_shown.then(|| Dynamics::new(&scene.grid, scene.tracker.settings()));
        let matting = scene.maintenance.as_ref().map(|own| Matting::new(&own.segmenter.settings));
        Self { format, grid: scene.grid, plate, dynamics, matting }
    }

    /// Takes the `cells` in which `scene` has been repaired from a renderer that has seen `later` frames.
    pub fn mend(&mut self, later: &Self, cells: &Bitmap, scene: &Scene) {
        if let Some((plate, later)) = self.plate.as_mut().zip(later.plate.as_ref()) {
            let mean = scene.raised(scene.tracker.mean());
            plate.mend(later, cells, &mean, scene.scale_of(&mean));
        }
    }

    pub fn needs_plate(scene: &Scene, format: &Format, purpose: Purpose) -> bool {
        match (purpose, scene.maintenance.is_some()) {
            (Purpose::Masks, has_outlines) => has_outlines && scene.grid.factor > 1,
            (Purpose::Backgrounds, is_default_rule) => is_default_rule || !scene.grid.is_exact(format),
        }
    }

    /// Learns what a frame shows of the background, and gives its matte if that `is_wanted`. Frames must come in order.
    /// A matte leans on that of the frame before, so it must be wanted for all of them or for none.
    pub fn step(&mut self, picture: &Picture, coarse: &mut Coarse, is_wanted: bool) -> Result<Matte> {
        self.teach_plate(picture, coarse);
        let (Self { plate, dynamics, matting, .. }, coarse) = (self, &*coarse);
        let mut matte = || match matting {
            _ if !is_wanted => Matte::default(),
            Some(matting) => matte(matting, plate.as_ref(), picture, coarse),
            None => coarse.plain_matte(&picture.format),
        };
        let dynamics = dynamics.as_mut().filter(|dynamics| coarse.teaches_dynamics && !dynamics.is_idle());
        let Some((dynamics, plate)) = dynamics.zip(plate.as_ref()) else { return Ok(matte()) };
        let (matte, learned) = rayon::join(matte, || dynamics.learn(plate, sighting(plate, picture, coarse)));
        learned.map(|()| matte)
    }

    fn teach_plate(&mut self, picture: &Picture, coarse: &mut Coarse) {
        let is_fresh = coarse.fresh.take().map(|fresh| *self = *fresh).is_some();
        let (Some(plate), scale) = (&mut self.plate, coarse.cues.scale) else { return };
        if let Some(lesson) = coarse.lesson.take().filter(|_| !is_fresh) {
            if lesson.news == News::AnotherView {
                *plate = Plate::of_vector(self.format, self.grid, &lesson.fit);
            }
            let seen = sight(plate, picture, coarse);
            plate.learn(picture, &seen, &lesson);
            let shake = coarse.warp.unwrap_or_default().scaled(self.grid.factor as f32);
            plate.follow(seen.warp.then(shake.reversed()));
            match &mut self.dynamics {
                Some(dynamics) if lesson.news == News::Nothing => dynamics.review(plate, scale),
                Some(dynamics) if coarse.change.is_some_and(|change| change.is_new_mode()) => {
                    dynamics.forget(&self.grid)
                }
                _ => {}
            }
        }
    }

    /// The latest frame's background, as the frame would show it with nothing in front.
    pub fn background(&mut self, picture: &Picture, coarse: &Coarse) -> Result<Picture> {
        let Some(plate) = self.plate.as_ref().filter(|_| coarse.low_rank.is_none()) else {
            return Ok(self.still(coarse));
        };
        let seen = sighting(plate, picture, coarse);
        let changes = self.dynamics.as_mut().map(|dynamics| dynamics.fit(plate, seen)).transpose()?.flatten();
        let steady = painting::lit(plate, changes.as_deref(), &seen.light);
        Ok(painting::shaken(steady, seen.warp, picture, (&coarse.mask.dilated(coarse.guard), self.grid.factor)))
    }

    /// The empty scene as of the latest frame: at rest, in the camera's usual place and in the light of the last seconds.
    pub fn still(&self, coarse: &Coarse) -> Picture {
        match (&self.plate, &coarse.low_rank) {
            (Some(plate), Some(fit)) => {
                let changes: Vec<f32> = fit.iter().zip(&plate.vector).map(|(fit, known)| fit - known).collect();
                painting::lit(plate, Some(&changes), &Light::unchanged(self.grid))
            }
            (Some(plate), None) => plate.picture(),
            (None, fit) => {
                self.grid.expand(fit.as_ref().expect("a renderer of backgrounds has a plate or a fit"), self.format)
            }
        }
    }

    /// How many times as bright as [`still`](Self::still) most of the latest frame is.
    pub fn gain(&self, picture: &Picture, coarse: &Coarse) -> f32 {
        let plate = self.plate.as_ref().filter(|_| coarse.low_rank.is_none());
        plate.map_or(1.0, |plate| sighting(plate, picture, coarse).light.usual_gain())
    }

    /// The frame, with its `background` in place of the objects in the `watched` cells. The paper's support
    /// rule knows nothing of objects and shadows, so under it there is none.
    pub fn filled(
        &self,
        picture: &Picture,
        coarse: &Coarse,
        background: &Picture,
        watched: &Bitmap,
    ) -> Option<Picture> {
        let (plate, cues) = (self.plate.as_ref().filter(|_| coarse.low_rank.is_none())?, &coarse.cues);
        let (mask, shadows, guard, variances) = (&coarse.mask, &cues.shadows(), coarse.guard, &plate.variances);
        let (grid, frame, scale) = (cues.grid, &cues.frame, cues.scale);
        let filling = Filling { grid, picture, frame, background, mask, shadows, guard, watched, variances, scale };
        Some(filling.picture(coarse.number))
    }
}

fn matte(matting: &mut Matting, plate: Option<&Plate>, picture: &Picture, coarse: &Coarse) -> Matte {
    let (format, grid) = (picture.format, coarse.cues.grid);
    let Some(notes) = &coarse.notes else {
        (matting.latest, matting.light) = Default::default();
        return coarse.plain_matte(&format);
    };
    let guide = Guide::new(&coarse.mask, &coarse.cues, notes, &format);
    // Only what every purpose keeps is used, so that masks do not depend on the other outputs.
    let Some(plate) = plate.filter(|_| grid.factor > 1) else {
        let sources = [&coarse.cues.frame, &notes.fit].map(|vector| Source::Vector(grid, vector));
        return matting.matte(&format, sources, guide, coarse.number);
    };
    let (light, warp) = match matting.light.take().filter(|_| coarse.is_calm) {
        Some(light) => (light, Warp::NONE),
        None => {
            let Sighting { light, warp, .. } = sighting(plate, picture, coarse);
            (light.clone(), *warp)
        }
    };
    let shaken = (warp != Warp::NONE).then(|| {
        let hidden = (&coarse.mask.dilated(coarse.guard), grid.factor);
        painting::shaken(painting::lit(plate, None, &light), warp, picture, hidden)
    });
    let background = shaken.as_ref().map_or(Source::Lit(plate, &light), Source::Picture);
    let matte = matting.matte(&format, [Source::Picture(picture), background], guide, coarse.number);
    matting.light = shaken.is_none().then_some(light);
    matte
}

/// From the plate to a frame, in pixels, as far as the scene's model knows.
fn rough_warp(plate: &Plate, coarse: &Coarse) -> Warp {
    coarse.warp.map_or(Warp::NONE, |warp| plate.drift.then(warp.scaled(plate.grid.factor as f32)))
}

fn sighting<'a>(plate: &Plate, picture: &Picture, coarse: &'a Coarse) -> &'a Sighting {
    coarse.sighting.get_or_init(|| sight(plate, picture, coarse))
}

fn sight(plate: &Plate, picture: &Picture, coarse: &Coarse) -> Sighting {
    let cover = Cover::of(&coarse.mask, &coarse.cues.shadows(), coarse.guard);
    let refined = |_| plate.landmarks.warp_to(picture, rough_warp(plate, coarse), (&cover.hidden, plate.grid.factor));
    plate.sighting(&coarse.cues.frame, &cover, coarse.warp.map_or(Warp::NONE, refined), coarse.cues.scale)
}
