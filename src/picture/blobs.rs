//! The connected parts of a mask, found on its runs.

use std::ops::Range;

use super::{Bitmap, Bounds};

/// A stretch of one row.
pub type RowRun = (usize, Range<usize>);

/// Parts that are joined along edges or at corners.
pub struct Blobs {
    size: (usize, usize),
    /// Grouped by blob, and from the top within each.
    runs: Vec<RowRun>,
    ends: Vec<usize>,
}

#[derive(Clone, Copy)]
pub struct Blob<'a> {
    pub runs: &'a [RowRun],
}

impl Blobs {
    pub fn of(mask: &Bitmap) -> Self {
        let runs: Vec<RowRun> = mask.all_runs().collect();
        let mut parents: Vec<usize> = (0..runs.len()).collect();
        let mut first_above = 0;
        for (index, (y, columns)) in runs.iter().enumerate() {
            while (runs[first_above].0 + 1, runs[first_above].1.end) < (*y, columns.start) {
                first_above += 1;
            }
            for above in (first_above..index).take_while(|&k| runs[k].0 + 1 == *y && runs[k].1.start <= columns.end) {
                let (a, b) = (root(&mut parents, above), root(&mut parents, index));
                parents[a.max(b)] = a.min(b);
            }
        }
        // A root comes before the rest of its blob, so one pass numbers the blobs and another puts each run in its
        // place.
        let mut sizes = Vec::new();
        for index in 0..runs.len() {
            let parent = parents[index];
            parents[index] = if parent == index { sizes.len() } else { parents[parent] };
            sizes.extend((parent == index).then_some(0));
            sizes[parents[index]] += 1;
        }
        let mut ends: Vec<usize> =
            sizes.iter().scan(0, |start, size| Some(std::mem::replace(start, *start + size))).collect();
        let mut grouped = vec![(0, 0..0); runs.len()];
        for (run, blob) in runs.into_iter().zip(parents) {
            grouped[ends[blob]] = run;
            ends[blob] += 1;
        }
        Self { size: mask.size(), runs: grouped, ends }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Blob<'_>> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| Blob { runs: &self.runs[start..end] })
    }

    /// The mask of the blobs that pass `keep`.
    pub fn select(&self, mut keep: impl FnMut(Blob) -> bool) -> Bitmap {
        let mut mask = Bitmap::new(self.size.0, self.size.1);
        for (y, columns) in self.iter().filter(|&blob| keep(blob)).flat_map(|blob| blob.runs) {
            mask.fill(*y, columns.clone());
        }
        mask
    }
}

fn root(parents: &mut [usize], mut index: usize) -> usize {
    while parents[index] != index {
        parents[index] = parents[parents[index]];
        index = parents[index];
    }
    index
}

impl<'a> Blob<'a> {
    #[inline]
    pub fn area(&self) -> usize {
        self.runs.iter().map(|(_, columns)| columns.len()).sum()
    }

    /// Up to 16 of its runs, evenly spread.
    #[inline]
    pub fn some_runs(&self) -> impl Iterator<Item = &'a RowRun> + use<'a> {
        self.runs.iter().step_by(self.runs.len().div_ceil(16))
    }

    /// The column and the row of each of its pixels.
    #[inline]
    pub fn cells(&self) -> impl Iterator<Item = (usize, usize)> + use<'a> {
        self.runs.iter().flat_map(|(y, columns)| columns.clone().map(move |x| (x, *y)))
    }

    /// How many of its pixels are in `mask`.
    #[inline]
    pub fn overlap(&self, mask: &Bitmap) -> usize {
        self.runs.iter().map(|(y, columns)| mask.count_in(*y, columns.clone())).sum()
    }

    pub fn bounds(&self) -> Bounds {
        let left = self.runs.iter().map(|run| run.1.start).min().unwrap_or(0);
        let right = self.runs.iter().map(|run| run.1.end).max().unwrap_or(0);
        Bounds { left, top: self.runs[0].0, right, bottom: self.runs[self.runs.len() - 1].0 + 1 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn joins_at_corners_and_around_bends() {
        let art = ["#.#..#", "#.#.#.", "###...", "......", ".##..#"];
        let blobs = Blobs::of(&Bitmap::from_fn(6, 5, |x, y| art[y].as_bytes()[x] == b'#'));
        let found: Vec<_> =
            blobs.iter().map(|blob| (blob.area(), (blob.bounds().columns(), blob.bounds().rows()))).collect();
        assert_eq!(found, [(7, (0..3, 0..3)), (2, (4..6, 0..2)), (2, (1..3, 4..5)), (1, (5..6, 4..5))]);
        assert_eq!(blobs.select(|blob| blob.area() == 2).count(), 4);
    }
}
