//! A first picture of the empty scene and its noise, from training frames that may all have objects in them.
//!
//! Each block is copied from one sample. A sample is preferred if other samples repeat its texture
//! closely, the same holds for the blocks around it, and little moves nearby. None of them needs the background to
//! show for most of the time, as a median would. A block then changes its choice if the blocks around it clearly show
//! their background in other samples.

use std::ops::Range;

use rayon::prelude::*;
use system::simd::{self, vectorised};

use super::training_set::{STORED_LEVEL, TrainingFrame, TrainingSet};
use crate::network::values::lanes;
use crate::scene::blocks::{BlockGrid, SIDE, quantile};
use crate::scene::foreground::features::store;

/// Blocks within this many of each other are neighbours.
const NEIGHBOURHOOD: usize = 2;
/// The entries that stand for a block: half of its luma, and a quarter of its chroma.
const SKETCH: usize = SIDE * SIDE / 2 + 8;
/// How often the blocks may change their choice, the weight of their neighbours' votes, and the lead that a change
/// needs.
const ROUNDS: usize = 8;
const VOUCHING_WEIGHT: f32 = 5.0;
const CLEAR_LEAD: f32 = 0.5;

pub struct EmptyScene {
    pub vector: Vec<f32>,
    pub variances: Vec<f32>,
}

/// One block in all samples.
struct BlockHistory {
    /// The mean difference between each two samples.
    distances: Vec<f32>,
    /// For each sample, the logarithm of how many others repeat it.
    repetition: Vec<f32>,
}

/// `gains` are those of the samples.
pub fn find(set: &TrainingSet, gains: &[f32], scale: f32) -> EmptyScene {
    let (layout, count) = (BlockGrid::of(&set.grid), gains.len());
    let histories: Vec<BlockHistory> =
        (0..layout.count()).into_par_iter().map(|block| BlockHistory::of(set, &layout, block, gains, scale)).collect();
    let motions = motions(set, layout.count());
    let merit = |sample: usize| -> Vec<f32> {
        let own: Vec<f32> = histories.iter().map(|history| history.repetition[sample]).collect();
        let motion = layout.blurred(&motions[sample], NEIGHBOURHOOD);
        let around = layout.blurred(&own, NEIGHBOURHOOD);
        (0..own.len()).map(|block| 0.5 * own[block] + around[block] - (motion[block] + 0.5 * scale).ln()).collect()
    };
    let merits: Vec<Vec<f32>> = (0..count).into_par_iter().map(merit).collect();
    let best = |merit: &dyn Fn(usize) -> f32| (0..count).max_by(|&a, &b| merit(a).total_cmp(&merit(b))).unwrap_or(0);
    let mut chosen: Vec<usize> = (0..layout.count()).map(|block| best(&|sample| merits[sample][block])).collect();
    let mut shown = showing(&layout, &histories, &motions, &chosen, scale);
    // A patch that was copied from an object is mended from its rim inward.
    for _ in 0..ROUNDS {
        let vouched = vouching(&layout, &shown);
        let reconsider = |(block, &own): (usize, &usize)| {
            let other = best(&|sample| merits[sample][block] + VOUCHING_WEIGHT * vouched[sample][block]);
            if shown[other][block] == 0.0 && vouched[other][block] > vouched[own][block] + CLEAR_LEAD {
                other
            } else {
                own
            }
        };
        let next: Vec<usize> = chosen.par_iter().enumerate().map(reconsider).collect();
        if next == chosen {
            break;
        }
        chosen = next;
        shown = showing(&layout, &histories, &motions, &chosen, scale);
    }
    average(set, &layout, gains, &shown)
}

/// For each sample and block, how strongly the blocks around say that the view is clear. A block that seldom shows the
/// background has a stronger vote when it does.
fn vouching(layout: &BlockGrid, shown: &[Vec<f32>]) -> Vec<Vec<f32>> {
    let rarity = |block: usize| (shown.len() as f32 / shown.iter().map(|shown| shown[block]).sum::<f32>()).ln();
    let rarities: Vec<f32> = (0..layout.count()).map(rarity).collect();
    let of_sample = |shown: &Vec<f32>| {
        let weights: Vec<f32> = shown.iter().zip(&rarities).map(|(shown, rarity)| shown * rarity).collect();
        layout.blurred(&weights, NEIGHBOURHOOD)
    };
    shown.par_iter().map(of_sample).collect()
}

/// For each sample, 1 in the blocks that look as they do in their `chosen` sample, and 0 in the others.
fn showing(
    layout: &BlockGrid,
    histories: &[BlockHistory],
    motions: &[Vec<f32>],
    chosen: &[usize],
    scale: f32,
) -> Vec<Vec<f32>> {
    let count = motions.len();
    let distances = |block: usize| &histories[block].distances[chosen[block] * count..][..count];

    // A block shows the background in the samples that are near its chosen one. How near is set by its nearest samples,
    // and capped by its motion: a still block that was seldom uncovered has few that are near.
    let scatter =
        |block: usize| nearest(distances(block).iter().copied(), count).min(3.0 * motions[chosen[block]][block]);
    let scatters: Vec<f32> = (0..layout.count()).map(scatter).collect();
    let spread = |block: usize| {
        let widened = |reach: f32| {
            let within = distances(block).iter().filter(|&&distance| distance > 0.0 && distance <= reach);
            2.0 * within.clone().sum::<f32>() / within.count().max(1) as f32
        };
        widened(widened(2.0 * scatters[block]))
    };
    // Only a wide place counts as dynamic: a small one may have held a slow object.
    let spreads: Vec<f32> = (0..layout.count()).map(spread).collect();
    let wide = layout.ranked(&layout.ranked(&spreads, NEIGHBOURHOOD, 0.3), NEIGHBOURHOOD, 0.9);
    let reaches: Vec<f32> = wide.iter().zip(&scatters).map(|(wide, own)| wide.max(1.3 * own) + 2.0 * scale).collect();
    let shows = |block: usize, sample: usize| f32::from(u8::from(distances(block)[sample] <= reaches[block]));
    (0..count).map(|sample| (0..layout.count()).map(|block| shows(block, sample)).collect()).collect()
}

/// Each sample's motion. The first frame has none before it, and a frame that a recorder has repeated shows none, so
/// these get that of the nearest other sample.
fn motions(set: &TrainingSet, blocks: usize) -> Vec<Vec<f32>> {
    let samples = &set.samples.items;
    // In a repeated frame, both the calm and the lively blocks move much less than they usually do.
    let moves_as_usual = |share: f32| {
        let amounts: Vec<f32> =
            samples.iter().map(|sample| quantile(sample.motion.iter().copied(), share).unwrap_or(-1.0)).collect();
        let usual = quantile(amounts.iter().copied(), 0.75).unwrap_or(0.0).max(0.0);
        move |sample: usize| amounts[sample] >= 0.3 * usual
    };
    let [calm, lively] = [0.2, 0.95].map(moves_as_usual);
    let telling: Vec<usize> = (0..samples.len()).filter(|&sample| calm(sample) || lively(sample)).collect();
    // One lucky frame must not make a flickering place look still.
    let few = (4.0 / samples.len() as f32).min(0.08);
    let min = |block: usize| quantile(telling.iter().map(|&sample| samples[sample].motion[block]), few).unwrap_or(0.0);
    let min: Vec<f32> = (0..blocks).map(min).collect();
    let motion = |sample: usize| match telling.iter().min_by_key(|other| other.abs_diff(sample)) {
        Some(&other) => samples[other].motion.iter().zip(&min).map(|(own, min)| own.max(*min)).collect(),
        None => min.clone(),
    };
    (0..samples.len()).map(motion).collect()
}

/// The distance within which a few samples lie, besides the one that it is measured from.
fn nearest(distances: impl Iterator<Item = f32>, count: usize) -> f32 {
    let mut min = [f32::INFINITY; 4];
    for mut distance in distances {
        for slot in &mut min {
            (*slot, distance) = (simd::min(*slot, distance), simd::max(*slot, distance));
        }
    }
    min[((3.0 / count as f32).min(0.5) * (count - 1) as f32).round() as usize]
}

impl BlockHistory {
    fn of(set: &TrainingSet, layout: &BlockGrid, block: usize, gains: &[f32], scale: f32) -> Self {
        let (grid, count) = (set.grid, gains.len());
        let (columns, rows) = layout.cells(block);
        let spans = |row: usize| grid.spans((rows.start + row).min(rows.end - 1), columns.clone());
        let entry = |span: &Range<usize>, k: usize| span.clone().take(k + 1).next_back().unwrap_or(0);
        let luma =
            (0..SIDE * SIDE / 2).map(|k| entry(&spans(k / (SIDE / 2))[0], k % (SIDE / 2) * 2 + k / (SIDE / 2) % 2));
        let chroma = (0..8).map(|k| entry(&spans(k % 4 * 2)[1 + k / 4], [1, 3, 0, 2][k % 4]));
        let entries: Vec<usize> = luma.chain(chroma).collect();
        let chroma_weight = if grid.colour { 4.0 } else { 0.0 };
        let sketch = |(sample, gain): (&TrainingFrame, &f32)| -> [f32; SKETCH] {
            let (mut sketch, factor) = ([0.0; SKETCH], gain.recip());
            sketch.iter_mut().zip(&entries).for_each(|(value, &entry)| *value = f32::from(sample.values[entry]));
            for (k, value) in sketch.iter_mut().enumerate() {
                let (zero, weight) = if k < SKETCH - 8 { (set.pedestal, 1.0) } else { (128.0, chroma_weight) };
                *value = weight * factor * (*value * (1.0 / STORED_LEVEL) - zero);
            }
            sketch
        };
        let sketches: Vec<[f32; SKETCH]> = set.samples.items.iter().zip(gains).map(sketch).collect();
        let distances = distances(&sketches);

        // Plain patches look alike wherever they are, so a match counts for more the more texture it has.
        let texture = |sketch: &[f32; SKETCH]| {
            let steps = (0..SIDE * SIDE / 2 - SIDE)
                .filter(|k| k % 4 < 3)
                .map(|k| (sketch[k + 1] - sketch[k]).abs() + (sketch[k + SIDE] - sketch[k]).abs());
            steps.clone().sum::<f32>() / (2 * steps.count()) as f32 + 2.0 * scale
        };
        let textures: Vec<f32> = sketches.iter().map(texture).collect();
        let relative = |sample: usize| {
            let factor = textures[sample].recip();
            distances[sample * count..][..count].iter().map(move |distance| (distance + 0.5 * scale) * factor)
        };
        let closest = (0..count).map(|sample| nearest(relative(sample), count)).fold(f32::INFINITY, f32::min);
        let reach = (1.5 * closest).recip();
        let likeness = move |distance: f32| (1.0 + (distance * reach).powi(2)).powi(2).recip();
        // The distances are symmetric, so each row adds one term to the sum of every sample.
        let factors: Vec<f32> = textures.iter().map(|texture| texture.recip()).collect();
        let mut sums = vec![0.0; count];
        vectorised! {
            for row in distances.chunks_exact(count) {
                for ((sum, distance), factor) in sums.iter_mut().zip(row).zip(&factors) {
                    *sum += likeness((distance + 0.5 * scale) * factor);
                }
            }
        }
        let repetition =
            |sample: usize| ((sums[sample] - likeness(0.5 * scale * factors[sample])).max(0.0) + 0.01).ln();
        Self { repetition: (0..count).map(repetition).collect(), distances }
    }
}

/// The mean difference between each two `sketches`.
fn distances(sketches: &[[f32; SKETCH]]) -> Vec<f32> {
    const LANES: usize = 16;
    let count = sketches.len();
    let (mut distances, mut by_entry) = (vec![0.0; count * count], [[0.0; LANES]; SKETCH]);
    for (first, group) in (0..).step_by(LANES).zip(sketches.chunks(LANES)) {
        for (lane, sketch) in group.iter().enumerate() {
            by_entry.iter_mut().zip(sketch).for_each(|(lanes, &value)| lanes[lane] = value);
        }
        vectorised! {
            // The rest follows by symmetry.
            for (row, own) in sketches.iter().enumerate().skip(first) {
                // Several sums, so that no addition waits for the one before.
                let mut sums = [[0.0; LANES]; 4];
                for (others, own) in by_entry.as_chunks::<4>().0.iter().zip(own.as_chunks::<4>().0) {
                    for part in 0..4 {
                        for lane in 0..LANES {
                            sums[part][lane] += (others[part][lane] - own[part]).abs();
                        }
                    }
                    std::hint::black_box(());
                }
                let [a, b, c, d] = sums;
                let means: [f32; LANES] = lanes(#[inline(always)] |k| (a[k] + b[k] + c[k] + d[k]) * (2.0 / (SIDE * SIDE) as f32));
                store(&mut distances[row * count + first..][..group.len()], &means);
            }
        }
    }
    for row in 0..count {
        for column in (row / LANES + 1) * LANES..count {
            distances[row * count + column] = distances[column * count + row];
        }
    }
    distances
}

/// Each entry's mean and variance, over the samples in which its block has `shown` the background.
fn average(set: &TrainingSet, layout: &BlockGrid, gains: &[f32], shown: &[Vec<f32>]) -> EmptyScene {
    let grid = set.grid;
    let row = |(y, span, side): &(usize, Range<usize>, usize)| {
        let [mut counts, mut means, mut squares, mut weights, mut values] = [(); 5].map(|()| vec![0.0f32; span.len()]);
        for (sample, gain) in gains.iter().enumerate() {
            let blocks = weights.chunks_mut(*side).zip(layout.at(0, *y)..);
            blocks.for_each(|(weights, block)| weights.fill(shown[sample][block]));
            set.read_sample(sample, span.start, &mut values);
            vectorised! {
                let factor = gain.recip();
                // Welford's update, since deep footage has tiny differences on a large level.
                for ((((count, mean), square), value), weight) in counts.iter_mut().zip(&mut means).zip(&mut squares).zip(&values).zip(&weights) {
                    let step = weight * (value * factor - *mean);
                    *count += weight;
                    *mean += step / simd::max(*count, 1.0);
                    *square += step * (value * factor - *mean);
                }
            }
        }
        let variances = squares.iter().zip(counts).map(|(square, count)| square.max(0.0) / (count - 1.0).max(1.0));
        means.into_iter().zip(variances).collect::<Vec<_>>()
    };
    // The rows of each plane in turn, as they lie in a vector. A row of chroma serves two of cells.
    let plane = |(plane, step): (usize, usize)| {
        (0..grid.height).step_by(step).map(move |y| (y, grid.spans(y, 0..grid.width)[plane].clone(), SIDE / step))
    };
    let rows: Vec<_> = [(0, 1), (1, 2), (2, 2)].into_iter().flat_map(plane).collect();
    let (vector, variances) = rows.par_iter().flat_map_iter(row).unzip();
    EmptyScene { vector, variances }
}
