//! A layer at some positions: the AVX2 kernel, and its plain twin. They give the same bytes.

use super::layer::{Layer, MOST, Octet};
use super::map::{Map, Position};

/// Positions that are worked on together, so that each weight is loaded once for all of them.
pub const BATCH: usize = 4;

/// How a layer reads one of its sources.
pub struct Window<'a> {
    values: &'a [Octet],
    /// The octets under the kernel, counted from the source's first. They rise.
    offsets: Vec<usize>,
    /// Octets from one of the source's positions to the next, across and down.
    steps: [usize; 2],
    /// 1 if the source is coarser than the layer.
    halving: usize,
}

impl<'a> Window<'a> {
    pub fn new(map: &'a Map, side: usize, level: usize) -> Self {
        // A centred kernel begins in the map's border.
        let first = if side == 3 { 0 } else { map.stride() + map.octets };
        let row = |row: usize| (0..side * map.octets).map(move |octet| first + row * map.stride() + octet);
        let steps = [map.octets, map.stride()].map(|step| step << level.saturating_sub(map.level));
        Self {
            values: &map.values,
            offsets: (0..side).flat_map(row).collect(),
            steps,
            halving: map.level.saturating_sub(level),
        }
    }

    #[inline(always)]
    fn corner(&self, [x, y]: Position) -> usize {
        (x as usize >> self.halving) * self.steps[0] + (y as usize >> self.halving) * self.steps[1]
    }
}

/// Some whole rows of a layer's map.
pub struct Rows<'a> {
    pub values: &'a mut [Octet],
    pub first: usize,
    pub stride: usize,
}

impl Rows<'_> {
    #[inline(always)]
    fn place(&self, [x, y]: Position, octets: usize) -> usize {
        (y as usize - self.first) * self.stride + x as usize * octets
    }
}

pub type Kernel = fn(&Layer, &[Window], &[[Position; BATCH]], Rows);

pub fn fastest(layer: &Layer, windows: &[Window], batches: &[[Position; BATCH]], out: Rows) {
    #[cfg(target_arch = "x86_64")]
    if crate::subspace::simd::has_avx2() {
        // SAFETY: the processor has AVX2.
        return unsafe { avx2::apply(layer, windows, batches, out) };
    }
    plain(layer, windows, batches, out);
}

/// It is written so that the compiler can use the baseline's vector instructions.
pub fn plain(layer: &Layer, windows: &[Window], batches: &[[Position; BATCH]], out: Rows) {
    for &position in batches.as_flattened() {
        let place = out.place(position, layer.octets());
        for (group, (biases, scales)) in layer.biases.iter().zip(&layer.scales).enumerate() {
            let (mut sums, mut block) = ([0i32; 32], group);
            for window in windows {
                let values = &window.values[window.corner(position)..];
                for &offset in &window.offsets {
                    let (input, [low, high]) = (values[offset], &layer.blocks[block].0);
                    let (low, high) = (low.as_flattened(), high.as_flattened());
                    let product = |value: u8, weight: i8| i16::from(value).wrapping_mul(weight.into());
                    for k in 0..32 {
                        let pair = product(input[k % 4], low[k]).wrapping_add(product(input[4 + k % 4], high[k]));
                        sums[k] = sums[k].wrapping_add(pair.into());
                    }
                    block += layer.octets();
                }
            }
            let sum = |k: usize| sums[4 * k..][..4].iter().fold(biases[k], |sum, &part| sum.wrapping_add(part));
            out.values[place + group] =
                std::array::from_fn(|k| ((sum(k) as f32 * scales[k]).min(MOST.into()) + 0.5) as u8);
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{BATCH, Layer, MOST, Octet, Position, Rows, Window};

    #[target_feature(enable = "avx2")]
    pub fn apply(layer: &Layer, windows: &[Window], batches: &[[Position; BATCH]], mut out: Rows) {
        // Bounds checks in the inner loop would cost as much as its arithmetic, so they are all made here.
        let furthest = batches.as_flattened().iter().fold([0, 0], |[a, b], &[x, y]| [x.max(a), y.max(b)]);
        let is_inside = |window: &Window| {
            window.offsets.last().is_some_and(|last| window.corner(furthest) + last < window.values.len())
        };
        let steps: usize = windows.iter().map(|window| window.offsets.len()).sum();
        assert!(windows.iter().all(is_inside) && steps * layer.octets() == layer.blocks.len());
        for first in (0..layer.octets()).step_by(2) {
            // SAFETY: that has just been checked, and no more octets are asked for than are left.
            unsafe {
                match layer.octets() - first {
                    1 => groups::<1>(layer, first, windows, batches, &mut out),
                    _ => groups::<2>(layer, first, windows, batches, &mut out),
                }
            }
        }
    }

    /// `N` octets of output, from the `first`.
    ///
    /// # Safety
    /// The layer must have those octets, and blocks for every offset. Each window must lie within its values.
    #[target_feature(enable = "avx2")]
    #[inline(never)]
    unsafe fn groups<const N: usize>(
        layer: &Layer,
        first: usize,
        windows: &[Window],
        batches: &[[Position; BATCH]],
        out: &mut Rows,
    ) {
        let (ones, octets) = (_mm256_set1_epi16(1), layer.octets());
        let biases: [__m256i; N] = std::array::from_fn(|k| cast(layer.biases[first + k]));
        let scales: [__m256; N] = std::array::from_fn(|k| cast(layer.scales[first + k]));
        for batch in batches {
            let (mut sums, mut block) = ([biases; BATCH], layer.blocks.as_ptr().wrapping_add(first));
            for window in windows {
                let corner = |k: usize| window.values.as_ptr().wrapping_add(window.corner(batch[k]));
                let corners = [corner(0), corner(1), corner(2), corner(3)];
                for &offset in &window.offsets {
                    // SAFETY: the caller vouches for the blocks, and each is two aligned vectors.
                    let weights = unsafe { block.cast::<[[__m256i; 2]; N]>().read() };
                    block = block.wrapping_add(octets);
                    for (sums, corner) in sums.iter_mut().zip(corners) {
                        // SAFETY: the caller vouches for the window.
                        let (low, high) = unsafe {
                            let halves = corner.add(offset).cast::<i32>();
                            (
                                _mm256_set1_epi32(halves.read_unaligned()),
                                _mm256_set1_epi32(halves.add(1).read_unaligned()),
                            )
                        };
                        for (sum, [first, second]) in sums.iter_mut().zip(weights) {
                            let pairs =
                                _mm256_add_epi16(_mm256_maddubs_epi16(low, first), _mm256_maddubs_epi16(high, second));
                            *sum = _mm256_add_epi32(*sum, _mm256_madd_epi16(pairs, ones));
                        }
                    }
                }
            }
            let mut values = [[[0; 8]; BATCH]; N];
            for (group, values) in values.iter_mut().enumerate() {
                let whole = |position: usize| {
                    let scaled = _mm256_mul_ps(_mm256_cvtepi32_ps(sums[position][group]), scales[group]);
                    // Packing clips what is negative.
                    _mm256_cvttps_epi32(_mm256_add_ps(
                        _mm256_min_ps(scaled, _mm256_set1_ps(MOST.into())),
                        _mm256_set1_ps(0.5),
                    ))
                };
                let bytes =
                    _mm256_packus_epi16(_mm256_packs_epi32(whole(0), whole(1)), _mm256_packs_epi32(whole(2), whole(3)));
                *values = cast::<_, [Octet; BATCH]>(_mm256_permutevar8x32_epi32(
                    bytes,
                    _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7),
                ));
            }
            for (k, &position) in batch.iter().enumerate() {
                let place = out.place(position, octets) + first;
                out.values[place..][..N].iter_mut().zip(&values).for_each(|(out, values)| *out = values[k]);
            }
        }
    }
}
