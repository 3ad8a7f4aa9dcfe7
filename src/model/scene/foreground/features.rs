//! What the network sees: sixteen features, made from a frame, the background, the noise and the frames just before.
//!
//! Each is relative to the contrast scale or to the cell's noise, and none changes when the picture is mirrored. A
//! change to any of them needs new weights, and a new version of their file. `docs/network.md` lists them.

use std::ops::Range;

use picture::{Bitmap, Grid};
use rayon::prelude::*;
use system::simd::{max, vectorised};

use super::noise::floor;
use crate::network::values::{lanes, signed, size};
use crate::network::{INPUTS, LOGIT, MAX_VALUE, Map, TILE, ZERO};
use crate::scene::comparison::luma_residual;
use crate::scene::{Comparison, Noise};

/// Up to this output a cell is surely no object.
const SURE: u8 = ZERO - 3 * LOGIT as u8;

/// What is remembered of the latest frames. It is 0 outside the latest frame's tiles.
#[derive(Clone, Debug)]
pub struct FeatureHistory {
    /// Each cell's residual in luma, and a short average of it.
    pub residual: Vec<f32>,
    pub trend: Vec<f32>,
    /// The network's output for an object.
    pub belief: Vec<u8>,
    pub tiles: Bitmap,
    /// How far each tile was beyond its noise when the network last judged it.
    pub excesses: Vec<f32>,
}

impl FeatureHistory {
    pub fn new(grid: &Grid) -> Self {
        let (zeros, tiles) =
            (vec![0.0; grid.cells()], Bitmap::new(grid.width.div_ceil(TILE), grid.height.div_ceil(TILE)));
        let excesses = vec![0.0; tiles.size().0 * tiles.size().1];
        Self { residual: zeros.clone(), trend: zeros, belief: vec![0; grid.cells()], tiles, excesses }
    }

    /// Those of the `tiles` in which the network found no cell that could be an object.
    pub fn surely_clear(&self, tiles: &Bitmap, grid: &Grid) -> Bitmap {
        tiles.clone().and(&self.tiles).filtered(|x, y| {
            // Added to the outputs, this sets the top bit of those that are above `SURE`.
            let (lift, mut tops) = (u64::from_ne_bytes([MAX_VALUE - SURE; TILE]), 0);
            for row in self.belief[y * TILE * grid.width..].chunks(grid.width).take(TILE) {
                tops |= u64::from_ne_bytes(load::<_, TILE, true>(row, x * TILE)).wrapping_add(lift);
            }
            tops & u64::from_ne_bytes([0x80; TILE]) == 0
        })
    }

    /// The next frame has these `tiles`, of which the `fresh` ones are judged.
    pub fn move_to(&mut self, tiles: &Bitmap, fresh: &Bitmap, excesses: &[f32], grid: &Grid) {
        let left = std::mem::replace(&mut self.tiles, tiles.clone()).without(tiles);
        let span = |(y, run): (usize, Range<usize>)| y * tiles.size().0 + run.start..y * tiles.size().0 + run.end;
        left.all_runs().map(span).for_each(|span| self.excesses[span].fill(0.0));
        fresh.all_runs().map(span).for_each(|span| self.excesses[span.clone()].copy_from_slice(&excesses[span]));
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

/// All that one frame's features are made from, besides the history.
#[derive(Clone, Copy)]
pub struct Features<'a> {
    pub pair: Comparison<'a>,
    pub noise: &'a Noise,
    pub scale: f32,
    /// The weight of this frame in the trend.
    pub trend_rate: f32,
}

/// `N` values of `row` from `start` on. With `AT_END`, that may be -1, and beyond the row's ends, the ends repeat.
#[inline(always)]
pub fn load<T: Copy, const N: usize, const AT_END: bool>(row: &[T], start: usize) -> [T; N] {
    #[inline(never)]
    fn clamped<T: Copy, const N: usize>(row: &[T], start: usize) -> [T; N] {
        std::array::from_fn(|k| row[(start as isize + k as isize).clamp(0, row.len() as isize - 1) as usize])
    }
    match row.get(start..).and_then(<[T]>::first_chunk) {
        Some(values) => *values,
        None if AT_END => clamped(row, start),
        // A call that returns would make the compiler move all its vectors out of the registers.
        None => unreachable!(),
    }
}

/// The entries of chroma for `N` cells from `x` on, of which there are `HALF`.
#[inline(always)]
fn doubled<const N: usize, const HALF: usize, const AT_END: bool>(row: &[f32], x: usize) -> [f32; N] {
    let values = load::<_, HALF, AT_END>(row, x / 2);
    lanes(
        #[inline(always)]
        |k| values[k / 2],
    )
}

#[inline(always)]
pub fn store<T: Copy, const N: usize>(row: &mut [T], values: &[T; N]) {
    match row.first_chunk_mut() {
        Some(whole) => *whole = *values,
        None => row.copy_from_slice(&values[..row.len()]),
    }
}

impl Features<'_> {
    /// Writes the features of the `tiles` to `out`, and adds the frame to the `history`.
    pub fn write(&self, tiles: &Bitmap, history: &mut FeatureHistory, out: &mut Map) {
        let (grid, stride) = (self.pair.grid, out.stride());
        let [residuals, trends] =
            [&mut history.residual, &mut history.trend].map(|all| all.par_chunks_mut(TILE * grid.width));
        let bands = (out.rows_mut().par_chunks_mut(TILE * stride), residuals, trends).into_par_iter();
        // A task should have some hundred tiles to be worth handing out.
        let min = (100 * tiles.size().1).div_ceil(tiles.count() + 1);
        bands.with_min_len(min).enumerate().for_each(|(band, (out, residuals, trends))| {
            let spans: Vec<_> = spans(tiles, band * TILE, &grid).collect();
            let (cells, Noise { luma, mean_change, median_change, high_change, .. }) =
                (band * TILE * grid.width.., self.noise);
            let others = [self.pair.frame, self.pair.model, luma, mean_change, median_change, high_change];
            for values in
                others.map(|all| &all[cells.clone()][..trends.len()]).into_iter().chain([&*residuals, &*trends])
            {
                prefetch(values, grid.width, &spans);
            }
            let rows = out.chunks_mut(stride).zip(residuals.chunks_mut(grid.width).zip(trends.chunks_mut(grid.width)));
            for (y, (out, (residuals, trends))) in (band * TILE..).zip(rows).filter(|_| !spans.is_empty()) {
                let (beliefs, out) = (&history.belief[y * grid.width..][..grid.width], out.as_flattened_mut());
                let mut row = FeatureRow::new(self, y, (residuals, trends, beliefs), out.as_chunks_mut().0);
                vectorised!(row.write(&spans));
            }
        });
    }
}

/// Reads one value from each cache line of the `spans` of some rows. Here the waits for memory overlap, and among the
/// arithmetic they would come one after another.
fn prefetch(rows: &[f32], width: usize, spans: &[Range<usize>]) {
    let mut bits = 0;
    for row in rows.chunks_exact(width) {
        for span in spans {
            bits ^= row[span.clone()].iter().step_by(16).fold(0, |bits, value| bits ^ value.to_bits());
        }
    }
    std::hint::black_box(bits);
}

/// One row of cells, in all that is read and written.
struct FeatureRow<'a> {
    features: Features<'a>,
    /// The luma above it, in it and below it, and its two rows of chroma.
    frame: [&'a [f32]; 5],
    model: [&'a [f32]; 5],
    noise: [&'a [f32]; 4],
    /// Absent if there is no colour.
    chroma_noise: Option<&'a [f32]>,
    residuals: &'a mut [f32],
    trends: &'a mut [f32],
    beliefs: &'a [u8],
    out: &'a mut [[u8; INPUTS]],
}

impl<'a> FeatureRow<'a> {
    fn new(
        features: &Features<'a>,
        y: usize,
        (residuals, trends, beliefs): (&'a mut [f32], &'a mut [f32], &'a [u8]),
        out: &'a mut [[u8; INPUTS]],
    ) -> Self {
        let Features { pair: Comparison { grid, frame, model }, noise, .. } = *features;
        let [here, u, v] = grid.spans(y, 0..grid.width);
        let [above, below] =
            [y.saturating_sub(1), (y + 1).min(grid.height - 1)].map(|y| y * grid.width..(y + 1) * grid.width);
        let [frame, model] = [frame, model].map(|all| [&above, &here, &below, &u, &v].map(|row| &all[row.clone()]));
        let chroma_noise = grid.colour.then(|| &noise.chroma[y / 2 * grid.chroma_width()..][..grid.chroma_width()]);
        let noise =
            [&noise.luma, &noise.mean_change, &noise.median_change, &noise.high_change].map(|all| &all[here.clone()]);
        Self { features: *features, frame, model, noise, chroma_noise, residuals, trends, beliefs, out }
    }

    /// Two tiles at once fill the widest vectors.
    #[inline(always)]
    fn write(&mut self, spans: &[Range<usize>]) {
        let width = self.beliefs.len();
        for &Range { start: mut x, end } in spans {
            while x < end {
                x += if x == 0 || x + TILE >= width {
                    self.write_cells::<TILE, { TILE / 2 }, true>(x)
                } else if x + 2 * TILE <= end.min(width - 1) {
                    self.write_cells::<{ 2 * TILE }, TILE, false>(x)
                } else {
                    self.write_cells::<TILE, { TILE / 2 }, false>(x)
                };
            }
        }
    }

    /// Writes `N` cells from `x` on, and returns `N`.
    #[inline(always)]
    fn write_cells<const N: usize, const HALF: usize, const AT_END: bool>(&mut self, x: usize) -> usize {
        let Features { scale, trend_rate, .. } = self.features;
        let (dark, floor) = (12.0 * scale, floor(scale));
        let seen = Around::<N>::of::<HALF, AT_END>(&self.frame, x, self.chroma_noise.is_some());
        let known = Around::<N>::of::<HALF, AT_END>(&self.model, x, self.chroma_noise.is_some());
        let load_row = load::<f32, N, AT_END>;
        let (variance, mean) = (load_row(self.noise[0], x), load_row(self.noise[1], x));
        let (median, high) = (load_row(self.noise[2], x), load_row(self.noise[3], x));
        let chroma_variance =
            if let Some(row) = self.chroma_noise { doubled::<N, HALF, AT_END>(row, x) } else { [0.0; N] };
        let (before, trend) = (load_row(self.residuals, x), load_row(self.trends, x));
        let belief = load::<_, N, AT_END>(self.beliefs, x);

        let residual: [f32; N] = lanes(
            #[inline(always)]
            |k| luma_residual(seen.luma[k], known.luma[k]),
        );
        let trend: [f32; N] = lanes(
            #[inline(always)]
            |k| trend[k] + trend_rate * (residual[k] - trend[k]),
        );
        store(&mut self.residuals[x..], &residual);
        store(&mut self.trends[x..], &trend);
        let mut words = [[0; N]; INPUTS / 4];
        for k in 0..N {
            // Both pictures are brought to one brightness, so that light alone leaves chroma and texture alike.
            let (own, other) = (max(seen.level[k], 0.0) + dark, max(known.level[k], 0.0) + dark);
            let known_gain = 2.0 * own / (own + other);
            let seen_gain = 2.0 - known_gain;
            let (u, v) =
                (seen_gain * seen.u[k] - known_gain * known.u[k], seen_gain * seen.v[k] - known_gain * known.v[k]);
            let (across, down) = (seen_gain * seen.across[k], seen_gain * seen.down[k]);
            let (known_across, known_down) = (known_gain * known.across[k], known_gain * known.down[k]);
            let (deviation, difference) = ((variance[k] + floor).sqrt(), residual[k].abs());
            let features = [
                signed(residual[k], 20.0 * scale),
                signed(u, 7.0 * scale),
                signed(v, 7.0 * scale),
                signed(residual[k], 0.25 * (max(seen.luma[k], 0.0) + max(known.luma[k], 0.0) + dark)),
                size(across.abs() + down.abs(), 20.0 * scale),
                size(known_across.abs() + known_down.abs(), 20.0 * scale),
                size((across - known_across).abs() + (down - known_down).abs(), 20.0 * scale),
                size(difference, 5.0 * deviation),
                size(u.abs() + v.abs(), 4.0 * (chroma_variance[k] + 0.5 * floor).sqrt()),
                size(difference, 2.0 * (high[k] + scale)),
                size(median[k], 4.0 * scale),
                size(high[k], 14.0 * scale),
                size(mean[k], 7.0 * scale),
                size((residual[k] - before[k]).abs(), 10.0 * scale),
                signed(trend[k], 3.0 * deviation),
                u32::from(belief[k]),
            ];
            for (word, [a, b, c, d]) in words.iter_mut().zip(features.as_chunks().0) {
                word[k] = a | b << 8 | c << 16 | d << 24;
            }
        }
        for (k, cell) in self.out[x..][..N].iter_mut().enumerate() {
            *cell = bytemuck::cast([words[0][k], words[1][k], words[2][k], words[3][k]].map(u32::to_le));
        }
        N
    }
}

/// Some cells of a row, in one picture.
struct Around<const N: usize> {
    luma: [f32; N],
    /// The mean of each cell's four neighbours, and their differences.
    level: [f32; N],
    across: [f32; N],
    down: [f32; N],
    u: [f32; N],
    v: [f32; N],
}

impl<const N: usize> Around<N> {
    #[inline(always)]
    fn of<const HALF: usize, const AT_END: bool>(
        [above, here, below, u, v]: &[&[f32]; 5],
        x: usize,
        has_colour: bool,
    ) -> Self {
        let (load, doubled) = (load::<f32, N, AT_END>, doubled::<N, HALF, AT_END>);
        let (left, right) = (load(here, x.wrapping_sub(1)), load(here, x + 1));
        let (above, below) = (load(above, x), load(below, x));
        let (u, v) = if has_colour { (doubled(u, x), doubled(v, x)) } else { ([0.0; N], [0.0; N]) };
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
