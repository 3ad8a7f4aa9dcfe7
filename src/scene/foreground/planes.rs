//! What the network sees: sixteen planes, made from a frame, the background, the noise and the frames just before.
//!
//! Each is relative to the unit or to the cell's noise, and none changes when the picture is mirrored. A change to any
//! of them needs new weights, and a new version of their file. `docs/network.md` lists them.

use std::ops::Range;

use rayon::prelude::*;

use super::noise::{Noise, floor};
use crate::network::{INPUTS, MOST, Map, TILE, ZERO};
use crate::picture::{Bitmap, Grid};
use crate::scene::comparison::Comparison;
use crate::subspace::simd::{most, vectorised};

/// What is remembered of the latest frames. It is 0 outside the latest frame's tiles.
#[derive(Clone, Debug)]
pub struct History {
    /// Each cell's residual in luma, and a short average of it.
    pub residual: Vec<f32>,
    pub trend: Vec<f32>,
    /// The network's output for a thing.
    pub belief: Vec<u8>,
    pub tiles: Bitmap,
}

impl History {
    pub fn new(grid: &Grid) -> Self {
        let (zeros, tiles) =
            (vec![0.0; grid.cells()], Bitmap::new(grid.width.div_ceil(TILE), grid.height.div_ceil(TILE)));
        Self { residual: zeros.clone(), trend: zeros, belief: vec![0; grid.cells()], tiles }
    }

    fn move_to(&mut self, tiles: &Bitmap, grid: &Grid) {
        let left = std::mem::replace(&mut self.tiles, tiles.clone()).without(tiles);
        for (y, columns) in (0..grid.height).flat_map(|y| spans(&left, y, grid).map(move |span| (y, span))) {
            let cells = y * grid.width + columns.start..y * grid.width + columns.end;
            self.residual[cells.clone()].fill(0.0);
            self.trend[cells.clone()].fill(0.0);
            self.belief[cells].fill(0);
        }
    }
}

/// The stretches of row `y` of the cells that lie in `tiles`.
pub fn spans(tiles: &Bitmap, y: usize, grid: &Grid) -> impl Iterator<Item = Range<usize>> {
    tiles.runs(y / TILE).map(|run| run.start * TILE..grid.width.min(run.end * TILE))
}

/// All that one frame's planes are made from, besides the history.
#[derive(Clone, Copy)]
pub struct Planes<'a> {
    pub pair: Comparison<'a>,
    pub noise: &'a Noise,
    pub unit: f32,
    /// The weight of this frame in the trend.
    pub trend_rate: f32,
    pub colour: bool,
    pub texture: bool,
}

/// Cells that are worked on together: one row of a tile.
type Lanes = [f32; TILE];

#[inline(always)]
fn lanes(value: impl Fn(usize) -> f32) -> Lanes {
    let mut all = [0.0; TILE];
    for (lane, slot) in all.iter_mut().enumerate() {
        *slot = value(lane);
    }
    all
}

/// `N` values of `row` from `start` on, which may be -1. Beyond its ends, the ends repeat.
#[inline(always)]
fn load<T: Copy, const N: usize>(row: &[T], start: usize) -> [T; N] {
    #[cold]
    #[inline(never)]
    fn at_end<T: Copy, const N: usize>(row: &[T], start: usize) -> [T; N] {
        std::array::from_fn(|k| row[(start as isize + k as isize).clamp(0, row.len() as isize - 1) as usize])
    }
    row.get(start..).and_then(<[T]>::first_chunk).map_or_else(|| at_end(row, start), |values| *values)
}

#[inline(always)]
pub fn store<T: Copy>(row: &mut [T], values: &[T; TILE]) {
    match row.first_chunk_mut() {
        Some(whole) => *whole = *values,
        None => row.copy_from_slice(&values[..row.len()]),
    }
}

/// Rounds a value from 0 to `MOST`. Adding 2^23 leaves it in the low bits, without the checks that a cast makes.
#[inline(always)]
fn byte(value: f32) -> u32 {
    (value + 8_388_608.0).to_bits() & u32::from(MOST)
}

/// A value of either sign, which is halfway to its limit at `half`.
#[inline(always)]
fn signed(value: f32, half: f32) -> u32 {
    byte(f32::from(ZERO) + f32::from(MOST - ZERO) * value / (value.abs() + half))
}

/// The same for one that is never negative.
#[inline(always)]
fn size(value: f32, half: f32) -> u32 {
    byte(f32::from(MOST) * value / (value + half))
}

impl Planes<'_> {
    /// Writes the planes of the `tiles` to `out`, and adds the frame to the `history`.
    pub fn write(&self, tiles: &Bitmap, history: &mut History, out: &mut Map) {
        let (grid, stride) = (self.pair.grid, out.stride());
        history.move_to(tiles, &grid);
        let [residuals, trends] =
            [&mut history.residual, &mut history.trend].map(|all| all.par_chunks_mut(TILE * grid.width));
        let bands = (out.rows_mut().par_chunks_mut(TILE * stride), residuals, trends).into_par_iter();
        // A task should have some hundred tiles to be worth handing out.
        let least = (100 * tiles.size().1).div_ceil(tiles.count() + 1);
        bands.with_min_len(least).enumerate().for_each(|(band, (out, residuals, trends))| {
            let rows = out.chunks_mut(stride).zip(residuals.chunks_mut(grid.width).zip(trends.chunks_mut(grid.width)));
            let columns: Vec<usize> = spans(tiles, band * TILE, &grid).flat_map(|span| span.step_by(TILE)).collect();
            for (y, (out, (residuals, trends))) in (band * TILE..).zip(rows) {
                let (beliefs, out) = (&history.belief[y * grid.width..][..grid.width], out.as_flattened_mut());
                vectorised!(self.write_row(y, &columns, residuals, trends, beliefs, out.as_chunks_mut().0));
            }
        });
    }

    /// `columns` has the first of each tile.
    #[inline(always)]
    fn write_row(
        &self,
        y: usize,
        columns: &[usize],
        residuals: &mut [f32],
        trends: &mut [f32],
        beliefs: &[u8],
        out: &mut [[u8; TILE * INPUTS]],
    ) {
        let Self { pair: Comparison { grid, frame, model }, noise, unit, trend_rate, .. } = *self;
        let [here, u, v] = grid.spans(y, 0..grid.width);
        let [above, below] =
            [y.saturating_sub(1), (y + 1).min(grid.height - 1)].map(|y| y * grid.width..(y + 1) * grid.width);
        let [frame_rows, model_rows] =
            [frame, model].map(|all| [&above, &here, &below, &u, &v].map(|row| &all[row.clone()]));
        let noise_rows =
            [&noise.luma, &noise.mean_change, &noise.median_change, &noise.high_change].map(|all| &all[here.clone()]);
        let has_colour = self.colour && grid.colour;
        let tint_noise =
            if has_colour { &noise.chroma[y / 2 * grid.chroma_width()..][..grid.chroma_width()] } else { &[] };
        let (dark, floor, texture) = (12.0 * unit, floor(unit), f32::from(u8::from(self.texture)));

        for &x in columns {
            let (seen, known) = (Around::of(&frame_rows, x, has_colour), Around::of(&model_rows, x, has_colour));
            let (variance, mean): (Lanes, Lanes) = (load(noise_rows[0], x), load(noise_rows[1], x));
            let (median, high): (Lanes, Lanes) = (load(noise_rows[2], x), load(noise_rows[3], x));
            let tint_variance = if has_colour { doubled(load(tint_noise, x / 2)) } else { [0.0; TILE] };
            let (before, trend): (Lanes, Lanes) = (load(residuals, x), load(trends, x));
            let belief: [u8; TILE] = load(beliefs, x);

            let residual = lanes(
                #[inline(always)]
                |k| seen.luma[k] - known.luma[k],
            );
            let trend = lanes(
                #[inline(always)]
                |k| trend[k] + trend_rate * (residual[k] - trend[k]),
            );
            store(&mut residuals[x..], &residual);
            store(&mut trends[x..], &trend);
            let mut words = [[0; TILE]; INPUTS / 4];
            for k in 0..TILE {
                // Both pictures are brought to one brightness, so that light alone leaves tint and texture alike.
                let (own, other) = (most(seen.level[k], 0.0) + dark, most(known.level[k], 0.0) + dark);
                let known_gain = 2.0 * own / (own + other);
                let seen_gain = 2.0 - known_gain;
                let (u, v) =
                    (seen_gain * seen.u[k] - known_gain * known.u[k], seen_gain * seen.v[k] - known_gain * known.v[k]);
                let (across, down) = (seen_gain * seen.across[k], seen_gain * seen.down[k]);
                let (known_across, known_down) = (known_gain * known.across[k], known_gain * known.down[k]);
                let (deviation, difference) = ((variance[k] + floor).sqrt(), residual[k].abs());
                let planes = [
                    signed(residual[k], 20.0 * unit),
                    signed(u, 7.0 * unit),
                    signed(v, 7.0 * unit),
                    signed(residual[k], 0.25 * (most(seen.luma[k], 0.0) + most(known.luma[k], 0.0) + dark)),
                    size(texture * (across.abs() + down.abs()), 20.0 * unit),
                    size(texture * (known_across.abs() + known_down.abs()), 20.0 * unit),
                    size(texture * ((across - known_across).abs() + (down - known_down).abs()), 20.0 * unit),
                    size(difference, 5.0 * deviation),
                    size(u.abs() + v.abs(), 4.0 * (tint_variance[k] + 0.5 * floor).sqrt()),
                    size(difference, 2.0 * (high[k] + unit)),
                    size(median[k], 4.0 * unit),
                    size(high[k], 14.0 * unit),
                    size(mean[k], 7.0 * unit),
                    size((residual[k] - before[k]).abs(), 10.0 * unit),
                    signed(trend[k], 3.0 * deviation),
                    u32::from(belief[k]),
                ];
                for (word, [a, b, c, d]) in words.iter_mut().zip(planes.as_chunks().0) {
                    word[k] = a | b << 8 | c << 16 | d << 24;
                }
            }
            for (k, cell) in out[x / TILE].as_chunks_mut::<INPUTS>().0.iter_mut().enumerate() {
                *cell = bytemuck::cast([words[0][k], words[1][k], words[2][k], words[3][k]].map(u32::to_le));
            }
        }
    }
}

/// One row of a tile in one picture.
struct Around {
    luma: Lanes,
    /// The mean of each cell's four neighbours, and their differences.
    level: Lanes,
    across: Lanes,
    down: Lanes,
    u: Lanes,
    v: Lanes,
}

impl Around {
    #[inline(always)]
    fn of([above, here, below, u, v]: &[&[f32]; 5], x: usize, has_colour: bool) -> Self {
        let (left, right): (Lanes, Lanes) = (load(here, x.wrapping_sub(1)), load(here, x + 1));
        let (above, below): (Lanes, Lanes) = (load(above, x), load(below, x));
        let (u, v) =
            if has_colour { (doubled(load(u, x / 2)), doubled(load(v, x / 2))) } else { ([0.0; TILE], [0.0; TILE]) };
        Self {
            luma: load(here, x),
            level: lanes(
                #[inline(always)]
                |k| 0.25 * (left[k] + right[k] + above[k] + below[k]),
            ),
            across: lanes(
                #[inline(always)]
                |k| right[k] - left[k],
            ),
            down: lanes(
                #[inline(always)]
                |k| below[k] - above[k],
            ),
            u,
            v,
        }
    }
}

#[inline(always)]
fn doubled([a, b, c, d]: [f32; TILE / 2]) -> Lanes {
    [a, a, b, b, c, c, d, d]
}
