//! The positions that a run works on, in some rows of one level. All the layers of that level share them.

use std::ops::Deref;

use picture::Bitmap;

use super::layer::TILE;
use super::map::side_at;

/// The rows of a band.
pub const ROWS: usize = 8;
/// The kernels take positions in multiples of this.
const BATCH: usize = 8;

/// Positions, counted along the rows of a map and through its border.
pub struct Positions {
    all: Vec<u32>,
    furthest: u32,
}

impl Positions {
    /// In whole batches, for squares of `AREA` positions with these first `corners`. `place` takes a column and a row.
    fn new<const AREA: usize>(corners: &[(u32, u32)], place: impl Fn(u32, u32) -> u32) -> Self {
        let side = AREA.isqrt() as u32;
        let within: [u32; AREA] = std::array::from_fn(|k| place(k as u32 % side, k as u32 / side));
        let mut squares = Vec::with_capacity(corners.len() + BATCH);
        squares.extend(corners.iter().map(|&(x, y)| place(x, y)).map(|corner| within.map(|offset| corner + offset)));
        let mut all = squares.into_flattened();
        all.resize(all.len().next_multiple_of(BATCH), all.last().copied().unwrap_or_default());
        Self { furthest: all.iter().fold(0, |furthest, &place| furthest.max(place)), all }
    }

    pub fn furthest(&self) -> usize {
        self.furthest as usize
    }
}

impl Deref for Positions {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.all
    }
}

pub struct Band {
    /// Counted from the band's first row.
    pub own: Positions,
    /// The same positions in the next finer level, in this one, and in the next coarser.
    pub sources: [Positions; 3],
}

impl Band {
    /// The part of the `squares` that lies in the band with this `index`, at a `level` of this `width`.
    pub fn new(squares: &Bitmap, level: usize, width: usize, index: usize) -> Self {
        let (side, top, mut corners) = (side_at(level), index * ROWS, Vec::new());
        for row in top / side..squares.size().1.min((top + ROWS) / side) {
            corners.extend(squares.runs(row).flatten().map(|column| ((column * side) as u32, (row * side) as u32)));
        }
        let widths = [2 * width, width, width / 2].map(|width| width as u32 + 2);
        match side {
            1 => Self::of_squares::<1>(corners, top as u32, widths),
            2 => Self::of_squares::<4>(corners, top as u32, widths),
            _ => Self::of_squares::<{ TILE * TILE / 4 }>(corners, top as u32, widths),
        }
    }

    fn of_squares<const AREA: usize>(mut corners: Vec<(u32, u32)>, top: u32, [finer, same, coarser]: [u32; 3]) -> Self {
        let sources = [
            Positions::new::<AREA>(&corners, |x, y| 2 * (y * finer + x)),
            Positions::new::<AREA>(&corners, |x, y| y * same + x),
            Positions::new::<AREA>(&corners, |x, y| y / 2 * coarser + x / 2),
        ];
        corners.iter_mut().for_each(|(_, y)| *y -= top);
        Self { own: Positions::new::<AREA>(&corners, |x, y| y * same + x), sources }
    }
}
