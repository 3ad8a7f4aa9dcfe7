//! The rule that picks a frame's support from what the l1 step leaves over.

use std::ops::Range;

use super::Real;
use super::simd::{sum_pairs, vectorised};

/// In a support, marks an entry that is taken as it is.
pub(crate) const INLIER: u8 = 0;
/// In a support, marks an outlier.
pub(crate) const OUTLIER: u8 = 1;
/// In a support, marks an entry that was NaN.
pub(crate) const MISSING: u8 = 2;

/// The l1 step's result for one frame.
pub(crate) struct Fit<'a, T> {
    pub frame: &'a [T],
    pub mean: &'a [T],
    /// `mean + P a`.
    pub low_rank: &'a [T],
    /// The l1 solution is the part of `frame - low_rank` beyond this level.
    pub level: f64,
}

pub(crate) trait SupportRule<T> {
    /// Sets every entry of `support` to [`INLIER`] or [`OUTLIER`].
    fn select(&mut self, fit: &Fit<T>, support: &mut [u8]);
}

impl<T, F: FnMut(&Fit<T>, &mut [u8])> SupportRule<T> for F {
    fn select(&mut self, fit: &Fit<T>, support: &mut [u8]) {
        self(fit, support);
    }
}

/// The paper's rule: entries of the l1 solution above omega_supp.
pub(crate) enum Threshold {
    Fixed(f64),
    /// The authors' choice for video: the root mean square of the mean-subtracted frame.
    FrameRms {
        floor: f64,
    },
}

impl<T: Real> SupportRule<T> for Threshold {
    fn select(&mut self, fit: &Fit<T>, support: &mut [u8]) {
        let omega = match *self {
            Self::Fixed(omega) => omega,
            Self::FrameRms { floor } => {
                let energy =
                    sum_pairs(fit.frame, fit.mean, |y, m| if y.is_nan() { T::zero() } else { (y - m) * (y - m) });
                (energy / fit.frame.len() as f64).sqrt().max(floor)
            }
        };
        let limit = T::of(fit.level + omega);
        vectorised! {
            for ((flag, &y), &l) in support.iter_mut().zip(fit.frame).zip(fit.low_rank) {
                *flag = u8::from((y - l).abs() > limit);
            }
        }
    }
}

/// Stretches that cover the support, in whole blocks: long enough to be worth a vector loop.
pub(crate) fn covering_spans(support: &[u8]) -> Vec<Range<usize>> {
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
