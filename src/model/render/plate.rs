//! The empty scene at full size, in the camera's usual place.
//!
//! It is a robust running mean of what the frames show where nothing covers them, with the light taken off. It learns
//! from only a few frames a second, and from all of each.

use picture::{
    Bitmap, Blob, Blobs, Buffer, Field, Format, Grid, Picture, Plane, PlaneShape, Sample, Warp, with_sample_type,
};
use rayon::prelude::*;
use system::simd::{min, vectorised};

use super::alignment::Landmarks;
use crate::scene::Comparison;
use crate::scene::Cover;
use crate::scene::background::ghosts::{FRINGE, Outline, see_through};
use crate::scene::foreground::noise::exceeding;
use crate::scene::foreground::noise::floor;
use crate::scene::light::{Light, is_shadow, unlit};

/// The lessons that the mean is over, once it has had them.
pub const MEMORY: u8 = 24;
/// A sample counts for half at this many contrast scales from the plate, and for ever less beyond.
const OUTLYING: f32 = 10.0;
/// For how many lessons a ghost must have been seen before it is taken, and a patch of light or shade, which may be
/// the shadow of something just out of view.
const PATIENCE: [u8; 2] = [2, 3];
/// The most that its drift may zoom or turn.
pub const MAX_TWIST: f32 = 0.1;
/// Rows that one task works on.
pub const BAND: usize = 48;

#[derive(Clone)]
pub struct Plate {
    pub format: Format,
    pub grid: Grid,
    pub planes: Vec<Vec<f32>>,
    /// For each cell: how much its luma varies, how many frames it is a mean of, and for how many lessons it has been
    /// unlike them: in all, and with nothing in front.
    pub variances: Vec<f32>,
    pub counts: Vec<u8>,
    pub doubts: Vec<[u8; 2]>,
    /// From its place to that of the scene's model, which follows a camera that sags.
    pub drift: Warp,
    /// These follow from the rest.
    pub vector: Vec<f32>,
    pub landmarks: Landmarks,
}

/// A frame as it lies on the plate.
pub struct Sighting {
    /// From the plate to the frame, in pixels.
    pub warp: Warp,
    pub frame: Buffer,
    pub cover: Cover,
    pub light: Light,
    pub scale: f32,
}

/// What the scene's model makes of a frame that the plate is to learn from.
pub struct Lesson {
    /// Its fit to the frame.
    pub fit: Buffer,
    pub news: News,
    /// For how many lessons anything else must have been seen, if it is ever taken.
    pub patience: Option<u8>,
}

/// What has become of the scene since the last lesson.
#[derive(Clone, Copy, PartialEq)]
pub enum News {
    Nothing,
    /// The light is another, or time has passed unseen.
    Changed,
    AnotherView,
}

impl Plate {
    /// One that the next frame will outweigh.
    pub fn new(format: Format, grid: Grid, planes: Vec<Vec<f32>>, variances: Vec<f32>) -> Self {
        let mut plate = Self {
            format,
            grid,
            planes,
            variances,
            counts: vec![0; grid.cells()],
            doubts: vec![[0; 2]; grid.cells()],
            drift: Warp::NONE,
            vector: Vec::new(),
            landmarks: Landmarks::default(),
        };
        plate.refresh();
        plate
    }

    /// One with no more detail than a `vector` has.
    pub fn of_vector(format: Format, grid: Grid, vector: &[f32]) -> Self {
        let plane = |plane: usize| {
            let ((width, height), field) = (format.plane_size(plane), grid.field(vector, &format, plane));
            let mut rows = field.rows(width);
            (0..height).flat_map(|y| rows.at(y).collect::<Vec<_>>()).collect()
        };
        Self::new(format, grid, (0..format.planes()).map(plane).collect(), vec![0.0; grid.cells()])
    }

    /// One that is just this `picture`.
    pub fn of_picture(picture: &Picture, grid: Grid, variances: Vec<f32>) -> Self {
        let format = picture.format;
        let plane = |plane: usize| {
            with_sample_type!(format, S => {
                (0..format.plane_size(plane).1).flat_map(|y| picture.row::<S>(plane, y)).map(|sample| sample.real()).collect()
            })
        };
        Self::new(format, grid, (0..format.planes()).map(plane).collect(), variances)
    }

    /// Works out what follows from the samples and the variances.
    pub fn refresh(&mut self) {
        self.vector = self.grid.reduce(&self.picture()).to_vec();
        self.landmarks = Landmarks::of(self);
    }

    pub fn picture(&self) -> Picture {
        with_sample_type!(self.format, S => Picture::from_rows(self.format, |plane, y, row: &mut [S]| {
            vectorised!(row.iter_mut().zip(self.row(plane, y)).for_each(|(out, &level)| *out = S::nearest(level)));
        }))
    }

    /// Notes that a frame has put the scene's model at this `warp` from the plate.
    pub fn follow(&mut self, warp: Warp) {
        let toward = |own: f32, other: f32| own + 0.25 * (other - own);
        let [zoom, turn] = [toward(self.drift.zoom, warp.zoom), toward(self.drift.turn, warp.turn)]
            .map(|part| part.clamp(-MAX_TWIST, MAX_TWIST));
        let drift = Warp {
            across: toward(self.drift.across, warp.across),
            down: toward(self.drift.down, warp.down),
            zoom,
            turn,
        };
        self.drift = if drift.reach((self.format.width, self.format.height)) < 0.02 { Warp::NONE } else { drift };
    }

    /// Takes those `cells` of a `later` plate in which that shows what the scene's `mean` does.
    pub fn mend(&mut self, later: &Self, cells: &Bitmap, mean: &[f32], scale: f32) {
        let none = Bitmap::new(self.grid.width, self.grid.height);
        let seen = self.sighting(&later.vector, &Cover::of(cells, &none, FRINGE), Warp::NONE, scale);
        let pair = Comparison { grid: self.grid, frame: &seen.light.off(&later.vector), model: mean };
        let taken = cells.clone().without(&exceeding(cells, &pair, &self.variances, 2.0, scale)).dilated(FRINGE);
        let (mut rates, picture) = (vec![0.0; self.grid.cells()], later.picture());
        taken.all_runs().for_each(|(y, run)| rates[y * self.grid.width..][run].fill(1.0));
        for plane in 0..self.format.planes() {
            self.learn_plane(&picture, plane, (&self.grid.field_of_weights(&rates, &self.format, plane), 0.0), &seen);
        }
        self.refresh();
    }

    #[inline]
    pub fn row(&self, plane: usize, y: usize) -> &[f32] {
        let width = self.format.plane_size(plane).0;
        &self.planes[plane][y * width..][..width]
    }

    #[inline]
    pub fn plane(&self, plane: usize) -> Plane<'_, f32> {
        let size = self.format.plane_size(plane);
        Plane { values: &self.planes[plane], size, stride: size.0 }
    }

    /// Lays a frame on the plate. `frame` and `cover` are on the grid, and `warp` is in pixels.
    pub fn sighting(&self, frame: &[f32], cover: &Cover, warp: Warp, scale: f32) -> Sighting {
        let in_cells = warp.scaled((self.grid.factor as f32).recip());
        // Resampling the grid for less than this would only blur it.
        let is_slight = in_cells.reach((self.grid.width, self.grid.height)) < 0.3;
        let frame = if is_slight { Buffer::copy_of(frame) } else { in_cells.undo(&self.grid, frame, &self.vector) };
        let (pair, cover) =
            (Comparison { grid: self.grid, frame: &frame, model: &self.vector }, cover.undone(in_cells));
        Sighting { warp, light: Light::between(&pair, &self.variances, &cover, scale), frame, cover, scale }
    }

    /// Learns from a `picture`, which has been `seen` so.
    pub fn learn(&mut self, picture: &Picture, seen: &Sighting, Lesson { fit, news, patience }: &Lesson) {
        let (grid, picture) = (self.grid, steadied(picture, seen.warp));
        // Moved at full size, it has none of the errors that moving the grid leaves along edges.
        let exact = (seen.warp != Warp::NONE).then(|| grid.reduce(&picture));
        let (lit, frame) = (seen.light.on(&self.vector), exact.as_deref().unwrap_or(&seen.frame));
        let pair = Comparison { grid, frame, model: &lit };
        let Cover { hidden, near } = &seen.cover;
        let unlike =
            exceeding(&Bitmap::new(grid.width, grid.height).inverted(), &pair, &self.variances, 1.0, seen.scale);
        let off = unlike.clone().without(hidden);
        let fit = match self.drift {
            Warp::NONE => fit.clone(),
            drift => drift.scaled((grid.factor as f32).recip()).undo(&grid, fit, fit),
        };
        let unexplained = exceeding(&off, &Comparison { model: &fit, ..pair }, &self.variances, 1.0, seen.scale);
        let retaken = match news {
            News::Nothing => self.out_of_date(&pair, [&unlike, &unexplained], seen, *patience),
            News::Changed => off.clone().without(&unexplained),
            News::AnotherView => hidden.clone().inverted(),
        };
        let retaken = retaken.dilated(FRINGE).without(hidden);
        let left_out = off.and(near).dilated(1).or(hidden).without(&retaken);
        self.learn_variances(&pair, &retaken.clone().or(hidden).or(near), seen.scale);

        // A frame that is nearly black shows little but its noise.
        let rate = if *news == News::Nothing { min(4.0 * seen.light.usual_gain(), 1.0).powi(2) } else { 1.0 };
        if *news != News::Nothing {
            self.counts.iter_mut().for_each(|count| *count = (*count).min(3));
        }
        retaken.all_runs().for_each(|(y, run)| self.counts[y * grid.width..][run].fill(0));
        let mut rates: Vec<f32> = self.counts.iter().map(|&count| rate / (f32::from(count) + 1.0)).collect();
        // Near an object, only a place that is hardly known yet takes the risk of a faint shadow.
        near.all_runs().for_each(|(y, run)| rates[y * grid.width..][run].iter_mut().for_each(|rate| *rate *= *rate));
        left_out.all_runs().for_each(|(y, run)| rates[y * grid.width..][run].fill(0.0));
        for (y, run) in left_out.or(near).inverted().or(&retaken).all_runs() {
            self.counts[y * grid.width..][run].iter_mut().for_each(|count| *count = (*count).min(MEMORY - 1) + 1);
        }
        let relighting = if *news == News::Nothing { seen.cover.clearness() / f32::from(MEMORY) } else { 1.0 };
        for plane in 0..self.format.planes() {
            let rates = grid.field_of_weights(&rates, &self.format, plane);
            self.learn_plane(&picture, plane, (&rates, relighting), seen);
        }
        self.refresh();
    }

    /// Of the cells that are `unlike` the frame, those in which the plate is wrong. The scene's model must show what
    /// the frame does there, but that is not enough, since it takes in a missed object as readily as it drops a ghost.
    fn out_of_date(
        &mut self,
        pair: &Comparison,
        [unlike, unexplained]: [&Bitmap; 2],
        seen: &Sighting,
        patience: Option<u8>,
    ) -> Bitmap {
        let (width, hidden) = (self.grid.width, &seen.cover.hidden);
        let stale = unlike.clone().without(hidden).without(unexplained);
        for (k, cells) in [unlike, &stale].into_iter().enumerate() {
            for (y, run) in cells.clone().inverted().all_runs() {
                self.doubts[y * width..][run].iter_mut().for_each(|doubts| doubts[k] = 0);
            }
            for (y, run) in cells.all_runs() {
                self.doubts[y * width..][run].iter_mut().for_each(|doubts| doubts[k] = doubts[k].saturating_add(1));
            }
        }
        let since = |(k, lessons): (usize, u8)| stale.filtered(|x, y| self.doubts[y * width + x][k] >= lessons);
        let [seen_twice, lasting, overdue] =
            [(0, PATIENCE[0]), (1, PATIENCE[1]), (0, patience.unwrap_or(u8::MAX))].map(since);
        // A blob goes as a whole, so that the plate never shows half of a car.
        let closed = unlike.tidied();
        let (blobs, mostly) = (Blobs::of(&closed), |blob: Blob, cells: &Bitmap| 2 * blob.overlap(cells) > blob.area());
        let is_ghost =
            |blob: Blob| Outline::of(blob, &closed, pair, seen.scale).lead() < -0.7 && !is_shadow(blob, pair);
        let alone =
            blobs.select(|blob| mostly(blob, &lasting) && blob.overlap(hidden) == 0 && !mostly(blob, &seen.cover.near));
        let wrong = blobs.select(|blob| mostly(blob, &overdue) || (mostly(blob, &seen_twice) && is_ghost(blob)));
        wrong.or(&see_through(&alone, pair, seen.scale)).or(&overdue)
    }

    fn learn_variances(&mut self, pair: &Comparison, left_out: &Bitmap, scale: f32) {
        let (width, floor) = (self.grid.width, floor(scale));
        for (y, run) in left_out.clone().inverted().all_runs() {
            let cells = y * width + run.start..y * width + run.end;
            let levels = pair.frame[cells.clone()].iter().zip(&pair.model[cells.clone()]);
            let cells = self.variances[cells].iter_mut().zip(levels);
            vectorised!(cells.for_each(move |(variance, (seen, known))| {
                let square = min((seen - known).powi(2), 9.0 * (*variance + floor)) + 1e-6 * floor;
                *variance += (square - *variance) / f32::from(MEMORY);
            }));
        }
    }

    /// All of the plane moves toward the frame's light by the share `relighting`, covered or not, so that no seam
    /// is left between the two.
    fn learn_plane(&mut self, picture: &Picture, plane: usize, (rates, relighting): (&Field, f32), seen: &Sighting) {
        let (format, [gains, offsets]) = (self.format, seen.light.fields(&self.format, plane));
        let (width, sharpness) =
            (format.plane_size(plane).0, (OUTLYING * seen.scale * format.black_and_step(plane).1).recip());
        self.planes[plane].par_chunks_mut(BAND * width).enumerate().for_each(|(band, rows)| {
            let [mut gains, mut offsets, mut rates] = [&gains, &offsets, rates].map(|field| field.rows(width));
            for (y, row) in (band * BAND..).zip(rows.chunks_exact_mut(width)) {
                let fields = gains.at(y).zip(offsets.at(y)).zip(rates.at(y));
                with_sample_type!(format, S => {
                    let samples = row.iter_mut().zip(picture.row::<S>(plane, y)).zip(fields);
                    vectorised!(samples.for_each(move |((level, sample), ((gain, offset), rate))| {
                        let miss = unlit(sample.real(), gain, offset) - *level;
                        // The less that a place is known, the more of a surprise it accepts.
                        let surprise = miss * sharpness * (1.0 - rate) * (1.0 - rate);
                        let learned = *level + rate * miss / (1.0 + surprise * surprise);
                        *level = learned + relighting * (gain * learned + offset - learned);
                    }));
                });
            }
        });
    }
}

/// A frame's `picture`, moved back to the plate's place.
pub fn steadied(picture: &Picture, warp: Warp) -> Picture {
    let format = picture.format;
    if warp == Warp::NONE {
        return picture.clone();
    }
    with_sample_type!(format, S => Picture::from_bands(format, BAND, |plane, top, rows: &mut [S]| {
        let shape = PlaneShape::of(&format, plane);
        let (mut line, mut levels) = (Vec::new(), vec![0.0; shape.size.0]);
        for (y, row) in (top..).zip(rows.chunks_exact_mut(shape.size.0)) {
            warp.undo_row(shape, |y| picture.row::<S>(plane, y), y, &mut line, &mut levels);
            vectorised!(row.iter_mut().zip(&levels).for_each(|(out, &level)| *out = S::nearest(level)));
        }
    }))
}
