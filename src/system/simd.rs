//! Run-time choice of vector instructions.
//!
//! A kernel is a plain loop inside [`vectorised!`](crate::vectorised), which compiles it once for the architecture's
//! baseline and once for each set of wide instructions (AVX2, AVX-512 or NEON). All do the same arithmetic in the same
//! order.

use std::sync::LazyLock;

/// `REPROCS_SIMD=off` selects every kernel's plain twin.
static ARCH: LazyLock<pulp::Arch> = LazyLock::new(|| match std::env::var("REPROCS_SIMD").as_deref() {
    Ok("off") => pulp::Arch::Scalar,
    // The first processors with AVX-512, which lack VNNI, slow their clock down for it.
    #[cfg(target_arch = "x86_64")]
    name if matches!(name, Ok("avx2" | "vnni")) || !is_x86_feature_detected!("avx512vnni") => {
        pulp::x86::V3::try_new().map_or(pulp::Arch::Scalar, pulp::Arch::V3)
    }
    _ => pulp::Arch::new(),
});

/// The `FnOnce` bound matters: any other closure is called through a shim that is compiled for the baseline.
#[inline(always)]
pub fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
    ARCH.dispatch(kernel)
}

/// Runs a block with the widest instructions that this CPU has. What the block calls must be `#[inline(always)]`.
#[macro_export]
macro_rules! vectorised {
    ($($body:tt)*) => {
        $crate::simd::dispatch(#[inline(always)] || { $($body)* })
    };
}
pub use crate::vectorised;

/// Unlike `f32::min`, which minds NaN, this is one vector instruction.
#[inline(always)]
pub fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// For a value of modest size. On the baseline of x86-64, `f32::floor` is a call to the C library.
#[inline(always)]
pub fn floor(value: f32) -> f32 {
    let whole = value as i32 as f32;
    whole - f32::from(u8::from(whole > value))
}
