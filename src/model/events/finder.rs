//! Joining the frames in which something happens into events.

use serde::{Deserialize, Serialize};

use super::follower::Followed;
use super::settings::EventSettings;

/// So many seconds of an object's time outside the region count toward the length of its event.
const MAX_OUTSIDE: f64 = 0.3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub start_frame: u64,
    pub end_frame: u64,
    /// The times of those frames, in seconds.
    pub start_time: f64,
    pub end_time: f64,
    /// The largest share of the frame that objects covered, and where.
    pub peak_area: f64,
    pub peak_frame: u64,
    /// The score of its best object, from 0 to 1.
    #[serde(default)]
    pub score: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct EventFinder {
    settings: EventSettings,
    pixels: usize,
    /// How long a frame lasts, in seconds.
    frame_duration: f64,
    open: Option<Event>,
    outside: f64,
    was_occupied: bool,
}

impl EventFinder {
    pub fn new(settings: EventSettings, pixels: usize, frame_duration: f64) -> Self {
        Self { settings, pixels, frame_duration, open: None, outside: 0.0, was_occupied: false }
    }

    /// The event that is under way.
    pub fn open(&self) -> Option<&Event> {
        self.open.as_ref()
    }

    /// Takes the next frame, and returns the event that it shows to have ended.
    pub fn observe(&mut self, Followed { at, objects, .. }: &Followed) -> Option<Event> {
        let active = || objects.iter().filter(|object| !object.is_resting);
        let area = active().map(|object| object.shape.area).sum::<usize>() as f64 / self.pixels as f64;
        let goes_on = std::mem::replace(&mut self.was_occupied, area > 0.0) && area > 0.0;
        let longest_gap = self.settings.max_gap + 1.001 * self.frame_duration;
        let is_over = !goes_on && self.open.as_ref().is_some_and(|event| at.time - event.end_time > longest_gap);
        let ended = if is_over { self.finish() } else { None };
        if area > 0.0 {
            let (frame, time) = (at.frame, at.time);
            let fresh = Event {
                start_frame: frame,
                end_frame: frame,
                start_time: time,
                end_time: time,
                peak_area: area,
                peak_frame: frame,
                score: 0.0,
            };
            let event = self.open.get_or_insert(fresh);
            (event.end_frame, event.end_time) = (frame, time);
            event.score = active().map(|object| (1e3 * object.score).round() / 1e3).fold(event.score, f64::max);
            self.outside = active().map(|object| object.outside.min(MAX_OUTSIDE)).fold(self.outside, f64::max);
            if area > event.peak_area {
                (event.peak_area, event.peak_frame) = (area, frame);
            }
        }
        ended
    }

    /// Ends the event that is under way, and returns it unless it was too brief.
    pub fn finish(&mut self) -> Option<Event> {
        let besides = std::mem::take(&mut self.outside) + 1.001 * self.frame_duration;
        self.open.take().filter(|event| event.end_time - event.start_time + besides >= self.settings.min_duration)
    }
}
