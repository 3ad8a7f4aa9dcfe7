//! Kernels for x86-64: AVX2, and VNNI at both its widths.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::vector::{Instructions, kernel};
use crate::network::band::Band;
use crate::network::layer::{Layer, MAX_VALUE, Octet, WeightBlock};
use crate::network::window::Sources;

kernel!(avx2, "avx2", Narrow<false>, 4, [2, 1]);
kernel!(vnni, "avx2,avxvnni", Narrow<true>, 4, [2, 1]);
kernel!(vnni512, "avx512f,avx512bw,avx512vnni", Wide, 8, [3, 2, 1]);

/// Defines a function that runs an instruction on twelve independent registers, and returns the products made.
macro_rules! multiplier {
    ($name:ident, $instruction:literal, $products:literal) => {
        pub unsafe fn $name() -> usize {
            const ROUNDS: usize = 100_000;
            // SAFETY: it touches only registers that a call may change, and the caller vouches for the instruction.
            unsafe {
                std::arch::asm!(
                    "2:", ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11", $instruction, ".endr", "dec rcx", "jnz 2b", "vzeroupper",
                    inout("rcx") ROUNDS => _, clobber_abi("C"), options(nomem, nostack)
                );
            }
            12 * ROUNDS * $products
        }
    };
}

multiplier!(multiply_avx2, r"vpmaddubsw ymm\n, ymm14, ymm15", 32);
multiplier!(multiply_vnni, r"{{vex}} vpdpbusd ymm\n, ymm14, ymm15", 32);
multiplier!(multiply_vnni512, r"vpdpbusd zmm\n, zmm14, zmm15", 64);

/// A vector holds half of a block.
struct Narrow<const VNNI: bool>;

impl<const VNNI: bool> Instructions for Narrow<VNNI> {
    type Weights = [__m256i; 2];
    type Input = [__m256i; 2];
    type Sums = __m256i;

    #[inline(always)]
    unsafe fn weights(block: &WeightBlock) -> Self::Weights {
        cast(block.0)
    }

    #[inline(always)]
    unsafe fn input(octet: &Octet) -> Self::Input {
        let halves = octet.as_ptr().cast::<i32>();
        // SAFETY: an octet has two halves, and the caller vouches for the instructions.
        unsafe { [_mm256_set1_epi32(halves.read_unaligned()), _mm256_set1_epi32(halves.add(1).read_unaligned())] }
    }

    #[inline(always)]
    unsafe fn add(sums: __m256i, [low, high]: Self::Input, [first, second]: Self::Weights) -> __m256i {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            if VNNI {
                return _mm256_dpbusd_avx_epi32(_mm256_dpbusd_avx_epi32(sums, low, first), high, second);
            }
            let pairs = _mm256_add_epi16(_mm256_maddubs_epi16(low, first), _mm256_maddubs_epi16(high, second));
            _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)))
        }
    }

    #[inline(always)]
    unsafe fn finish(mut sums: [__m256i; 4], biases: [i32; 8], scales: [f32; 8]) -> [Octet; 4] {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            for sums in &mut sums {
                let scaled = _mm256_mul_ps(_mm256_cvtepi32_ps(_mm256_add_epi32(*sums, cast(biases))), cast(scales));
                let clipped = _mm256_min_ps(scaled, _mm256_set1_ps(MAX_VALUE.into()));
                *sums = _mm256_cvttps_epi32(_mm256_add_ps(clipped, _mm256_set1_ps(0.5)));
            }
            // Packing clips what is negative.
            let bytes = _mm256_packus_epi16(_mm256_packs_epi32(sums[0], sums[1]), _mm256_packs_epi32(sums[2], sums[3]));
            cast(_mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)))
        }
    }
}

/// A vector holds a whole block, and two sums for each channel.
struct Wide;

impl Instructions for Wide {
    type Weights = __m512i;
    type Input = __m512i;
    type Sums = __m512i;

    fn blocks(layer: &Layer) -> &[WeightBlock] {
        &layer.interleaved
    }

    #[inline(always)]
    unsafe fn weights(block: &WeightBlock) -> __m512i {
        cast(block.0)
    }

    #[inline(always)]
    unsafe fn input(octet: &Octet) -> __m512i {
        // SAFETY: the caller vouches for the instructions.
        unsafe { _mm512_set1_epi64(i64::from_ne_bytes(*octet)) }
    }

    #[inline(always)]
    unsafe fn add(sums: __m512i, input: __m512i, weights: __m512i) -> __m512i {
        // SAFETY: the caller vouches for the instructions.
        unsafe { _mm512_dpbusd_epi32(sums, input, weights) }
    }

    #[inline(always)]
    unsafe fn finish([a, b, c, d]: [__m512i; 4], biases: [i32; 8], scales: [f32; 8]) -> [Octet; 4] {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
            let (odd, mut values) = (_mm512_add_epi32(even, _mm512_set1_epi32(1)), [a; 2]);
            for (values, [a, b]) in values.iter_mut().zip([[a, b], [c, d]]) {
                let both =
                    _mm512_add_epi32(_mm512_permutex2var_epi32(a, even, b), _mm512_permutex2var_epi32(a, odd, b));
                let whole = _mm512_cvtepi32_ps(_mm512_add_epi32(both, cast([biases; 2])));
                let clipped = _mm512_min_ps(_mm512_mul_ps(whole, cast([scales; 2])), _mm512_set1_ps(MAX_VALUE.into()));
                *values = _mm512_cvttps_epi32(_mm512_add_ps(clipped, _mm512_set1_ps(0.5)));
            }
            // Packing clips what is negative.
            let words = _mm512_packs_epi32(values[0], values[1]);
            let order = _mm512_setr_epi32(0, 4, 8, 12, 1, 5, 9, 13, 0, 0, 0, 0, 0, 0, 0, 0);
            cast(_mm512_castsi512_si256(_mm512_permutexvar_epi32(order, _mm512_packus_epi16(words, words))))
        }
    }
}
