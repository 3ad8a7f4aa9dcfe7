//! A date and a time of day, as a file states them.

use jiff::civil::{DateTime, Weekday, date};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Clock {
    pub time: DateTime,
    /// Seconds ahead of UTC. Without it, the time is whatever the camera's clock showed.
    pub offset: Option<i32>,
}

impl Clock {
    /// From ISO 8601. `None` also for the dates that stand for "unknown".
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let zone = text.get(16..)?.find(['Z', '+', '-']).map_or(text.len(), |at| 16 + at);
        let time: DateTime = text[..zone].parse().ok()?;
        (time.date() > date(1970, 1, 2)).then(|| Self { time, offset: parse_offset(&text[zone..]) })
    }

    /// From Exif's `2024:03:01 22:00:04`, and the digits of a fraction of a second.
    pub fn of_exif(time: &str, fraction: &str, offset: &str) -> Option<Self> {
        // An offset that is not known is blanks.
        let whole = Self { offset: parse_offset(offset.trim()), ..Self::parse(&time.trim().replacen(':', "-", 2))? };
        whole.after(format!("0.{}", fraction.trim()).parse().unwrap_or(0.0))
    }

    pub fn of_unix(seconds: f64) -> Option<Self> {
        Self { time: EPOCH, offset: Some(0) }.after(seconds)
    }

    /// The moment `start`, in seconds since 1970, by this machine's zone as it is so many seconds `later`.
    pub fn local(start: f64, later: f64) -> Option<Self> {
        let offset = TimeZone::system().to_offset(Timestamp::from_second((start + later) as i64).ok()?).seconds();
        Self { time: EPOCH, offset: Some(offset) }.after(start + f64::from(offset))
    }

    pub fn after(self, seconds: f64) -> Option<Self> {
        let later = SignedDuration::from_millis((1e3 * seconds).round() as i64);
        Some(Self { time: self.time.checked_add(later).ok()?, ..self })
    }

    /// On one scale for all clocks, on which a time without a zone counts as UTC.
    pub fn seconds(self) -> f64 {
        self.time.duration_since(EPOCH).as_secs_f64() - f64::from(self.offset.unwrap_or(0))
    }

    /// Whether it is a night on which some countries begin or end summer time.
    pub fn may_change(self) -> bool {
        let time = self.time;
        time.weekday() == Weekday::Sunday && matches!(time.month(), 3 | 4 | 9 | 10 | 11) && time.hour() <= 4
    }

    /// As RFC 3339, to the millisecond.
    pub fn exact(self) -> String {
        format!("{}{}", self.time.strftime("%Y-%m-%dT%H:%M:%S%.3f"), self.zone("Z", ""))
    }

    /// For people, to the second.
    pub fn plain(self) -> String {
        format!("{}{}", self.time.strftime("%Y-%m-%d %H:%M:%S"), self.zone(" UTC", " "))
    }

    fn zone(self, utc: &str, before: &str) -> String {
        match self.offset.map(|seconds| seconds / 60) {
            None => String::new(),
            Some(0) => utc.to_owned(),
            Some(minutes) => {
                format!(
                    "{before}{}{:02}:{:02}",
                    if minutes < 0 { '-' } else { '+' },
                    minutes.abs() / 60,
                    minutes.abs() % 60
                )
            }
        }
    }
}

/// From `Z`, `+02:00` or `-0430` at the start of `text`.
pub fn parse_offset(text: &str) -> Option<i32> {
    let sign = match text.bytes().next()? {
        b'Z' => return Some(0),
        b'+' => 1,
        b'-' => -1,
        _ => return None,
    };
    let digits = text[1..].replacen(':', "", 1);
    let [hours, minutes] = [0..2, 2..4].map(|part| digits.get(part)?.parse::<u8>().ok().map(i32::from));
    let (hours, minutes) =
        hours.zip(minutes).filter(|&(hours, minutes)| hours <= 14 && [0, 30, 45].contains(&minutes))?;
    Some(sign * 60 * (60 * hours + minutes))
}
