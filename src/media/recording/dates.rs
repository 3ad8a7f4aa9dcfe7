//! Dates in the names of files and of their folders.

use std::path::{Path, PathBuf};

use jiff::civil::{Date, Time};

use super::clock::{Clock, parse_offset};
use crate::media::Journal;

/// Words that a camera's number follows.
const CAMERA_WORDS: [&str; 8] = ["cam", "camera", "kamera", "ch", "chn", "channel", "ipc", "ipcam"];
/// A date may be spread over this many folders.
const MOST_FOLDERS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Named {
    pub clock: Clock,
    /// Otherwise only the day is known.
    pub has_time: bool,
}

/// Which of a date's three numbers are its year, its month and its day.
const ORDERS: [(&str, [usize; 3]); 3] =
    [("year, month, day", [0, 1, 2]), ("day, month, year", [2, 1, 0]), ("month, day, year", [2, 0, 1])];

/// The date of each file. All are read in one order of year, month and day: the one that fits the most names, and
/// then the one that brings them closest together.
pub fn of_names(paths: &[&Path], journal: &Journal) -> Vec<Option<Named>> {
    let here = std::env::current_dir().unwrap_or_default();
    let whole: Vec<PathBuf> = paths.iter().map(|path| here.join(path).with_extension("")).collect();
    let mut readings: Vec<(&str, Vec<Option<Named>>)> =
        ORDERS.iter().map(|(name, order)| (*name, whole.iter().map(|path| of_path(path, *order)).collect())).collect();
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
pub struct Number<'a> {
    pub before: &'a str,
    pub digits: &'a str,
    after: &'a str,
}

pub fn numbers(text: &str) -> Vec<Number<'_>> {
    let (mut found, mut rest) = (Vec::new(), text);
    while let Some(start) = rest.find(|letter: char| letter.is_ascii_digit()) {
        let (before, tail) = rest.split_at(start);
        let (digits, after) = tail.split_at(tail.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(tail.len()));
        found.push(Number { before, digits, after });
        rest = after;
    }
    found
}

impl Number<'_> {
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

/// The name alone is tried first, and then with more and more of its folders.
fn of_path(path: &Path, order: [usize; 3]) -> Option<Named> {
    let parts: Vec<_> = path.iter().rev().take(MOST_FOLDERS + 1).map(|part| part.to_string_lossy()).collect();
    let (mut text, mut day) = (String::new(), None);
    for (depth, part) in parts.iter().enumerate() {
        text = format!("/{part}{text}");
        let numbers: Vec<Number> = numbers(&text).into_iter().filter(|number| !number.names_a_camera()).collect();
        for start in 0..numbers.len() {
            match read(&numbers[start..], order, depth == 0) {
                Some(named) if named.has_time => return Some(named),
                named => day = day.or(named),
            }
        }
        if depth == 0 && day.is_none() {
            let unix =
                numbers.iter().find(|number| matches!(number.digits.len(), 10 | 13) && number.digits.starts_with('1'));
            if let Some(number) = unix.filter(|number| number.digits >= "13") {
                let seconds = format!("{}.{}", &number.digits[..10], &number.digits[10..]).parse().ok()?;
                return Some(Named { clock: Clock::of_unix(seconds)?, has_time: true });
            }
        }
    }
    day
}

/// A date that begins with the first of the `numbers`, and the time that follows it.
fn read(numbers: &[Number], order: [usize; 3], is_in_name: bool) -> Option<Named> {
    let (mut cursor, mut short) = (Cursor { numbers, taken: 0 }, Cursor { numbers, taken: 0 });
    let (date, is_short) = match cursor.date(order, 4) {
        Some(date) => (date, false),
        // Many numbers look like a date with a year of two digits, so a whole time must follow it.
        None if is_in_name && matches!(numbers[0].digits.len(), 2 | 6 | 12) => (short.date(order, 2)?, true),
        None => return None,
    };
    let mut cursor = if is_short { short } else { cursor };
    let is_whole = cursor.taken == 0;
    match cursor.time(is_in_name && !is_short) {
        Some((time, offset)) => Some(Named { clock: Clock { time: date.to_datetime(time), offset }, has_time: true }),
        None if is_short || !is_whole => None,
        None => Some(Named { clock: Clock { time: date.at(0, 0, 0, 0), offset: None }, has_time: false }),
    }
}

/// Reads fields from numbers, each of which may hold several.
#[derive(Clone, Copy)]
struct Cursor<'a> {
    numbers: &'a [Number<'a>],
    /// Digits of the first number that have been read.
    taken: usize,
}

impl Cursor<'_> {
    fn field(&mut self, width: usize) -> Option<i16> {
        let digits = self.numbers.first()?.digits;
        // A month, a day or an hour that stands alone may have one digit.
        let width = if width == 2 && digits.len() == 1 { 1 } else { width };
        let value = digits.get(self.taken..self.taken + width)?.parse().ok()?;
        self.taken += width;
        if self.taken == digits.len() {
            (self.numbers, self.taken) = (&self.numbers[1..], 0);
        }
        Some(value)
    }

    /// Whether the next field belongs with the one before.
    fn goes_on(&self) -> bool {
        self.taken > 0 || self.numbers.first().is_some_and(Number::follows_closely)
    }

    fn date(&mut self, order: [usize; 3], year_digits: usize) -> Option<Date> {
        let (mut fields, is_parted) = ([0; 3], self.numbers.first()?.digits.len() <= 2);
        for (place, field) in fields.iter_mut().enumerate() {
            (place == 0 || self.goes_on()).then_some(())?;
            *field = self.field(if place == order[0] { year_digits } else { 2 })?;
            // A short date is in one number or in three. Otherwise 03-2024 would be one.
            (year_digits == 4 || !is_parted || self.taken == 0).then_some(())?;
        }
        let [year, month, day] = order.map(|place| fields[place]);
        let year = if year_digits == 2 { Some(2000 + year).filter(|year| (2005..2040).contains(year))? } else { year };
        Date::new(year, month as i8, day as i8).ok().filter(|_| (1990..2100).contains(&year))
    }

    /// Beside its date in a name, a time may lack its seconds. After a date in a folder, it is the nearest one that is
    /// whole, or else one that is spread over folders: `13/05.10` and `13/05`.
    fn time(&mut self, is_beside_date: bool) -> Option<(Time, Option<i32>)> {
        let text_before = |cursor: &Self| cursor.numbers.first().map_or("", |number| number.before);
        if self.taken > 0 || !text_before(self).contains('/') {
            // Four digits alone are more often a counter than a time.
            let is_plain = self.taken > 0 || self.numbers.first()?.digits.len() != 4;
            let found = self.goes_on().then(|| self.fields(|next| next.goes_on())).flatten();
            if let Some(found) = found.filter(|found| found.2 || (is_beside_date && is_plain)) {
                return Some((found.0, found.1));
            }
            if self.taken > 0 || is_beside_date {
                return None;
            }
        }
        let name = self.numbers.iter().rposition(|number| number.before.contains('/'))?;
        let in_name = Self { numbers: &self.numbers[name..], taken: 0 }.fields(|next| next.goes_on());
        // Six digits after a word are a counter.
        let stands_alone = |number: &Number| number.digits.len() != 6 || number.before.ends_with('/');
        let whole = in_name.filter(|found| found.2 && stands_alone(&self.numbers[name]));
        let spread = || {
            let is_own_folder = |next: &Self| text_before(next).ends_with('/') && next.numbers[0].digits.len() == 2;
            (name > 0 && (is_own_folder(self) || self.goes_on()) && self.numbers[0].digits.len() == 2).then_some(())?;
            self.fields(|next| is_own_folder(next) || (next.goes_on() && !text_before(next).contains('/')))
        };
        let has_hour_folder = |found: &(Time, Option<i32>, bool)| {
            name == 0 || self.numbers[..name].iter().any(|number| number.digits.parse() == Ok(found.0.hour()))
        };
        whole.filter(has_hour_folder).or_else(spread).or(whole).map(|found| (found.0, found.1))
    }

    /// Hours, minutes and perhaps seconds; their zone; and whether there were seconds.
    fn fields(mut self, goes_on: impl Fn(&Self) -> bool) -> Option<(Time, Option<i32>, bool)> {
        let hour = self.field(2)?;
        let mut last = *self.numbers.first()?;
        let minute = goes_on(&self).then(|| self.field(2))??;
        let has_seconds = self.taken > 0 || (goes_on(&self) && self.numbers[0].digits.len() == 2);
        last = if has_seconds { self.numbers[0] } else { last };
        let second = if has_seconds { self.field(2)? } else { 0 };
        let word = last.after.trim_start_matches([' ', '_', '-', '\u{202f}']);
        let is_word = |known: &str| word.split(|letter: char| !letter.is_alphabetic()).next() == Some(known);
        let hour = match (is_word("AM") || is_word("am"), is_word("PM") || is_word("pm")) {
            (true, _) => hour % 12,
            (_, true) => hour % 12 + 12,
            _ => hour,
        };
        // A dash is more often a separator than a sign.
        let offset = parse_offset(last.after).filter(|_| !last.after.starts_with('-'));
        Some((Time::new(hour as i8, minute as i8, second as i8, 0).ok()?, offset, has_seconds))
    }
}
