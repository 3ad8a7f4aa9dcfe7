//! Camera shake and focus breathing: how a frame has moved against the model.

use picture::{Grid, Warp};
use system::simd::{floor, min, vectorised};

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

/// A zoom or a turn is not worth undoing unless it moves a corner by this many cells.
const MIN_TWIST: f32 = 0.4;
/// The largest zoom that is looked for, either way.
const MAX_ZOOM: f32 = 0.05;

/// A place on an edge, counted from the picture's middle.
#[derive(Clone, Copy)]
pub struct Edge {
    place: [f32; 2],
    /// The gradient over two pixels, as a share of its `strength`.
    slope: [f32; 2],
    strength: f32,
}

impl Edge {
    pub fn new([x, y]: [usize; 2], (width, height): (usize, usize), gradient: [f32; 2]) -> Self {
        let strength = gradient[0].abs() + gradient[1].abs();
        let place = [x as f32 + 0.5 - width as f32 / 2.0, y as f32 + 0.5 - height as f32 / 2.0];
        Self { place, slope: gradient.map(|slope| slope / strength), strength }
    }
}

/// What of a warp may change.
#[derive(Clone, Copy, PartialEq)]
pub enum Freedom {
    Shift,
    All,
}

/// A place on a strong edge of the model.
struct Landmark {
    cell: usize,
    level: f32,
    edge: Edge,
    /// The way across the edge, and the levels on its two sides.
    step: usize,
    sides: [f32; 2],
}

impl Landmark {
    /// From 0 if these levels beside it are its own, to 1 if they are far from that.
    #[inline(always)]
    fn miss(&self, before: f32, after: f32, gain: f32) -> f32 {
        let miss = (before - gain * self.sides[0]).abs() + (after - gain * self.sides[1]).abs();
        min(miss / (gain * self.edge.strength * 1.5), 1.0)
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

/// `None` if the frame has not moved, or if no warp makes it fit.
pub fn find(grid: &Grid, frame: &[f32], model: &[f32], scale: f32, min_scale: f32) -> Option<Warp> {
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
    let at_place = |place: (isize, isize)| misfit_under(gain, place);
    let at_rest = at_place((0, 0));
    let edges: Vec<Edge> = landmarks.iter().map(|mark| mark.edge).collect();
    let miss = |index: usize, way: [f32; 2]| {
        let (left, top, mark) = (floor(way[0]), floor(way[1]), &landmarks[index]);
        let cell = (left.abs().max(top.abs()) <= reach as f32 + 1.0)
            .then(|| mark.cell.wrapping_add_signed(top as isize * width as isize + left as isize))?;
        let along = |cell: usize| frame[cell] + (way[0] - left) * (frame[cell + 1] - frame[cell]);
        Some(mark.level - (along(cell) + (way[1] - top) * (along(cell + width) - along(cell))) / gain)
    };
    let (mut start, mut swollen) = (Some(Warp::NONE), None);
    if at_rest > IN_PLACE {
        let exact = likely_places(&landmarks, frame, grid, gain).into_iter().map(|place| (at_place(place), place));
        let (min, (across, down)) = exact.min_by(|a, b| a.0.total_cmp(&b.0))?;
        // At the end of its reach, a poor fit may be only part of a larger move.
        let is_at_limit = across.abs().max(down.abs()) == reach;
        if min > UNRELATED || (is_at_limit && min > (IN_PLACE + UNRELATED) / 2.0) {
            start = None;
        } else if min < 0.9 * at_rest {
            start = Some(Warp { across: across as f32, down: down as f32, ..Warp::NONE });
        }
        let steps = (MAX_ZOOM * grid.width.max(grid.height) as f32 / 2.0) as isize;
        let zooms =
            (-steps..=steps).map(|step| Warp { zoom: MAX_ZOOM * step as f32 / steps.max(1) as f32, ..Warp::NONE });
        let (best, zoom) = zooms.map(|zoom| (misfit(zoom, &edges, miss), zoom)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        swollen = (best < IN_PLACE).then_some(zoom);
    }
    let shift = start.map(|start| refined(start, &edges, miss, Freedom::Shift));
    let plain = shift.map_or(1.0, |shift| misfit(shift, &edges, miss));
    let twisted = [shift, swollen].into_iter().flatten().filter(|_| plain > 0.1 * IN_PLACE);
    let twisted = twisted.map(|start| refined(start, &edges, miss, Freedom::All));
    let is_telling = |&(misfit, warp): &(f32, Warp)| {
        misfit < 0.75 * plain && Warp { across: 0.0, down: 0.0, ..warp }.reach((width, grid.height)) > MIN_TWIST
    };
    let best =
        twisted.map(|warp| (misfit(warp, &edges, miss), warp)).filter(is_telling).min_by(|a, b| a.0.total_cmp(&b.0));
    best.map(|best| best.1).or(shift.filter(|shift| shift.across.hypot(shift.down) > MIN_SHIFT))
}

/// Whether a warp shifts as far as any that is looked for.
pub fn is_at_limit(warp: Warp, grid: &Grid) -> bool {
    warp.across.abs().max(warp.down.abs()).round() >= reach(grid) as f32
}

/// From 0 if all the `edges` are in their places under `warp`, to 1 if none is. `miss` is as for [`refined`].
pub fn misfit(warp: Warp, edges: &[Edge], miss: impl Fn(usize, [f32; 2]) -> Option<f32>) -> f32 {
    let misses =
        edges.iter().enumerate().filter_map(|(index, edge)| Some(miss(index, warp.at(edge.place))? / edge.strength));
    let (sum, count) =
        misses.fold((0.0, 0.0), |(sum, count), miss| (sum + 1.0 - (1.0 + 16.0 * miss * miss).recip(), count + 1.0));
    if count > 0.0 { sum / count } else { 1.0 }
}

/// Lucas and Kanade's method, in which edges that fit badly count little. It goes no further than a pixel or two from
/// `start`. `miss` gives the model's level on an edge less the frame's, so far from there.
pub fn refined(start: Warp, edges: &[Edge], miss: impl Fn(usize, [f32; 2]) -> Option<f32>, freedom: Freedom) -> Warp {
    // In these units, the four unknowns all move the furthest edges alike.
    let radius = edges.iter().map(|edge| edge.place[0].abs().max(edge.place[1].abs())).fold(1.0, f32::max);
    let (rounds, twist, limit) = if freedom == Freedom::All { (6, radius.recip(), 2.0) } else { (3, 0.0, 1.0) };
    let warp_of = |[across, down, zoom, turn]: [f32; 4]| Warp {
        across: start.across + across,
        down: start.down + down,
        zoom: start.zoom + zoom * twist,
        turn: start.turn + turn * twist,
    };
    let mut moved = [0.0; 4];
    for _ in 0..rounds {
        // The ridge keeps the warp from drifting along edges that all run one way.
        let mut system: [[f32; 5]; 4] = std::array::from_fn(|row| {
            std::array::from_fn(|k| if k == row { [0.01, 0.003][row / 2] * edges.len() as f32 } else { 0.0 })
        });
        let warp = warp_of(moved);
        for (index, &Edge { place: [x, y], slope: [across, down], strength }) in edges.iter().enumerate() {
            let Some(miss) = miss(index, warp.at([x, y])).map(|miss| 2.0 * miss / strength) else { continue };
            let terms = [across, down, twist * (across * x + down * y), twist * (down * x - across * y), miss];
            let weight = (1.0 + 4.0 * miss * miss).powi(-2);
            for row in 0..4 {
                for column in 0..5 {
                    system[row][column] += weight * terms[row] * terms[column];
                }
            }
        }
        let steps = solved(system);
        if steps.iter().any(|step| !step.is_finite()) || steps.iter().all(|step| step.abs() <= 0.015) {
            break;
        }
        moved = std::array::from_fn(|k| (moved[k] + steps[k]).clamp(-limit, limit));
    }
    warp_of(moved)
}

/// Gauss and Jordan's elimination, for a positive definite system with its right side in the last column.
fn solved(mut system: [[f32; 5]; 4]) -> [f32; 4] {
    for k in 0..4 {
        let pivot = system[k].map(|entry| entry / system[k][k]);
        system = system.map(|row| std::array::from_fn(|column| row[column] - row[k] * pivot[column]));
        system[k] = pivot;
    }
    system.map(|row| row[4])
}

#[inline]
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
    let strength = |cell: usize| {
        let [across, down] = gradient(model, cell, grid.width);
        across.abs() + down.abs()
    };
    // On a plain background, the strongest edges are only noise.
    let plainest = quantile(rows.iter().zip(columns.iter().rev()).map(|(y, x)| strength(y * grid.width + x)), 0.25)?;
    let min_edge = (MIN_EDGE * scale).max(MIN_EDGE.min(8.0 * plainest));
    let mut found = Vec::with_capacity(PARTS * PARTS);
    for (rows, columns) in rows.chunks(TRIED).flat_map(|rows| columns.chunks(TRIED).map(move |columns| (rows, columns)))
    {
        // The strongest has the highest key, and among equals the first. A branch would be guessed wrong too often.
        let mut best = 0;
        for y in rows {
            for x in columns {
                let cell = y * grid.width + x;
                best = best.max(u64::from(strength(cell).to_bits()) << 32 | u64::from(!(cell as u32)));
            }
        }
        found.extend((f32::from_bits((best >> 32) as u32) > min_edge).then_some(!(best as u32) as usize).map(|cell| {
            let gradient = gradient(model, cell, grid.width);
            let step = 2 * if gradient[0].abs() > gradient[1].abs() { 1 } else { grid.width };
            Landmark {
                cell,
                level: model[cell],
                edge: Edge::new([cell % grid.width, cell / grid.width], (grid.width, grid.height), gradient),
                step,
                sides: [model[cell - step], model[cell + step]],
            }
        }));
    }
    (found.len() >= 2 * PARTS).then_some(found)
}
