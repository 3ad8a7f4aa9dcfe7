//! Version 4 of a stored model, which is the one that is written, and the migration to it from version 3.
//!
//! It keeps version 3's scene, and has the plate in place of the detail, and the latest matte. These types are a
//! format, so their names and fields never change. The live types are free to.

use anyhow::{Result, ensure};
use picture::Bounds;
use serde::{Deserialize, Serialize};
use subspace::stored::Tracker;

use super::parts::{self, Bitmap, Detail, Format};
use super::v3;
use crate::network::{MAX_VALUE, TILE};
use crate::render::matte::steadying::{Judgement, Latest, Look};
use crate::render::{Purpose, Renderer, dynamics, plate};
use crate::scene;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Model {
    Pictures(Box<Camera>),
    Values(Box<Tracker<f64>>),
}

#[derive(Serialize, Deserialize)]
pub struct Camera {
    pub scene: v3::Scene,
    pub full_size: FullSize,
}

#[derive(Serialize, Deserialize)]
pub struct FullSize {
    /// The left, top, right and bottom of the cells within any bars. Absent in a model that has been migrated.
    within_bars: Option<[usize; 4]>,
    plate: Option<Plate>,
    dynamics: Option<Dynamics>,
    /// The latest frame's tiles that the matte network has judged, in reading order.
    matte: Vec<MatteTile>,
    /// The light of their background, if it may serve for the next frame: each block's gain, and its offsets.
    #[serde(default)]
    light: Option<(Vec<f32>, Vec<[f32; 3]>)>,
}

#[derive(Serialize, Deserialize)]
struct MatteTile {
    /// Its column and its row, in tiles.
    place: [usize; 2],
    odds: [[u8; 8]; 8],
    levels: [f32; 32],
}

#[derive(Serialize, Deserialize)]
struct Plate {
    format: Format,
    planes: Vec<Vec<f32>>,
    variances: Vec<f32>,
    counts: Vec<u8>,
    doubts: Vec<[u8; 2]>,
    /// Across, down, the zoom and the turn.
    drift: [f32; 4],
}

#[derive(Serialize, Deserialize)]
struct Dynamics {
    varied: Bitmap,
    cells: Bitmap,
    tracker: Option<Tracker<f32>>,
    next_cells: Option<Bitmap>,
    next_frames: Vec<Vec<f32>>,
}

impl Model {
    pub fn migrated(old: parts::Model<v3::Scene>) -> Result<Self> {
        Ok(match old {
            parts::Model::Values(tracker) => Self::Values(tracker),
            parts::Model::Pictures { mut scene, detail } => {
                let tracker = subspace::Tracker::try_from(scene.tracker)?;
                let plate = Plate::migrated(detail, tracker.mean(), scene.pedestal)?;
                scene.tracker = tracker.into();
                let full_size =
                    FullSize { within_bars: None, plate: Some(plate), dynamics: None, matte: Vec::new(), light: None };
                Self::Pictures(Box::new(Camera { scene: *scene, full_size }))
            }
        })
    }
}

impl FullSize {
    pub fn of(scene: &scene::Scene, Renderer { plate, dynamics, matting, .. }: Renderer) -> Self {
        let Bounds { left, top, right, bottom } = scene.within_bars;
        Self {
            within_bars: Some([left, top, right, bottom]),
            plate: plate.map(Plate::from),
            dynamics: dynamics.map(Dynamics::from),
            matte: matting.as_ref().map(|matting| MatteTile::all(&matting.latest)).unwrap_or_default(),
            light: matting.and_then(|matting| matting.light).map(|light| (light.gains, light.offsets)),
        }
    }

    /// Also tells `scene` where its bars are.
    pub fn into_live(self, scene: &mut scene::Scene, format: picture::Format, purpose: Purpose) -> Result<Renderer> {
        let grid = scene.grid;
        if let Some([left, top, right, bottom]) = self.within_bars {
            ensure!(
                left < right && right <= grid.width && top < bottom && bottom <= grid.height,
                "its bars are impossible"
            );
            scene.within_bars = Bounds { left, top, right, bottom };
        }
        // A plate that was learned in another pixel format is of no use, and is learned again.
        let plate = self.plate.filter(|plate| plate.format == format.into()).map(|plate| plate.into_live(format, grid));
        let mut renderer = Renderer::of_plate(scene, format, plate.transpose()?, purpose);
        if let Some((stored, live)) = self.dynamics.zip(renderer.dynamics.as_mut()) {
            stored.restore(live, &grid)?;
        }
        if let Some(matting) = &mut renderer.matting {
            matting.latest = MatteTile::into_live(self.matte, &format)?;
            matting.light = self.light.map(|(gains, offsets)| scene::Light { grid, gains, offsets });
            let is_possible = |scene::Light { gains, offsets, .. }: &scene::Light| {
                [gains.len(), offsets.len()] == [scene::blocks::BlockGrid::of(&grid).count(); 2]
                    && v3::are_sane(gains)
                    && v3::are_sane(offsets.as_flattened())
            };
            ensure!(matting.light.as_ref().is_none_or(is_possible), "its light is impossible");
        }
        Ok(renderer)
    }
}

impl MatteTile {
    fn all(Latest { tiles, judgements }: &Latest) -> Vec<Self> {
        let tile = |((x, y), own): (_, &Judgement)| Self { place: [x, y], odds: own.odds, levels: own.look.levels };
        tiles.positions().zip(judgements).map(tile).collect()
    }

    fn into_live(all: Vec<Self>, format: &picture::Format) -> Result<Latest> {
        let [across, down] = [format.width, format.height].map(|length| length.div_ceil(TILE));
        let is_possible = |Self { place: [x, y], odds, levels }: &Self| {
            *x < across
                && *y < down
                && odds.as_flattened().iter().all(|&odds| odds <= MAX_VALUE)
                && v3::are_sane(levels)
        };
        let are_in_order = all.is_sorted_by(|a, b| (a.place[1], a.place[0]) < (b.place[1], b.place[0]));
        ensure!(are_in_order && all.iter().all(is_possible), "its matte is impossible");
        let mut tiles = picture::Bitmap::new(across, down);
        all.iter().for_each(|tile| tiles.set(tile.place[0], tile.place[1]));
        let judgement = |Self { odds, levels, .. }| Judgement { odds, look: Look { levels, tolerance: 0.0 } };
        Ok(Latest { tiles, judgements: all.into_iter().map(judgement).collect() })
    }
}

impl From<plate::Plate> for Plate {
    fn from(plate::Plate { format, planes, variances, counts, doubts, drift, .. }: plate::Plate) -> Self {
        let drift = [drift.across, drift.down, drift.zoom, drift.turn];
        Self { format: format.into(), planes, variances, counts, doubts, drift }
    }
}

impl Plate {
    /// Version 3 had each sample less the mean of its cell. The cells themselves are the tracker's `mean`.
    fn migrated(Detail { format: stored, grid, planes: details }: Detail, mean: &[f32], pedestal: f32) -> Result<Self> {
        let (format, grid) = (stored.as_live(), grid.as_live());
        picture::limits::check_frame_size(format.width, format.height)?;
        let size = [format.width, format.height].map(|side| side.div_ceil(grid.factor.max(1)));
        let fits = (1..=format.width.max(format.height)).contains(&grid.factor) && size == [grid.width, grid.height];
        let count = if grid.is_exact(&format) { 0 } else { format.planes() };
        let has_planes = details.len() == count && grid.colour == (format.planes() > 1);
        ensure!(fits && has_planes && mean.len() == grid.dim(), "its detail does not fit its grid");
        let mut mean = mean.to_vec();
        mean[..grid.cells()].iter_mut().for_each(|luma| *luma += pedestal);
        let plane = |plane: usize| {
            let ((width, height), cells) = (format.plane_size(plane), grid.field(&mean, &format, plane));
            let detail = details.get(plane).map(|detail| &detail.samples);
            ensure!(detail.is_none_or(|detail| detail.len() == width * height), "its detail does not fit its grid");
            let cell = |k: usize| cells.values[k / width / cells.step.1 * cells.width + k % width / cells.step.0];
            Ok((0..width * height).map(|k| cell(k) + detail.map_or(0.0, |detail| detail[k])).collect())
        };
        let planes = (0..format.planes()).map(plane).collect::<Result<_>>()?;
        // Its detail was a mean of few frames, so later ones soon outweigh it.
        let (variances, counts, doubts) = (vec![0.0; grid.cells()], vec![4; grid.cells()], vec![[0; 2]; grid.cells()]);
        Ok(Self { format: stored, planes, variances, counts, doubts, drift: [0.0; 4] })
    }

    fn into_live(self, format: picture::Format, grid: picture::Grid) -> Result<plate::Plate> {
        let Self { planes, variances, counts, doubts, drift: [across, down, zoom, turn], .. } = self;
        let sizes = (0..format.planes()).map(|plane| format.plane_size(plane)).map(|(width, height)| width * height);
        let fits =
            planes.iter().map(Vec::len).eq(sizes) && [variances.len(), counts.len(), doubts.len()] == [grid.cells(); 3];
        ensure!(fits, "its plate does not fit its grid");
        let is_possible = planes.iter().all(|plane| v3::are_sane(plane))
            && variances.iter().all(|variance| (0.0..1e12).contains(variance))
            && [across / 1e5, down / 1e5, zoom, turn].iter().all(|part| part.abs() <= plate::MAX_TWIST);
        ensure!(is_possible, "its plate is impossible");
        let drift = picture::Warp { across, down, zoom, turn };
        Ok(plate::Plate { counts, doubts, drift, ..plate::Plate::new(format, grid, planes, variances) })
    }
}

impl From<dynamics::Dynamics> for Dynamics {
    fn from(dynamics::Dynamics { varied, cells, tracker, next, .. }: dynamics::Dynamics) -> Self {
        let (next_cells, next_frames) = next.map(|(cells, frames)| (cells.into(), frames)).unzip();
        Self {
            varied: varied.into(),
            cells: cells.into(),
            tracker: tracker.map(Into::into),
            next_cells,
            next_frames: next_frames.unwrap_or_default(),
        }
    }
}

impl Dynamics {
    fn restore(self, live: &mut dynamics::Dynamics, grid: &picture::Grid) -> Result<()> {
        let length = |cells: &picture::Bitmap| dynamics::entries(grid, cells).map(|span| span.len()).sum::<usize>();
        (live.varied, live.cells) = (self.varied.into_live(grid)?, self.cells.into_live(grid)?);
        live.tracker = self.tracker.map(subspace::Tracker::try_from).transpose()?;
        live.next =
            self.next_cells.map(|cells| cells.into_live(grid)).transpose()?.map(|cells| (cells, self.next_frames));
        let tracker_fits = live.tracker.as_ref().is_none_or(|tracker| {
            let mut own = tracker.settings().clone();
            (own.rank, own.xi) = (own.rank.max(live.settings.rank), live.settings.xi);
            own == live.settings && tracker.mean().len() == length(&live.cells)
        });
        let frames_fit = live.next.as_ref().is_none_or(|(cells, frames)| {
            let is_possible = |value: &f32| value.is_nan() || value.abs() < 1e9;
            frames.iter().all(|frame| frame.len() == length(cells) && frame.iter().all(is_possible))
        });
        ensure!(tracker_fits && frames_fit, "its moving background does not fit its grid");
        Ok(())
    }
}
