//! A camera's whole model: the tracker, its support rule, and the corrections that video needs.

use std::io::{Read, Seek, Write};

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::detail::Detail;
use super::ghosts::Stillness;
use super::repairs::Repairs;
use super::residuals::Comparison;
use super::segmenter::Segmenter;
use super::upheaval::{Verdict, Watch};
use super::{Bitmap, Format, Grid, Picture, SceneSettings, TrainingSet, outline, tune};
use crate::subspace::offline::Offline;
use crate::subspace::support::{INLIER, SupportRule};
use crate::subspace::training::Hints;
use crate::subspace::{Change, Observed, Result, Settings, Tracker};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// The paper's test found a new direction.
    Subspace,
    /// It was given in `change_times`.
    Known,
    /// Lights were switched.
    Light,
    /// A cut or a moved camera: the model was learned again.
    Relearn,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SceneChange {
    pub kind: Cause,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strength: Option<f64>,
}

impl From<Change> for SceneChange {
    fn from(change: Change) -> Self {
        Self { kind: if change.strength.is_some() { Cause::Subspace } else { Cause::Known }, strength: change.strength }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scene {
    grid: Grid,
    unit: f32,
    tracker: Tracker<f32>,
    detail: Detail,
    /// Absent when the paper's threshold picks the support.
    objects: Option<Objects>,
    /// Frames since the view was learned.
    age: u64,
    #[serde(skip)]
    frozen: bool,
}

/// The default support rule, and what watches its masks.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Objects {
    segmenter: Segmenter,
    stillness: Stillness,
    watch: Watch,
    /// Frames that the noise levels are an average of.
    noise_frames: u32,
    /// In offline mode, what the first pass learns about the start.
    #[serde(skip)]
    repairs: Option<Repairs>,
}

impl Scene {
    /// Learns from `set`. The same frames are expected again, and then the rest.
    pub fn train(
        mut set: TrainingSet,
        tracking: &Settings,
        settings: &SceneSettings,
        basis: Option<&Array2<f32>>,
    ) -> Result<Self> {
        let (grid, unit) = (set.grid, set.unit());
        let mut objects = None;
        if settings.noise_support {
            if settings.relearn_after > 0 {
                set.end_at_cut(unit);
            }
            let segmenter = set.survey(settings, tracking, unit)?;
            objects = Some(Objects {
                segmenter,
                stillness: Stillness::new(&grid),
                watch: Watch::new(&grid),
                noise_frames: 100,
                repairs: None,
            });
        }
        let hints = Hints { resolution: Some(unit.into()), offset_entries: Some(grid.cells()), basis };
        let tracker = Tracker::fit(&set, (set.count as f32 * tune!("hold", 1.0)) as usize, tracking, hints)?;
        let mut scene =
            Self { grid, unit, tracker, detail: Detail::new(set.format, grid), objects, age: 0, frozen: false };

        if set.format.samples() > grid.dim() {
            let (mut tracker, mut objects) = (scene.tracker.clone(), scene.objects.clone());
            for picture in set.pictures() {
                let vector = grid.reduce(picture);
                let mut threshold = tracker.threshold_rule();
                tracker.advance(
                    &Observed { values: &vector, has_missing: false },
                    rule_of(&mut objects, &mut threshold),
                )?;
                scene.detail.learn(picture, &vector, &support_mask(&grid, tracker.support()).dilated(1), unit, (0, 1));
            }
        }
        Ok(scene)
    }

    pub fn tracker(&self) -> &Tracker<f32> {
        &self.tracker
    }

    /// Makes a stored model ready for frames in `format`. False if its parts do not fit together.
    pub fn revive(&mut self, format: &Format, settings: &SceneSettings) -> bool {
        let grid = self.grid;
        if grid != Grid::new(format, settings.model_pixels) || !self.tracker.revive(grid.dim()) {
            return false;
        }
        if !self.detail.fits(format, &grid) {
            self.detail = Detail::new(*format, grid);
        }
        self.objects.as_mut().is_none_or(|Objects { segmenter, stillness, watch, .. }| {
            segmenter.settings = settings.clone();
            segmenter.grid == grid
                && segmenter.noise.fits(&grid)
                && stillness.fits(&grid)
                && [&segmenter.mask, &watch.trusted].iter().all(|mask| mask.has_size(grid.width, grid.height))
        })
    }

    /// A frozen model follows gain and the learned directions, but learns nothing. `offline` is the paper's mode.
    pub fn set_mode(&mut self, frozen: bool, offline: bool) {
        self.frozen = frozen;
        self.tracker.set_mode(frozen, offline);
    }

    /// For offline mode with the default support rule: from now on, notes what shows the start to be wrong.
    pub fn note_repairs(&mut self) {
        self.objects.iter_mut().for_each(|objects| objects.repairs = Some(Repairs::new(&self.grid)));
    }

    /// Corrects this model, as trained, by what `later` found in its pass over the frames.
    pub fn repair(&mut self, later: &Self) {
        if let Some(repairs) = later.objects.as_ref().and_then(|objects| objects.repairs.as_ref()) {
            self.tracker.restart(repairs.applied_to(self.tracker.mean()), true);
            self.detail.copy_from(&later.detail, &repairs.region);
        }
    }

    /// Splits the next frame, and returns its mask at full size. `vector` is the grid's reduction of `picture`.
    pub fn step<S: Read + Write + Seek>(
        &mut self,
        picture: &Picture,
        vector: &[f32],
        offline: Option<&mut Offline<f32, S>>,
    ) -> Result<(Bitmap, Option<SceneChange>)> {
        let observed = Observed { values: vector, has_missing: false };
        let mut threshold = self.tracker.threshold_rule();
        let rule = rule_of(&mut self.objects, &mut threshold);
        let change = match offline {
            Some(offline) => offline.advance(&mut self.tracker, &observed, rule)?,
            None => self.tracker.advance(&observed, rule)?,
        };
        let mut change = change.map(SceneChange::from);
        self.age += 1;

        let (mask, covered) = match &mut self.objects {
            Some(objects) => {
                if !self.frozen {
                    let cause = objects.review(&mut self.tracker, vector, self.age);
                    change = cause.map(|kind| SceneChange { kind, strength: None }).or(change);
                }
                (objects.segmenter.mask.clone(), objects.segmenter.guarded.clone())
            }
            None => {
                let mask = support_mask(&self.grid, self.tracker.support());
                (mask.clone(), mask.dilated(1))
            }
        };
        if !self.frozen {
            let renewed = change.is_some_and(|change| matches!(change.kind, Cause::Light | Cause::Relearn));
            let rows = if renewed { (0, 1) } else { (self.age as usize % 16, 16) };
            self.detail.learn(picture, vector, &covered, self.unit, rows);
        }
        let pair = Comparison { grid: self.grid, frame: vector, model: self.tracker.low_rank() };
        let noise = self.objects.as_ref().map(|objects| &objects.segmenter.noise);
        Ok((outline::full_size(&mask, picture, &pair, &self.detail, noise), change))
    }

    /// The latest frame's low-rank part, at full size.
    pub fn background(&self) -> Picture {
        self.detail.render(self.tracker.low_rank())
    }
}

impl Objects {
    /// Learns from the frame that was just split, and corrects the model where the mask shows that it is wrong.
    fn review(&mut self, tracker: &mut Tracker<f32>, frame: &[f32], age: u64) -> Option<Cause> {
        const STRIPES: u32 = 4;
        let Self { segmenter, stillness, watch, noise_frames, repairs } = self;
        let (grid, settings) = (segmenter.grid, segmenter.settings.clone());
        let pair = Comparison { grid, frame, model: tracker.low_rank() };
        let stripe = (age % u64::from(STRIPES)) as usize;
        if stripe == 0 {
            stillness.observe(frame, &segmenter.mask, &segmenter.noise, STRIPES);
        }
        let verdict = watch.judge(&pair, &segmenter.mask, stillness, &settings, segmenter.noise.unit);
        if verdict != Verdict::Calm {
            segmenter.mask.clone_from(&watch.trusted);
            segmenter.guarded = segmenter.mask.dilated(settings.guard);
            absorb(tracker, &grid, frame, &segmenter.guarded.clone().inverted());
            tracker.discard_window();
            repairs.iter_mut().for_each(Repairs::close);
            if verdict == Verdict::ChangingLight {
                return None;
            }
            tracker.restart(tracker.low_rank().to_vec(), verdict == Verdict::NewLight);
            *noise_frames =
                if verdict == Verdict::NewLight { (*noise_frames).min(tune!("nl", 30.0) as u32) } else { 4 };
            return Some(if verdict == Verdict::NewLight { Cause::Light } else { Cause::Relearn });
        }

        *noise_frames = (*noise_frames + 1).min(tune!("nmem", 200.0) as u32);
        let rate = STRIPES as f32 / (*noise_frames + STRIPES) as f32;
        segmenter.noise.learn(&pair, &segmenter.guarded, rate, (stripe, STRIPES as usize));
        if stripe == 0 {
            let mut taken = Bitmap::new(grid.width, grid.height);
            if settings.ghosts {
                taken =
                    stillness.ghosts(&stillness.still_blobs(tune!("still", 12.0) as u32), &pair, segmenter.noise.unit);
            }
            let ghosts = taken.dilated(tune!("gd", 2.0) as usize);
            if settings.absorb_after > 0 {
                taken = taken.or(&stillness.long_at_rest(settings.absorb_after));
            }
            let taken = taken.dilated(tune!("gd", 2.0) as usize);
            repairs.iter_mut().for_each(|repairs| repairs.note(&pair, &ghosts, &taken));
            absorb(tracker, &grid, frame, &taken);
        }
        None
    }
}

fn rule_of<'a>(
    objects: &'a mut Option<Objects>,
    threshold: &'a mut dyn SupportRule<f32>,
) -> &'a mut dyn SupportRule<f32> {
    match objects {
        Some(objects) => &mut objects.segmenter,
        None => threshold,
    }
}

/// Takes `region` of the latest frame into the background.
pub(super) fn absorb(tracker: &mut Tracker<f32>, grid: &Grid, frame: &[f32], region: &Bitmap) {
    grid.spans_of(region).for_each(|span| tracker.absorb(frame, span));
}

/// The cells whose luma or chroma is in the support.
fn support_mask(grid: &Grid, support: &[u8]) -> Bitmap {
    let (luma, chroma) = support.split_at(grid.cells());
    let (u, v) = chroma.split_at(grid.chroma_cells());
    Bitmap::from_fn(grid.width, grid.height, |x, y| {
        let shared = y / 2 * grid.chroma_width() + x / 2;
        luma[y * grid.width + x] != INLIER || (grid.colour && u[shared] | v[shared] != INLIER)
    })
}
