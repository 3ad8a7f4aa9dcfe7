//! The report of a run. `docs/formats.md` describes its fields.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::events::Event;
use crate::scene::SceneChange;

#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub version: String,
    pub input: String,
    pub width: usize,
    pub height: usize,
    pub fps: f64,
    pub frames: u64,
    /// The numbers of the frames, as inclusive ranges. There are several if the input's numbers have gaps.
    pub frame_ranges: Vec<[u64; 2]>,
    pub training_frames: usize,
    pub threads: usize,
    pub interrupted: bool,
    pub notices: Vec<String>,
    pub damage: Vec<String>,
    pub settings: serde_json::Value,
    pub timings: Timings,
    pub changes: Vec<ReportedChange>,
    pub events: Vec<Event>,
    pub foreground_fraction: Vec<f32>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Timings {
    pub total_seconds: f64,
    pub ms_per_frame: f64,
    pub stage_seconds: BTreeMap<String, f64>,
}

#[derive(Serialize, Deserialize)]
pub struct ReportedChange {
    pub frame: u64,
    pub time: f64,
    #[serde(flatten)]
    pub change: SceneChange,
}

impl Report {
    pub(super) fn add_frame(&mut self, number: u64, foreground_fraction: f32) {
        self.frames += 1;
        self.foreground_fraction.push(foreground_fraction);
        match self.frame_ranges.last_mut() {
            Some([_, last]) if last.checked_add(1) == Some(number) => *last = number,
            _ => self.frame_ranges.push([number; 2]),
        }
    }

    pub fn frame_numbers(&self) -> impl Iterator<Item = u64> + '_ {
        self.frame_ranges.iter().flat_map(|&[first, last]| first..=last)
    }
}
