//! The light in which a frame shows the plate: a smooth field of gains, and one of changes of colour.
//!
//! It is measured block by block where nothing covers the background, and needs no learning. So it also follows a
//! light that has never been seen before.

mod cover;
mod smoothing;

use picture::{Buffer, Field, Format, Grid, native_sample};
use system::simd::{max, vectorised};

pub use self::cover::Cover;
use self::smoothing::smoothed;
use crate::scene::Comparison;
use crate::scene::blocks::{BlockGrid, DARK, SIDE, quantile, total};
use crate::scene::foreground::noise::floor;

/// The weight of a block near an object, where a faint shadow would pass for light.
const NEAR_WEIGHT: f32 = 0.04;
/// By what share the gain of such a block may differ from that of its surroundings before it counts for less.
const AGREEMENT: f32 = 0.012;

#[derive(Clone)]
pub struct Light {
    grid: Grid,
    /// For each block: the gain, and what is then added to luma and to each plane of chroma.
    gains: Vec<f32>,
    offsets: Vec<[f32; 3]>,
}

/// What one block shows.
#[derive(Clone, Copy, Default)]
struct Reading {
    /// Mean luma and chroma, of the frame and of the plate.
    seen: [f32; 3],
    known: [f32; 3],
    /// Up to 1, for a block that is clear and still, and differs by a gain alone.
    weight: f32,
}

impl Light {
    /// The plate's own.
    pub fn unchanged(grid: Grid) -> Self {
        let count = BlockGrid::of(&grid).count();
        Self { grid, gains: vec![1.0; count], offsets: vec![[0.0; 3]; count] }
    }

    /// `pair.model` is the plate, whose cells have these `variances`.
    pub fn between(pair: &Comparison, variances: &[f32], cover: &Cover, scale: f32) -> Self {
        let (grid, layout, dark) = (pair.grid, BlockGrid::of(&pair.grid), DARK * scale);
        let readings = read_blocks(pair, variances, cover, scale);
        let is_near: Vec<bool> = (0..layout.count()).map(|block| layout.is_under(block, &cover.near)).collect();
        let ratios: Vec<[f32; 1]> =
            readings.iter().map(|own| [(max(own.seen[0], 0.0) + 0.01 * dark) / max(own.known[0], dark)]).collect();
        // A dark block says little about the gain.
        let telling = |own: &Reading| (1.0 + (4.0 * dark / max(own.known[0], 0.01 * dark)).powi(4)).recip();
        let mut trusts: Vec<f32> = is_near.iter().map(|&is_near| if is_near { NEAR_WEIGHT } else { 1.0 }).collect();
        let gains_under = |trusts: &[f32], stiffness: f32| {
            let weights = readings.iter().zip(trusts).map(|(own, trust)| own.weight * telling(own) * trust);
            smoothed(&layout, &ratios, weights.collect(), [1.0], stiffness)
        };
        for (stiffness, slack) in [(4.0, 3.0), (1.0, 1.5), (0.5, 1.0)].into_iter().filter(|_| is_near.contains(&true)) {
            let around = gains_under(&trusts, stiffness);
            for block in (0..layout.count()).filter(|&block| is_near[block]) {
                let miss = ratios[block][0] / max(around[block][0], 1e-3) - 1.0;
                // Objects take light away far more often than they add it.
                let miss = miss / (slack * AGREEMENT * if miss > 0.0 { 2.0 } else { 1.0 });
                trusts[block] = NEAR_WEIGHT / (1.0 + miss * miss).powi(2);
            }
        }
        let gains = gains_under(&trusts, 0.15).into_flattened();
        let rests = readings.iter().zip(&gains).map(|(own, gain)| [0, 1, 2].map(|k| own.seen[k] - gain * own.known[k]));
        let weights = readings.iter().zip(&trusts).map(|(own, trust)| own.weight * trust).collect();
        Self { grid, offsets: smoothed(&layout, &rests.collect::<Vec<_>>(), weights, [0.0; 3], 1.0), gains }
    }

    /// The gain of most of the picture.
    pub fn usual_gain(&self) -> f32 {
        quantile(self.gains.iter().copied(), 0.5).unwrap_or(1.0)
    }

    /// The gains and the offsets that light the samples of `plane` in `format`.
    pub fn fields(&self, format: &Format, plane: usize) -> [Field; 2] {
        let ((across, down), side) = (format.subsampling(plane), SIDE * self.grid.factor);
        let (black, sample_of) = (format.black_and_step(plane).0, native_sample(format, plane));
        let offsets = self.offsets.iter().zip(&self.gains).map(|(&offsets, gain)| sample_of(offsets) - gain * black);
        [self.gains.clone(), offsets.collect()].map(|values| self.field(values, (side / across, side / down)))
    }

    /// A `vector` of the plate, in this light.
    pub fn on(&self, vector: &[f32]) -> Buffer {
        self.mapped(
            vector,
            #[inline(always)]
            |level, gain, offset| gain * level + offset,
        )
    }

    /// A frame's `vector`, in the plate's light.
    pub fn off(&self, vector: &[f32]) -> Buffer {
        self.mapped(
            vector,
            #[inline(always)]
            |level, gain, offset| unlit(level, gain, offset),
        )
    }

    fn field(&self, values: Vec<f32>, step: (usize, usize)) -> Field {
        Field { values, width: BlockGrid::of(&self.grid).across, step }
    }

    fn mapped(&self, vector: &[f32], map: impl Fn(f32, f32, f32) -> f32 + Copy) -> Buffer {
        let mut mapped = Buffer::dirty(vector.len());
        for (plane, entries) in self.grid.planes().enumerate() {
            let (width, side) = if plane == 0 { (self.grid.width, SIDE) } else { (self.grid.chroma_width(), SIDE / 2) };
            let fields = [self.gains.clone(), self.offsets.iter().map(|offsets| offsets[plane]).collect()]
                .map(|values| self.field(values, (side, side)));
            let [mut gains, mut offsets] = fields.each_ref().map(|field| field.rows(width));
            let rows = mapped[entries.clone()].chunks_exact_mut(width).zip(vector[entries].chunks_exact(width));
            for (y, (out, levels)) in rows.enumerate() {
                let cells = out.iter_mut().zip(levels).zip(gains.at(y)).zip(offsets.at(y));
                vectorised!(cells.for_each(move |(((out, &level), &gain), &offset)| *out = map(level, gain, offset)));
            }
        }
        mapped
    }
}

/// A level with the light taken off. Where there is next to none, nothing can be made of it.
#[inline(always)]
pub fn unlit(level: f32, gain: f32, offset: f32) -> f32 {
    (level - offset) / max(gain, 0.05)
}

/// From every other row. Each block settles on the gain of most of its cells, so that specks and the edges of objects
/// do not pull it.
fn read_blocks(pair: &Comparison, variances: &[f32], cover: &Cover, scale: f32) -> Vec<Reading> {
    const ROWS: usize = SIDE / 2;
    let (grid, layout, floor) = (pair.grid, BlockGrid::of(&pair.grid), floor(scale));
    let padded = layout.across * SIDE;
    let [mut seen, mut known, mut stills] = [(); 3].map(|()| vec![0.0; ROWS * padded]);
    let mut readings = Vec::with_capacity(layout.count());
    for top in (0..grid.height).step_by(SIDE) {
        stills.fill(0.0);
        let rows = (top..grid.height.min(top + SIDE)).step_by(2);
        for (y, start) in rows.clone().zip((0..).step_by(padded)) {
            let (cells, own) = (y * grid.width..(y + 1) * grid.width, start..start + grid.width);
            seen[own.clone()].copy_from_slice(&pair.frame[cells.clone()]);
            known[own.clone()].copy_from_slice(&pair.model[cells.clone()]);
            let (stills, variances) = (&mut stills[own], &variances[cells]);
            vectorised!(
                stills.iter_mut().zip(variances).for_each(move |(still, variance)| *still = floor / (variance + floor))
            );
            cover.hidden.runs(y).for_each(|run| stills[run].fill(0.0));
        }
        vectorised! {
            for left in (0..grid.width).step_by(SIDE) {
                let block = |values: &[f32]| -> [[f32; SIDE]; ROWS] {
                    std::array::from_fn(|row| values[row * padded + left..].as_chunks().0[0])
                };
                let (seen, known, stills) = (block(&seen), block(&known), block(&stills));
                let (mut weights, mut reading) = (stills, Reading::default());
                for round in 0..3 {
                    let mut sums = [[0.0; SIDE]; 3];
                    let gain = reading.seen[0] / max(reading.known[0], floor.sqrt());
                    let offset = reading.seen[0] - gain * reading.known[0];
                    for row in 0..ROWS {
                        for x in 0..SIDE {
                            let miss = seen[row][x] - gain * known[row][x] - offset;
                            // A change of light is never quite even, so the more there is, the more may be missed.
                            let limit = 6.0 * floor + (0.15 * (gain - 1.0) * known[row][x]).powi(2);
                            let share = if round == 0 { 1.0 } else { limit / (limit + miss * miss) };
                            weights[row][x] = stills[row][x] * share * share;
                            sums[0][x] += weights[row][x];
                            sums[1][x] += weights[row][x] * seen[row][x];
                            sums[2][x] += weights[row][x] * known[row][x];
                        }
                    }
                    let weight = max(total(&sums[0]), 1e-12);
                    (reading.seen[0], reading.known[0]) = (total(&sums[1]) / weight, total(&sums[2]) / weight);
                    reading.weight = weight / (ROWS * SIDE) as f32;
                }
                for (y, weights) in rows.clone().zip(&weights).filter(|_| grid.colour) {
                    let [_, u, v] = grid.spans(y, left..grid.width.min(left + SIDE));
                    for (plane, span) in [(1, u), (2, v)] {
                        for (entry, weights) in span.zip(weights.as_chunks::<2>().0) {
                            let share = (weights[0] + weights[1]) / (reading.weight * (ROWS * SIDE) as f32);
                            reading.seen[plane] += share * pair.frame[entry];
                            reading.known[plane] += share * pair.model[entry];
                        }
                    }
                }
                readings.push(reading);
            }
        }
    }
    // Noise that is the same all over is no reason to trust any block less.
    let usual = quantile(readings.iter().map(|own| own.weight), 0.8).unwrap_or(1.0).max(0.1);
    readings.iter_mut().for_each(|own| own.weight = (own.weight / usual).min(1.0).powi(2));
    readings
}
