//! What the matte network sees: 24 features for each square of four pixels.
//!
//! A change to any of them needs new weights, and a new version of their file. `docs/network.md` lists them.

use std::array::from_fn;

use picture::{Channels, Picture, Sample, luma_and_chroma, with_sample_type};
use rayon::prelude::*;
use system::simd::{max, min, vectorised};

use super::guide::Guide;
use super::steadying::Look;
use crate::network::values::{byte, lanes, signed, size};
use crate::network::{LOGIT, MATTE_INPUTS, MAX_VALUE, Map, TILE, ZERO};
use crate::scene::blocks::quantile;
use crate::scene::foreground::noise::floor;

/// Squares along the side of a tile, and in all of it.
const SIDE: usize = TILE / 2;
pub const SQUARES: usize = SIDE * SIDE;

/// A value for each square of a tile.
type Squares = [f32; SQUARES];
/// A value for each pixel: first those at the top left of their squares, then top right, bottom left and bottom right.
type Pixels = [Squares; 4];

pub struct Features<'a> {
    frame: &'a Picture,
    background: &'a Picture,
    guide: &'a Guide<'a>,
    /// The background's median luma.
    grey: f32,
    /// For each column and each row of pixels: the cell whose middle is before it, and the weight of the next.
    between: [Vec<(usize, f32)>; 2],
}

/// One picture's tile, in the levels of the grid.
struct Tile {
    luma: Pixels,
    chroma: [Squares; 2],
}

impl<'a> Features<'a> {
    pub fn new(frame: &'a Picture, background: &'a Picture, guide: &'a Guide<'a>) -> Self {
        let (grid, format) = (guide.pair.grid, frame.format);
        let lumas = guide.pair.model[..grid.cells()].iter().step_by((grid.cells() / 200) | 1);
        let between = [(format.width, grid.width), (format.height, grid.height)].map(|(pixels, cells)| {
            let place = |pixel: usize| ((pixel as f32 + 0.5) / grid.factor as f32 - 0.5).clamp(0.0, (cells - 1) as f32);
            (0..pixels.next_multiple_of(TILE)).map(place).map(|place| (place as usize, place.fract())).collect()
        });
        Self { frame, background, guide, grey: quantile(lumas.copied(), 0.5).unwrap_or(0.0), between }
    }

    /// Writes the features of the guide's tiles to `out`, and says what each looks like.
    pub fn write(&self, out: &mut Map) -> Vec<Look> {
        let (stride, tiles) = (out.stride(), &self.guide.tiles);
        // A task should have some dozens of tiles to be worth handing out.
        let min = (50 * tiles.size().1).div_ceil(tiles.count() + 1);
        let bands = out.rows_mut().par_chunks_mut(SIDE * stride).take(tiles.size().1).enumerate().with_min_len(min);
        let band = |(y, out): (usize, &mut [[u8; 8]])| {
            let (out, mut looks) = (out.as_flattened_mut().as_chunks_mut::<MATTE_INPUTS>().0, Vec::new());
            with_sample_type!(self.frame.format, S => vectorised! {
                for x in tiles.runs(y).flatten() {
                    let (words, look) = self.of_tile::<S>(x * TILE, y * TILE);
                    for k in 0..SQUARES {
                        let square: [u32; MATTE_INPUTS / 4] = from_fn(|word| words[word][k].to_le());
                        out[k / SIDE * stride * 8 / MATTE_INPUTS + x * SIDE + k % SIDE] = bytemuck::cast(square);
                    }
                    looks.push(look);
                }
            });
            looks
        };
        bands.map(band).collect::<Vec<_>>().concat()
    }

    /// Four features to a word.
    #[inline(always)]
    fn of_tile<S: Sample>(&self, left: usize, top: usize) -> ([[u32; SQUARES]; MATTE_INPUTS / 4], Look) {
        let (seen, known) = (Tile::of::<S>(self.frame, left, top), Tile::of::<S>(self.background, left, top));
        let (odds, [shadows, variances, distances]) = (self.odds(left, top), self.of_cells(left, top));
        let (scale, grey) = (self.guide.scale, self.grey);
        let (lumas, behind, dark) = (mean(&seen.luma), mean(&known.luma), 12.0 * scale);
        let deviations: Squares = lanes(
            #[inline(always)]
            |k| (variances[k] + floor(scale)).sqrt(),
        );
        let (mut words, mut casts) = ([[0; SQUARES]; MATTE_INPUTS / 4], [0.0; SQUARES]);
        for k in 0..SQUARES {
            // Both pictures are brought to one brightness, so that a shadow leaves the chroma alike.
            let (own, other) = (max(lumas[k], 0.0) + dark, max(behind[k], 0.0) + dark);
            let known_gain = 2.0 * own / (own + other);
            let ([u, v], [known_u, known_v]) = (&seen.chroma, &known.chroma);
            let [off_u, off_v] = [
                (2.0 - known_gain) * u[k] - known_gain * known_u[k],
                (2.0 - known_gain) * v[k] - known_gain * known_v[k],
            ];
            casts[k] = 0.5 * (off_u.abs() + off_v.abs());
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
            let (seen, known, odds, shift) = (&seen.luma[corner], &known.luma[corner], &odds[corner], 8 * corner);
            for k in 0..SQUARES {
                let residual = seen[k] - known[k];
                words[0][k] |= level(residual, 70.0 * scale) << shift;
                words[1][k] |= level(seen[k] - grey, 100.0 * scale) << shift;
                words[2][k] |= size(residual.abs() + casts[k], 8.0 * scale + deviations[k]) << shift;
                words[3][k] |= byte(min(max(f32::from(ZERO) + LOGIT * odds[k], 0.0), MAX_VALUE.into())) << shift;
            }
        }
        // On water the noise is as bold as an object, whose outline must not lag there.
        let tolerance = min(2.0 * deviations[SQUARES / 2 + SIDE / 2], 10.0 * scale);
        (words, Look { levels: bytemuck::cast([lumas, casts]), tolerance })
    }

    /// The grid's log odds, interpolated.
    #[inline(always)]
    fn odds(&self, left: usize, top: usize) -> Pixels {
        let (grid, odds) = (self.guide.pair.grid, &self.guide.odds);
        let (columns, mut rows) = (&self.between[0][left..][..TILE], [[0.0; TILE]; TILE]);
        let along = |y: usize| -> [f32; TILE] {
            let row = &odds[y.min(grid.height - 1) * grid.width..][..grid.width];
            lanes(
                #[inline(always)]
                |k| {
                    let (x, weight) = columns[k];
                    row[x] + weight * (row[(x + 1).min(grid.width - 1)] - row[x])
                },
            )
        };
        let mut first = self.between[1][top].0;
        let (mut above, mut below) = (along(first), along(first + 1));
        for (row, &(y, weight)) in rows.iter_mut().zip(&self.between[1][top..]) {
            if y > first {
                (first, above, below) = (y, below, along(y + 1));
            }
            *row = lanes(
                #[inline(always)]
                |k| above[k] + weight * (below[k] - above[k]),
            );
        }
        by_corners(&rows)
    }

    /// For the cell in which each square lies: 1 if it is a shadow, its variance, and its distance from the fit.
    #[inline(always)]
    fn of_cells(&self, left: usize, top: usize) -> [Squares; 3] {
        let Guide { pair, shadows, variances, .. } = self.guide;
        let nearest = |(cell, weight): (usize, f32)| cell + usize::from(weight >= 0.5);
        let [columns, rows] = [(0, left), (1, top)]
            .map(|(axis, first)| from_fn::<_, SIDE, _>(|k| nearest(self.between[axis][first + 2 * k])));
        let [mut is_shadow, mut variance, mut distance] = [[0.0; SQUARES]; 3];
        for k in 0..SQUARES {
            let (x, y) = (columns[k % SIDE], rows[k / SIDE]);
            is_shadow[k] = f32::from(u8::from(shadows.get(x, y)));
            variance[k] = variances[y * pair.grid.width + x];
            distance[k] = pair.distance_at(x, y);
        }
        [is_shadow, variance, distance]
    }
}

impl Tile {
    #[inline(always)]
    fn of<S: Sample>(picture: &Picture, left: usize, top: usize) -> Self {
        let first = levels::<S>(picture, 0, left, top);
        if picture.format.channels == Channels::Grey {
            return Self { luma: first, chroma: [[0.0; SQUARES]; 2] };
        }
        let mut planes = [first, levels::<S>(picture, 1, left, top), levels::<S>(picture, 2, left, top)];
        if picture.format.channels == Channels::Rgb {
            let [red, green, blue] = planes.each_mut().map(|plane| plane.as_flattened_mut());
            for ((red, green), blue) in red.iter_mut().zip(green).zip(blue) {
                [*red, *green, *blue] = luma_and_chroma(*red, *green, *blue);
            }
        }
        Self { luma: planes[0], chroma: [mean(&planes[1]), mean(&planes[2])] }
    }
}

/// One plane of a tile. Beyond the picture's border, the border repeats.
#[inline(always)]
fn levels<S: Sample>(picture: &Picture, plane: usize, left: usize, top: usize) -> Pixels {
    let (format, mut rows) = (&picture.format, [[S::default(); TILE]; TILE]);
    let ((across, down), (black, step)) = (format.subsampling(plane), format.black_and_step(plane));
    let [across, down] = [across, down].map(usize::trailing_zeros);
    for (y, out) in (top..).zip(&mut rows) {
        let row = &picture.row::<S>(plane, y.min(format.height - 1) >> down)[left >> across..];
        *out = match (row.first_chunk::<TILE>(), across) {
            (Some(own), 0) => *own,
            (Some(own), _) => from_fn(|k| own[k / 2]),
            (None, _) => from_fn(|k| row[(k >> across).min(row.len() - 1)]),
        };
    }
    let (mut pixels, gain) = ([[0.0; SQUARES]; 4], step.recip());
    for (level, sample) in pixels.as_flattened_mut().iter_mut().zip(by_corners(&rows).as_flattened()) {
        *level = (sample.real() - black) * gain;
    }
    pixels
}

#[inline(always)]
fn by_corners<T: Copy>(rows: &[[T; TILE]; TILE]) -> [[T; SQUARES]; 4] {
    let mut corners = [[rows[0][0]; SQUARES]; 4];
    for (corner, values) in corners.iter_mut().enumerate() {
        for (k, value) in values.iter_mut().enumerate() {
            *value = rows[k / SIDE * 2 + corner / 2][k % SIDE * 2 + corner % 2];
        }
    }
    corners
}

#[inline(always)]
fn mean([a, b, c, d]: &Pixels) -> Squares {
    lanes(
        #[inline(always)]
        |k| 0.25 * ((a[k] + b[k]) + (c[k] + d[k])),
    )
}

/// A difference in luma. It stays nearly linear up to `bend`, as an opacity is a share of the way between two levels.
#[inline(always)]
fn level(luma: f32, bend: f32) -> u32 {
    byte(f32::from(ZERO) + f32::from(MAX_VALUE - ZERO) * luma / (luma * luma + bend * bend).sqrt())
}
