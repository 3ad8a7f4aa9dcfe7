//! The mode of the scene after a gap in its recording.
//!
//! Whatever changed during the gap is background, but a visitor is often there from the first frame on. So the mode is
//! made from the first seconds of the segment, before any of them is judged.

use picture::{Bitmap, Blob, Blobs, Buffer, Grid, Warp};
use rayon::prelude::*;

use super::after_light::guess_behind;
use super::ghosts::{FRINGE, ghosts};
use crate::scene::blocks::{self, BlockGrid, DARK, SIDE, quantile};
use crate::scene::{Comparison, FrameContext, Noise, Segmenter, registration};

/// With fewer frames than this, a visitor may well keep still in all of them.
const SHORTEST_WATCH: usize = 10;

/// Each entry's median.
pub fn median(samples: &[Buffer]) -> Vec<f32> {
    const CHUNK: usize = 512;
    let mut median = vec![0.0; samples[0].len()];
    median.par_chunks_mut(CHUNK).enumerate().for_each(|(part, out)| {
        let mut rows: Vec<Vec<f32>> =
            samples.iter().map(|sample| sample[part * CHUNK..][..out.len()].to_vec()).collect();
        // Selection by swaps, which works on many entries at once.
        for settled in 0..=rows.len() / 2 {
            let (lowest, rest) = rows[settled..].split_at_mut(1);
            for other in rest {
                for (a, b) in lowest[0].iter_mut().zip(other) {
                    (*a, *b) = if *a < *b { (*a, *b) } else { (*b, *a) };
                }
            }
        }
        out.copy_from_slice(&rows[rows.len() / 2]);
    });
    median
}

/// `old` in the place and at the brightness of `frame`, and its shift if the camera was knocked between the two.
pub fn aligned(grid: &Grid, frame: &[f32], old: &[f32], scale: f32, min_scale: f32) -> (Vec<f32>, Option<Warp>) {
    let knock =
        registration::find(grid, frame, old, scale, min_scale).filter(|warp| warp.across.hypot(warp.down) > 0.5);
    let moved = knock.map(|warp| warp.reversed().undo(grid, old, frame));
    (relit(grid, frame, moved.as_deref().unwrap_or(old), scale), knock)
}

/// `old` at the brightness of `frame`.
pub fn relit(grid: &Grid, frame: &[f32], old: &[f32], scale: f32) -> Vec<f32> {
    let cells = (0..grid.cells()).step_by((grid.cells() / 1000) | 1);
    let gain =
        quantile(cells.map(|cell| (frame[cell].max(0.0) + DARK * scale) / (old[cell].max(0.0) + DARK * scale)), 0.5);
    old.iter().map(|level| gain.unwrap_or(1.0) * level).collect()
}

/// The objects in `pair.frame` that pass a `test`, which is shown the frame beside a guess at what is behind them.
pub fn objects(
    segmenter: &mut Segmenter,
    pair: &Comparison,
    now: FrameContext,
    test: impl Fn(Blob, &Comparison, &Noise) -> bool,
) -> Bitmap {
    let (grid, scale) = (pair.grid, now.scale);
    let mask = segmenter.glance(pair, now);
    if mask.is_empty() {
        return mask;
    }
    let behind = guess_behind(&mask.dilated(segmenter.settings.guard + FRINGE), pair, scale);
    let pair = Comparison { model: &behind, ..*pair };
    let blocks = blocks::compare(&grid, pair.frame, pair.model, scale);
    let is_shade = |blob: Blob| {
        blocks::survival(BlockGrid::of(&grid).within(blob).into_iter().map(|block| &blocks[block]), scale) > 0.6
    };
    let objects = mask.clone().without(&ghosts(&mask, &mask, &pair, scale));
    Blobs::of(&objects).select(|blob| !is_shade(blob) && test(blob, &pair, &segmenter.noise))
}

/// The objects in `pair.frame`, which is the median of the `samples`, that have not been left there during the gap.
/// `known` has the objects that were in view before it.
pub fn visitors(
    segmenter: &mut Segmenter,
    pair: &Comparison,
    samples: &[Buffer],
    known: &Bitmap,
    now: FrameContext,
) -> Bitmap {
    // A visitor moves a little, so some samples show the old background behind it.
    let moves = |blob: Blob, pair: &Comparison, noise: &Noise| {
        let shows_background = |&(x, y): &(usize, usize)| {
            let miss = pair.distance_at(x, y);
            let is_background = |sample: &&Buffer| Comparison { frame: sample, ..*pair }.distance_at(x, y) < 0.3 * miss;
            miss > 2.0 * noise.tolerance(y * pair.grid.width + x, now.scale)
                && samples.iter().filter(is_background).count() >= 2
        };
        blob.cells().filter(shows_background).count() > (blob.area() / 20).max(SIDE / 2)
    };
    let is_new = |blob: Blob| 5 * blob.overlap(known) < 4 * blob.area();
    objects(
        segmenter,
        pair,
        now,
        |blob, pair, noise| {
            if samples.len() < SHORTEST_WATCH { is_new(blob) } else { moves(blob, pair, noise) }
        },
    )
}
