//! The part of an input that is wanted: `--start` and `--end`.

use std::str::FromStr;

/// A place in a clip.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Position {
    Frame(u64),
    Seconds(f64),
}

/// The frames that are wanted. Both ends are inclusive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    pub start: Option<Position>,
    pub end: Option<Position>,
}

/// Times are compared to within this many seconds, as containers round them.
const SLACK: f64 = 5e-4;

impl Span {
    pub fn is_before(&self, number: u64, seconds: f64) -> bool {
        self.start.is_some_and(|start| match start {
            Position::Frame(start) => number < start,
            Position::Seconds(start) => seconds < start - SLACK,
        })
    }

    pub fn is_after(&self, number: u64, seconds: f64) -> bool {
        self.end.is_some_and(|end| match end {
            Position::Frame(end) => number > end,
            Position::Seconds(end) => seconds > end + SLACK,
        })
    }

    /// The start as it lies in a file that comes after so many `frames` and `seconds`, unless it lies before that.
    pub fn start_after(&self, frames: u64, seconds: f64) -> Option<Position> {
        self.start.filter(|_| self.is_before(frames + 1, seconds)).map(|start| match start {
            Position::Frame(number) => Position::Frame(number - frames),
            Position::Seconds(time) => Position::Seconds(time - seconds),
        })
    }

    /// Which of `count` stills it holds, given each one's number and time.
    pub fn indices_within(&self, count: usize, place: impl Fn(usize) -> (u64, f64)) -> std::ops::Range<usize> {
        let is_held = |&index: &usize| matches!(place(index), (number, seconds) if self.holds(number, seconds));
        (0..count).find(is_held).unwrap_or(0)..(0..count).rfind(is_held).map_or(0, |last| last + 1)
    }

    pub fn holds(&self, number: u64, seconds: f64) -> bool {
        !self.is_before(number, seconds) && !self.is_after(number, seconds)
    }
}

impl FromStr for Position {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let part = |text: &str| text.parse::<f64>().ok().filter(|value| value.is_finite() && value.is_sign_positive());
        let position = match (text.strip_suffix('s'), text.matches(':').count()) {
            (Some(seconds), 0) => part(seconds).map(Self::Seconds),
            (None, 0) => text.parse().ok().map(Self::Frame),
            (None, 1 | 2) => {
                text.split(':').try_fold(0.0, |sum, text| Some(sum * 60.0 + part(text)?)).map(Self::Seconds)
            }
            _ => None,
        };
        position.ok_or_else(|| "expected a frame number (470) or a time (12.5s, 01:30, 1:02:03.5)".to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_frames_or_times() {
        assert_eq!("470".parse(), Ok(Position::Frame(470)));
        for (text, seconds) in [("12.5s", 12.5), ("01:30", 90.0), ("1:02:03.5", 3723.5)] {
            assert_eq!(text.parse(), Ok(Position::Seconds(seconds)));
        }
        for text in ["", "1.5", "-3s", "1:2:3:4", "nans", "1:x"] {
            assert!(text.parse::<Position>().is_err(), "{text}");
        }
    }
}
