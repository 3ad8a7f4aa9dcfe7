//! The values of one layer over the whole picture.

use std::ops::Range;

use picture::Bitmap;

use super::layer::{COARSEST_LEVEL, Octet, TILE};

/// Position by position, with a border of one all around.
#[derive(Clone, Debug)]
pub struct Map {
    pub level: usize,
    pub width: usize,
    pub height: usize,
    pub octets: usize,
    /// What it holds outside the tiles.
    idle: u8,
    pub(super) values: Vec<Octet>,
}

impl Map {
    pub(super) fn new(cells: (usize, usize), level: usize, octets: usize, idle: u8) -> Self {
        let [width, height] = [cells.0, cells.1].map(|length| length.next_multiple_of(1 << COARSEST_LEVEL) >> level);
        Self { level, width, height, octets, idle, values: vec![[idle; 8]; (width + 2) * (height + 2) * octets] }
    }

    /// Octets from one row to the next.
    pub fn stride(&self) -> usize {
        (self.width + 2) * self.octets
    }

    pub fn row(&self, y: usize) -> &[Octet] {
        &self.values[(y + 1) * self.stride() + self.octets..][..self.width * self.octets]
    }

    /// All the rows, each of which begins at its column 0 and is [`stride`](Self::stride) long.
    pub fn rows_mut(&mut self) -> &mut [Octet] {
        let stride = self.stride();
        &mut self.values[stride + self.octets..][..self.height * stride]
    }

    /// Makes a `run` of squares in their row `y` idle.
    pub(super) fn clear(&mut self, y: usize, run: Range<usize>) {
        let (stride, octets, idle, side) = (self.stride(), self.octets, self.idle, side_at(self.level));
        for row in y * side..(y + 1) * side {
            self.rows_mut()[row * stride..][run.start * side * octets..run.end * side * octets].fill([idle; 8]);
        }
    }
}

/// Positions along the side of a square: a tile, or at a level that is coarser than the tiles, one position.
pub fn side_at(level: usize) -> usize {
    (TILE >> level).max(1)
}

/// The squares of a level that touch the `tiles`.
pub fn squares(tiles: &Bitmap, level: usize) -> Bitmap {
    let (merged, (across, down)) = ((1 << level) / TILE, tiles.size());
    if merged <= 1 {
        return tiles.clone();
    }
    tiles.rescaled((across.div_ceil(merged), down.div_ceil(merged)), (1, merged))
}
