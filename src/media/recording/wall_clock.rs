//! The time of day of a live stream's frames, from when they arrive.
//!
//! A frame can be held up on its way, but cannot come early. So the frame that came soonest for its time tells best
//! when the stream's time 0 was.

use std::collections::VecDeque;
use std::time::SystemTime;

/// Seconds of arrivals that count. A stream's own stamps drift slowly, but a frame rate may be far off.
const MEMORY_OF_STAMPED: usize = 30;
const MEMORY_OF_COUNTED: usize = 2;
/// A stream keeps pace with the clock if its delay stays within so many seconds, for so many.
const PACE_TOLERANCE: f64 = 0.15;
const PACE_SECONDS: usize = 4;

/// Seconds since 1970.
pub fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |since| since.as_secs_f64())
}

pub struct WallClock {
    /// For each of the latest seconds in which frames came: that second, and their least arrival time less frame time.
    starts: VecDeque<(f64, f64)>,
    memory: usize,
    /// A pipe or a download may hold a camera or a recording. It counts as live once it has kept pace with the clock.
    pub is_live: bool,
}

impl WallClock {
    /// For a stream that was `opened` at this `time` of its own.
    pub fn new(opened: f64, time: f64, is_live: bool, is_stamped: bool) -> Self {
        let memory = if is_stamped { MEMORY_OF_STAMPED } else { MEMORY_OF_COUNTED };
        Self { starts: [(opened.floor(), opened - time)].into(), memory, is_live }
    }

    /// When the stream's time 0 was.
    pub fn start(&self) -> f64 {
        self.starts.iter().rev().take(self.memory).map(|start| start.1).fold(f64::MAX, f64::min)
    }

    pub fn observe(&mut self, arrival: f64, time: f64) {
        let (second, start) = (arrival.floor(), arrival - time);
        if let Some(latest) = self.starts.back_mut().filter(|latest| latest.0 == second) {
            latest.1 = latest.1.min(start);
            return;
        }
        let latest = || self.starts.iter().rev().take(PACE_SECONDS).map(|start| start.1);
        let spread = latest().fold(f64::MIN, f64::max) - latest().fold(f64::MAX, f64::min);
        self.is_live |= self.starts.len() >= PACE_SECONDS && spread < PACE_TOLERANCE;
        self.starts.push_back((second, start));
        self.starts.drain(..self.starts.len().saturating_sub(MEMORY_OF_STAMPED));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Twenty seconds of frames at 25 a second, from a stream that was opened at 1000.
    fn observed(is_stamped: bool, arrival: impl Fn(f64) -> f64) -> WallClock {
        let mut clock = WallClock::new(1000.0, 0.0, false, is_stamped);
        (0..500).map(|frame| f64::from(frame) / 25.0).for_each(|time| clock.observe(1000.0 + arrival(time), time));
        clock
    }

    #[test]
    fn frames_that_were_held_up_keep_their_time() {
        let clock = observed(true, |time| if time > 17.0 { 21.0 } else { time.max(5.0) });
        assert!(clock.is_live && (clock.start() - 1000.0).abs() < 0.01);
    }

    #[test]
    fn a_wrong_frame_rate_does_not_shift_the_time_of_day() {
        assert!((observed(false, |time| 2.0 * time).start() + 20.0 - 1040.0).abs() < 1.5);
    }

    #[test]
    fn a_recording_does_not_keep_pace() {
        assert!([0.1, 0.8, 1.2, 3.0].iter().all(|slowness| !observed(true, |time| slowness * time).is_live));
    }
}
