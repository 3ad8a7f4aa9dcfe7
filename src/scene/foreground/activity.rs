//! Which tiles of a frame are worth a closer look.
//!
//! Most of most frames is what the model shows. One cheap pass finds the tiles that are not, and the network sees only
//! those. If they are only the things that are in view anyway, nothing has happened to the picture as a whole: the
//! camera has not moved and the light has not changed. Such a frame is calm, and the last fit stands.

use rayon::prelude::*;

use super::noise::Noise;
use crate::picture::Bitmap;
use crate::scene::blocks::{Layout, SIDE, total};
use crate::scene::comparison::Comparison;
use crate::subspace::simd::{least, most, vectorised};

/// The least and the most noise that is assumed, in units. Compression leaves the one on the cleanest footage. Beyond
/// the other, as on water, a thing may hide within the noise, and only the network can tell.
const NOISE: std::ops::Range<f32> = 2.5..4.0;
/// A cell's squared difference counts by what it has beyond this many times its noise.
const USUAL: f32 = 5.0;
/// A tile is active if its cells have this much in all, and stands out from four times as much on.
const ACTIVE: f32 = 20.0;
/// With more than this share of its tiles active, a frame is not calm.
pub const BUSY: f32 = 0.7;

pub struct Activity {
    /// One bit a tile, which is a block.
    pub tiles: Bitmap,
    pub is_calm: bool,
}

impl Activity {
    /// `guarded` has the last frame's things.
    pub fn of(pair: &Comparison, noise: &Noise, guarded: &Bitmap, unit: f32, sensitivity: f32) -> Self {
        let layout = Layout::of(&pair.grid);
        let sums = block_sums(pair, noise, unit / sensitivity);
        let above =
            |least: f32| Bitmap::from_fn(layout.across, layout.down, |x, y| sums[y * layout.across + x].excess > least);
        // The network needs to see some ground around a thing, and where that thing will be next.
        let things = layout.touched_by(&guarded.dilated(3));
        let news = above(4.0 * ACTIVE).without(&things);
        let tiles = above(ACTIVE).or(&news.dilated(1)).or(&things);
        let news = news.without(&things.dilated(1));

        let quiet = tiles.clone().inverted();
        let quiet_sums = quiet.all_runs().flat_map(|(y, columns)| &sums[y * layout.across..][columns]);
        let drift = quiet_sums.map(|sums| sums.miss).sum::<f32>() / (quiet.count() * SIDE * SIDE).max(1) as f32;
        Self { is_calm: news.fraction() <= 0.015 && tiles.fraction() <= BUSY && drift.abs() <= 0.6 * unit, tiles }
    }
}

#[derive(Clone, Default)]
struct BlockSums {
    excess: f32,
    /// The frame's luma less the model's.
    miss: f32,
}

fn block_sums(pair: &Comparison, noise: &Noise, unit: f32) -> Vec<BlockSums> {
    let (grid, layout) = (pair.grid, Layout::of(&pair.grid));
    let mut sums = vec![BlockSums::default(); layout.count()];
    let columns = || [SIDE, SIDE, SIDE / 2].map(|side| vec![0.0; layout.across * side]);
    let bands = sums.par_chunks_mut(layout.across).enumerate().with_min_len(20_000usize.div_ceil(SIDE * grid.width));
    bands.for_each_init(columns, |[excesses, misses, tints], (band, sums)| {
        let top = band * SIDE;
        vectorised! {
            let (floor, ceiling) = ((NOISE.start * unit).powi(2), (NOISE.end * unit).powi(2));
            excesses.fill(0.0);
            misses.fill(0.0);
            tints.fill(0.0);
            for y in top..grid.height.min(top + SIDE) {
                let [luma, u, v] = grid.spans(y, 0..grid.width);
                let cells = pair.frame[luma.clone()].iter().zip(&pair.model[luma.clone()]).zip(&noise.luma[luma]);
                for ((excess, sum), ((frame, model), level)) in excesses.iter_mut().zip(misses.iter_mut()).zip(cells) {
                    let miss = frame - model;
                    *sum += miss;
                    *excess += most(miss * miss / least(level + floor, ceiling) - USUAL, 0.0);
                }
                if grid.colour && y % 2 == 0 {
                    let levels = &noise.chroma[y / 2 * grid.chroma_width()..];
                    let u = pair.frame[u.clone()].iter().zip(&pair.model[u]);
                    let v = pair.frame[v.clone()].iter().zip(&pair.model[v]);
                    for (((tint, u), v), level) in tints.iter_mut().zip(u).zip(v).zip(levels) {
                        let (u, v) = (u.0 - u.1, v.0 - v.1);
                        *tint += most((u * u + v * v) / least(level + floor, ceiling) - USUAL, 0.0);
                    }
                }
            }
        }
        let blocks = excesses.as_chunks().0.iter().zip(misses.as_chunks().0).zip(tints.as_chunks::<{ SIDE / 2 }>().0);
        // An entry of chroma stands for four cells.
        for (sums, ((excesses, misses), [a, b, c, d])) in sums.iter_mut().zip(blocks) {
            *sums = BlockSums { excess: total(excesses) + 4.0 * ((a + c) + (b + d)), miss: total(misses) };
        }
    });
    sums
}
