//! How sure it is that a track is an object, from a few measures of its last seconds.
//!
//! An object must last, and must be large or go somewhere. Each of those is measured as a multiple of what is just
//! enough. The evidence is the weaker of the two, weighted by the network's confidence. An evidence of 1 is a score of
//! 0.25.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::detection::Detection;
use super::track::Track;
use super::weather::Weather;

/// Shares of the frame. A tiny object must last longer, a large one need not move, and a huge one that is there all at
/// once may be a change of light.
const TINY: f32 = 0.001;
pub const LARGE: f32 = 0.005;
const HUGE: f32 = 0.05;
/// Seconds that an object must last: an ordinary one, a tiny or fast one on a steady course, a huge one, one that
/// flits, and a small one in bad weather.
const PROOF: f32 = 0.3;
const PROOF_OF_STEADY: f32 = 0.45;
const PROOF_OF_HUGE: f32 = 0.6;
const PROOF_OF_FLITTING: f32 = 1.0;
const PROOF_IN_WEATHER: f32 = 2.0;
/// With frames this many seconds apart, nothing can be followed, and one picture has to do.
const TIME_LAPSE: f32 = 0.4;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sighting {
    /// Counts the frames.
    pub index: u64,
    pub time: f64,
    pub found: Detection,
}

/// A track's latest detections, oldest first.
pub type Sightings = VecDeque<Sighting>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Scorer {
    pub pixels: f32,
    /// In seconds.
    pub frame_duration: f32,
    pub min_duration: f32,
}

impl Scorer {
    pub fn is_time_lapse(&self) -> bool {
        self.frame_duration >= TIME_LAPSE
    }

    /// Whether it appeared as light does.
    pub fn is_sudden(&self, history: &Sightings) -> bool {
        history.front().is_some_and(|first| first.found.shape.area as f32 >= HUGE * self.pixels)
    }

    /// From 0 to 1. A track that `has_ended` has no more time to prove itself. One that `must_travel` stays doubtful
    /// if it does not.
    pub fn score(
        &self,
        track: &Track,
        history: &Sightings,
        weather: &Weather,
        has_ended: bool,
        must_travel: bool,
    ) -> f64 {
        let Some((first, last)) = history.front().zip(history.back()) else { return 0.0 };
        let seen_share = history.len() as f32 / (last.index - first.index + 1) as f32;
        let duration = ((last.time - first.time) as f32 + 1.001 * self.frame_duration) * seen_share;
        // How long an event must last is for the finder to say. This is only to see that it is no flash.
        let min = self.min_duration.clamp(1e-6, PROOF);
        let is_light = self.is_sudden(history) && !has_ended;
        let min = if is_light { PROOF_OF_HUGE.max(4.0 * self.frame_duration) } else { min };

        let by_size = self.size(history).min(duration / min).min(if must_travel { 0.6 } else { f32::MAX });
        let travel = travel(history).max(track.parent.map_or(0.0, |_| 1.0));
        let by_travel = travel.min(duration / self.proof_of_motion(track, history, weather).max(min));
        let by_travel = if weather.carries(track, first.found.shape.bounds.centre()) {
            by_travel.min(3.0) / 8.0
        } else {
            by_travel
        };
        let log_odds = history.iter().map(|sample| sample.found.log_odds).sum::<f32>() / history.len() as f32;
        let evidence = by_size.max(by_travel) * (0.4 + 0.3 * log_odds).clamp(0.3, 1.0);
        f64::from(evidence) / (f64::from(evidence) + 3.0)
    }

    /// Its smallest recent area in the watched region, as a multiple of the area from which an object need not move.
    fn size(&self, history: &Sightings) -> f32 {
        let size = |sample: &Sighting| {
            let shape = sample.found.watched?;
            let diagonal = (shape.bounds.width() as f32).hypot(shape.bounds.height() as f32);
            // A streak of rain is long and thin.
            let is_snapshot = self.is_time_lapse() && shape.area as f32 > 0.15 * diagonal * diagonal;
            Some(shape.area as f32 / (self.pixels * if is_snapshot { TINY } else { LARGE }))
        };
        let frames = (self.min_duration.min(PROOF) / self.frame_duration - 0.01).ceil().max(1.0) as usize;
        history.iter().rev().take(frames).map(|sample| size(sample).unwrap_or(0.0)).fold(f32::MAX, f32::min)
    }

    /// The seconds for which it must be followed, if it is its motion that speaks for it.
    fn proof_of_motion(&self, track: &Track, history: &Sightings, weather: &Weather) -> f32 {
        let step = track.motion.speed() * self.frame_duration / track.area.sqrt();
        if weather.is_flurry && track.area < LARGE * self.pixels {
            PROOF_IN_WEATHER
        } else if step > 0.5 || track.area < TINY * self.pixels {
            let steady = PROOF_OF_STEADY.max(8.0 * self.frame_duration).min(PROOF_OF_FLITTING);
            steady + (PROOF_OF_FLITTING - steady) * (4.0 * wobble(history) - 1.0).clamp(0.0, 1.0)
        } else {
            0.0
        }
    }
}

/// How far it has gone, in multiples of its own size. A single jump may be a wrong match, so it needs three steps to
/// reach 1.
fn travel(history: &Sightings) -> f32 {
    let (first, mut furthest, mut steps) = (history[0].found.shape.bounds, 0.0, 0.0);
    for way in history.iter().map(|sample| first.way_to(&sample.found.shape.bounds)) {
        (furthest, steps) = if way > furthest { (way, steps + 1.0) } else { (furthest, steps) };
    }
    f32::min(furthest / history[history.len() - 1].found.shape.size().max(4.0), steps / 3.0)
}

/// How far it strays from an even course, against how far it gets: near 0 for a car, and near 1 for a moth.
fn wobble(history: &Sightings) -> f32 {
    let (mut strayed, mut gone) = (0.0, 1e-6);
    for index in 0..history.len().saturating_sub(4) {
        let [a, b, c] = [0, 2, 4].map(|later| &history[index + later]);
        let along = (b.index - a.index) as f32 / (c.index - a.index) as f32;
        let [a, b, c] = [a, b, c].map(|sample| sample.found.shape.bounds.centre());
        let [across, down] = [0, 1].map(|k| a[k] + along * (c[k] - a[k]) - b[k]);
        (strayed, gone) = (strayed + 4.0 * across.hypot(down), gone + (c[0] - a[0]).hypot(c[1] - a[1]));
    }
    strayed / gone
}
