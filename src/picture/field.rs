//! Values on a coarse lattice, interpolated to every sample of a plane so that the lattice does not show.

use std::ops::Range;

use system::simd::{floor, vectorised};

/// Each value stands in the middle of the samples that it covers.
#[derive(Clone)]
pub struct Field {
    pub values: Vec<f32>,
    /// Values in a row.
    pub width: usize,
    /// The samples that one covers, across and down.
    pub step: (usize, usize),
}

/// Gives a field's rows, fastest from the top down.
pub struct FieldRows<'a> {
    field: &'a Field,
    /// Two rows of the lattice, interpolated across, each with its index.
    lattice: [(usize, Vec<f32>); 2],
    samples: usize,
}

impl Field {
    /// For a plane whose rows have so many `samples`.
    pub fn rows(&self, samples: usize) -> FieldRows<'_> {
        let length = if self.step == (1, 1) { 0 } else { self.width * self.step.0 };
        let lattice = [(); 2].map(|()| (usize::MAX, vec![0.0; length]));
        FieldRows { field: self, lattice, samples }
    }
}

impl FieldRows<'_> {
    /// The values are worked out as they are taken, so that they need not be stored on the way.
    #[inline(always)]
    pub fn at(&mut self, y: usize) -> impl Iterator<Item = f32> {
        self.within(y, 0..self.samples)
    }

    #[inline(always)]
    pub fn within(&mut self, y: usize, columns: Range<usize>) -> impl Iterator<Item = f32> {
        let (above, below, share) = self.around(y);
        above[columns.clone()].iter().zip(&below[columns]).map(move |(above, below)| above + share * (below - above))
    }

    /// The rows of the lattice above and below row `y`, and the weight of the second.
    fn around(&mut self, y: usize) -> (&[f32], &[f32], f32) {
        let Field { ref values, width, step } = *self.field;
        if step == (1, 1) {
            let row = &values[y * width..][..self.samples];
            return (row, row, 0.0);
        }
        let last = values.len() / width - 1;
        let place = ((y as f32 + 0.5) / step.1 as f32 - 0.5).clamp(0.0, last as f32);
        let (top, share) = (place as usize, place - floor(place));
        if self.lattice[1].0 == top && self.lattice[0].0 != top {
            self.lattice.swap(0, 1);
        }
        for ((index, out), wanted) in self.lattice.iter_mut().zip([top, last.min(top + 1)]) {
            if std::mem::replace(index, wanted) != wanted {
                stretch(&values[wanted * width..][..width], step.0, out);
            }
        }
        let [(_, above), (_, below)] = &self.lattice;
        (&above[..self.samples], &below[..self.samples], share)
    }
}

fn stretch(values: &[f32], step: usize, out: &mut [f32]) {
    /// With a constant `step`, the inner loop is unrolled and the outer one vectorises.
    #[inline(always)]
    fn between(values: &[f32], step: usize, out: &mut [f32]) {
        let (share, first) = ((step as f32).recip(), if step.is_multiple_of(2) { 0.5 } else { 0.0 });
        for ((out, a), b) in out.chunks_exact_mut(step).zip(values).zip(&values[1..]) {
            out.iter_mut().zip(0..step as i32).for_each(|(out, k)| *out = a + (k as f32 + first) * share * (b - a));
        }
    }
    let (start, end) = (step / 2, step / 2 + (values.len() - 1) * step);
    out[..start].fill(values[0]);
    out[end..].fill(values[values.len() - 1]);
    let out = &mut out[start..end];
    vectorised!(match step {
        1 => between(values, 1, out),
        2 => between(values, 2, out),
        3 => between(values, 3, out),
        4 => between(values, 4, out),
        8 => between(values, 8, out),
        16 => between(values, 16, out),
        _ => between(values, step, out),
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slope_stays_a_slope_at_every_step() {
        for step in [(1, 1), (2, 1), (3, 3), (4, 4), (5, 10), (8, 8), (24, 24)] {
            let middle = |index: usize, step: usize| (index as f32 + 0.5) * step as f32 - 0.5;
            let values = (0..20).map(|k| middle(k % 5, step.0) + 2.0 * middle(k / 5, step.1)).collect();
            let field = Field { values, width: 5, step };
            let mut rows = field.rows(5 * step.0 - step.0 / 3);
            for y in (0..4 * step.1).chain([0]) {
                for (x, found) in rows.at(y).enumerate() {
                    let held = |at: usize, step: usize, last| (at as f32).clamp(middle(0, step), middle(last, step));
                    assert!((found - held(x, step.0, 4) - 2.0 * held(y, step.1, 3)).abs() < 1e-3, "{step:?}");
                }
            }
        }
    }
}
