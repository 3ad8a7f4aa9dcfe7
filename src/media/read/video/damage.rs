//! Where a stream is damaged, told in stretches of frames.

use crate::recording::places::Places;
use crate::{InputOptions, Journal};

/// Damage within this many frames of the last is one stretch with it.
const NEAR: u64 = 25;

pub struct Damage {
    journal: Journal,
    places: Places,
    /// The latest stretch, which has not been told yet: its file's name, and its first and last frame.
    latest: Option<(String, u64, u64)>,
}

impl Damage {
    pub fn new(options: &InputOptions) -> Self {
        Self { journal: options.journal.clone(), places: options.places.clone(), latest: None }
    }

    pub fn note_early_end(&self, name: String, frame: u64, cause: &str) {
        self.places.add_unreadable(name.as_ref());
        self.journal.damage(format!("{name} ends early, after frame {frame}: {cause}"));
    }

    /// The demuxer reads ahead, so the place is known only roughly.
    pub fn note_lost_segment(&self, name: String, frame: u64) {
        self.places.add_unreadable(name.as_ref());
        self.journal.damage(format!("{name} lacks a segment, or part of one, in the seconds after frame {frame}"));
    }

    pub fn note(&mut self, name: String, frame: u64) {
        self.places.add_unreadable(name.as_ref());
        if self.latest.as_ref().is_some_and(|(.., last)| frame > last + NEAR) {
            self.report();
        }
        self.latest.get_or_insert((name, frame, frame)).2 = frame;
    }

    pub fn report(&mut self) {
        if let Some((name, first, last)) = self.latest.take() {
            let place = if first == last { format!("frame {first}") } else { format!("frames {first} to {last}") };
            self.journal.damage(format!("{name} is damaged near {place}; what could not be decoded is skipped"));
        }
    }
}
