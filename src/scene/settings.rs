use serde::{Deserialize, Serialize};

use crate::subspace::{Result, settings::in_range};

/// What is added to the paper's method for real video. `configs/default.toml` explains each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SceneSettings {
    pub model_pixels: usize,
    pub noise_support: bool,
    pub sensitivity: f64,
    pub colour: bool,
    pub texture: bool,
    pub shadows: bool,
    pub shake: bool,
    pub shapes: bool,
    pub flicker: bool,
    pub guard: usize,
    pub clean_training: bool,
    pub ghosts: bool,
    pub lights: bool,
    pub relearn_after: u32,
    pub absorb_after: u32,
}

impl SceneSettings {
    pub fn validate(&self) -> Result<()> {
        in_range("sensitivity", self.sensitivity, 0.05, 20.0)?;
        in_range("guard", self.guard, 0, 32)?;
        if self.model_pixels > 0 {
            in_range("model_pixels", self.model_pixels, 1024, 1 << 26)?;
        }
        Ok(())
    }
}
