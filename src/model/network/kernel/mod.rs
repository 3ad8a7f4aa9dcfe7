//! A layer at some positions: the choice of a vector kernel, and their plain twin. All give the same bytes.

#[cfg(target_arch = "aarch64")]
mod arm;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

use super::band::Band;
use super::layer::{Layer, MAX_VALUE, Octet};
use super::window::Sources;

/// `REPROCS_SIMD` may name a slower one.
static CHOSEN: LazyLock<Kernel> = LazyLock::new(|| {
    let (kernels, wanted) = (Kernel::available(), std::env::var("REPROCS_SIMD").unwrap_or_default());
    *kernels.iter().find(|kernel| kernel.name == wanted).unwrap_or(&kernels[0])
});

/// One that this processor can run.
#[derive(Clone, Copy)]
pub struct Kernel {
    pub name: &'static str,
    function: unsafe fn(&Layer, Sources, &Band, &mut [Octet]),
    multiplier: unsafe fn() -> usize,
}

impl Kernel {
    pub const PLAIN: Self = Self { name: "off", function: plain, multiplier: || 0 };

    pub fn chosen() -> Self {
        *CHOSEN
    }

    /// The fastest first.
    pub fn available() -> Vec<Self> {
        let all = [
            #[cfg(target_arch = "x86_64")]
            (
                is_x86_feature_detected!("avx512vnni") && is_x86_feature_detected!("avx512bw"),
                Self { name: "vnni512", function: x86::vnni512, multiplier: x86::multiply_vnni512 },
            ),
            #[cfg(target_arch = "x86_64")]
            (
                is_x86_feature_detected!("avxvnni"),
                Self { name: "vnni", function: x86::vnni, multiplier: x86::multiply_vnni },
            ),
            #[cfg(target_arch = "x86_64")]
            (
                is_x86_feature_detected!("avx2"),
                Self { name: "avx2", function: x86::avx2, multiplier: x86::multiply_avx2 },
            ),
            #[cfg(target_arch = "aarch64")]
            (
                std::arch::is_aarch64_feature_detected!("dotprod"),
                Self { name: "dotprod", function: arm::dot_product, ..Self::PLAIN },
            ),
            #[cfg(target_arch = "aarch64")]
            (
                std::arch::is_aarch64_feature_detected!("neon"),
                Self { name: "neon", function: arm::neon, ..Self::PLAIN },
            ),
            (true, Self::PLAIN),
        ];
        all.into_iter().filter_map(|(is_there, kernel)| is_there.then_some(kernel)).collect()
    }

    /// Runs its multiplying instruction for a while, and returns the products made. It makes none except on x86-64.
    pub fn multiply(self) -> usize {
        // SAFETY: a vector kernel is handed out only where the processor has its instructions.
        unsafe { (self.multiplier)() }
    }

    /// `out` has the band's rows.
    pub fn apply(self, layer: &Layer, sources: Sources, band: &Band, out: &mut [Octet]) {
        // SAFETY: a vector kernel is handed out only where the processor has its instructions.
        unsafe { (self.function)(layer, sources, band, out) }
    }
}

/// It is written so that the compiler can use the baseline's vector instructions.
fn plain(layer: &Layer, sources: Sources, band: &Band, out: &mut [Octet]) {
    for (position, &place) in band.own().iter().enumerate() {
        for (group, (biases, scales)) in layer.biases.iter().zip(&layer.scales).enumerate() {
            let (mut sums, mut block) = ([0i32; 32], group);
            for window in sources.windows {
                let values = &window.values(sources.maps)[window.places(band)[position] as usize * window.octets..];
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
            out[(place as usize - band.origin) * layer.octets() + group] =
                std::array::from_fn(|k| ((sum(k) as f32 * scales[k]).min(MAX_VALUE.into()) + 0.5) as u8);
        }
    }
}
