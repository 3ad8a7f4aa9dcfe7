//! Every setting of a run. `configs/default.toml` holds the defaults, and explains each.

use std::collections::BTreeSet;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::events::EventSettings;
use crate::scene::SceneSettings;
use crate::subspace::{self, Error, settings::in_range};

const ENCODER_PRESETS: [&str; 10] =
    ["auto", "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    #[serde(flatten)]
    pub tracker: subspace::Settings,
    /// Empty for none.
    pub basis: String,
    pub scene: SceneSettings,
    pub events: EventSettings,
    pub input: InputSettings,
    pub output: OutputSettings,
    /// Where `basis` is, once it is known what it is relative to.
    #[serde(skip)]
    pub basis_file: Option<PathBuf>,
    /// The keys that a preset, a file or a flag has set.
    #[serde(skip)]
    pub given: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputSettings {
    pub fps: f64,
    pub timeout: f64,
    pub reconnects: u32,
    pub require_certificate: bool,
    /// Rectangles: left, top, width and height.
    pub watch: Vec<[u32; 4]>,
    pub ignore: Vec<[u32; 4]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutputSettings {
    pub background: Background,
    pub foreground: Foreground,
    pub crf: f64,
    pub encoder_preset: String,
    pub clip_margin: f64,
    pub model_interval: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Background {
    Model,
    Filled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Foreground {
    Black,
    Alpha,
    Residual,
}

impl OutputSettings {
    /// The H.264 quality, if one is given.
    pub fn crf(&self) -> Option<f64> {
        (self.crf != -1.0).then_some(self.crf)
    }

    /// x264's preset, if one is given.
    pub fn encoder_preset(&self) -> Option<&str> {
        (self.encoder_preset != ENCODER_PRESETS[0]).then_some(&self.encoder_preset)
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), Error> {
        self.tracker.validate()?;
        self.scene.validate()?;
        in_range("min_area", self.events.min_area, 0.0, 1.0)?;
        in_range("max_area", self.events.max_area, self.events.min_area, 1.0)?;
        in_range("max_rest", self.events.max_rest, 0.0, 1e9)?;
        in_range("clip_margin", self.output.clip_margin, 0.0, 3600.0)?;
        in_range("model_interval", self.output.model_interval, 0.0, 1e9)?;
        if let Some([x, y, w, h]) =
            self.input.watch.iter().chain(&self.input.ignore).find(|[.., w, h]| *w == 0 || *h == 0)
        {
            return Err(Error::Setting(format!(
                "the rectangle {x},{y},{w},{h} is empty: its last two numbers are its width and height"
            )));
        }
        in_range("min_duration", self.events.min_duration, 0.0, 1e9)?;
        in_range("max_gap", self.events.max_gap, 0.0, 1e9)?;
        if self.input.fps != 0.0 {
            in_range("fps", self.input.fps, 1e-5, 1e6)?;
        }
        in_range("timeout", self.input.timeout, 0.1, 86_400.0)?;
        // At 0, x264 switches to a lossless profile that browsers do not play.
        self.output.crf().map_or(Ok(()), |crf| in_range("crf", crf, 1.0, 51.0))?;
        if !ENCODER_PRESETS.contains(&self.output.encoder_preset.as_str()) {
            let (given, known) = (&self.output.encoder_preset, ENCODER_PRESETS.join(", "));
            return Err(Error::Setting(format!("encoder_preset is {given:?}, but must be one of {known}")));
        }
        Ok(())
    }
}
