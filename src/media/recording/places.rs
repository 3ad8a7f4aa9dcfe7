//! Which file each frame came from.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::clock::Clock;
use crate::metadata::Timecode;

/// A file, as far as it has been read.
#[derive(Clone, Debug, Default)]
pub struct Part {
    pub path: PathBuf,
    /// The number of its first frame, and that frame's time in seconds of the whole recording.
    pub first_frame: u64,
    pub start: f64,
    pub clock: Option<Clock>,
    pub timecode: Option<Timecode>,
    pub camera: usize,
    /// Its width over its height, as a player shows it.
    pub shape: f64,
}

impl Part {
    /// The seconds from its start to `time`. They are rounded, or they would have a tail of digits.
    pub fn seconds_to(&self, time: f64) -> f64 {
        ((time - self.start).max(0.0) * 1e6).round() / 1e6
    }

    pub fn clock_at(&self, time: f64) -> Option<Clock> {
        self.clock?.after(self.seconds_to(time))
    }
}

/// Filled in by the reader as it goes, and looked up by the outputs.
#[derive(Clone, Default)]
pub struct Places(Arc<Mutex<Known>>);

#[derive(Default)]
struct Known {
    parts: Vec<Part>,
    /// For a live stream: its part's clock, from each of these frames on.
    clocks: Vec<(u64, Clock)>,
    unreadable: HashSet<String>,
    partly_seen: HashSet<String>,
}

impl Places {
    fn known(&self) -> MutexGuard<'_, Known> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An input that is read again brings the same parts again, which are not added twice.
    pub fn add(&self, part: Part) {
        let parts = &mut self.known().parts;
        if parts.last().is_none_or(|last| part.first_frame > last.first_frame) {
            parts.push(part);
        }
    }

    /// Notes a file that cannot be read, in whole or in part.
    pub fn add_unreadable(&self, path: &Path) {
        self.known().unreadable.insert(path.display().to_string());
    }

    /// Notes a file that has frames which the run does not look at.
    pub fn add_partly_seen(&self, path: &Path) {
        self.known().partly_seen.insert(path.display().to_string());
    }

    /// Sets a live stream's clock from this frame on. The first also holds for the frames before it.
    pub fn set_clock(&self, number: u64, clock: Clock) {
        let Known { parts, clocks, .. } = &mut *self.known();
        parts.iter_mut().filter(|_| clocks.is_empty()).for_each(|part| part.clock = Some(clock));
        clocks.push((number, clock));
    }

    pub fn of_frame(&self, number: u64) -> Option<Part> {
        let Known { parts, clocks, .. } = &*self.known();
        let part = parts[..parts.partition_point(|part| part.first_frame <= number)].last()?;
        let set = clocks[..clocks.partition_point(|clock| clock.0 <= number)].last();
        Some(Part { clock: set.map(|set| set.1).or(part.clock), ..part.clone() })
    }

    pub fn is_partly_seen(&self, path: &Path) -> bool {
        self.known().partly_seen.contains(&path.display().to_string())
    }

    pub fn parts(&self) -> Vec<Part> {
        self.known().parts.clone()
    }

    pub fn is_unreadable(&self, path: &Path) -> bool {
        self.known().unreadable.contains(&path.display().to_string())
    }
}
