//! A first picture of the empty scene and its noise, from training frames that may all have things in them.

use rayon::prelude::*;

use crate::picture::Grid;
use crate::subspace::simd::vectorised;

/// Entries that are handled at once, in vector registers and the nearest cache.
const TILE: usize = 256;
/// The frames that each cell may take its look from.
const CANDIDATES: usize = 16;
/// Cells along the side of a patch that takes its look from one frame.
const PATCH: usize = 4;

/// The share of the frames in which a cell is taken to show the background, at least.
const QUANTILE: f32 = 0.15;
/// For Gaussian noise, that quantile of the distances times this is near two deviations.
const REACH: u16 = 9;

/// For each patch, its look in the frame that most others agree with. Unlike a median, that finds a background
/// which shows for under half of the time, as long as what covers it keeps changing.
/// Differences beyond `far` all count alike.
pub fn commonest_look(samples: &[Vec<u16>], grid: &Grid, far: u16) -> Vec<u16> {
    let candidates: Vec<&Vec<u16>> = samples.iter().step_by(samples.len().div_ceil(CANDIDATES)).collect();
    let choose = |top: usize| -> Vec<usize> {
        let band = top * grid.width..grid.height.min(top + PATCH) * grid.width;
        let mut best = vec![(u32::MAX, 0); grid.width.div_ceil(PATCH)];
        let (mut costs, mut sums) = (vec![0u16; band.len()], vec![0; best.len()]);
        let shift = ((u32::from(far) * samples.len() as u32) >> 16).checked_ilog2().map_or(0, |bits| bits + 1);
        for (index, candidate) in candidates.iter().enumerate() {
            costs.fill(0);
            vectorised! {
                let (far, shift) = (far, shift);
                for sample in samples {
                    for ((cost, &a), &b) in costs.iter_mut().zip(&candidate[band.clone()]).zip(&sample[band.clone()]) {
                        *cost += a.abs_diff(b).min(far) >> shift;
                    }
                }
            }
            sums.fill(0);
            for row in costs.chunks_exact(grid.width) {
                sums.iter_mut()
                    .zip(row.chunks(PATCH))
                    .for_each(|(sum, costs)| *sum += costs.iter().copied().map(u32::from).sum::<u32>());
            }
            best.iter_mut().zip(&sums).for_each(|(best, &sum)| *best = (*best).min((sum, index)));
        }
        best.into_iter().map(|(_, index)| index).collect()
    };
    let choices: Vec<Vec<usize>> = (0..grid.height).into_par_iter().step_by(PATCH).map(choose).collect();
    let mut look = vec![0; grid.dim()];
    for y in 0..grid.height {
        for (patch, &index) in choices[y / PATCH].iter().enumerate() {
            for span in grid.spans(y, patch * PATCH..grid.width.min((patch + 1) * PATCH)) {
                look[span.clone()].copy_from_slice(&candidates[index][span]);
            }
        }
    }
    look
}

/// For each entry, the mean of the samples that lie near `look`, and their standard deviation.
///
/// What is near comes from a low quantile of the distances, which still sees the noise under heavy traffic.
pub fn settle(samples: &[Vec<u16>], look: &[u16], least_reach: u16) -> (Vec<u16>, Vec<f32>) {
    let (mut means, mut deviations) = (look.to_vec(), vec![0.0; look.len()]);
    let tiles = means.par_chunks_mut(TILE).zip(deviations.par_chunks_mut(TILE)).enumerate();
    let rank = (QUANTILE * samples.len() as f32).ceil().min(samples.len() as f32 - 1.0) as u16;

    tiles.for_each_init(Vec::new, |distances: &mut Vec<[u16; TILE]>, (tile, (means, deviations))| {
        distances.resize(samples.len(), [0; TILE]);
        let (mut counts, mut sums, mut squares) = ([0.0f32; TILE], [0.0f32; TILE], [0.0f32; TILE]);
        vectorised! {
            for (distances, sample) in distances.iter_mut().zip(samples) {
                for ((distance, value), &centre) in distances.iter_mut().zip(&sample[tile * TILE..]).zip(means.iter()) {
                    *distance = value.abs_diff(centre);
                }
            }
            let reach = quantile(distances, rank).map(|distance| distance.saturating_mul(REACH).max(least_reach));
            for sample in samples {
                let values = &sample[tile * TILE..][..means.len()];
                for i in 0..means.len().min(TILE) {
                    let near = f32::from(u8::from(values[i].abs_diff(means[i]) <= reach[i]));
                    let offset = near * (f32::from(values[i]) - f32::from(means[i]));
                    counts[i] += near;
                    sums[i] += offset;
                    squares[i] += offset * offset;
                }
            }
        }
        for (i, (mean, deviation)) in means.iter_mut().zip(deviations).enumerate() {
            let offset = sums[i] / counts[i].max(1.0);
            *deviation = (squares[i] / counts[i].max(1.0) - offset * offset).max(0.0).sqrt();
            *mean = (f32::from(*mean) + offset + 0.5) as u16;
        }
    });
    (means, deviations)
}

/// For each column, the value that has `rank` others below it: found bit by bit, for all columns at once.
#[inline(always)]
fn quantile(rows: &[[u16; TILE]], rank: u16) -> [u16; TILE] {
    let mut found = [0u16; TILE];
    for bit in (0..16).rev() {
        let mut below = [0u16; TILE];
        for row in rows {
            for i in 0..TILE {
                below[i] += u16::from(row[i] < found[i] | 1 << bit);
            }
        }
        for i in 0..TILE {
            found[i] |= u16::from(below[i] <= rank) << bit;
        }
    }
    found
}
