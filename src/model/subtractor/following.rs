//! A subtractor's tracks and events.

use std::collections::VecDeque;

use picture::Bitmap;
use serde::{Deserialize, Serialize};

use crate::events::{Event, EventFinder, EventSettings, Followed, Follower, Moment, Shape, detections};
use crate::scene::Cues;

/// A loop that never ends must not fill the memory.
const MAX_ROWS: usize = 500_000;

/// The frame, the identity, and the box's left, top, width and height.
pub type TrackRow = [u32; 6];

#[derive(Clone, Serialize, Deserialize)]
pub struct Following {
    follower: Follower,
    finder: EventFinder,
    settings: EventSettings,
    rate: f64,
    frames: u64,
    pub events: Vec<Event>,
    pub rows: VecDeque<TrackRow>,
}

impl Following {
    pub fn new(settings: &EventSettings, size: (usize, usize), rate: f64) -> Self {
        Self {
            follower: Follower::new(settings, size, rate.recip()),
            finder: EventFinder::new(settings.clone(), size.0 * size.1, rate.recip()),
            settings: settings.clone(),
            rate,
            frames: 0,
            events: Vec::new(),
            rows: VecDeque::new(),
        }
    }

    pub fn add(&mut self, mask: &Bitmap, watched: Option<&Bitmap>, cues: &Cues, light_has_changed: bool) {
        let at = Moment { frame: self.frames + 1, time: self.frames as f64 / self.rate };
        self.frames += 1;
        let found = detections(mask, watched, &self.settings, |x, y| cues.at(x, y));
        self.follower.observe(at, found, light_has_changed).iter().for_each(|followed| self.note(followed));
    }

    /// What would be added to the events and the rows if the footage ended here.
    pub fn ending(&self) -> Self {
        let (follower, finder, settings) = (self.follower.clone(), self.finder.clone(), self.settings.clone());
        let mut rest = Self { follower, finder, settings, events: Vec::new(), rows: VecDeque::new(), ..*self };
        rest.follower.finish().iter().for_each(|followed| rest.note(followed));
        rest.events.extend(rest.finder.finish());
        rest
    }

    fn note(&mut self, followed: &Followed) {
        self.events.extend(self.finder.observe(followed));
        self.rows.extend(followed.tracks().into_iter().map(|(identity, Shape { bounds: own, .. })| {
            [followed.at.frame as usize, identity as usize, own.left, own.top, own.width(), own.height()]
                .map(|number| number as u32)
        }));
        self.rows.drain(..self.rows.len().saturating_sub(MAX_ROWS));
    }
}
