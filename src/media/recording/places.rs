//! Which file each frame came from.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::clock::Clock;

/// A file, as far as it has been read.
#[derive(Clone, Debug)]
pub struct Part {
    pub path: PathBuf,
    /// The number of its first frame, and that frame's time in seconds of the whole recording.
    pub first_frame: u64,
    pub start: f64,
    pub clock: Option<Clock>,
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
    unreadable: HashSet<String>,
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

    pub fn of_frame(&self, number: u64) -> Option<Part> {
        let parts = &self.known().parts;
        parts.get(parts.partition_point(|part| part.first_frame <= number).checked_sub(1)?).cloned()
    }

    pub fn parts(&self) -> Vec<Part> {
        self.known().parts.clone()
    }

    pub fn is_unreadable(&self, path: &Path) -> bool {
        self.known().unreadable.contains(&path.display().to_string())
    }
}
