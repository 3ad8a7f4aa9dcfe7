//! A layer at a few positions: the AVX2 kernel, and its plain twin. They give the same bytes.

use super::layer::{Layer, MOST, Octet};

/// Positions that are worked on together, so that each weight is loaded once for all of them.
pub const BATCH: usize = 4;

/// What a batch reads from one source.
pub struct Window<'a> {
    pub values: &'a [Octet],
    /// The octets under the kernel, counted from its corner. They rise.
    pub offsets: &'a [usize],
    /// That corner, for each position.
    pub corners: [usize; BATCH],
}

/// Writes each position's octets to `out`, from its entry in `places` on.
pub fn apply(layer: &Layer, windows: &[Window], out: &mut [Octet], places: [usize; BATCH]) {
    #[cfg(target_arch = "x86_64")]
    if crate::subspace::simd::has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::apply(layer, windows, out, places) };
    }
    plain(layer, windows, out, places);
}

pub fn plain(layer: &Layer, windows: &[Window], out: &mut [Octet], places: [usize; BATCH]) {
    for (position, place) in places.into_iter().enumerate() {
        for (group, (biases, scales)) in layer.biases.iter().zip(&layer.scales).enumerate() {
            let (mut sums, mut blocks) = (*biases, layer.blocks[group..].iter().step_by(layer.octets()));
            for window in windows {
                for (offset, block) in window.offsets.iter().zip(&mut blocks) {
                    let input = window.values[window.corners[position] + offset];
                    let [low, high] = block.0.each_ref().map(|half| half.as_flattened());
                    let pairs: [i16; 32] = std::array::from_fn(|k| {
                        let product = |value: u8, weight: i8| i16::from(value).wrapping_mul(weight.into());
                        product(input[k % 4], low[k]).wrapping_add(product(input[4 + k % 4], high[k]))
                    });
                    for (sum, pairs) in sums.iter_mut().zip(pairs.as_chunks::<4>().0) {
                        *sum = pairs.iter().fold(*sum, |sum, &pair| sum.wrapping_add(pair.into()));
                    }
                }
            }
            let scaled = |k: usize| (sums[k] as f32 * scales[k]).clamp(0.0, MOST.into());
            out[place + group] = std::array::from_fn(|k| (scaled(k) + 0.5) as u8);
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{BATCH, Layer, MOST, Octet, Window};

    #[target_feature(enable = "avx2")]
    pub fn apply(layer: &Layer, windows: &[Window], out: &mut [Octet], places: [usize; BATCH]) {
        for first in (0..layer.octets()).step_by(2) {
            match layer.octets() - first {
                1 => groups::<1>(layer, first, windows, out, places),
                _ => groups::<2>(layer, first, windows, out, places),
            }
        }
    }

    /// `N` octets of output, from the `first`.
    #[target_feature(enable = "avx2")]
    #[inline]
    fn groups<const N: usize>(
        layer: &Layer,
        first: usize,
        windows: &[Window],
        out: &mut [Octet],
        places: [usize; BATCH],
    ) {
        let (ones, octets) = (_mm256_set1_epi16(1), layer.octets());
        let mut sums: [[__m256i; N]; BATCH] = [std::array::from_fn(|k| cast(layer.biases[first + k])); BATCH];
        let mut blocks = layer.blocks.as_slice();
        for window in windows {
            let own;
            (own, blocks) = blocks.split_at(window.offsets.len() * octets);
            let reach = window.offsets.last().map_or(0, |last| last + 1);
            let corners = window.corners.map(|corner| window.values[corner..][..reach].as_ptr());
            assert!(first + N <= octets);
            let mut block = own.as_ptr().wrapping_add(first);
            for &offset in window.offsets {
                // SAFETY: `own` has `octets` blocks for each offset, and a block is two aligned vectors. Bounds checks
                // in this loop would cost as much as its arithmetic.
                let weights = unsafe { block.cast::<[[__m256i; 2]; N]>().read() };
                block = block.wrapping_add(octets);
                for (sums, corner) in sums.iter_mut().zip(corners) {
                    // SAFETY: the offsets rise, so this is within the `reach` that was checked above.
                    let (low, high) = unsafe {
                        let halves = corner.add(offset).cast::<i32>();
                        (_mm256_set1_epi32(halves.read_unaligned()), _mm256_set1_epi32(halves.add(1).read_unaligned()))
                    };
                    for (sum, [first, second]) in sums.iter_mut().zip(weights) {
                        let pairs = _mm256_add_epi16(_mm256_maddubs_epi16(low, first), _mm256_maddubs_epi16(high, second));
                        *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(pairs, ones));
                    }
                }
            }
        }
        for group in 0..N {
            let scales: __m256 = cast(layer.scales[first + group]);
            let whole = |position: usize| {
                let scaled = _mm256_mul_ps(_mm256_cvtepi32_ps(sums[position][group]), scales);
                // Packing clips what is negative.
                _mm256_cvttps_epi32(_mm256_add_ps(_mm256_min_ps(scaled, _mm256_set1_ps(MOST.into())), _mm256_set1_ps(0.5)))
            };
            let bytes = _mm256_packus_epi16(_mm256_packs_epi32(whole(0), whole(1)), _mm256_packs_epi32(whole(2), whole(3)));
            let values: [Octet; BATCH] = cast(_mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
            places.into_iter().zip(values).for_each(|(place, value)| out[place + first + group] = value);
        }
    }
}
