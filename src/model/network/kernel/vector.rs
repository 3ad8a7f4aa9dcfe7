//! The loop that all the vector kernels share. Each brings its own instructions.

use crate::network::band::Band;
use crate::network::layer::{Layer, Octet, WeightBlock};
use crate::network::window::Sources;

/// One processor's way to multiply octets by blocks.
///
/// # Safety
/// Its functions may be called only where the processor has their instructions.
pub trait Instructions {
    type Weights: Copy;
    type Input: Copy;
    /// The running sums of one octet of output.
    type Sums: bytemuck::Pod;

    fn blocks(layer: &Layer) -> &[WeightBlock] {
        &layer.blocks
    }
    unsafe fn weights(block: &WeightBlock) -> Self::Weights;
    unsafe fn input(octet: &Octet) -> Self::Input;
    unsafe fn add(sums: Self::Sums, input: Self::Input, weights: Self::Weights) -> Self::Sums;
    /// The values of four positions.
    unsafe fn finish(sums: [Self::Sums; 4], biases: [i32; 8], scales: [f32; 8]) -> [Octet; 4];
}

/// `N` octets of output from the `first`, at `P` positions at a time, so that each weight is loaded once for them all.
///
/// # Safety
/// The processor must have the instructions.
#[inline(always)]
pub unsafe fn apply<I: Instructions, const N: usize, const P: usize>(
    layer: &Layer,
    first: usize,
    sources: Sources,
    band: &Band,
    out: &mut [Octet],
) {
    // Bounds checks in the inner loop would cost as much as its arithmetic, so they are all made here.
    let (blocks, octets) = (I::blocks(layer), layer.octets());
    let steps: usize = sources.windows.iter().map(|window| window.offsets.len()).sum();
    assert!(sources.windows.iter().all(|window| window.reaches(band, sources.maps)));
    assert!(steps * octets == blocks.len() && first + N <= octets && band.own().len().is_multiple_of(P));
    let (biases, scales) = (&layer.biases[first..][..N], &layer.scales[first..][..N]);

    for (batch, places) in band.own().as_chunks::<P>().0.iter().enumerate() {
        let mut sums = [[<I::Sums as bytemuck::Zeroable>::zeroed(); P]; N];
        let mut block = blocks.as_ptr().wrapping_add(first);
        for window in sources.windows {
            let mut corners = [window.values(sources.maps).as_ptr(); P];
            for (corner, &place) in corners.iter_mut().zip(&window.places(band).as_chunks::<P>().0[batch]) {
                *corner = corner.wrapping_add(place as usize * window.octets);
            }
            // If the loop below might be skipped, the compiler would keep a second copy of every sum.
            assert!(!window.offsets.is_empty());
            for &offset in &window.offsets {
                // SAFETY: the blocks and the window have been checked, and the caller vouches for the instructions.
                unsafe {
                    let mut weights = [I::weights(&*block); N];
                    for (group, weights) in weights.iter_mut().enumerate() {
                        *weights = I::weights(&*block.add(group));
                    }
                    for (k, corner) in corners.iter().enumerate() {
                        let input = I::input(&*corner.add(offset));
                        for (sums, weights) in sums.iter_mut().zip(&weights) {
                            sums[k] = I::add(sums[k], input, *weights);
                        }
                    }
                }
                block = block.wrapping_add(octets);
            }
        }
        let mut values = [[[0; 8]; P]; N];
        for group in 0..N {
            for (values, sums) in values[group].as_chunks_mut().0.iter_mut().zip(sums[group].as_chunks().0) {
                // SAFETY: the caller vouches for the instructions.
                *values = unsafe { I::finish(*sums, biases[group], scales[group]) };
            }
        }
        for (k, &place) in places.iter().enumerate() {
            let out = &mut out[(place as usize - band.origin) * octets + first..][..N];
            out.iter_mut().zip(&values).for_each(|(out, values)| *out = values[k]);
        }
    }
}

/// Defines a kernel from its instructions, the positions that it takes at once, and the numbers of octets that it can
/// hold in registers, from the most down to 1.
macro_rules! kernel {
    ($name:ident, $features:literal, $instructions:ty, $positions:literal, [$($octets:literal),+]) => {
        #[target_feature(enable = $features)]
        pub fn $name(layer: &Layer, sources: Sources, band: &Band, out: &mut [Octet]) {
            #[target_feature(enable = $features)]
            #[inline(never)]
            fn part<const N: usize>(layer: &Layer, first: usize, sources: Sources, band: &Band, out: &mut [Octet]) {
                // SAFETY: this function has those features.
                unsafe { super::vector::apply::<$instructions, N, $positions>(layer, first, sources, band, out) }
            }
            let (max, mut first) = ([$($octets),+][0], 0);
            while first < layer.octets() {
                let left = layer.octets() - first;
                let count = left.div_ceil(left.div_ceil(max));
                $(if count == $octets {
                    part::<$octets>(layer, first, sources, band, out);
                })+
                first += count;
            }
        }
    };
}
pub(super) use kernel;
