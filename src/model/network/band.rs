//! The positions that a run works on at one level, in bands of rows. All the layers of that level share them.

use std::ops::Range;

use picture::Bitmap;

use super::layer::TILE;
use super::map::side_at;

/// The kernels take positions in multiples of this.
const BATCH: usize = 8;
/// A band ends with the row of squares in which it gets so many positions. Its inputs then stay in the cache.
const BAND_POSITIONS: usize = 256;

/// It is filled anew for each run, and keeps its memory.
#[derive(Clone, Debug, Default)]
pub struct Bands {
    /// Each position, counted along the rows of a map and through its border: in the next finer level, in this one, and
    /// in the next coarser.
    places: [Vec<u32>; 3],
    furthest: [usize; 3],
    /// For each band: its rows, and its part of the places.
    parts: Vec<(Range<usize>, Range<usize>)>,
    /// Positions from one row to the next.
    stride: usize,
}

pub struct Band<'a> {
    pub rows: Range<usize>,
    pub places: [&'a [u32]; 3],
    /// None of those lies beyond these.
    pub furthest: [usize; 3],
    /// The place, at its own level, of its first row.
    pub origin: usize,
}

impl Bands {
    /// Takes the `squares` of a `level` of this `width`.
    pub fn fill(&mut self, squares: &Bitmap, level: usize, width: usize) {
        self.places.iter_mut().for_each(Vec::clear);
        self.parts.clear();
        self.stride = width + 2;
        let strides = [2 * width, width, width / 2].map(|width| width as u32 + 2);
        match side_at(level) {
            1 => self.add::<1>(squares, strides),
            2 => self.add::<4>(squares, strides),
            _ => self.add::<{ TILE * TILE / 4 }>(squares, strides),
        }
        self.furthest = self.places.each_ref().map(|places| places.iter().fold(0, |most, &own| most.max(own)) as usize);
    }

    /// For squares of `AREA` positions.
    fn add<const AREA: usize>(&mut self, squares: &Bitmap, [finer, same, coarser]: [u32; 3]) {
        let places = |x: u32, y: u32| [2 * (y * finer + x), y * same + x, y / 2 * coarser + x / 2];
        let side = AREA.isqrt();
        let within: [[u32; AREA]; 3] =
            [0, 1, 2].map(|scale| std::array::from_fn(|k| places((k % side) as u32, (k / side) as u32)[scale]));
        let (mut rows, mut start) = (0..0, 0);
        for (y, run) in squares.all_runs() {
            if y * side >= rows.end && self.places[0].len() - start >= BAND_POSITIONS {
                start = self.end_band(rows.clone(), start);
                rows.start = rows.end;
            }
            rows.end = (y + 1) * side;
            for x in run {
                let corners = places((x * side) as u32, (y * side) as u32);
                for ((places, corner), within) in self.places.iter_mut().zip(corners).zip(&within) {
                    places.extend_from_slice(&within.map(|offset| corner + offset));
                }
            }
        }
        if !rows.is_empty() {
            self.end_band(rows, start);
        }
    }

    /// Repeats its last position to fill a batch, and returns where the next band starts.
    fn end_band(&mut self, rows: Range<usize>, start: usize) -> usize {
        let end = self.places[0].len().next_multiple_of(BATCH);
        self.places.iter_mut().for_each(|places| places.resize(end, places[places.len() - 1]));
        self.parts.push((rows, start..end));
        end
    }

    pub fn len(&self) -> usize {
        self.parts.len()
    }

    /// Each begins at the row after the last of the one before it.
    pub fn get(&self, index: usize) -> Band<'_> {
        let (rows, part) = self.parts[index].clone();
        let places = self.places.each_ref().map(|places| &places[part.clone()]);
        Band { origin: rows.start * self.stride, rows, places, furthest: self.furthest }
    }

    /// The positions of some `bands`.
    pub fn positions(&self, bands: Range<usize>) -> usize {
        self.parts[bands].iter().map(|(_, part)| part.len()).sum()
    }
}

impl Band<'_> {
    /// Its positions at its own level.
    #[inline(always)]
    pub fn own(&self) -> &[u32] {
        self.places[1]
    }
}
