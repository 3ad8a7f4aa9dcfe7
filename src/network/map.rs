//! The values of one layer over the whole picture.

use std::ops::Range;

use super::layer::{COARSEST_LEVEL, Octet, TILE};
use crate::picture::Bitmap;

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

    pub(super) fn clear(&mut self, positions: &Positions) {
        let (stride, octets, idle) = (self.stride(), self.octets, self.idle);
        for (y, row) in self.rows_mut().chunks_mut(stride).enumerate() {
            positions.runs(y).for_each(|run| row[run.start * octets..run.end * octets].fill([idle; 8]));
        }
    }
}

/// The positions of one level that touch some tiles.
pub struct Positions {
    squares: Bitmap,
    /// Positions along the side of a square.
    side: usize,
}

impl Positions {
    pub fn of(tiles: &Bitmap, level: usize) -> Self {
        if 1 << level <= TILE {
            return Self { squares: tiles.clone(), side: TILE >> level };
        }
        let (merged, (across, down)) = ((1 << level) / TILE, tiles.size());
        let mut squares = Bitmap::new(across.div_ceil(merged), down.div_ceil(merged));
        tiles.all_runs().for_each(|(y, run)| squares.fill(y / merged, run.start / merged..run.end.div_ceil(merged)));
        Self { squares, side: 1 }
    }

    pub fn without(self, other: &Self) -> Self {
        Self { squares: self.squares.without(&other.squares), ..self }
    }

    pub fn count(&self) -> usize {
        self.squares.count() * self.side * self.side
    }

    pub fn runs(&self, y: usize) -> impl Iterator<Item = Range<usize>> {
        let row = Some(y / self.side).filter(|&row| row < self.squares.size().1);
        row.into_iter().flat_map(|row| self.squares.runs(row)).map(|run| run.start * self.side..run.end * self.side)
    }
}
