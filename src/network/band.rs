//! The positions that a run works on, in some rows of one level. All the layers of that level share them.

use std::ops::{Deref, Range};

use super::map::side_at;
use crate::picture::Bitmap;

/// The rows of a band.
pub const ROWS: usize = 8;
/// The kernels take positions in multiples of this.
const BATCH: usize = 8;

/// Positions, counted along the rows of a map and through its border.
pub struct Places {
    all: Vec<u32>,
    furthest: u32,
}

impl Places {
    /// In whole batches. `place` takes a column and a row, and does not fall along a row.
    fn new(stretches: &[(u32, Range<u32>)], place: impl Fn(u32, u32) -> u32) -> Self {
        let count = stretches.iter().map(|(_, columns)| columns.len()).sum::<usize>().next_multiple_of(BATCH);
        let (mut all, mut furthest) = (Vec::with_capacity(count), 0);
        for (y, columns) in stretches {
            all.extend(columns.clone().map(|x| place(x, *y)));
            furthest = furthest.max(place(columns.end - 1, *y));
        }
        all.resize(count, all.last().copied().unwrap_or_default());
        Self { all, furthest }
    }

    pub fn furthest(&self) -> usize {
        self.furthest as usize
    }
}

impl Deref for Places {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.all
    }
}

pub struct Band {
    /// Counted from the band's first row.
    pub own: Places,
    /// The same positions in the next finer level, in this one, and in the next coarser.
    pub sources: [Places; 3],
}

impl Band {
    /// The part of the `squares` that lies in the band with this `index`, at a `level` of this `width`.
    pub fn new(squares: &Bitmap, level: usize, width: usize, index: usize) -> Self {
        let (side, top, mut stretches) = (side_at(level), index * ROWS, Vec::new());
        for row in top / side..squares.size().1.min((top + ROWS) / side) {
            for run in squares.runs(row) {
                let columns = (run.start * side) as u32..(run.end * side) as u32;
                stretches.extend((row * side..(row + 1) * side).map(|y| (y as u32, columns.clone())));
            }
        }
        let ([finer, same, coarser], top) = ([2 * width, width, width / 2].map(|width| width as u32 + 2), top as u32);
        let sources = [
            Places::new(&stretches, |x, y| 2 * (y * finer + x)),
            Places::new(&stretches, |x, y| y * same + x),
            Places::new(&stretches, |x, y| y / 2 * coarser + x / 2),
        ];
        Self { own: Places::new(&stretches, |x, y| (y - top) * same + x), sources }
    }
}
