//! Which tiles of a frame are worth a closer look.
//!
//! Most of most frames is what the model shows. One cheap pass finds the tiles that are not, and the network sees only
//! those. If they are only the things that are in view anyway, nothing has happened to the picture as a whole: the
//! camera has not moved and the light has not changed. Such a frame is calm, and the last fit stands.
//!
//! Water and leaves differ in every frame, and the network keeps saying the same of them. So a tile rests, and keeps
//! its last answer, while it is far from any thing and differs about as much as it did when it was judged.

use rayon::prelude::*;

use super::{noise::Noise, planes::History};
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
    /// Those of them that keep their last answer.
    pub resting: Bitmap,
    /// How far each tile is beyond its noise.
    pub excesses: Vec<f32>,
    pub is_calm: bool,
}

impl Activity {
    /// `guarded` has the last frame's things. Without a `history`, no tile rests.
    pub fn of(
        pair: &Comparison,
        noise: &Noise,
        (guarded, history): (&Bitmap, Option<&History>),
        unit: f32,
        sensitivity: f32,
    ) -> Self {
        let layout = Layout::of(&pair.grid);
        let sums = block_sums(pair, noise, unit / sensitivity);
        let excesses: Vec<f32> = sums.iter().map(|sums| sums.excess).collect();
        let above =
            |least: f32| Bitmap::from_fn(layout.across, layout.down, |x, y| excesses[y * layout.across + x] > least);
        // The network needs to see some ground around a thing, and where that thing will be next.
        let things = layout.touched_by(&guarded.dilated(3));
        let news = above(4.0 * ACTIVE).without(&things);
        let tiles = above(ACTIVE).or(&news.dilated(1)).or(&things);
        let news = news.without(&things.dilated(1));

        let fits_without = |tiles: &Bitmap| {
            let rest = tiles.clone().inverted();
            let sums = rest.all_runs().flat_map(|(y, columns)| &sums[y * layout.across..][columns]);
            let drift = sums.map(|sums| sums.miss).sum::<f32>() / (rest.count() * SIDE * SIDE).max(1) as f32;
            tiles.fraction() <= BUSY && drift.abs() <= 0.6 * unit
        };
        let is_calm = news.fraction() <= 0.015 && fits_without(&tiles);
        let Some(history) = history else {
            return Self { tiles, resting: Bitmap::new(layout.across, layout.down), excesses, is_calm };
        };

        let beyond = |[own, other]: [&[f32]; 2], times: f32, and: f32| {
            tiles.filtered(|x, y| own[y * layout.across + x] > times * other[y * layout.across + x] + and)
        };
        let risen = beyond([&excesses, &history.excesses], 1.5, ACTIVE);
        let fallen = beyond([&history.excesses, &excesses], 4.0, 16.0 * ACTIVE);
        // Old answers all around would outvote a thing that has just come.
        let leapt = beyond([&excesses, &history.excesses], 3.0, 16.0 * ACTIVE).dilated(2);
        let awake = layout.touched_by(guarded).dilated(1).or(&risen).or(&fallen).or(&leapt);
        let resting = history.surely_clear(&tiles.clone().without(&awake), &pair.grid);
        let is_calm = is_calm || (news.and(&risen).fraction() <= 0.05 && fits_without(&things));
        Self { tiles, resting, excesses, is_calm }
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
