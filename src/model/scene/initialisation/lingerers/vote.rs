//! What the training frames show most of the time, cell by cell.
//!
//! This is a mode, not a median, which in a crowd lands on the passers-by.

use std::ops::Range;

use picture::Blob;
use rayon::prelude::*;
use system::simd::{max, min, vectorised};

use super::inquiry::Inquiry;
use crate::scene::blocks::SIDE;
use crate::scene::foreground::noise::tolerance;
use crate::scene::{Comparison, TrainingSet};

/// Cells that are worked on together.
const LANES: usize = 32;
/// A cell is left as it is if this share of the samples agrees with it.
const MAJORITY: f32 = 0.6;
/// So many votes, as a share of the samples, may be a passer-by's.
const FEW: f32 = 0.05;

type Colours = [[f32; LANES]; 3];

pub struct Voters<'a> {
    set: &'a TrainingSet,
    /// Each sample's gain.
    gains: &'a [f32],
    /// Those of the noise, less what a lingerer's coming and going has added.
    pub variances: Vec<f32>,
    scale: f32,
}

/// Of the votes for a comparison's model.
pub struct Tally {
    /// Their share of all samples.
    pub share: f32,
    /// The logarithm of how many more they are than those for its frame, times how much longer they go on.
    pub lead: f32,
}

impl<'a> Voters<'a> {
    pub fn of(&Inquiry { set, gains, ref noise, scale, .. }: &Inquiry<'a>) -> Self {
        let variances = noise.luma.iter().zip(&noise.median_change).map(|(own, change)| own.min(4.0 * change * change));
        Self { set, gains, variances: variances.collect(), scale }
    }

    /// The `empty` scene, with the commonest colour in each cell in which it has no majority. And the same with more
    /// votes for what is bright, which wins where shadows are commoner than light.
    pub fn commonest(&self, empty: &[f32]) -> [Vec<f32>; 2] {
        let grid = self.set.grid;
        let stretches = (0..grid.height).flat_map(|y| (0..grid.width).step_by(LANES).map(move |x| (y, x)));
        let winners: Vec<_> = stretches
            .collect::<Vec<_>>()
            .into_par_iter()
            .map_init(Vec::new, |samples, (y, x)| {
                let spans = grid.spans(y, x..grid.width.min(x + LANES));
                self.winners(empty, &spans, samples).map(|winners| (spans, Box::new(winners)))
            })
            .flatten()
            .collect();
        [0, 1].map(|which| {
            let mut commonest = empty.to_vec();
            for (spans, winners) in &winners {
                for (plane, span) in spans.iter().enumerate() {
                    let levels = winners[which][plane].iter().step_by(if plane == 0 { 1 } else { 2 });
                    commonest[span.clone()].iter_mut().zip(levels).for_each(|(out, level)| *out = *level);
                }
            }
            commonest
        })
    }

    /// For the cells at these `spans` of a vector, unless all have a majority. `samples` is room to work in.
    fn winners(&self, empty: &[f32], spans: &[Range<usize>; 3], samples: &mut Vec<Colours>) -> Option<[Colours; 2]> {
        let colours = |read: &dyn Fn(usize, &mut [f32]), factor: f32| -> Colours {
            std::array::from_fn(|plane| {
                let mut levels = [0.0; LANES];
                read(spans[plane].start, &mut levels[..spans[plane].len()]);
                if plane == 0 {
                    levels.map(|level| factor * level)
                } else {
                    std::array::from_fn(|x| factor * levels[x / 2])
                }
            })
        };
        let known = colours(&|start, out| out.copy_from_slice(&empty[start..][..out.len()]), 1.0);
        let mut limits = [f32::INFINITY; LANES];
        limits
            .iter_mut()
            .zip(&self.variances[spans[0].clone()])
            .for_each(|(limit, &own)| *limit = tolerance(own, self.scale));
        let (count, mut best) = (self.gains.len() as f32, [0.0; LANES]);
        samples.clear();
        for (sample, gain) in self.gains.iter().enumerate() {
            samples.push(colours(&|start, out| self.set.read_sample(sample, start, out), gain.recip()));
            vectorised!(add_if_alike(&mut best, &known, &samples[sample], &limits, 1.0));
            if best.iter().all(|&votes| votes >= MAJORITY * count) {
                return None;
            }
        }
        vectorised! {
            let (mut winners, mut bests) = ([known; 2], [best.map(|votes| if votes >= MAJORITY * count { f32::INFINITY } else { 0.0 }); 2]);
            for (index, candidate) in samples.iter().enumerate().step_by(samples.len().div_ceil(24)) {
                let mut votes = [0.0; LANES];
                for (other, sample) in samples.iter().enumerate() {
                    // Someone who stands still is there for one stretch of time, and the background at all times.
                    add_if_alike(&mut votes, candidate, sample, &limits, 0.5 + index.abs_diff(other) as f32 / count);
                }
                let mut favoured = votes;
                for x in 0..LANES {
                    let brightness = min(candidate[0][x] / max(known[0][x], 1e-3), 1.5);
                    favoured[x] = max(votes[x] - FEW * count, 0.0) * brightness.powi(4);
                }
                for ((winners, best), votes) in winners.iter_mut().zip(&mut bests).zip([votes, favoured]) {
                    for (winners, candidate) in winners.iter_mut().zip(candidate) {
                        (0..LANES).for_each(|x| winners[x] = if votes[x] > best[x] { candidate[x] } else { winners[x] });
                    }
                    (0..LANES).for_each(|x| best[x] = max(best[x], votes[x]));
                }
            }
            Some(winners)
        }
    }

    /// Counts the samples that show `pair.frame` within a blob, and those that show `pair.model`. Each must do so all
    /// along a stretch, since a patchwork of passers-by is like each of them in places.
    pub fn tally(&self, blob: Blob, pair: &Comparison) -> Tally {
        let (mut votes, mut total, mut levels) =
            ([(); 2].map(|()| vec![0.0f32; self.gains.len()]), 0.0, [0.0; 2 * SIDE]);
        let stretches = blob.some_runs().flat_map(|(y, run)| {
            let starts = run.clone().step_by(run.len().div_ceil(4).max(2 * SIDE));
            starts.map(move |x| y * pair.grid.width + x..y * pair.grid.width + run.end.min(x + 2 * SIDE))
        });
        for cells in stretches {
            let limit: f32 = self.variances[cells.clone()].iter().map(|&own| 0.5 * tolerance(own, self.scale)).sum();
            total += cells.len() as f32;
            for (sample, gain) in self.gains.iter().enumerate() {
                self.set.read_sample(sample, cells.start, &mut levels[..cells.len()]);
                for (votes, known) in votes.iter_mut().zip([pair.frame, pair.model]) {
                    let miss: f32 =
                        levels.iter().zip(&known[cells.clone()]).map(|(seen, known)| (seen / gain - known).abs()).sum();
                    votes[sample] += if miss < limit { cells.len() as f32 } else { 0.0 };
                }
            }
        }
        let share = votes[1].iter().sum::<f32>() / (total * self.gains.len() as f32);
        let [frame, model] = votes.map(|votes| {
            let (count, sum) = (votes.len() as f32, votes.iter().sum::<f32>() + total);
            let times = || votes.iter().zip(0..).map(|(votes, sample)| (votes / sum, sample as f32 / count));
            let middle = times().map(|(share, time)| share * time).sum::<f32>() * sum / (sum - total).max(1.0);
            sum * (times().map(|(share, time)| share * (time - middle).powi(2)).sum::<f32>().sqrt() + 0.05)
        });
        Tally { share, lead: (model / frame).ln() }
    }
}

#[inline(always)]
fn add_if_alike(votes: &mut [f32; LANES], a: &Colours, b: &Colours, limits: &[f32; LANES], weight: f32) {
    for x in 0..LANES {
        let distance = (a[0][x] - b[0][x]).abs() + 0.5 * ((a[1][x] - b[1][x]).abs() + (a[2][x] - b[2][x]).abs());
        votes[x] += if distance < limits[x] { weight } else { 0.0 };
    }
}
