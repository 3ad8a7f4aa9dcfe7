//! From the grid's cells to the pixels of the matte's tiles.

use std::array::from_fn;

use picture::{Format, Grid};
use system::simd::vectorised;

use super::guide::Guide;
use super::sources::{Batch, NO_SQUARES, Pixels, SIDE, Squares};
use crate::network::TILE;
use crate::scene::comparison::{Comparison, luma_residual};

/// How the cells lie under each column and each row of tiles.
pub struct Lattice {
    columns: Vec<Footing>,
    rows: Vec<Footing>,
    /// The most cells that a tile's pixels are interpolated from, each way.
    reach: usize,
}

/// The cells under one side of a tile.
struct Footing {
    first: usize,
    /// For each cell from the first on, its weight in each pixel: first in the even ones, and then in the odd.
    weights: [[f32; TILE]; TILE],
    /// For each pixel in that order: the cell whose middle is before it, counted from the first, and the weight of the next.
    between: [(usize, f32); TILE],
    /// The cell in which each square lies.
    nearest: [usize; SIDE],
}

/// What the grid says of a batch of tiles.
pub struct CellValues {
    /// The support network's output, interpolated, less what the threshold is above even odds.
    pub odds: Pixels,
    /// For the cell in which each square lies: 1 if it is a shadow, its variance, and its distance from the fit.
    pub shadows: Squares,
    pub variances: Squares,
    pub distances: Squares,
}

impl CellValues {
    pub const EMPTY: Self =
        Self { odds: [NO_SQUARES; 4], shadows: NO_SQUARES, variances: NO_SQUARES, distances: NO_SQUARES };
}

impl Lattice {
    pub fn new(format: &Format, grid: &Grid) -> Self {
        let [columns, rows] = [(format.width, grid.width), (format.height, grid.height)].map(|(pixels, cells)| {
            let place = |pixel: usize| ((pixel as f32 + 0.5) / grid.factor as f32 - 0.5).clamp(0.0, (cells - 1) as f32);
            let footing = |start: usize| {
                let first = place(start) as usize;
                let places: [f32; TILE] = from_fn(|k| place(start + k % SIDE * 2 + k / SIDE) - first as f32);
                Footing {
                    first,
                    weights: from_fn(|cell| places.map(|place| (1.0 - (place - cell as f32).abs()).max(0.0))),
                    between: places.map(|place| (place as usize, place.fract())),
                    nearest: from_fn(|square| place(start + 2 * square).round() as usize),
                }
            };
            (0..pixels).step_by(TILE).map(footing).collect::<Vec<_>>()
        });
        let reach = |own: &Footing| own.weights.iter().rposition(|weights| *weights != [0.0; TILE]).unwrap_or(0) + 1;
        Self { reach: columns.iter().chain(&rows).map(reach).max().unwrap_or(0), columns, rows }
    }

    pub fn read(&self, guide: &Guide, batch: Batch, out: &mut CellValues) {
        vectorised!(self.read_odds(guide, batch, &mut out.odds));
        let (grid, Comparison { frame, model, .. }) = (guide.pair.grid, guide.pair);
        for (line, y) in self.rows[batch.top / TILE].nearest.into_iter().enumerate() {
            let [luma, u, v] = grid.spans(y, 0..grid.width);
            let (variances, shadows) = (&guide.variances[luma.clone()], guide.shadows.row(y));
            let (seen, known) = (&frame[luma.clone()], &model[luma]);
            let (seen_u, known_u, seen_v, known_v) = (&frame[u.clone()], &model[u], &frame[v.clone()], &model[v]);
            for (tile, left) in batch.lefts.iter().enumerate() {
                for (k, x) in self.columns[left / TILE].nearest.into_iter().enumerate() {
                    let off = |seen: &[f32], known: &[f32]| (seen[x / 2] - known[x / 2]).abs();
                    let chroma = if grid.colour { 0.5 * (off(seen_u, known_u) + off(seen_v, known_v)) } else { 0.0 };
                    out.distances[tile][line * SIDE + k] = luma_residual(seen[x], known[x]).abs() + chroma;
                    out.shadows[tile][line * SIDE + k] = f32::from((shadows[x / 64] >> (x % 64)) as u8 & 1);
                    out.variances[tile][line * SIDE + k] = variances[x];
                }
            }
        }
    }

    #[inline(always)]
    fn read_odds(&self, guide: &Guide, batch: Batch, out: &mut Pixels) {
        let (outputs, down) = (guide.pair.grid.plane(&guide.outputs, 0), &self.rows[batch.top / TILE]);
        let mut rows = [[0.0; TILE]; TILE + 1];
        for (tile, left) in batch.lefts.iter().enumerate() {
            let across = &self.columns[left / TILE];
            for (y, row) in rows[..self.reach].iter_mut().enumerate() {
                let (mut along, cells) = ([-guide.lift; TILE], &outputs.row(down.first + y)[across.first..]);
                for (&output, weights) in cells.iter().zip(&across.weights[..self.reach]) {
                    for k in 0..TILE {
                        along[k] += weights[k] * f32::from(output);
                    }
                }
                *row = along;
            }
            for (line, &(y, weight)) in down.between.iter().enumerate() {
                for side in 0..2 {
                    let (mut odds, below) =
                        (rows[y].as_chunks::<SIDE>().0[side], rows[y + 1].as_chunks::<SIDE>().0[side]);
                    for k in 0..SIDE {
                        odds[k] += weight * (below[k] - odds[k]);
                    }
                    out[line / SIDE * 2 + side][tile].as_chunks_mut().0[line % SIDE] = odds;
                }
                // Without this barrier, LLVM vectorises across the lines, and takes each vector apart again.
                std::hint::black_box(());
            }
        }
    }
}
