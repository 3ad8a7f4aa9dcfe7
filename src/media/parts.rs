//! The files that a recording is made of, and where each lies in its time.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

#[derive(Clone, Debug)]
pub struct Part {
    pub path: PathBuf,
    /// The time of its first frame, in seconds of the whole recording.
    pub start: f64,
    pub clock: Option<Clock>,
}

/// The date and time that a file states for its start.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    time: SystemTime,
    /// Without a zone, it is whatever the camera's clock showed.
    is_utc: bool,
}

impl Clock {
    /// `None` also for the dates that stand for "unknown".
    pub fn parse(text: &str) -> Option<Self> {
        let time = humantime::parse_rfc3339_weak(text.trim()).ok()?;
        let is_set = time > SystemTime::UNIX_EPOCH + Duration::from_secs(86_400);
        is_set.then(|| Self { time, is_utc: text.trim().ends_with('Z') })
    }

    /// The time so many `seconds` later, in the form of RFC 3339.
    pub fn after(&self, seconds: f64) -> Option<String> {
        use std::fmt::Write;
        let mut text = String::new();
        let time = self.time.checked_add(Duration::try_from_secs_f64(seconds + 5e-4).ok()?)?;
        write!(text, "{}", humantime::format_rfc3339_millis(time)).ok()?;
        text.truncate(text.len() - usize::from(!self.is_utc));
        Some(text)
    }
}

/// A stretch of one file.
#[derive(Clone, Debug)]
pub struct Piece {
    pub path: PathBuf,
    /// In seconds of that file.
    pub from: f64,
    pub to: f64,
    /// Seconds from the start of the first piece to that of this one.
    pub at: f64,
}

/// Filled in by the source as it goes, and read by the outputs.
#[derive(Clone, Default)]
pub struct Parts(Arc<Mutex<Vec<Part>>>);

impl Parts {
    fn locked(&self) -> MutexGuard<'_, Vec<Part>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// An input that is read again brings the same parts again, which are not added twice.
    pub fn add(&self, part: Part) {
        let mut parts = self.locked();
        if parts.last().is_none_or(|last| part.start > last.start) {
            parts.push(part);
        }
    }

    /// The part that holds the frame at `time`.
    pub fn at(&self, time: f64) -> Option<Part> {
        let parts = self.locked();
        parts.get(parts.partition_point(|part| part.start <= time + 1e-6).checked_sub(1)?).cloned()
    }

    /// The stretches of files from one time to another.
    pub fn pieces(&self, from: f64, to: f64) -> Vec<Piece> {
        let parts = self.locked();
        let first = parts.partition_point(|part| part.start <= from + 1e-6).saturating_sub(1);
        let from = parts.get(first).map_or(from, |part| from.max(part.start));
        let piece = |index: usize| {
            let Part { path, start, .. } = parts.get(index).filter(|part| part.start <= to)?;
            let end = parts.get(index + 1).map_or(to, |next| to.min(next.start));
            Some(Piece {
                path: path.clone(),
                from: (from - start).max(0.0),
                to: end - start,
                at: (start - from).max(0.0),
            })
        };
        (first..).map_while(piece).collect()
    }

    /// Takes out the parts that have ended by `time`.
    pub fn drain_before(&self, time: f64) -> Vec<Part> {
        let mut parts = self.locked();
        let ended = parts.partition_point(|part| part.start <= time).saturating_sub(1);
        parts.drain(..ended).collect()
    }
}
