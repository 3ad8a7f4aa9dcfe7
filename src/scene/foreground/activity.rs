//! Which blocks of a frame are worth a closer look.
//!
//! Most of most frames is what the model showed a frame ago. One cheap pass finds the blocks that are not. If those
//! are only the things that are in view anyway, nothing has happened to the picture as a whole: the camera has not
//! moved and the light has not changed. The fit then stands, and the other blocks are left out of all further work.

use std::ops::Range;

use super::evidence::{CHROMA_FLOOR, LUMA_FLOOR};
use super::residuals::Comparison;
use super::segmenter::Segmenter;
use crate::picture::Bitmap;
use crate::scene::blocks::{Layout, SIDE, total};
use crate::subspace::simd::{most, vectorised};

/// A cell's squared difference counts by what it has beyond this many times its noise.
const USUAL: f32 = 5.0;
/// A block stirs if its cells have this much in all, and stands out from this much on.
const STIRRING: f32 = 20.0;
const STANDING_OUT: f32 = 80.0;
/// In a calm frame, at most these shares of the blocks stand out away from things, and are active in all.
const MOST_NEWS: f32 = 0.015;
const MOST_ACTIVE: f32 = 0.7;
/// In a calm frame, the quiet blocks are off by at most this many units on average.
const MOST_DRIFT: f32 = 0.6;

/// The blocks that are looked at.
#[derive(Clone, Debug)]
pub struct Activity {
    /// One bit a block.
    pub blocks: Bitmap,
    /// Whether the others were found to be quiet. If not, there are no others.
    pub is_calm: bool,
    width: usize,
}

impl Activity {
    pub fn everywhere(layout: &Layout) -> Self {
        Self { blocks: Bitmap::new(layout.across, layout.down).inverted(), is_calm: false, width: layout.width }
    }

    /// `pair` has the fit to the frame before.
    pub fn of(pair: &Comparison, segmenter: &Segmenter, unit: f32) -> Self {
        let layout = Layout::of(&pair.grid);
        let sums = block_sums(pair, segmenter, unit / segmenter.settings.sensitivity as f32);
        let above =
            |least: f32| Bitmap::from_fn(layout.across, layout.down, |x, y| sums[y * layout.across + x].excess > least);
        let things = layout.touched_by(&segmenter.guarded);
        let news = above(STANDING_OUT).without(&things.dilated(1));
        let blocks = above(STIRRING).dilated(1).or(&things);

        let quiet = blocks.clone().inverted();
        let quiet_sums = quiet.all_runs().flat_map(|(y, columns)| &sums[y * layout.across..][columns]);
        let drift = quiet_sums.map(|sums| sums.miss).sum::<f32>() / (quiet.count() * SIDE * SIDE).max(1) as f32;
        if news.fraction() > MOST_NEWS || blocks.fraction() > MOST_ACTIVE || drift.abs() > MOST_DRIFT * unit {
            return Self::everywhere(&layout);
        }
        Self { blocks, is_calm: true, width: layout.width }
    }

    /// The active stretches of row `y` of the cells.
    pub fn spans(&self, y: usize) -> impl Iterator<Item = Range<usize>> {
        self.blocks.runs(y / SIDE).map(|blocks| blocks.start * SIDE..self.width.min(blocks.end * SIDE))
    }
}

struct BlockSums {
    excess: f32,
    /// The frame's luma less the model's.
    miss: f32,
}

fn block_sums(pair: &Comparison, Segmenter { noise, .. }: &Segmenter, unit: f32) -> Vec<BlockSums> {
    let (grid, layout) = (pair.grid, Layout::of(&pair.grid));
    let mut sums = Vec::with_capacity(layout.count());
    let [mut excesses, mut misses] = [(); 2].map(|()| vec![0.0; layout.across * SIDE]);
    let mut tints = vec![0.0; layout.across * SIDE / 2];
    for top in (0..grid.height).step_by(SIDE) {
        vectorised! {
            let (luma_floor, chroma_floor) = ((LUMA_FLOOR * unit).powi(2), (CHROMA_FLOOR * unit).powi(2));
            excesses.fill(0.0);
            misses.fill(0.0);
            tints.fill(0.0);
            for y in top..grid.height.min(top + SIDE) {
                let [luma, u, v] = grid.spans(y, 0..grid.width);
                let cells = pair.frame[luma.clone()].iter().zip(&pair.model[luma.clone()]).zip(&noise.luma[luma]);
                for ((excess, sum), ((frame, model), level)) in excesses.iter_mut().zip(&mut misses).zip(cells) {
                    let miss = frame - model;
                    *sum += miss;
                    *excess += most(miss * miss / (level + luma_floor) - USUAL, 0.0);
                }
                if grid.colour && y % 2 == 0 {
                    let levels = &noise.chroma[y / 2 * grid.chroma_width()..];
                    let u = pair.frame[u.clone()].iter().zip(&pair.model[u]);
                    let v = pair.frame[v.clone()].iter().zip(&pair.model[v]);
                    for (((tint, u), v), level) in tints.iter_mut().zip(u).zip(v).zip(levels) {
                        let (u, v) = (u.0 - u.1, v.0 - v.1);
                        *tint += most((u * u + v * v) / (level + chroma_floor) - USUAL, 0.0);
                    }
                }
            }
        }
        let blocks = excesses.as_chunks().0.iter().zip(misses.as_chunks().0).zip(tints.as_chunks::<{ SIDE / 2 }>().0);
        // An entry of chroma stands for four cells.
        sums.extend(blocks.map(|((excesses, misses), [a, b, c, d])| BlockSums {
            excess: total(excesses) + 4.0 * ((a + c) + (b + d)),
            miss: total(misses),
        }));
    }
    sums
}
