use serde::{Deserialize, Serialize};
use subspace::Result;
use subspace::settings::in_range;

use super::foreground::probe::Probe;
use crate::network::Networks;

/// What is added to the paper's method for real video. `configs/default.toml` explains each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SceneSettings {
    pub model_pixels: usize,
    pub noise_support: bool,
    /// Empty for the built-in ones.
    pub weights: String,
    pub sensitivity: f64,
    pub shadows: bool,
    pub shake: bool,
    pub flicker: bool,
    pub guard: usize,
    pub clean_training: bool,
    pub ghosts: bool,
    pub lights: bool,
    pub relearn_seconds: f64,
    pub absorb_seconds: f64,
    /// What `weights` holds, once it has been read.
    #[serde(skip)]
    pub own_networks: Option<Networks>,
    #[serde(skip)]
    pub probe: Option<Probe>,
    #[serde(skip)]
    pub matte_probe: Option<Probe>,
}

impl SceneSettings {
    pub fn networks(&self) -> &Networks {
        self.own_networks.as_ref().unwrap_or_else(|| Networks::built_in())
    }

    pub fn validate(&self) -> Result<()> {
        in_range("sensitivity", self.sensitivity, 0.05, 20.0)?;
        in_range("guard", self.guard, 0, 32)?;
        in_range("relearn_seconds", self.relearn_seconds, 0.0, 1e9)?;
        in_range("absorb_seconds", self.absorb_seconds, 0.0, 1e9)?;
        if self.model_pixels > 0 {
            in_range("model_pixels", self.model_pixels, 1024, 1 << 26)?;
        }
        Ok(())
    }

    /// The frames after a cut until the view is learned again. `None` means never.
    pub fn relearn_frames(&self, rate: FrameRate) -> Option<u32> {
        // It takes a few frames to see that the new view stays put.
        (self.relearn_seconds > 0.0).then(|| rate.frames(self.relearn_seconds, 3))
    }

    /// The frames at rest after which an object becomes background. `None` means never.
    pub fn absorb_frames(&self, rate: FrameRate) -> Option<u32> {
        // In a time-lapse, a visitor is seen in several pictures before it is absorbed.
        let min = if rate.is_time_lapse() { 12 } else { 1 };
        (self.absorb_seconds > 0.0).then(|| rate.frames(self.absorb_seconds, min))
    }
}

/// Frames a second. Times that the world sets are given in seconds, and turned into frames here.
#[derive(Clone, Copy, Debug)]
pub struct FrameRate(pub f64);

impl FrameRate {
    pub fn is_time_lapse(self) -> bool {
        self.0 < 2.0
    }

    /// The frames over which a cell's change is measured: long enough that dynamic background has moved in between.
    pub fn lag(self) -> u32 {
        self.frames(0.16, 3)
    }

    /// The frames in `seconds`, but at least `min`.
    pub fn frames(self, seconds: f64, min: u32) -> u32 {
        ((seconds * self.0).round() as u32).max(min)
    }
}
