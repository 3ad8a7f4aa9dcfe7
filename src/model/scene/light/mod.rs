//! The light in which a frame shows the plate: a smooth field of gains, and one of changes of colour.
//!
//! It is measured block by block where nothing covers the background, and needs no learning. So it also follows a
//! light that has never been seen before.

mod cover;
mod readings;

use picture::{Bitmap, Blobs, Buffer, Field, Format, Grid, native_sample, smoothed};
use system::simd::{floor, max, vectorised};

pub use self::cover::{CROWDED, Cover, is_shadow};
use self::readings::{Reading, read_blocks};
use crate::scene::Comparison;
use crate::scene::blocks::{self, Block, BlockGrid, DARK, SIDE, quantile};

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
    pub grid: Grid,
    /// For each block: the gain, and what is then added to luma and to each plane of chroma.
    pub gains: Vec<f32>,
    pub offsets: Vec<[f32; 3]>,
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

    /// The gain and the offsets at a corner between pixels.
    #[inline]
    pub fn at(&self, [x, y]: [usize; 2]) -> (f32, [f32; 3]) {
        let (layout, step) = (BlockGrid::of(&self.grid), ((SIDE * self.grid.factor) as f32).recip());
        let [columns, rows] = [(x, layout.across), (y, layout.down)].map(|(pixel, count)| {
            let place = max(pixel as f32 * step - 0.5, 0.0);
            let share = place - floor(place);
            [(place as usize, 1.0 - share), (place as usize + 1, share)]
                .map(|(block, share)| (block.min(count - 1), share))
        });
        let (mut gain, mut offsets) = (0.0, [0.0; 3]);
        for (row, tall) in rows {
            for (column, wide) in columns {
                let block = row * layout.across + column;
                gain += tall * wide * self.gains[block];
                offsets.iter_mut().zip(self.offsets[block]).for_each(|(sum, offset)| *sum += tall * wide * offset);
            }
        }
        (gain, offsets)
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
                vectorised!(cells.for_each(move |(((out, &level), gain), offset)| *out = map(level, gain, offset)));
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
