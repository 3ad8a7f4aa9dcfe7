//! Camera shake: how far a frame has moved against the model, and moving it back.

use picture::{Bitmap, Buffer, Grid};
use subspace::kernels::combine;
use system::simd::{min, vectorised};

use super::blocks::quantile;

/// The picture is divided this many times across and down, and each part gives at most one landmark.
const PARTS: usize = 16;
/// A landmark's smallest gradient, in contrast scales.
const MIN_EDGE: f32 = 12.0;
/// Misfits below which a frame is within a cell of its place, and above which it is not this view.
const IN_PLACE: f32 = 0.35;
const UNRELATED: f32 = 0.8;
/// A shift of fewer cells than this is not worth undoing.
const MIN_SHIFT: f32 = 0.15;

/// What the model has at a place is in the frame this many cells to the right and below.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Shift {
    pub across: f32,
    pub down: f32,
}

/// A place on a strong edge of the model.
struct Landmark {
    cell: usize,
    level: f32,
    gradient: [f32; 2],
    strength: f32,
    /// The way across the edge, and the levels on its two sides.
    step: usize,
    sides: [f32; 2],
}

impl Landmark {
    /// From 0 if these levels beside it are its own, to 1 if they are far from that.
    #[inline(always)]
    fn miss(&self, before: f32, after: f32, gain: f32) -> f32 {
        let miss = (before - gain * self.sides[0]).abs() + (after - gain * self.sides[1]).abs();
        min(miss / (gain * self.strength * 1.5), 1.0)
    }
}

/// The few whole shifts that fit some of the landmarks best, of all within reach.
fn likely_places(landmarks: &[Landmark], frame: &[f32], grid: &Grid, gain: f32) -> Vec<(isize, isize)> {
    const KEPT: usize = 12;
    let (reach, side) = (reach(grid), 2 * reach(grid) as usize + 1);
    let mut misfits = vec![0.0; side * side];
    vectorised! {
        for mark in landmarks.iter().step_by(4) {
            for (down, misfits) in (-reach..).zip(misfits.chunks_exact_mut(side)) {
                let first = mark.cell.wrapping_add_signed(down * grid.width as isize - reach);
                let beside = frame[first - mark.step..].iter().zip(&frame[first + mark.step..]);
                for (misfit, (&before, &after)) in misfits.iter_mut().zip(beside) {
                    *misfit += mark.miss(before, after, gain);
                }
            }
        }
    }
    // Numbers that are not negative are in the order of their bits.
    let mut ranked: Vec<(u32, usize)> = misfits.into_iter().map(f32::to_bits).zip(0..).collect();
    ranked.select_nth_unstable(KEPT.min(side * side - 1));
    ranked.truncate(KEPT);
    ranked.sort_unstable();
    ranked.into_iter().map(|(_, place)| ((place % side) as isize - reach, (place / side) as isize - reach)).collect()
}

/// The largest shift that is looked for. A larger move is another view.
fn reach(grid: &Grid) -> isize {
    (grid.width.max(grid.height) / 22).min(16) as isize
}

impl Shift {
    /// `None` if the frame has not moved, or if no shift makes it fit.
    pub fn between(grid: &Grid, frame: &[f32], model: &[f32], scale: f32, min_scale: f32) -> Option<Self> {
        let reach = reach(grid);
        // Edges as faint as a codec's blocks are no landmarks.
        let landmarks = landmarks(grid, model, reach as usize + 3, scale.max(3.0 * min_scale))?;
        let width = grid.width;
        let gain_at = |cells: &mut dyn Iterator<Item = usize>| {
            quantile(cells.map(|cell| (frame[cell].max(0.0) + scale) / (model[cell].max(0.0) + scale)), 0.5)
        };
        let misfit_under = |gain: f32, (across, down): (isize, isize)| {
            let miss = |mark: &Landmark| {
                let cell = mark.cell.wrapping_add_signed(down * width as isize + across);
                mark.miss(frame[cell - mark.step], frame[cell + mark.step], gain)
            };
            landmarks.iter().map(miss).sum::<f32>() / landmarks.len() as f32
        };
        // A large object may hide or shade most of the picture, so the gain beside the landmarks is the better one,
        // but only if they have not moved.
        let beside = gain_at(&mut landmarks.iter().flat_map(|mark| [mark.cell - mark.step, mark.cell + mark.step]))?;
        let overall = gain_at(&mut (0..grid.cells()).step_by((grid.cells() / 200) | 1))?;
        let gain = if misfit_under(beside, (0, 0)) <= IN_PLACE { beside } else { overall };
        let misfit = |place: (isize, isize)| misfit_under(gain, place);
        let at_rest = misfit((0, 0));
        let mut whole = (0, 0);
        if at_rest > IN_PLACE {
            let exact = likely_places(&landmarks, frame, grid, gain).into_iter().map(|place| (misfit(place), place));
            let (min, place) = exact.min_by(|a, b| a.0.total_cmp(&b.0))?;
            // At the end of its reach, a poor fit may be only part of a larger move.
            let is_at_limit = place.0.abs().max(place.1.abs()) == reach;
            if min > UNRELATED || (is_at_limit && min > (IN_PLACE + UNRELATED) / 2.0) {
                return None;
            }
            whole = if min < 0.9 * at_rest { place } else { whole };
        }
        let shift = Self::refined(whole, &landmarks, frame, width, gain);
        (shift.across.hypot(shift.down) > MIN_SHIFT).then_some(shift)
    }

    /// Lucas and Kanade's method, in which landmarks that fit badly count little.
    fn refined(whole: (isize, isize), landmarks: &[Landmark], frame: &[f32], width: usize, gain: f32) -> Self {
        let start = [whole.0 as f32, whole.1 as f32];
        let mut shift = start;
        for _ in 0..3 {
            let [left, top] = shift.map(f32::floor);
            let (right_share, lower_share) = (shift[0] - left, shift[1] - top);
            // The ridge keeps the shift from drifting along edges that all run one way.
            let ridge = 0.01 * landmarks.len() as f32;
            let (mut xx, mut xy, mut yy, mut pull) = (ridge, 0.0, ridge, [0.0; 2]);
            for mark in landmarks {
                let cell = mark.cell.wrapping_add_signed(top as isize * width as isize + left as isize);
                let along = |cell: usize| frame[cell] + right_share * (frame[cell + 1] - frame[cell]);
                let level = along(cell) + lower_share * (along(cell + width) - along(cell));
                let miss = 2.0 * (mark.level - level / gain) / mark.strength;
                let [x, y] = mark.gradient.map(|slope| slope / mark.strength);
                let weight = (1.0 + 4.0 * miss * miss).powi(-2);
                (xx, xy, yy) = (xx + weight * x * x, xy + weight * x * y, yy + weight * y * y);
                pull = [pull[0] + weight * x * miss, pull[1] + weight * y * miss];
            }
            let steps =
                [yy * pull[0] - xy * pull[1], xx * pull[1] - xy * pull[0]].map(|step| step / (xx * yy - xy * xy));
            if steps.iter().any(|step| !step.is_finite()) || steps[0].hypot(steps[1]) <= 0.02 {
                break;
            }
            shift = [0, 1].map(|k| (shift[k] + steps[k]).clamp(start[k] - 1.0, start[k] + 1.0));
        }
        Self { across: shift[0], down: shift[1] }
    }

    /// Whether it is as large as any that is looked for.
    pub fn is_at_limit(self, grid: &Grid) -> bool {
        self.across.abs().max(self.down.abs()).round() >= reach(grid) as f32
    }

    pub fn reversed(self) -> Self {
        Self { across: -self.across, down: -self.down }
    }

    /// Moves a frame's `vector` onto the model. What comes from beyond the border is taken from `beyond`.
    pub fn undo(self, grid: &Grid, vector: &[f32], beyond: &[f32]) -> Buffer {
        let mut moved = Buffer::copy_of(beyond);
        let (luma, chroma) = moved.split_at_mut(grid.cells());
        self.resample(&vector[..grid.cells()], grid.width, luma);
        let half = Self { across: self.across / 2.0, down: self.down / 2.0 };
        let planes = chroma.chunks_exact_mut(grid.chroma_cells().max(1));
        for (out, plane) in planes.zip(vector[grid.cells()..].chunks_exact(grid.chroma_cells().max(1))) {
            half.resample(plane, grid.chroma_width(), out);
        }
        moved
    }

    /// Moves a mask from the model onto the frame, by whole cells.
    pub fn apply(self, mask: &Bitmap) -> Bitmap {
        let (width, height) = mask.size();
        let column = |x: usize| x.saturating_add_signed(self.across.round() as isize).min(width);
        let mut moved = Bitmap::new(width, height);
        for (y, run) in mask.all_runs() {
            if let Some(y) = y.checked_add_signed(self.down.round() as isize).filter(|&y| y < height) {
                moved.fill(y, column(run.start)..column(run.end));
            }
        }
        moved
    }

    /// Cubic interpolation, which unlike linear keeps the sharpness that the texture residual compares.
    fn resample(self, plane: &[f32], width: usize, out: &mut [f32]) {
        let height = plane.len() / width;
        let taps = |shift: f32| {
            let t = shift - shift.floor();
            let weights = [
                t * (t * (2.0 - t) - 1.0),
                t * t * (3.0 * t - 5.0) + 2.0,
                t * (t * (4.0 - 3.0 * t) + 1.0),
                t * t * (t - 1.0),
            ];
            (shift.floor() as isize - 1, weights.map(|weight| weight / 2.0))
        };
        let inside = |shift: f32, length: usize| {
            let skipped = (shift.abs().round() as usize).min(length);
            if shift < 0.0 { skipped..length } else { 0..length - skipped }
        };
        let ((left, across), (top, down)) = (taps(self.across), taps(self.down));
        let columns = inside(self.across, width);
        const MARGIN: usize = 3;
        let (zeros, mut line) = (vec![0.0; width], vec![0.0; width + 2 * MARGIN]);
        for y in inside(self.down, height).filter(|_| !columns.is_empty()) {
            let rows =
                [0, 1, 2, 3].map(|k| &plane[y.saturating_add_signed(top + k).min(height - 1) * width..][..width]);
            combine(&mut line[MARGIN..][..width], &zeros, &rows, &down, 0);
            let (first, last) = (line[MARGIN], line[MARGIN + width - 1]);
            line[..MARGIN].fill(first);
            line[MARGIN + width..].fill(last);
            let start = (columns.start + MARGIN).saturating_add_signed(left);
            combine(
                &mut out[y * width..][columns.clone()],
                &zeros,
                &[0, 1, 2, 3].map(|k| &line[start + k..]),
                &across,
                0,
            );
        }
    }
}

fn gradient(luma: &[f32], cell: usize, width: usize) -> [f32; 2] {
    [luma[cell + 1] - luma[cell - 1], luma[cell + width] - luma[cell - width]]
}

/// The strongest of a few places in each part of the picture. `None` if too few parts have an edge.
fn landmarks(grid: &Grid, model: &[f32], margin: usize, scale: f32) -> Option<Vec<Landmark>> {
    const TRIED: usize = 4;
    let places = |length: usize| {
        let inner = length.checked_sub(2 * margin).filter(|&inner| inner >= PARTS)?;
        Some((0..PARTS * TRIED).map(|k| margin + k * inner / (PARTS * TRIED)).collect::<Vec<_>>())
    };
    let (columns, rows) = (places(grid.width)?, places(grid.height)?);
    let strength = |cell: usize| gradient(model, cell, grid.width).map(f32::abs).iter().sum::<f32>();
    // On a plain background, the strongest edges are only noise.
    let plainest = quantile(rows.iter().zip(columns.iter().rev()).map(|(y, x)| strength(y * grid.width + x)), 0.25)?;
    let min_edge = (MIN_EDGE * scale).max(MIN_EDGE.min(8.0 * plainest));
    let mut found = Vec::new();
    for (rows, columns) in rows.chunks(TRIED).flat_map(|rows| columns.chunks(TRIED).map(move |columns| (rows, columns)))
    {
        let mut best = (min_edge, None);
        for cell in rows.iter().flat_map(|y| columns.iter().map(move |x| y * grid.width + x)) {
            if strength(cell) > best.0 {
                best = (strength(cell), Some(cell));
            }
        }
        found.extend(best.1.map(|cell| {
            let gradient = gradient(model, cell, grid.width);
            let step = 2 * if gradient[0].abs() > gradient[1].abs() { 1 } else { grid.width };
            Landmark {
                cell,
                level: model[cell],
                gradient,
                strength: best.0,
                step,
                sides: [model[cell - step], model[cell + step]],
            }
        }));
    }
    (found.len() >= 2 * PARTS).then_some(found)
}
