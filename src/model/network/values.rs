//! From real numbers to the network's seven bits, in a way that vectorises.

use super::{MAX_VALUE, ZERO};

#[inline(always)]
pub fn lanes<const N: usize>(value: impl Fn(usize) -> f32) -> [f32; N] {
    let mut all = [0.0; N];
    for (lane, slot) in all.iter_mut().enumerate() {
        *slot = value(lane);
    }
    all
}

/// Rounds a value from 0 to `MAX_VALUE`. Adding 2^23 leaves it in the low bits, without the checks that a cast makes.
#[inline(always)]
pub fn byte(value: f32) -> u32 {
    (value + 8_388_608.0).to_bits() & u32::from(MAX_VALUE)
}

/// A value of either sign, which is halfway to its limit at `half`.
#[inline(always)]
pub fn signed(value: f32, half: f32) -> u32 {
    byte(f32::from(ZERO) + f32::from(MAX_VALUE - ZERO) * value / (value.abs() + half))
}

/// The same for one that is never negative.
#[inline(always)]
pub fn size(value: f32, half: f32) -> u32 {
    byte(f32::from(MAX_VALUE) * value / (value + half))
}
