use serde::Serialize;
use serde::de::DeserializeOwned;

/// The number types that the tracker works in: `f32` and `f64`. It cannot be implemented for others.
pub trait Real: sealed::Number {}

impl Real for f32 {}
impl Real for f64 {}

mod sealed {
    use super::{DeserializeOwned, Serialize};

    pub trait Number: ndarray::NdFloat + Default + bytemuck::Pod + Serialize + DeserializeOwned {
        /// The relative accuracy at which iterations stop. `f32` carries video, whose noise is far above it.
        const TOLERANCE: f64;
        /// Below this share of the largest, a singular value is rounding error.
        const NEGLIGIBLE: f64;
        fn of(value: f64) -> Self;
        fn wide(self) -> f64;
    }

    impl Number for f32 {
        const TOLERANCE: f64 = 1e-4;
        const NEGLIGIBLE: f64 = 1e-4;
        #[inline(always)]
        fn of(value: f64) -> Self {
            value as f32
        }
        #[inline(always)]
        fn wide(self) -> f64 {
            f64::from(self)
        }
    }

    impl Number for f64 {
        const TOLERANCE: f64 = 1e-11;
        const NEGLIGIBLE: f64 = 1e-6;
        #[inline(always)]
        fn of(value: f64) -> Self {
            value
        }
        #[inline(always)]
        fn wide(self) -> f64 {
            self
        }
    }
}
