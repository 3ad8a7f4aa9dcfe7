//! How much of each pixel the objects cover.

use std::ops::Range;

use super::{Bitmap, Channels, Format, Picture};

/// Pixels along the side of a tile.
const SIDE: usize = 8;

/// A tile's opacities, from 0 to 255, row by row.
pub type Opacities = [[u8; SIDE]; SIDE];

/// Only the tiles along an outline have opacities of their own. Elsewhere, the mask says all.
#[derive(Clone, Default)]
pub struct Matte {
    /// The pixels that are at least half covered.
    mask: Bitmap,
    tiles: Bitmap,
    opacities: Vec<Opacities>,
    /// For each row of tiles, the place of its first in `opacities`.
    starts: Vec<usize>,
}

impl Matte {
    /// One with no soft edge.
    pub fn of_mask(mask: Bitmap) -> Self {
        let (width, height) = mask.size();
        Self::new(mask, Bitmap::new(width.div_ceil(SIDE), height.div_ceil(SIDE)), Vec::new())
    }

    /// The `solid` pixels are covered whole. The `tiles` have these `opacities`, in reading order.
    pub fn new(solid: Bitmap, tiles: Bitmap, mut opacities: Vec<Opacities>) -> Self {
        let ((width, height), stride, mut mask) = (solid.size(), solid.stride(), solid);
        for ((left, top), tile) in corners(&tiles).zip(&mut opacities) {
            let inside = u8::MAX >> (left + SIDE).saturating_sub(width);
            for (y, row) in (top..height).zip(tile) {
                let word = &mut mask.words_mut()[y * stride + left / 64];
                let solid = (*word >> (left % 64)) as u8;
                if solid != 0 {
                    (0..SIDE).filter(|k| solid >> k & 1 == 1).for_each(|k| row[k] = u8::MAX);
                }
                *word |= u64::from(top_bits(*row) & inside) << (left % 64);
            }
        }
        let (across, down) = tiles.size();
        let counts = (0..down).map(|y| tiles.count_in(y, 0..across));
        let starts = counts.scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect();
        Self { mask, tiles, opacities, starts }
    }

    pub fn mask(&self) -> &Bitmap {
        &self.mask
    }

    pub fn into_mask(self) -> Bitmap {
        self.mask
    }

    /// With nothing outside the pixels of `region`.
    pub fn and(mut self, region: &Bitmap) -> Self {
        let height = region.size().1;
        for ((left, top), tile) in corners(&self.tiles).zip(&mut self.opacities) {
            for (y, row) in (top..height).zip(tile) {
                let kept = (region.row(y)[left / 64] >> (left % 64)) as u8;
                if kept != u8::MAX {
                    (0..SIDE).filter(|k| kept >> k & 1 == 0).for_each(|k| row[k] = 0);
                }
            }
        }
        Self { mask: self.mask.and(region), ..self }
    }

    /// The stretches of row `y` in which a pixel may be partly covered.
    pub fn soft_spans(&self, y: usize) -> impl Iterator<Item = Range<usize>> {
        self.tiles.runs(y / SIDE).map(|run| run.start * SIDE..self.mask.size().0.min(run.end * SIDE))
    }

    pub fn write_row(&self, y: usize, out: &mut [u8]) {
        out.fill(0);
        self.mask.runs(y).for_each(|run| out[run].fill(u8::MAX));
        for (x, tile) in self.tiles.runs(y / SIDE).flatten().zip(&self.opacities[self.starts[y / SIDE]..]) {
            match &mut out[x * SIDE..] {
                out if out.len() >= SIDE => out[..SIDE].copy_from_slice(&tile[y % SIDE]),
                out => out.copy_from_slice(&tile[y % SIDE][..out.len()]),
            }
        }
    }

    /// As an 8-bit grey picture.
    pub fn picture(&self) -> Picture {
        let (width, height) = self.mask.size();
        let format = Format { width, height, channels: Channels::Grey, deep: false, full_range: true };
        Picture::from_rows(format, |_, y, row| self.write_row(y, row))
    }
}

/// The left and the top of each tile, in pixels.
fn corners(tiles: &Bitmap) -> impl Iterator<Item = (usize, usize)> {
    tiles.positions().map(|(x, y)| (x * SIDE, y * SIDE))
}

/// Bit `k` is the top bit of byte `k`. The multiplication gathers them in the highest byte.
fn top_bits(bytes: [u8; SIDE]) -> u8 {
    ((u64::from_le_bytes(bytes) >> 7 & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mask_is_where_half_is_covered_at_awkward_sizes() {
        for (width, height) in [(1_usize, 1_usize), (13, 9), (64, 16), (67, 21)] {
            let tiles = Bitmap::from_fn(width.div_ceil(SIDE), height.div_ceil(SIDE), |x, y| (x + y) % 3 < 2);
            let soft = |x: usize, y: usize| (37 * x + 101 * y + 130) as u8;
            let tile = |(left, top)| std::array::from_fn(|y| std::array::from_fn(|x| soft(left + x, top + y)));
            let (solid, region) = (Bitmap::from_fn(width, height, |x, y| x == y + 1), |x: usize, _| x != 5);
            let matte = Matte::new(solid.clone(), tiles.clone(), corners(&tiles).map(tile).collect())
                .and(&Bitmap::from_fn(width, height, region));
            let wanted = |x, y| match (region(x, y), solid.get(x, y), tiles.get(x / SIDE, y / SIDE)) {
                (true, true, _) => u8::MAX,
                (true, false, true) => soft(x, y),
                _ => 0,
            };
            assert_eq!(*matte.mask(), Bitmap::from_fn(width, height, |x, y| wanted(x, y) > 127));
            let all: Vec<u8> = (0..width * height).map(|k| wanted(k % width, k / width)).collect();
            assert_eq!(matte.picture().interleaved::<u8>(), all);
        }
    }
}
