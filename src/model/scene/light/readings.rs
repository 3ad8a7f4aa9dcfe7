//! What each block of a frame shows of the light.

use picture::Bitmap;
use system::simd::{max, vectorised};

use crate::scene::Comparison;
use crate::scene::blocks::{BlockGrid, SIDE, quantile};
use crate::scene::foreground::noise::floor;

/// The rows of a block that are read, and their cells.
const ROWS: usize = SIDE / 2;
const CELLS: usize = ROWS * SIDE;
/// The blocks that are read at once, one in each lane of a vector.
const LANES: usize = 16;

type Lanes = [f32; LANES];

/// What one block shows.
#[derive(Clone, Copy)]
pub struct Reading {
    /// Mean luma and chroma, of the frame and of the plate.
    pub seen: [f32; 3],
    pub known: [f32; 3],
    /// Up to 1, for a block that is clear and still, and differs by a gain alone.
    pub weight: f32,
}

/// From every other row. Each block settles on the gain of most of its cells, so that specks and the edges of objects
/// do not pull it.
pub fn read_blocks(pair: &Comparison, variances: &[f32], hidden: &Bitmap, scale: f32) -> Vec<Reading> {
    let (grid, layout, floor) = (pair.grid, BlockGrid::of(&pair.grid), floor(scale));
    let mut stills = vec![0.0; ROWS * layout.across.next_multiple_of(LANES) * SIDE];
    let (padded, mut readings) = (stills.len() / ROWS, Vec::with_capacity(layout.count()));
    for top in (0..grid.height).step_by(SIDE) {
        stills.fill(0.0);
        for (y, stills) in (top..grid.height).step_by(2).zip(stills.chunks_exact_mut(padded)) {
            let cells = stills.iter_mut().zip(grid.plane(variances, 0).row(y));
            vectorised!(cells.for_each(move |(still, variance)| *still = floor / (variance + floor)));
            hidden.runs(y).for_each(|run| stills[run].fill(0.0));
        }
        for first in (0..layout.across).step_by(LANES) {
            let luma = |vector| across::<SIDE, CELLS>(|row| grid.plane(vector, 0).row(top + 2 * row), first);
            let mut weights = across::<SIDE, CELLS>(|row| &stills[row * padded..][..padded], first);
            let (mut seen, mut known) = ([[0.0; LANES]; 3], [[0.0; LANES]; 3]);
            let totals;
            [seen[0], known[0], totals] = settle(&luma(pair.frame), &luma(pair.model), &mut weights, floor);
            for plane in (1..3).filter(|_| grid.colour) {
                [seen[plane], known[plane]] = [pair.frame, pair.model].map(|vector| {
                    let entries = across::<{ SIDE / 2 }, { CELLS / 2 }>(
                        |row| grid.plane(vector, plane).row(top / 2 + row),
                        first,
                    );
                    chroma_means(&entries, &weights, &totals)
                });
            }
            readings.extend((0..LANES.min(layout.across - first)).map(|lane| Reading {
                seen: seen.map(|plane| plane[lane]),
                known: known.map(|plane| plane[lane]),
                weight: totals[lane] / CELLS as f32,
            }));
        }
    }
    // Noise that is the same all over is no reason to trust any block less.
    let usual = quantile(readings.iter().map(|own| own.weight), 0.8).unwrap_or(1.0).max(0.1);
    readings.iter_mut().for_each(|own| own.weight = (own.weight / usual).min(1.0));
    readings
}

/// For each of the `COUNT` entries of a block that is `WIDTH` wide, its value in the blocks from the `first` on.
fn across<'a, const WIDTH: usize, const COUNT: usize>(
    row: impl Fn(usize) -> &'a [f32],
    first: usize,
) -> [Lanes; COUNT] {
    let mut entries = [[0.0; LANES]; COUNT];
    for (index, entries) in entries.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
        let (blocks, rest) = row(index)[first * WIDTH..].as_chunks::<WIDTH>();
        for (lane, block) in blocks.iter().take(LANES).enumerate() {
            for column in 0..WIDTH {
                entries[column][lane] = block[column];
            }
        }
        if blocks.len() < LANES {
            entries.iter_mut().zip(rest).for_each(|(lanes, &value)| lanes[blocks.len()] = value);
        }
    }
    entries
}

/// The weighted mean luma of the frame and of the plate, and the sum of the `weights`. Those come in as how still each
/// cell is, and shrink where it disagrees with the rest.
fn settle(seen: &[Lanes; CELLS], known: &[Lanes; CELLS], weights: &mut [Lanes; CELLS], floor: f32) -> [Lanes; 3] {
    let stills = *weights;
    let [mut seen_means, mut known_means, mut totals, mut spreads] = [[0.0; LANES]; 4];
    for round in 0..4 {
        let gain = |k: usize| if round == 0 { 1.0 } else { seen_means[k] / max(known_means[k], floor.sqrt()) };
        let gains: Lanes = std::array::from_fn(gain);
        let offsets: Lanes = std::array::from_fn(|k| seen_means[k] - gains[k] * known_means[k]);
        let sums = vectorised! {
            let (mut sums, gains, offsets, spreads) = ([[0.0; LANES]; 4], gains, offsets, spreads);
            for (((weights, stills), seen), known) in weights.iter_mut().zip(&stills).zip(seen).zip(known) {
                let (stills, seen, known, mut own) = (*stills, *seen, *known, [0.0; LANES]);
                for k in 0..LANES {
                    let miss = seen[k] - gains[k] * known[k] - offsets[k];
                    // A change of light is never quite even, so the more there is, the more may be missed.
                    let limit = 6.0 * floor + spreads[k] + (0.15 * (gains[k] - 1.0) * known[k]).powi(2);
                    let share = if round == 0 { 1.0 } else { limit / (limit + miss * miss) };
                    own[k] = stills[k] * share * share;
                    sums[0][k] += own[k];
                    sums[1][k] += own[k] * seen[k];
                    sums[2][k] += own[k] * known[k];
                    sums[3][k] += own[k] * miss * miss;
                }
                *weights = own;
            }
            sums
        };
        for k in 0..LANES {
            totals[k] = max(sums[0][k], 1e-12);
            (seen_means[k], known_means[k]) = (sums[1][k] / totals[k], sums[2][k] / totals[k]);
            // The first rounds are lenient, or they would settle on whichever cell is nearest the mean.
            let step = seen_means[k] - gains[k] * known_means[k] - offsets[k];
            spreads[k] = if round < 2 { 0.5 * max(sums[3][k] / totals[k] - step * step, 0.0) } else { 0.0 };
        }
    }
    [seen_means, known_means, totals]
}

fn chroma_means(entries: &[Lanes; CELLS / 2], weights: &[Lanes; CELLS], totals: &Lanes) -> Lanes {
    let mut sums = [0.0; LANES];
    for (entries, [left, right]) in entries.iter().zip(weights.as_chunks().0) {
        (0..LANES).for_each(|k| sums[k] += (left[k] + right[k]) * entries[k]);
    }
    std::array::from_fn(|k| sums[k] / totals[k])
}
