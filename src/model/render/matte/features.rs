//! What the matte network sees: 24 features for each square of four pixels.
//!
//! A change to any of them needs new weights, and a new version of their file. `docs/network.md` lists them.

use rayon::prelude::*;
use system::simd::{max, min, vectorised};

use super::guide::Guide;
use super::lattice::{CellValues, Lattice};
use super::sources::{BATCH, Batch, SIDE, SQUARES, Source, Tiles, mean};
use super::steadying::Look;
use crate::network::values::{byte, signed, size};
use crate::network::{MATTE_INPUTS, MAX_VALUE, Map, TILE, ZERO};
use crate::scene::blocks::quantile;
use crate::scene::foreground::noise::floor;

/// Four features make a word.
const WORDS: usize = MATTE_INPUTS / 4;
/// The fewest tiles that are worth handing out to another thread.
const WORTH_SHARING: usize = 150;

pub struct Features<'a> {
    /// The frame and its background.
    sources: [Source<'a>; 2],
    guide: &'a Guide<'a>,
    lattice: &'a Lattice,
    /// The background's median luma.
    grey: f32,
}

/// All that is read for a batch of tiles.
struct Inputs {
    seen: Tiles,
    known: Tiles,
    cells: CellValues,
}

impl<'a> Features<'a> {
    pub fn new(sources: [Source<'a>; 2], guide: &'a Guide<'a>, lattice: &'a Lattice) -> Self {
        Self { sources, guide, lattice, grey: quantile(guide.lumas.iter().copied(), 0.5).unwrap_or(0.0) }
    }

    /// Writes the features of the guide's tiles to `out`, and says what each looks like.
    pub fn write(&self, out: &mut Map) -> Vec<Look> {
        let (stride, tiles) = (out.stride(), &self.guide.tiles);
        let mut looks = vec![Look::default(); tiles.count()];
        let (mut rest, rows) = (&mut looks[..], out.rows_mut().chunks_mut(SIDE * stride).zip(0..tiles.size().1));
        let bands: Vec<_> = rows
            .filter_map(|(out, y)| Some((y, out, rest.split_off_mut(..tiles.count_in(y, 0..tiles.size().0))?)))
            .filter(|(.., looks)| !looks.is_empty())
            .collect();
        let min = (WORTH_SHARING * bands.len()).div_ceil(tiles.count().max(1)).max(1);
        let room = || Inputs { seen: Tiles::EMPTY, known: Tiles::EMPTY, cells: CellValues::EMPTY };
        bands.into_par_iter().with_min_len(min).for_each_init(room, |inputs, (y, out, looks)| {
            let (out, mut columns) = (out.as_flattened_mut(), tiles.runs(y).flatten());
            for looks in looks.chunks_mut(BATCH) {
                let mut lefts = [0; BATCH];
                lefts.iter_mut().zip(&mut columns).for_each(|(left, column)| *left = column * TILE);
                let batch = Batch { lefts: &lefts[..looks.len()], top: y * TILE };
                inputs.seen.read(self.sources[0], batch);
                inputs.known.read(self.sources[1], batch);
                self.lattice.read(self.guide, batch, &mut inputs.cells);
                for (tile, (left, look)) in lefts.iter().zip(looks).enumerate() {
                    let words;
                    (words, *look) = vectorised!(self.of_tile(inputs, tile));
                    for (line, out) in out[left / 2 * MATTE_INPUTS..].chunks_mut(8 * stride).enumerate().take(SIDE) {
                        for (k, out) in out[..SIDE * MATTE_INPUTS].as_chunks_mut::<4>().0.iter_mut().enumerate() {
                            *out = words[k % WORDS][line * SIDE + k / WORDS].to_le_bytes();
                        }
                    }
                }
            }
        });
        looks
    }

    #[inline(always)]
    fn of_tile(&self, Inputs { seen, known, cells }: &Inputs, tile: usize) -> ([[u32; SQUARES]; WORDS], Look) {
        let (scale, grey, dark) = (self.guide.scale, self.grey, 12.0 * self.guide.scale);
        let (lumas, behind) = (mean(&seen.luma, tile), mean(&known.luma, tile));
        let (shadows, variances, distances) = (cells.shadows[tile], cells.variances[tile], cells.distances[tile]);
        let [u, v, known_u, known_v] =
            [seen.chroma[0][tile], seen.chroma[1][tile], known.chroma[0][tile], known.chroma[1][tile]];
        let (mut words, [mut casts, mut deviations]) = ([[0; SQUARES]; WORDS], [[0.0; SQUARES]; 2]);
        for k in 0..SQUARES {
            // Both pictures are brought to one brightness, so that a shadow leaves the chroma alike.
            let (own, other) = (max(lumas[k], 0.0) + dark, max(behind[k], 0.0) + dark);
            let known_gain = 2.0 * own / (own + other);
            let off_u = (2.0 - known_gain) * u[k] - known_gain * known_u[k];
            let off_v = (2.0 - known_gain) * v[k] - known_gain * known_v[k];
            (casts[k], deviations[k]) = (0.5 * (off_u.abs() + off_v.abs()), (variances[k] + floor(scale)).sqrt());
            words[4][k] = signed(off_u, 7.0 * scale)
                | signed(off_v, 7.0 * scale) << 8
                | signed(u[k], 25.0 * scale) << 16
                | signed(v[k], 25.0 * scale) << 24;
            words[5][k] = signed(own - other, 0.25 * (own + other))
                | byte(f32::from(ZERO) + 32.0 * shadows[k]) << 8
                | size(variances[k].sqrt(), 4.0 * scale) << 16
                | size(distances[k], 5.0 * deviations[k]) << 24;
        }
        for corner in 0..4 {
            let (seen, known, odds) = (seen.luma[corner][tile], known.luma[corner][tile], cells.odds[corner][tile]);
            for k in 0..SQUARES {
                let (residual, shift) = (seen[k] - known[k], 8 * corner);
                words[0][k] |= level(residual, 70.0 * scale) << shift;
                words[1][k] |= level(seen[k] - grey, 100.0 * scale) << shift;
                words[2][k] |= size(residual.abs() + casts[k], 8.0 * scale + deviations[k]) << shift;
                words[3][k] |= byte(min(max(odds[k], 0.0), MAX_VALUE.into())) << shift;
            }
        }
        // On water the noise is as bold as an object, whose outline must not lag there.
        let tolerance = min(2.0 * deviations[SQUARES / 2 + SIDE / 2], 10.0 * scale);
        (words, Look { levels: bytemuck::cast([lumas, casts]), tolerance })
    }
}

/// A difference in luma. It stays nearly linear up to `bend`, as an opacity is a share of the way between two levels.
#[inline(always)]
fn level(luma: f32, bend: f32) -> u32 {
    byte(f32::from(ZERO) + f32::from(MAX_VALUE - ZERO) * luma / (luma * luma + bend * bend).sqrt())
}
