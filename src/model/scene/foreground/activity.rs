//! Which tiles of a frame the network has to judge.
//!
//! A frame is usually almost all background. One cheap pass finds the tiles that differ from the model, and the network
//! sees only those. If they are only the objects that are in view anyway, nothing has happened to the picture as a
//! whole: the camera has not moved and the light has not changed. Such a frame is calm, and the last fit stands.
//!
//! Water and leaves differ in every frame, and the network keeps saying the same of them. So a tile rests, and keeps
//! its last answer, while it is far from any object and differs about as much as it did when it was judged.

use picture::Bitmap;
use rayon::prelude::*;
use system::simd::{max, min, vectorised};

use super::features::FeatureHistory;
use crate::scene::blocks::{BlockGrid, SIDE, total};
use crate::scene::{Comparison, Noise};

/// The range of noise that is assumed, in contrast scales. Even clean footage has compression noise. In strong noise,
/// as on water, an object may hide, so such tiles go to the network.
const NOISE: std::ops::Range<f32> = 2.5..4.0;
/// A cell's excess is its squared residual over its variance, less this much.
const USUAL: f32 = 5.0;
/// A tile is active if its cells' excesses add up to this. At four times as much, its neighbours are active too.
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
    /// `guarded` has the last frame's objects. Without a `history`, no tile rests.
    pub fn of(
        pair: &Comparison,
        noise: &Noise,
        (guarded, history): (&Bitmap, Option<&FeatureHistory>),
        scale: f32,
        sensitivity: f32,
    ) -> Self {
        let layout = BlockGrid::of(&pair.grid);
        let sums = block_sums(pair, noise, scale / sensitivity);
        let excesses: Vec<f32> = sums.iter().map(|sums| sums.excess).collect();
        let above =
            |min: f32| Bitmap::from_fn(layout.across, layout.down, |x, y| excesses[y * layout.across + x] > min);
        // The network needs to see some background around an object, and where that object will be next.
        let objects = layout.touched_by(&guarded.dilated(3));
        let news = above(4.0 * ACTIVE).without(&objects);
        let tiles = above(ACTIVE).or(&news.dilated(1)).or(&objects);
        let news = news.without(&objects.dilated(1));

        let fits_without = |tiles: &Bitmap| {
            let rest = tiles.clone().inverted();
            let sums = rest.all_runs().flat_map(|(y, columns)| &sums[y * layout.across..][columns]);
            let drift = sums.map(|sums| sums.miss).sum::<f32>() / (rest.count() * SIDE * SIDE).max(1) as f32;
            tiles.fraction() <= BUSY && drift.abs() <= 0.6 * scale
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
        // Wakes the neighbours of a sudden rise too. Their stale layers would make the network miss a new object.
        let leapt = beyond([&excesses, &history.excesses], 3.0, 16.0 * ACTIVE).dilated(2);
        let awake = layout.touched_by(guarded).dilated(1).or(&risen).or(&fallen).or(&leapt);
        let resting = history.surely_clear(&tiles.clone().without(&awake), &pair.grid);
        let is_calm = is_calm || (news.and(&risen).fraction() <= 0.05 && fits_without(&objects));
        Self { tiles, resting, excesses, is_calm }
    }
}

#[derive(Clone, Default)]
struct BlockSums {
    excess: f32,
    /// The frame's luma less the model's.
    miss: f32,
}

fn block_sums(pair: &Comparison, noise: &Noise, scale: f32) -> Vec<BlockSums> {
    let (grid, layout) = (pair.grid, BlockGrid::of(&pair.grid));
    let mut sums = vec![BlockSums::default(); layout.count()];
    let columns = || [SIDE, SIDE, SIDE / 2].map(|side| vec![0.0; layout.across * side]);
    let bands = sums.par_chunks_mut(layout.across).enumerate().with_min_len(20_000usize.div_ceil(SIDE * grid.width));
    bands.for_each_init(columns, |[excesses, misses, chromas], (band, sums)| {
        let top = band * SIDE;
        vectorised! {
            let (floor, ceiling) = ((NOISE.start * scale).powi(2), (NOISE.end * scale).powi(2));
            excesses.fill(0.0);
            misses.fill(0.0);
            chromas.fill(0.0);
            for y in top..grid.height.min(top + SIDE) {
                let [luma, u, v] = grid.spans(y, 0..grid.width);
                let cells = pair.frame[luma.clone()].iter().zip(&pair.model[luma.clone()]).zip(&noise.luma[luma]);
                for ((excess, sum), ((frame, model), level)) in excesses.iter_mut().zip(misses.iter_mut()).zip(cells) {
                    let miss = frame - model;
                    *sum += miss;
                    *excess += max(miss * miss / min(level + floor, ceiling) - USUAL, 0.0);
                }
                if grid.colour && y % 2 == 0 {
                    let levels = &noise.chroma[y / 2 * grid.chroma_width()..];
                    let u = pair.frame[u.clone()].iter().zip(&pair.model[u]);
                    let v = pair.frame[v.clone()].iter().zip(&pair.model[v]);
                    for (((chroma, u), v), level) in chromas.iter_mut().zip(u).zip(v).zip(levels) {
                        let (u, v) = (u.0 - u.1, v.0 - v.1);
                        *chroma += max((u * u + v * v) / min(level + floor, ceiling) - USUAL, 0.0);
                    }
                }
            }
        }
        let blocks = excesses.as_chunks().0.iter().zip(misses.as_chunks().0).zip(chromas.as_chunks::<{ SIDE / 2 }>().0);
        // An entry of chroma stands for four cells.
        for (sums, ((excesses, misses), [a, b, c, d])) in sums.iter_mut().zip(blocks) {
            *sums = BlockSums { excess: total(excesses) + 4.0 * ((a + c) + (b + d)), miss: total(misses) };
        }
    });
    sums
}
