//! Each cell's noise: whatever the model fails to explain there when nothing is in front of it.

use super::activity::Activity;
use super::residuals::{Comparison, RowResiduals};
use crate::picture::{Bitmap, Blob, Grid};
use crate::scene::blocks::{Layout, SIDE};
use crate::subspace::simd::{least, vectorised};

/// No residual counts for more than this many times its cell's level, or a thing that the mask missed would raise the
/// level at once. The cap is lower in training, where each frame weighs more, and higher in a restless place.
const CAP: f32 = 9.0;
const TRAINING_CAP: f32 = 4.0;
const RESTLESS_CAP: f32 = 25.0;
/// Blocks within this many of each other are one place.
const PLACE: usize = 2;
/// A place is wild if its noise reaches this many units.
const WILD: f32 = 10.0;

/// The mean square of each kind of residual.
#[derive(Clone, Debug)]
pub struct Noise {
    pub luma: Vec<f32>,
    pub texture: Vec<f32>,
    pub chroma: Vec<f32>,
    /// For each block, the least luma noise that is assumed, since its surroundings are restless.
    pub surrounding: Vec<f32>,
    /// Each cell's luma less the model's, when it was last learned from.
    pub last_miss: Vec<f32>,
}

impl Noise {
    /// From each entry's variance.
    pub fn new(grid: &Grid, variances: &[f32]) -> Self {
        let (luma, chroma) = variances.split_at(grid.cells());
        let (u, v) = chroma.split_at(grid.chroma_cells());
        // The texture residual is two differences of two cells each.
        let texture = luma.iter().map(|variance| 4.0 * variance).collect();
        Self {
            last_miss: vec![0.0; grid.cells()],
            surrounding: vec![0.0; Layout::of(grid).count()],
            luma: luma.to_vec(),
            texture,
            chroma: u.iter().zip(v).map(|(u, v)| u + v).collect(),
        }
    }

    /// The smallest difference in a cell's luma that is not noise.
    pub fn tolerance(&self, cell: usize, unit: f32) -> f32 {
        3.0 * (self.luma[cell] + floor(unit)).sqrt()
    }

    /// Moves the levels toward this frame's residuals at `rate`: not at all on `skip`, and faster where `restless`.
    /// Only every `step`-th pair of rows from `first` is visited.
    pub fn learn(
        &mut self,
        pair: &Comparison,
        skip: &Bitmap,
        restless: &Bitmap,
        rate: f32,
        (first, step): (usize, usize),
        unit: f32,
    ) {
        self.move_rows(
            pair,
            (0..pair.grid.height).filter(|y| y / 2 % step == first),
            [skip, restless],
            |_, rates| rates.iter_mut().for_each(|used| *used *= rate),
            CAP,
            unit,
        );
    }

    /// Notes what the `active` cells of those rows look like, and learns nothing.
    pub fn remember(&mut self, pair: &Comparison, active: &Activity, (first, step): (usize, usize)) {
        for y in (0..pair.grid.height).filter(|y| y / 2 % step == first) {
            for span in active.spans(y).map(|span| y * pair.grid.width + span.start..y * pair.grid.width + span.end) {
                let cells = pair.frame[span.clone()].iter().zip(&pair.model[span.clone()]);
                self.last_miss[span].iter_mut().zip(cells).for_each(|(last, (frame, model))| *last = frame - model);
            }
        }
    }

    /// Makes the levels the plain mean over one more frame, except on `skip`. `counts` has the frames so far.
    pub fn average(&mut self, pair: &Comparison, skip: &Bitmap, restless: &Bitmap, counts: &mut [f32], unit: f32) {
        let width = pair.grid.width;
        let rates = |y: usize, rates: &mut [f32]| {
            for (rate, count) in rates.iter_mut().zip(&mut counts[y * width..][..width]) {
                *count += *rate;
                *rate /= *count;
            }
        };
        self.move_rows(pair, 0..pair.grid.height, [skip, restless], rates, TRAINING_CAP, unit);
    }

    /// `set_rates` gives each row's rates. No residual counts for more than `cap` times its level.
    fn move_rows(
        &mut self,
        pair: &Comparison,
        rows: impl Iterator<Item = usize>,
        [skip, restless]: [&Bitmap; 2],
        mut set_rates: impl FnMut(usize, &mut [f32]),
        cap: f32,
        unit: f32,
    ) {
        let (grid, floor) = (pair.grid, floor(unit));
        let mut residuals = RowResiduals::new(&grid, unit);
        let (mut rates, mut seen) = (vec![0.0; grid.chroma_width() * 2], vec![0.0; grid.width]);
        let mut caps = rates.clone();
        for y in rows {
            rates.fill(1.0);
            skip.runs(y).for_each(|run| rates[run].fill(0.0));
            caps.fill(cap);
            restless.runs(y).for_each(|run| caps[run].fill(RESTLESS_CAP));
            let row = y * grid.width..(y + 1) * grid.width;
            vectorised! {
                let (frame, model, levels) = (&pair.frame[row.clone()], &pair.model[row.clone()], &self.luma[row.clone()]);
                let (last, seen, rates) = (&mut self.last_miss[row.clone()], &mut seen[..grid.width], &mut rates[..grid.width]);
                for x in 0..grid.width {
                    let miss = frame[x] - model[x];
                    seen[x] = miss * miss;
                    // What stands out and stays as it is, is part of a thing that the mask has missed.
                    let is_steady = (seen[x] > 6.0 * (levels[x] + floor)) & ((miss - last[x]).abs() < 0.4 * miss.abs());
                    rates[x] = if is_steady { 0.0 } else { rates[x] };
                    last[x] = miss;
                }
            }
            set_rates(y, &mut rates);
            move_toward(&mut self.luma[row.clone()], &seen, &rates, &caps, floor);
            residuals.measure_texture(pair, y, 0..grid.width);
            move_toward(&mut self.texture[row], &residuals.texture, &rates, &caps, floor);
            if grid.colour && y % 2 == 0 {
                residuals.measure_chroma(pair, y, 0..grid.width);
                seen.iter_mut().zip(rates.as_chunks::<2>().0).for_each(|(rate, pair)| *rate = pair[0]);
                (0..grid.chroma_width()).for_each(|x| caps[x] = caps[2 * x]);
                move_toward(&mut self.chroma[y / 2 * grid.chroma_width()..], &residuals.chroma, &seen, &caps, floor);
            }
        }
    }

    /// How unlike itself a moment ago a blob is: 0 for one that is at rest, and 1 for one that is new.
    pub fn churn(&self, pair: &Comparison, blob: Blob) -> f32 {
        let (mut change, mut size) = (0.0, f32::MIN_POSITIVE);
        for (x, y) in blob.cells().step_by(1 + blob.area() / 200) {
            let cell = y * pair.grid.width + x;
            let (miss, last) = (pair.frame[cell] - pair.model[cell], self.last_miss[cell]);
            change += (miss - last).abs();
            size += miss.abs() + last.abs();
        }
        change / size
    }

    /// In a wide restless place, such as a tree, a cell that has been quiet so far may be the next to stir.
    pub fn spread(&mut self, grid: &Grid) {
        let layout = Layout::of(grid);
        let wide = layout.ranked(&layout.means(&self.luma), PLACE, 0.3);
        self.surrounding =
            layout.blurred(&layout.ranked(&wide, PLACE, 1.0), 1).into_iter().map(|level| 0.75 * level).collect();
    }

    /// The cells of the places in which much stirs all the time.
    pub fn wild(&self, grid: &Grid, unit: f32) -> Bitmap {
        Layout::of(grid).mask_of(|block| self.surrounding[block] > (WILD * unit).powi(2))
    }

    /// Lowers the levels wherever a small place is much noisier than its surroundings: it may hold a slow thing.
    pub fn flatten(&mut self, grid: &Grid) {
        let layout = Layout::of(grid);
        let means = layout.means(&self.luma);
        let around = layout.ranked(&means, PLACE, 0.4);
        let shares: Vec<f32> = around
            .iter()
            .zip(&means)
            .map(|(around, own)| (1.5 * around / own.max(f32::MIN_POSITIVE)).min(1.0))
            .collect();
        for y in 0..grid.height {
            let shares = &shares[layout.at(0, y)..][..layout.across];
            let scale = |levels: &mut [f32], side: usize| {
                levels
                    .chunks_mut(side)
                    .zip(shares)
                    .for_each(|(levels, share)| levels.iter_mut().for_each(|level| *level *= share));
            };
            scale(&mut self.luma[y * grid.width..][..grid.width], SIDE);
            scale(&mut self.texture[y * grid.width..][..grid.width], SIDE);
            if grid.colour && y % 2 == 0 {
                scale(&mut self.chroma[y / 2 * grid.chroma_width()..][..grid.chroma_width()], SIDE / 2);
            }
        }
    }
}

/// The square of the smallest difference that means anything.
fn floor(unit: f32) -> f32 {
    4.0 * unit * unit
}

fn move_toward(levels: &mut [f32], seen: &[f32], rates: &[f32], caps: &[f32], floor: f32) {
    vectorised! {
        levels.iter_mut().zip(seen).zip(rates).zip(caps).for_each(move |(((level, &seen), rate), cap)| {
            // The tiny term keeps a frozen picture's levels from sinking into slow subnormal numbers.
            *level += rate * (least(seen, cap * (*level + floor)) + 1e-12 - *level);
        });
    }
}
