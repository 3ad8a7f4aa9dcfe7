//! Every setting of a run. `configs/default.toml` holds the defaults, and explains each.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use picture::Bitmap;
use serde::{Deserialize, Serialize};
use subspace::batch::Parts;
use subspace::settings::in_range;
use subspace::{self, Error, Estimate, Method};

use crate::events::EventSettings;
use crate::network::Networks;
use crate::scene::SceneSettings;

const ENCODER_PRESETS: [&str; 10] =
    ["auto", "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow"];

/// An error that lies in how the program was called, not in its files.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSettings {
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
    #[serde(skip)]
    pub frame_counts: FrameCounts,
}

/// Times that were given in frames, by OpenCV's `history` or by a migrated file, each under its key for seconds.
pub type FrameCounts = BTreeMap<String, u32>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputSettings {
    pub fps: f64,
    pub at_once: bool,
    pub timeout: f64,
    pub reconnects: u32,
    pub insecure: bool,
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
    Auto,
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

impl InputSettings {
    /// The frame rate, if one is given.
    pub fn rate(&self) -> Option<f64> {
        (self.fps > 0.0).then_some(self.fps)
    }

    /// What the rectangles leave to be watched in frames of `size`, unless there are none. They are in the pixels of
    /// frames of `native_size`.
    pub fn watched(&self, native_size: (usize, usize), size: (usize, usize)) -> Result<Option<Bitmap>, Usage> {
        if self.watch.is_empty() && self.ignore.is_empty() {
            return Ok(None);
        }
        let watched = rectangles("watch", &self.watch, native_size, size)?;
        let watched = if self.watch.is_empty() { watched.inverted() } else { watched };
        Ok(Some(watched.without(&rectangles("ignore", &self.ignore, native_size, size)?)))
    }
}

fn rectangles(
    key: &str,
    rectangles: &[[u32; 4]],
    (width, height): (usize, usize),
    (across, down): (usize, usize),
) -> Result<Bitmap, Usage> {
    let mut mask = Bitmap::new(across, down);
    for rectangle in rectangles {
        let [x, y, w, h] = rectangle.map(|number| number as usize);
        if x >= width || y >= height {
            return Err(Usage(format!("{key} {x},{y},{w},{h} lies outside the picture, which is {width}x{height}")));
        }
        let scaled = |start: usize, length: usize, from: usize, to: usize| {
            start * to / from..((start + length).min(from) * to).div_ceil(from)
        };
        scaled(y, h, height, down).for_each(|row| mask.fill(row, scaled(x, w, width, across)));
    }
    Ok(mask)
}

impl OutputSettings {
    /// What the two outputs hold, where they are an array's own values.
    pub fn parts(&self) -> Parts {
        Parts {
            low_rank_is_fit: self.background == Background::Model,
            sparse_is_residual: self.foreground == Foreground::Residual,
        }
    }

    /// The H.264 quality, if one is given.
    pub fn crf(&self) -> Option<f64> {
        (self.crf != -1.0).then_some(self.crf)
    }

    /// x264's preset, if one is given.
    pub fn encoder_preset(&self) -> Option<&str> {
        (self.encoder_preset != ENCODER_PRESETS[0]).then_some(&self.encoder_preset)
    }
}

impl RunSettings {
    /// The file that `scene.weights` names, if the network is used.
    pub fn weights_file(&self) -> Option<PathBuf> {
        (self.scene.noise_support && !self.scene.weights.is_empty()).then(|| self.scene.weights.clone().into())
    }

    /// Turns the `frame_counts` into seconds, once the frame `rate` is known.
    pub fn count_in_seconds(&mut self, rate: f64) {
        let SceneSettings { relearn_seconds, absorb_seconds, .. } = &mut self.scene;
        for (key, seconds) in [("scene.relearn_seconds", relearn_seconds), ("scene.absorb_seconds", absorb_seconds)] {
            *seconds = self.frame_counts.get(key).map_or(*seconds, |&count| (f64::from(count) / rate).min(1e9));
        }
    }

    pub fn read_weights(&mut self) -> anyhow::Result<()> {
        self.scene.own_networks = self.weights_file().as_deref().map(Networks::read).transpose()?;
        Ok(())
    }

    /// The default preset's values are for video. For an array, this replaces each one that has not been given.
    pub fn adopt(&mut self, estimate: &Estimate) -> anyhow::Result<()> {
        let (mut keys, given) = (toml::Table::try_from(&self.tracker)?, &self.given);
        // A given x_min sets the two keys that follow from it.
        let is_given = |key: &str| {
            given.contains(key)
                || ["method", "t_train"].contains(&key)
                || (given.contains("x_min") && ["xi", "omega_supp"].contains(&key))
        };
        keys.extend(toml::Table::try_from(&estimate.settings)?.into_iter().filter(|(key, _)| !is_given(key)));
        self.tracker = keys.try_into()?;
        if self.tracker.method != Method::ReProCs && !given.contains("rank") {
            self.tracker.rank = self.tracker.rank.max(1);
        }
        if self.tracker.method != Method::ReProCs || self.input.at_once {
            self.tracker.offline &= given.contains("offline");
        }
        if self.tracker.rank < estimate.settings.rank {
            // Such a rank holds no more than one stretch of the frames.
            self.tracker.spread_training &= given.contains("spread_training");
        }
        self.tracker.subtract_mean |= self.tracker.anchors && !given.contains("subtract_mean");
        Ok(self.tracker.validate().map_err(|error| Usage(error.to_string()))?)
    }

    pub fn validate(&self) -> Result<(), Error> {
        self.tracker.validate()?;
        self.scene.validate()?;
        in_range("min_area", self.events.min_area, 0.0, 1.0)?;
        in_range("max_area", self.events.max_area, self.events.min_area, 1.0)?;
        in_range("max_rest", self.events.max_rest, 0.0, 1e9)?;
        in_range("min_score", self.events.min_score, 0.0, 1.0)?;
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
        if self.input.at_once && self.tracker.method != Method::ReProCs {
            return Err(Error::Setting(format!("at_once cannot be used with {}", self.tracker.method)));
        }
        if self.input.at_once && self.tracker.offline {
            return Err(Error::Setting("at_once cannot be used with offline, which reads all frames first".to_owned()));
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
