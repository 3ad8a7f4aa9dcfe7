use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::foreground::probe::Probe;
use crate::network::Network;
use crate::subspace::{Result, settings::in_range};

/// What is added to the paper's method for real video. `configs/default.toml` explains each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SceneSettings {
    pub model_pixels: usize,
    pub noise_support: bool,
    /// Empty for the built-in ones.
    pub weights: String,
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
    /// In frames, or -1 to go by the time in seconds.
    pub relearn_after: i64,
    pub relearn_seconds: f64,
    /// In frames, or -1 to go by the time in seconds.
    pub absorb_after: i64,
    pub absorb_seconds: f64,
    /// What `weights` holds, once it has been read.
    #[serde(skip)]
    pub network: Option<Arc<Network>>,
    #[serde(skip)]
    pub probe: Option<Probe>,
}

impl SceneSettings {
    pub fn validate(&self) -> Result<()> {
        in_range("sensitivity", self.sensitivity, 0.05, 20.0)?;
        in_range("guard", self.guard, 0, 32)?;
        in_range("relearn_after", self.relearn_after, -1, u32::MAX.into())?;
        in_range("absorb_after", self.absorb_after, -1, u32::MAX.into())?;
        in_range("relearn_seconds", self.relearn_seconds, 0.0, 1e9)?;
        in_range("absorb_seconds", self.absorb_seconds, 0.0, 1e9)?;
        if self.model_pixels > 0 {
            in_range("model_pixels", self.model_pixels, 1024, 1 << 26)?;
        }
        Ok(())
    }

    pub fn relearns(&self) -> bool {
        self.relearn_frames(FrameRate(1.0)).is_some()
    }

    /// The frames after a cut until the view is learned again. `None` means never.
    pub fn relearn_frames(&self, rate: FrameRate) -> Option<u32> {
        // It takes a few frames to see that the new view stays put.
        frames_or_seconds(self.relearn_after, self.relearn_seconds, rate, 3)
    }

    /// The frames at rest after which a thing becomes background. `None` means never.
    pub fn absorb_frames(&self, rate: FrameRate) -> Option<u32> {
        // In a time-lapse, a visitor is seen in several pictures before it is taken in.
        frames_or_seconds(self.absorb_after, self.absorb_seconds, rate, 12)
    }
}

fn frames_or_seconds(frames: i64, seconds: f64, rate: FrameRate, fewest: u32) -> Option<u32> {
    match u32::try_from(frames) {
        Ok(frames) => (frames > 0).then_some(frames),
        Err(_) => (seconds > 0.0).then(|| rate.frames(seconds, fewest)),
    }
}

/// Frames a second. Times that the world sets are given in seconds, and turned into frames here.
#[derive(Clone, Copy, Debug)]
pub struct FrameRate(pub f64);

impl FrameRate {
    /// The frames over which a cell's change is measured: long enough that what stirs has moved in between.
    pub fn lag(self) -> u32 {
        self.frames(0.16, 3)
    }

    /// The frames in `seconds`, but at least `fewest`.
    pub fn frames(self, seconds: f64, fewest: u32) -> u32 {
        ((seconds * self.0).round() as u32).max(fewest)
    }
}
