//! The vector loops that the tracker needs.

use system::simd::vectorised;

use super::Real;

/// Independent partial sums, which let the compiler keep a reduction in vector registers.
const LANES: usize = 32;

/// The sum of `term(a[i], b[i])`.
#[inline(always)]
pub fn sum_pairs<T: Real>(a: &[T], b: &[T], term: impl Fn(T, T) -> T) -> f64 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut lanes = [T::zero(); LANES];
    vectorised! {
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for lane in 0..LANES {
                lanes[lane] += term(a[lane], b[lane]);
            }
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b));
    lanes.into_iter().chain(rest).map(T::wide).sum()
}

/// The sum of `term(values[i])`.
#[inline(always)]
pub fn sum_of<T: Real>(values: &[T], term: impl Fn(T) -> T) -> f64 {
    sum_pairs(values, values, |value, _| term(value))
}

/// `out = base + Σ weights[k] · rows[k]`, where `base` and the rows are read from `start` on.
pub fn combine<T: Real>(out: &mut [T], base: &[T], rows: &[&[T]], weights: &[T], start: usize) {
    let (first, rest) = rows.split_at(rows.len().min(6));
    let base = Some(&base[start..][..out.len()]);
    match first.len() {
        6 => add_rows::<T, 6>(out, base, first, weights, start),
        5 => add_rows::<T, 5>(out, base, first, weights, start),
        4 => add_rows::<T, 4>(out, base, first, weights, start),
        3 => add_rows::<T, 3>(out, base, first, weights, start),
        2 => add_rows::<T, 2>(out, base, first, weights, start),
        1 => add_rows::<T, 1>(out, base, first, weights, start),
        _ => add_rows::<T, 0>(out, base, first, weights, start),
    }
    for (rows, weights) in rest.chunks(4).zip(weights[first.len()..].chunks(4)) {
        match rows.len() {
            4 => add_rows::<T, 4>(out, None, rows, weights, start),
            3 => add_rows::<T, 3>(out, None, rows, weights, start),
            2 => add_rows::<T, 2>(out, None, rows, weights, start),
            _ => add_rows::<T, 1>(out, None, rows, weights, start),
        }
    }
}

/// Adds `N` weighted rows to `base`, or else to `out` itself, in one pass.
fn add_rows<T: Real, const N: usize>(out: &mut [T], base: Option<&[T]>, rows: &[&[T]], weights: &[T], start: usize) {
    const BLOCK: usize = 16;
    let rows: [&[T]; N] = std::array::from_fn(|k| &rows[k][start..][..out.len()]);
    let weights: [T; N] = std::array::from_fn(|k| weights[k]);
    let (blocks, rest) = out.as_chunks_mut::<BLOCK>();
    let row_blocks = rows.map(|row| row.as_chunks::<BLOCK>().0);
    vectorised! {
        let (weights, row_blocks, base) = (weights, row_blocks, base);
        for (index, out) in blocks.iter_mut().enumerate() {
            let mut sums = match base {
                Some(base) => base.as_chunks::<BLOCK>().0[index],
                None => *out,
            };
            for k in 0..N {
                let row = &row_blocks[k][index];
                for lane in 0..BLOCK {
                    sums[lane] += weights[k] * row[lane];
                }
            }
            *out = sums;
            // Without this barrier, LLVM may vectorise across the blocks, with gathers that are ten times as slow.
            std::hint::black_box(());
        }
    }
    for (i, out) in (blocks.len() * BLOCK..).zip(rest) {
        *out = (0..N).fold(base.map_or(*out, |base| base[i]), |sum, k| sum + weights[k] * rows[k][i]);
    }
}

#[cfg(test)]
mod tests {
    use testing::gaussian;

    use super::*;
    use crate::linalg::rows_of;

    const AWKWARD_LENGTHS: [usize; 8] = [0, 1, 7, 31, 32, 33, 65, 1023];

    #[test]
    fn sums_match_their_plain_twin() {
        for length in AWKWARD_LENGTHS {
            let values = gaussian(2, length, 1);
            let rows = rows_of(&values);
            let plain: f64 = rows[0].iter().zip(rows[1]).map(|(a, b)| a * b).sum();
            assert!((sum_pairs(rows[0], rows[1], |a, b| a * b) - plain).abs() < 1e-10);
        }
    }

    #[test]
    fn combine_matches_its_plain_twin() {
        for (length, rank) in AWKWARD_LENGTHS.into_iter().zip([3, 0, 1, 4, 5, 8, 9, 11]) {
            let values = gaussian(rank + 1, length + 3, 2);
            let rows = rows_of(&values);
            let weights: Vec<f64> = (0..rank).map(|k| k as f64 - 2.5).collect();
            let mut out = vec![9.0; length];
            combine(&mut out, rows[rank], &rows[..rank], &weights, 3);
            for (i, value) in out.iter().enumerate() {
                let plain = rows[rank][i + 3] + (0..rank).map(|k| weights[k] * rows[k][i + 3]).sum::<f64>();
                assert!((value - plain).abs() < 1e-12);
            }
        }
    }
}
