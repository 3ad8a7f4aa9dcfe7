//! Kernels for 64-bit ARM: NEON, without and with its dot product.

use std::arch::aarch64::*;
use std::arch::asm;

use bytemuck::cast;

use super::vector::{Instructions, kernel};
use crate::network::band::Band;
use crate::network::layer::{Layer, MAX_VALUE, Octet, WeightBlock};
use crate::network::window::Sources;

kernel!(neon, "neon", Widening, 4, [1]);
kernel!(dot_product, "neon,dotprod", Dot, 4, [2, 1]);

/// Each half of an octet, four times over. Its values have seven bits, so they can be taken as signed.
#[inline]
#[target_feature(enable = "neon")]
fn halves(octet: &Octet) -> [int8x16_t; 2] {
    let words: int32x2_t = cast(*octet);
    [cast(vdupq_lane_s32::<0>(words)), cast(vdupq_lane_s32::<1>(words))]
}

#[inline]
#[target_feature(enable = "neon")]
fn values(mut sums: [int32x4_t; 2], biases: [i32; 8], scales: [f32; 8]) -> Octet {
    let (biases, scales): ([int32x4_t; 2], [float32x4_t; 2]) = (cast(biases), cast(scales));
    for k in 0..2 {
        let scaled = vmulq_f32(vcvtq_f32_s32(vaddq_s32(sums[k], biases[k])), scales[k]);
        sums[k] = vcvtq_s32_f32(vaddq_f32(vminq_f32(scaled, vdupq_n_f32(MAX_VALUE.into())), vdupq_n_f32(0.5)));
    }
    // Narrowing clips what is negative.
    cast(vqmovun_s16(vcombine_s16(vqmovn_s32(sums[0]), vqmovn_s32(sums[1]))))
}

/// It keeps two sums for each channel.
struct Widening;

impl Instructions for Widening {
    type Weights = [[int8x16_t; 2]; 2];
    type Input = [int8x16_t; 2];
    type Sums = [[int32x4_t; 2]; 2];

    #[inline(always)]
    unsafe fn weights(block: &WeightBlock) -> Self::Weights {
        cast(block.0)
    }

    #[inline(always)]
    unsafe fn input(octet: &Octet) -> Self::Input {
        // SAFETY: the caller vouches for the instructions.
        unsafe { halves(octet) }
    }

    #[inline(always)]
    unsafe fn add(mut sums: Self::Sums, [low, high]: Self::Input, [first, second]: Self::Weights) -> Self::Sums {
        for (k, [near, far]) in sums.iter_mut().enumerate() {
            // SAFETY: the caller vouches for the instructions.
            unsafe {
                let products = vmull_s8(vget_low_s8(first[k]), vget_low_s8(low));
                *near = vpadalq_s16(*near, vmlal_s8(products, vget_low_s8(second[k]), vget_low_s8(high)));
                *far = vpadalq_s16(*far, vmlal_high_s8(vmull_high_s8(first[k], low), second[k], high));
            }
        }
        sums
    }

    #[inline(always)]
    unsafe fn finish(sums: [Self::Sums; 4], biases: [i32; 8], scales: [f32; 8]) -> [Octet; 4] {
        // SAFETY: the caller vouches for the instructions.
        sums.map(|[[a, b], [c, d]]| unsafe { values([vpaddq_s32(a, b), vpaddq_s32(c, d)], biases, scales) })
    }
}

struct Dot;

/// Stable Rust has no intrinsic for this instruction.
#[inline]
#[target_feature(enable = "neon,dotprod")]
fn sdot(mut sums: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
    // SAFETY: it touches only the registers that it names.
    unsafe {
        asm!("sdot {0:v}.4s, {1:v}.16b, {2:v}.16b", inout(vreg) sums, in(vreg) a, in(vreg) b, options(pure, nomem, nostack))
    };
    sums
}

impl Instructions for Dot {
    type Weights = [[int8x16_t; 2]; 2];
    type Input = [int8x16_t; 2];
    type Sums = [int32x4_t; 2];

    #[inline(always)]
    unsafe fn weights(block: &WeightBlock) -> Self::Weights {
        cast(block.0)
    }

    #[inline(always)]
    unsafe fn input(octet: &Octet) -> Self::Input {
        // SAFETY: the caller vouches for the instructions.
        unsafe { halves(octet) }
    }

    #[inline(always)]
    unsafe fn add([near, far]: Self::Sums, [low, high]: Self::Input, [first, second]: Self::Weights) -> Self::Sums {
        // SAFETY: the caller vouches for the instructions.
        unsafe { [sdot(sdot(near, first[0], low), second[0], high), sdot(sdot(far, first[1], low), second[1], high)] }
    }

    #[inline(always)]
    unsafe fn finish(sums: [Self::Sums; 4], biases: [i32; 8], scales: [f32; 8]) -> [Octet; 4] {
        // SAFETY: the caller vouches for the instructions.
        sums.map(|sums| unsafe { values(sums, biases, scales) })
    }
}
