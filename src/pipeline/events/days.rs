//! How the review page groups a recording: by camera and by date, each with a timeline that shows its gaps.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::civil::Date;
use media::recording::places::Part;

use crate::pipeline::report::{clock_time, round_step};

const DAY: f64 = 86_400.0;

/// One camera's footage of one date, in seconds of that day; or of no date, in seconds of the recording.
#[derive(Default)]
pub struct Day {
    covered: Vec<Range<f64>>,
    /// The index and the span of each event that begins in it.
    pub events: Vec<(usize, Range<f64>)>,
}

#[derive(Default)]
pub struct Days(pub BTreeMap<(usize, Option<Date>), Day>);

/// A day's bars, each as a CSS style, and the ticks of its axis.
pub struct Timeline {
    pub covered: Vec<String>,
    /// With each event's number and time.
    pub events: Vec<(usize, String, String)>,
    /// The distance from the left in percent, and the time.
    pub ticks: Vec<(f64, String)>,
}

impl Days {
    /// `part` holds the footage at these `times` of the recording.
    pub fn cover(&mut self, part: Option<&Part>, times: Range<f64>) {
        let mut start = times.start;
        loop {
            let (day, from) = self.at(part, start);
            let is_dated = part.is_some_and(|part| part.clock.is_some());
            let length = if is_dated { (times.end - start).min(DAY - from + 1e-3) } else { times.end - start };
            match day.covered.last_mut().filter(|last| (last.start..last.end + 2.5).contains(&from)) {
                Some(last) => last.end = from + length,
                None => day.covered.push(from..from + length),
            }
            start += length;
            if start >= times.end - 1e-3 {
                return;
            }
        }
    }

    pub fn add_event(&mut self, index: usize, part: Option<&Part>, times: Range<f64>) {
        let (day, from) = self.at(part, times.start);
        day.events.push((index, from..from + times.end - times.start));
    }

    fn at(&mut self, part: Option<&Part>, time: f64) -> (&mut Day, f64) {
        let clock = part.and_then(|part| part.clock_at(time)).map(|clock| clock.time);
        let of_day = clock.map(|clock| clock.time().duration_since(jiff::civil::Time::midnight()).as_secs_f64());
        (
            self.0.entry((part.map_or(0, |part| part.camera), clock.map(|clock| clock.date()))).or_default(),
            of_day.unwrap_or(time),
        )
    }

    /// All dates share one axis, so that they can be compared.
    pub fn timeline(&self, day: &Day, is_dated: bool) -> Timeline {
        let alike = self
            .0
            .iter()
            .filter(|((_, date), other)| if is_dated { date.is_some() } else { std::ptr::eq(*other, day) });
        let ends = alike.filter_map(|(_, day)| day.covered.iter().map(|span| (span.start, span.end)).reduce(widest));
        let (first, last) = ends.reduce(widest).unwrap_or_default();
        let place = |span: &Range<f64>| {
            let [left, width] = [span.start - first, span.end.min(last) - span.start]
                .map(|seconds| 100.0 * seconds / (last - first).max(1e-3));
            format!("left:{left:.3}%;width:{width:.3}%")
        };
        let step = round_step(last - first);
        let label = |seconds: f64| {
            let [hours, minutes, rest] = [seconds as u64 / 3600, seconds as u64 / 60 % 60, seconds as u64 % 60];
            match (is_dated, step < 60.0) {
                (true, true) => format!("{hours:02}:{minutes:02}:{rest:02}"),
                (true, false) => format!("{hours:02}:{minutes:02}"),
                (false, _) => clock_time(seconds),
            }
        };
        let ticks =
            (0..).map(|count| ((first / step).ceil() + f64::from(count)) * step).take_while(|&tick| tick <= last);
        Timeline {
            covered: day.covered.iter().map(place).collect(),
            events: day.events.iter().map(|(index, span)| (index + 1, label(span.start), place(span))).collect(),
            ticks: ticks.map(|tick| (100.0 * (tick - first) / (last - first).max(1e-3), label(tick))).collect(),
        }
    }
}

impl Day {
    pub fn gaps(&self) -> usize {
        self.covered.len().saturating_sub(1)
    }
}

fn widest(a: (f64, f64), b: (f64, f64)) -> (f64, f64) {
    (a.0.min(b.0), a.1.max(b.1))
}
