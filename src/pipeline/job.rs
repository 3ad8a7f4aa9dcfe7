//! What a run is asked to do.

use std::path::PathBuf;

use media::{Input, Journal, Span};

use super::{RunSettings, SavedModel};

#[derive(Default)]
pub struct Destinations {
    pub background: Option<PathBuf>,
    pub foreground: Option<PathBuf>,
    pub masks: Option<PathBuf>,
    pub preview: Option<PathBuf>,
    pub plate: Option<PathBuf>,
    pub events: Option<PathBuf>,
    pub boxes: Option<PathBuf>,
    pub tracks: Option<PathBuf>,
    pub clips: Option<PathBuf>,
    pub reel: Option<PathBuf>,
    pub files: Option<PathBuf>,
    pub review: Option<PathBuf>,
    pub report: Option<PathBuf>,
    pub model: Option<PathBuf>,
    pub basis: Option<PathBuf>,
}

impl Destinations {
    /// Whether any of them shows the input's own footage around each event.
    pub fn needs_footage(&self) -> bool {
        self.clips.is_some() || self.reel.is_some()
    }
}

pub struct Job {
    pub input: Input,
    pub settings: RunSettings,
    pub span: Span,
    pub scale: Option<(usize, usize)>,
    pub channel: Option<usize>,
    pub variable: Option<String>,
    pub frame_size: Option<(usize, usize)>,
    pub roi: Option<PathBuf>,
    /// The user's picture of the empty scene.
    pub plate: Option<PathBuf>,
    pub model: Option<SavedModel>,
    pub freeze: bool,
    /// Whether to decode only around the key frames that show something.
    pub quick: bool,
    pub destinations: Destinations,
    /// Whether the videos get the input's sound.
    pub sound: bool,
    pub overwrite: bool,
    /// The config, model and URL files that were read, which no output may replace.
    pub config_file: Option<PathBuf>,
    pub model_file: Option<PathBuf>,
    pub url_file: Option<PathBuf>,
    pub journal: Journal,
}

impl Job {
    /// A frame's number in a MOTChallenge file. Those count from 1, where the names of pictures may count from 0.
    pub fn mot_frame(&self, number: u64) -> u64 {
        let counts_from_zero =
            matches!(&self.input, Input::Images(listing) | Input::Stacks(listing) if listing.files[0].0 == 0);
        number.saturating_add(counts_from_zero.into())
    }
}

pub trait Progress: Sync {
    fn begin(&self, phase: &str, frames: Option<u64>);
    fn advance(&self, frames: u64);
}
