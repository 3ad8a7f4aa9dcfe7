//! The light in which a frame shows the plate: a smooth field of gains, and one of changes of colour.
//!
//! It is measured block by block where nothing covers the background, and needs no learning. So it also follows a
//! light that has never been seen before.

mod cover;

use picture::{Bitmap, Blobs, Buffer, Field, Format, Grid, native_sample, smoothed};
use system::simd::{max, vectorised};

pub use self::cover::{CROWDED, Cover, is_shadow};
use crate::scene::Comparison;
use crate::scene::blocks::{self, Block, BlockGrid, DARK, SIDE, quantile, total};
use crate::scene::foreground::noise::floor;

/// The weight of a block near an object, where a faint shadow would pass for light, in the finest fit.
const NEAR_WEIGHT: f32 = 0.01;
/// A block's gain may always differ by this share from the broad light before the block counts for less.
const AGREEMENT: f32 = 0.012;
/// How often the broad light is fitted, and how many blocks' worth of weight each fit is a mean of.
const ROUNDS: usize = 4;
const STIFFNESS: f32 = 2.0;
/// The blocks from which a patch is wide.
const WIDE: usize = 24;
/// Light is uneven if a tenth of the picture is off by this share.
const UNEVEN: f32 = 0.025;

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

    /// With nothing known of what covers either picture: the broad gains of the blocks that have one structure in both.
    pub fn broadly(pair: &Comparison, scale: f32) -> Self {
        Self::of_blocks(pair.grid, &blocks::compare(&pair.grid, pair.frame, pair.model, scale / 10.0))
    }

    /// The same, from their comparison.
    pub fn of_blocks(grid: Grid, blocks: &[Block]) -> Self {
        let ratios: Vec<f32> = blocks.iter().map(|block| block.gain).collect();
        let weights: Vec<f32> = blocks.iter().map(|block| f32::from(block.correlation() > 0.85)).collect();
        Self { gains: broad_gains(&BlockGrid::of(&grid), &ratios, &weights).0, ..Self::unchanged(grid) }
    }

    /// This light, less a `gain` that is the same all over. `None` if it is nearly even then.
    pub fn beyond(mut self, gain: f32) -> Option<Self> {
        self.gains.iter_mut().for_each(|own| *own /= gain);
        let misses = self.gains.iter().map(|own| (own - 1.0).abs());
        quantile(misses, 0.9).is_some_and(|miss| miss > UNEVEN).then_some(self)
    }

    /// The weighted mean of some `lights`.
    pub fn mean<'a>(grid: Grid, lights: impl Iterator<Item = (&'a Self, f32)>) -> Self {
        let (mut mean, mut total) = (Self::unchanged(grid), 1e-9);
        for (light, weight) in lights {
            total += weight;
            let gains = mean.gains.iter_mut().zip(&light.gains);
            let offsets = mean.offsets.as_flattened_mut().iter_mut().zip(light.offsets.as_flattened());
            gains.chain(offsets).for_each(|(mean, own)| *mean += weight / total * (own - *mean));
        }
        mean
    }

    /// `pair.model` is the plate, whose cells have these `variances`.
    pub fn between(pair: &Comparison, variances: &[f32], cover: &Cover, scale: f32) -> Self {
        let (grid, layout, dark) = (pair.grid, BlockGrid::of(&pair.grid), DARK * scale);
        let readings = read_blocks(pair, variances, &cover.with_misses(pair, scale), scale);
        let is_near: Vec<bool> = (0..layout.count()).map(|block| layout.is_under(block, &cover.near)).collect();
        let ratios: Vec<f32> =
            readings.iter().map(|own| (max(own.seen[0], 0.0) + 0.01 * dark) / max(own.known[0], dark)).collect();
        // A dark block says little about the gain.
        let telling = |own: &Reading| own.weight / (1.0 + (4.0 * dark / max(own.known[0], 0.01 * dark)).powi(4));
        let weights: Vec<f32> = readings.iter().map(telling).collect();
        let (mut gains, mut trusts) = broad_gains(&layout, &ratios, &weights);
        // What is unlike the broad light is light all the same, if it is wide and away from objects. A small patch may
        // be an object that the mask has missed.
        let at = |x: usize, y: usize| y * layout.across + x;
        let patches = Bitmap::from_fn(layout.across, layout.down, |x, y| trusts[at(x, y)] < 0.5 && !is_near[at(x, y)]);
        trusts
            .iter_mut()
            .zip(is_near)
            .for_each(|(trust, is_near)| *trust *= if is_near { NEAR_WEIGHT } else { *trust });
        for (y, run) in Blobs::of(&patches).select(|patch| patch.area() >= WIDE).all_runs() {
            trusts[at(run.start, y)..at(run.end, y)].fill(1.0);
        }
        improve(
            &layout,
            &mut gains,
            &ratios,
            weights.iter().zip(&trusts).map(|(weight, trust)| weight * trust).collect(),
            0.2,
        );
        let rests = readings.iter().zip(&gains).map(|(own, gain)| [0, 1, 2].map(|k| own.seen[k] - gain * own.known[k]));
        let weights = readings.iter().zip(&trusts).map(|(own, trust)| own.weight * trust).collect();
        Self {
            grid,
            offsets: smoothed((layout.across, layout.down), &rests.collect::<Vec<_>>(), weights, [0.0; 3], 1.0),
            gains,
        }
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
        self.mapped(vector, unlit)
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

/// The light at a scale that is larger than a person's shadow, from the `ratios` of brightness of the blocks. Also gives
/// how well each block agrees with it, up to 1.
fn broad_gains(layout: &BlockGrid, ratios: &[f32], weights: &[f32]) -> (Vec<f32>, Vec<f32>) {
    let telling = || (0..ratios.len()).step_by((ratios.len() / 200) | 1).filter(|&block| weights[block] > 0.05);
    let mut gains = vec![quantile(telling().map(|block| ratios[block]), 0.5).unwrap_or(1.0); ratios.len()];
    let mut trusts = vec![1.0; ratios.len()];
    // Each round fits what the last has left, so the light can bend without any round being able to fit a shadow.
    for round in 0..=ROUNDS {
        let miss = |block: usize| ratios[block] / max(gains[block], 1e-3) - 1.0;
        let usual = quantile(telling().map(|block| miss(block).abs()), 0.8).unwrap_or(1.0);
        let sharpness = max(AGREEMENT, 4.0 * usual).recip();
        for (block, trust) in trusts.iter_mut().enumerate() {
            // Objects take light away far more often than they add it.
            let miss = miss(block) * sharpness * if miss(block) > 0.0 { 0.5 } else { 1.0 };
            *trust = (1.0 + miss * miss).powi(-2);
        }
        if round < ROUNDS {
            improve(
                layout,
                &mut gains,
                ratios,
                weights.iter().zip(&trusts).map(|(weight, trust)| weight * trust).collect(),
                STIFFNESS,
            );
        }
    }
    (gains, trusts)
}

/// Adds to the `gains` a smooth fit of what they leave of the `ratios`.
fn improve(layout: &BlockGrid, gains: &mut [f32], ratios: &[f32], weights: Vec<f32>, stiffness: f32) {
    let rests: Vec<[f32; 1]> = ratios.iter().zip(&*gains).map(|(ratio, gain)| [ratio - gain]).collect();
    gains
        .iter_mut()
        .zip(smoothed((layout.across, layout.down), &rests, weights, [0.0], stiffness))
        .for_each(|(gain, [more])| *gain = max(*gain + more, 0.0));
}

/// A level with the light taken off. Where there is next to none, nothing can be made of it.
#[inline(always)]
pub fn unlit(level: f32, gain: f32, offset: f32) -> f32 {
    (level - offset) / max(gain, 0.05)
}

/// From every other row. Each block settles on the gain of most of its cells, so that specks and the edges of objects
/// do not pull it.
fn read_blocks(pair: &Comparison, variances: &[f32], hidden: &Bitmap, scale: f32) -> Vec<Reading> {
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
            hidden.runs(y).for_each(|run| stills[run].fill(0.0));
        }
        vectorised! {
            for left in (0..grid.width).step_by(SIDE) {
                let block = |values: &[f32]| -> [[f32; SIDE]; ROWS] {
                    std::array::from_fn(|row| values[row * padded + left..].as_chunks().0[0])
                };
                let (seen, known, stills) = (block(&seen), block(&known), block(&stills));
                let (mut weights, mut reading, mut spread) = (stills, Reading::default(), 0.0);
                for round in 0..4 {
                    let mut sums = [[0.0; SIDE]; 4];
                    let gain = if round == 0 { 1.0 } else { reading.seen[0] / max(reading.known[0], floor.sqrt()) };
                    let offset = reading.seen[0] - gain * reading.known[0];
                    for row in 0..ROWS {
                        for x in 0..SIDE {
                            let miss = seen[row][x] - gain * known[row][x] - offset;
                            // A change of light is never quite even, so the more there is, the more may be missed.
                            let limit = 6.0 * floor + spread + (0.15 * (gain - 1.0) * known[row][x]).powi(2);
                            let share = if round == 0 { 1.0 } else { limit / (limit + miss * miss) };
                            weights[row][x] = stills[row][x] * share * share;
                            sums[0][x] += weights[row][x];
                            sums[1][x] += weights[row][x] * seen[row][x];
                            sums[2][x] += weights[row][x] * known[row][x];
                            sums[3][x] += weights[row][x] * miss * miss;
                        }
                    }
                    let weight = max(total(&sums[0]), 1e-12);
                    (reading.seen[0], reading.known[0]) = (total(&sums[1]) / weight, total(&sums[2]) / weight);
                    // The first rounds are lenient, or they would settle on whichever cell is nearest the mean.
                    let step = reading.seen[0] - gain * reading.known[0] - offset;
                    spread = if round < 2 { 0.5 * max(total(&sums[3]) / weight - step * step, 0.0) } else { 0.0 };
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
    readings.iter_mut().for_each(|own| own.weight = (own.weight / usual).min(1.0));
    readings
}
