//! The report of a run. `docs/formats.md` describes its fields.

use std::collections::BTreeMap;

use model::events::Event;
use model::scene::SceneChange;
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub version: String,
    pub input: String,
    pub width: usize,
    pub height: usize,
    pub fps: f64,
    /// If so, the input has no times of its own.
    #[serde(default)]
    pub fps_is_guessed: bool,
    pub frames: u64,
    /// The numbers of the frames, as inclusive ranges. There are several if the input's numbers have gaps.
    pub frame_ranges: Vec<[u64; 2]>,
    /// The times of the first frame and the last, in seconds.
    #[serde(default)]
    pub time_range: Option<[f64; 2]>,
    pub training_frames: usize,
    pub threads: usize,
    pub interrupted: bool,
    pub notices: Vec<String>,
    pub damage: Vec<String>,
    /// Whether the networks picked the support, and not a threshold.
    #[serde(default)]
    pub networks: bool,
    pub settings: serde_json::Value,
    /// What was worked out from an array's frames.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub estimated: Option<serde_json::Value>,
    pub timings: Timings,
    pub changes: Vec<ReportedChange>,
    pub events: Vec<ReportedEvent>,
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

#[derive(Serialize, Deserialize)]
pub struct ReportedEvent {
    #[serde(flatten)]
    pub event: Event,
    /// The file in which it begins, and the seconds from that file's start.
    #[serde(default)]
    pub file: String,
    #[serde(default)]
    pub file_time: f64,
    pub time_of_day: Option<String>,
    pub clip: Option<String>,
    /// Empty unless the input has several.
    #[serde(default)]
    pub camera: String,
}

/// A spreadsheet takes a cell that begins with one of these signs for a formula. With `./` before it, a relative path
/// is text, and still names its file.
pub fn as_text(path: &str) -> String {
    let is_formula = path.trim_start().starts_with(['=', '+', '-', '@']) || path.starts_with(['\t', '\r', '\n']);
    if is_formula { format!("./{path}") } else { path.to_owned() }
}

/// Seconds as a clock shows them: 0:05, 12:30 or 1:02:03.
pub fn clock_time(seconds: f64) -> String {
    let whole = (seconds + 1e-6) as u64;
    match whole / 3600 {
        0 => format!("{}:{:02}", whole / 60, whole % 60),
        hours => format!("{hours}:{:02}:{:02}", whole / 60 % 60, whole % 60),
    }
}

/// The seconds between two labels on an axis that spans so many `seconds`.
pub fn round_step(seconds: f64) -> f64 {
    const STEPS: [u32; 16] = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600];
    STEPS
        .map(f64::from)
        .into_iter()
        .find(|step| 10.0 * step >= seconds)
        .unwrap_or((seconds / 864_000.0).ceil() * 86_400.0)
}

impl Report {
    pub(super) fn add_frame(&mut self, number: u64, time: f64, foreground_fraction: f32) {
        self.time_range = Some([self.time_range.map_or(time, |range| range[0]), time]);
        self.frames += 1;
        self.foreground_fraction.push(foreground_fraction);
        match self.frame_ranges.last_mut() {
            Some([_, last]) if last.checked_add(1) == Some(number) => *last = number,
            _ => self.frame_ranges.push([number; 2]),
        }
    }

    /// Gives a frame's time. The report has it for some frames only, and the others are taken to lie evenly between.
    pub fn frame_times(&self) -> impl Fn(u64) -> f64 + use<> {
        let ends = [
            self.frame_ranges.first().map_or(1, |range| range[0]),
            self.frame_ranges.last().map_or(1, |range| range[1]),
        ];
        let times = self.time_range.unwrap_or(ends.map(|frame| frame.saturating_sub(1) as f64 / self.fps.max(1e-9)));
        let events = self.events.iter().flat_map(|ReportedEvent { event, .. }| {
            [(event.start_frame, event.start_time), (event.end_frame, event.end_time)]
        });
        let mut known: Vec<(u64, f64)> = events
            .chain(self.changes.iter().map(|change| (change.frame, change.time)))
            .chain(ends.into_iter().zip(times))
            .collect();
        known.sort_by_key(|known| known.0);
        move |frame| {
            let next = known.partition_point(|known| known.0 < frame).clamp(1, known.len() - 1);
            let (before, after) = (known[next - 1], known[next]);
            before.1 + (after.1 - before.1) * frame.saturating_sub(before.0) as f64 / (after.0 - before.0).max(1) as f64
        }
    }

    pub fn frame_numbers(&self) -> impl Iterator<Item = u64> + '_ {
        self.frame_ranges.iter().flat_map(|&[first, last]| first..=last)
    }
}
