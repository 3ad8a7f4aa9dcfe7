//! Dates in the names of files and of their folders.

use std::path::{Path, PathBuf};

use jiff::civil::{Date, Time};
use jiff::fmt::strtime::BrokenDownTime;

use super::clock::{Clock, parse_offset};
use crate::Journal;

/// Words that a camera's number follows.
const CAMERA_WORDS: [&str; 8] = ["cam", "camera", "kamera", "ch", "chn", "channel", "ipc", "ipcam"];
/// A date may be spread over this many folders.
const MAX_FOLDERS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Named {
    pub clock: Clock,
    /// Otherwise only the day is known.
    pub has_time: bool,
}

/// For each order of a date: its pattern, and the same with a year of two digits. A space stands for any separator or
/// for none.
const DATES: [(&str, [&str; 2]); 3] = [
    ("year, month, day", ["%Y %m %d", "%y %m %d"]),
    ("day, month, year", ["%d %m %Y", "%d %m %y"]),
    ("month, day, year", ["%m %d %Y", "%m %d %y"]),
];
/// The first two have seconds.
const TIMES: [&str; 4] = [" %I %M %S %p", " %H %M %S", " %I %M %p", " %H %M"];

/// The date of each file. All are read in one order of year, month and day: the one that fits the most names, and
/// then the one that brings them closest together.
pub fn of_names(paths: &[&Path], journal: &Journal) -> Vec<Option<Named>> {
    let here = std::env::current_dir().unwrap_or_default();
    let whole: Vec<PathBuf> = paths.iter().map(|path| here.join(path).with_extension("")).collect();
    let mut readings: Vec<(&str, Vec<Option<Named>>)> = DATES
        .iter()
        .map(|(name, patterns)| (*name, whole.iter().map(|path| of_path(path, *patterns)).collect()))
        .collect();
    let merit = |dates: &[Option<Named>]| {
        let days = || dates.iter().flatten().map(|named| (named.clock.seconds() / 86_400.0) as i64);
        let timed = dates.iter().flatten().filter(|named| named.has_time).count();
        ((timed, days().count()), days().min().unwrap_or(0) - days().max().unwrap_or(0))
    };
    readings.sort_by_key(|reading| std::cmp::Reverse(merit(&reading.1)));
    let (order, dates) = readings.remove(0);
    for (other, rival) in readings.iter().filter(|reading| merit(&reading.1).0 == merit(&dates).0) {
        if let Some(index) = (0..dates.len()).find(|&index| dates[index] != rival[index]) {
            let name = paths[index].display();
            journal.notice(format!("the date in {name} is ambiguous: it is read as {order}, but could be {other}"));
            break;
        }
    }
    dates
}

/// A run of digits, and the text before it.
#[derive(Clone, Copy)]
pub struct DigitRun<'a> {
    pub before: &'a str,
    pub digits: &'a str,
    after: &'a str,
}

pub fn numbers(text: &str) -> Vec<DigitRun<'_>> {
    let (mut found, mut rest) = (Vec::new(), text);
    while let Some(start) = rest.find(|letter: char| letter.is_ascii_digit()) {
        let (before, tail) = rest.split_at(start);
        let (digits, after) = tail.split_at(tail.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(tail.len()));
        found.push(DigitRun { before, digits, after });
        rest = after;
    }
    found
}

impl DigitRun<'_> {
    pub fn names_a_camera(&self) -> bool {
        let before = self.before.trim_end_matches([' ', '_', '-']);
        let word = before.rsplit(|letter: char| !letter.is_alphabetic()).next().unwrap_or_default();
        self.digits.len() <= 3 && CAMERA_WORDS.iter().any(|known| word.eq_ignore_ascii_case(known))
    }

    /// Whether only a separator or a unit, such as the `M` of `05M10S`, parts it from the number before.
    fn follows_closely(&self) -> bool {
        let unit = self.before.trim_matches(|letter: char| !letter.is_alphanumeric());
        self.before.len() <= 4 && (unit.chars().count() <= 1 || unit == "at") && !unit.eq_ignore_ascii_case("c")
    }
}

/// What the patterns are matched against: the numbers of `text`, with AM, PM and zones. Before each number is `/` if
/// it is the first of a folder or name, a space if it follows closely, and otherwise `|`, which ends a date.
fn outline(text: &str) -> String {
    let mut out = String::new();
    for number in numbers(text).into_iter().filter(|number| !number.names_a_camera()) {
        out += match (number.before.contains('/'), number.digits.len()) {
            // Six digits after a word are a counter.
            (true, 6) if !number.before.ends_with('/') => "/|",
            (true, _) => "/",
            _ if number.follows_closely() => " ",
            _ => "|",
        };
        out += number.digits;
        let word =
            number.after.trim_start_matches([' ', '_', '-', '\u{202f}']).split(|letter: char| !letter.is_alphabetic());
        out.extend(word.take(1).filter(|word| ["AM", "am", "PM", "pm"].contains(word)));
        // A dash is more often a separator than a sign.
        if number.after.starts_with(['Z', '+']) && parse_offset(number.after).is_some() {
            out.extend(number.after.chars().take(6).take_while(|&letter| letter != '/').chain(['|']));
        }
    }
    out
}

/// The name alone is tried first, and then with more and more of its folders.
fn of_path(path: &Path, patterns: [&str; 2]) -> Option<Named> {
    let (mut text, mut day) = (String::new(), None);
    for (depth, part) in path.iter().rev().take(MAX_FOLDERS + 1).enumerate() {
        text = format!("/{}{text}", part.to_string_lossy());
        let outline = outline(&text);
        for (start, _) in outline.match_indices([' ', '/', '|']) {
            match read(&outline[start + 1..], patterns, depth == 0) {
                Some(named) if named.has_time => return Some(named),
                named => day = day.or(named),
            }
        }
        // Seconds or milliseconds since 1970, from 2011 to 2033.
        let is_unix = |digits: &&str| matches!(digits.len(), 10 | 13) && ("13".."2").contains(digits);
        if let Some(digits) = outline.split([' ', '/', '|']).find(is_unix).filter(|_| depth == 0 && day.is_none()) {
            let seconds = format!("{}.{}", &digits[..10], &digits[10..]).parse().ok()?;
            return Some(Named { clock: Clock::of_unix(seconds)?, has_time: true });
        }
    }
    day
}

/// The date with which `outline` begins, and the time that follows it.
fn read(outline: &str, [long, short]: [&str; 2], is_in_name: bool) -> Option<Named> {
    let date = |pattern: &str, years: std::ops::Range<i16>| -> Option<(Date, &str)> {
        let (fields, used) = BrokenDownTime::parse_prefix(pattern, outline.replace('/', " ")).ok()?;
        Some((fields.to_date().ok().filter(|date| years.contains(&date.year()))?, &outline[used..]))
    };
    let at =
        |date: Date, (time, offset)| Named { clock: Clock { time: date.to_datetime(time), offset }, has_time: true };
    let Some((date, rest)) = date(long, 1990..2100) else {
        // Many numbers look like a date with a year of two digits, so a whole time must follow it.
        let (date, rest) = date(short, 2005..2040).filter(|_| is_in_name)?;
        let is_plain = matches!(digit_counts(outline, outline.len() - rest.len())[..], [2, 1 | 2, 2] | [6 | 12]);
        return time(rest, &TIMES[..2]).filter(|_| is_plain).map(|time| at(date, time));
    };
    let found = match rest.rsplit_once('/') {
        None => time(rest, if is_in_name { &TIMES } else { &TIMES[..2] }),
        // The hour may have a folder, as in `22/15.04`, and the name may repeat it, as in `22/22.15.04`.
        Some((folders, name)) => {
            let has_hour = digit_counts(folders, folders.len()).first() == Some(&2);
            let spread = time(rest, &TIMES).filter(|_| has_hour);
            let own = time(&format!(" {name}"), &TIMES[..2]);
            let is_own = |own: &(Time, _)| spread.is_none_or(|spread| spread.0.hour() == own.0.hour());
            time(folders, &TIMES[..2]).filter(|_| !folders.starts_with('/')).or(own.filter(is_own)).or(spread)
        }
    };
    let day = Named { has_time: false, ..at(date, (Time::midnight(), None)) };
    found.map(|time| at(date, time)).or((!rest.starts_with(|letter: char| letter.is_ascii_digit())).then_some(day))
}

/// The time with which `outline` begins, and its zone.
fn time(outline: &str, patterns: &[&str]) -> Option<(Time, Option<i32>)> {
    let text = outline.replace('/', " ");
    patterns.iter().find_map(|pattern| {
        let (fields, used) = BrokenDownTime::parse_prefix(pattern, &text).ok()?;
        // Only an hour may have one digit. Numbers of other lengths are more often counters than parts of a time.
        let counts = digit_counts(&text, used);
        let is_plain = matches!(counts[..], [1 | 2, 2] | [1 | 2, 2, 2] | [4, 2] | [6..=17]);
        let goes_on_from_date = text.starts_with(|letter: char| letter.is_ascii_digit()) && counts.len() == 1;
        Some((fields.to_time().ok().filter(|_| is_plain || goes_on_from_date)?, parse_offset(&text[used..])))
    })
}

/// The length of each number that begins in the first `length` bytes of `outline`.
fn digit_counts(outline: &str, length: usize) -> Vec<usize> {
    numbers(outline).iter().take(numbers(&outline[..length]).len()).map(|number| number.digits.len()).collect()
}
