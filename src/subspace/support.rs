//! A frame's support, and the paper's rule for picking it.

use std::ops::Range;

use system::simd::vectorised;

use super::Real;
use crate::kernels::sum_pairs;

/// In a support, marks an entry that is taken as it is.
pub const INLIER: u8 = 0;
/// In a support, marks an outlier.
pub const OUTLIER: u8 = 1;
/// In a support, marks an entry that was NaN.
pub const MISSING: u8 = 2;

/// The paper's rule: entries of the l1 solution above omega_supp.
pub(crate) enum Threshold {
    Fixed(f64),
    /// The authors' choice for video: the root mean square of the mean-subtracted frame.
    FrameRms {
        floor: f64,
    },
}

impl Threshold {
    /// The l1 solution is the part of `frame - fit` beyond `level`.
    pub(crate) fn select<T: Real>(self, [frame, mean, fit]: [&[T]; 3], level: f64, support: &mut [u8]) {
        let omega = match self {
            Self::Fixed(omega) => omega,
            Self::FrameRms { floor } => {
                let energy = sum_pairs(frame, mean, |y, m| if y.is_nan() { T::zero() } else { (y - m) * (y - m) });
                (energy / frame.len() as f64).sqrt().max(floor)
            }
        };
        let limit = T::of(level + omega);
        vectorised! {
            for ((flag, &y), &l) in support.iter_mut().zip(frame).zip(fit) {
                *flag = u8::from((y - l).abs() > limit);
            }
        }
    }
}

/// Stretches that cover the support, in whole blocks: long enough to be worth a vector loop.
pub fn covering_spans(support: &[u8]) -> Vec<Range<usize>> {
    const BLOCK: usize = 64;
    let mut spans: Vec<Range<usize>> = Vec::new();
    for (index, block) in support.chunks(BLOCK).enumerate() {
        if block.iter().fold(INLIER, |any, &flag| any | flag) != INLIER {
            let start = index * BLOCK;
            match spans.last_mut() {
                Some(last) if last.end == start => last.end += block.len(),
                _ => spans.push(start..start + block.len()),
            }
        }
    }
    spans
}
