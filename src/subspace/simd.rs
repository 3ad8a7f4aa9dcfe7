//! Run-time choice of vector instructions, and the kernels that the tracker needs.
//!
//! A kernel is a plain loop inside [`vectorised!`], which compiles it once for the architecture's baseline and once
//! for its wide instructions (AVX2 with FMA, or NEON). Both do the same arithmetic in the same order.

use std::sync::LazyLock;

use super::Real;

/// `REPROCS_SIMD=off` selects every kernel's plain twin.
static ARCH: LazyLock<pulp::Arch> = LazyLock::new(|| match std::env::var_os("REPROCS_SIMD") {
    Some(value) if value == "off" => pulp::Arch::Scalar,
    _ => pulp::Arch::new(),
});

/// The `FnOnce` bound matters: any other closure is called through a shim that is compiled for the baseline.
#[inline(always)]
pub(crate) fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
    ARCH.dispatch(kernel)
}

/// Runs a block with the widest instructions that this CPU has. What the block calls must be `#[inline(always)]`.
macro_rules! vectorised {
    ($($body:tt)*) => {
        $crate::subspace::simd::dispatch(#[inline(always)] || { $($body)* })
    };
}
pub(crate) use vectorised;

/// Independent partial sums, which let the compiler keep a reduction in vector registers.
const LANES: usize = 32;

/// The sum of `term(a[i], b[i])`.
#[inline(always)]
pub(crate) fn sum_pairs<T: Real>(a: &[T], b: &[T], term: impl Fn(T, T) -> T) -> f64 {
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
pub(crate) fn sum_of<T: Real>(values: &[T], term: impl Fn(T) -> T) -> f64 {
    sum_pairs(values, values, |value, _| term(value))
}

/// `out = base + Σ weights[k] · rows[k]`, where `base` and the rows are read from `start` on.
pub(crate) fn combine<T: Real>(out: &mut [T], base: &[T], rows: &[&[T]], weights: &[T], start: usize) {
    let span = start..start + out.len();
    out.copy_from_slice(&base[span.clone()]);
    let ((row_groups, last_rows), (weight_groups, last_weights)) = (rows.as_chunks::<4>(), weights.as_chunks::<4>());
    vectorised! {
        for (group, &[w0, w1, w2, w3]) in row_groups.iter().zip(weight_groups) {
            let [r0, r1, r2, r3] = group.map(|row| &row[span.clone()]);
            for ((((out, &a), &b), &c), &d) in out.iter_mut().zip(r0).zip(r1).zip(r2).zip(r3) {
                *out += (w0 * a + w1 * b) + (w2 * c + w3 * d);
            }
        }
        for (row, &weight) in last_rows.iter().zip(last_weights) {
            for (out, &value) in out.iter_mut().zip(&row[span.clone()]) {
                *out += weight * value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::subspace::{linalg::rows_of, testing::gaussian};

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
