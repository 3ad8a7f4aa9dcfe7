//! Putting one camera's files in the order of their true times, and finding the gaps between them.

use super::files::{File, Survey};
use crate::Journal;

/// Seconds by which a file may begin late and still follow on. Stated times are whole seconds, and seldom exact.
pub const SLACK: f64 = 2.5;
/// Photos that come at no regular interval are of one burst if they are at most this many seconds apart.
const LONGEST_IN_BURST: f64 = 10.0;
const HOUR: f64 = 3600.0;

/// A file on its way to its place.
pub struct Dated {
    pub survey: Survey,
    /// Its place in the natural order of all the names.
    pub rank: usize,
    /// What it is sorted by, in seconds: its time, or else its day.
    pub key: Option<f64>,
}

impl Dated {
    pub fn start(&self) -> Option<f64> {
        self.survey.file.clock.and(self.key)
    }

    pub fn end(&self) -> Option<f64> {
        Some(self.start()? + self.survey.file.seconds.unwrap_or(0.0))
    }

    fn may_change(&self) -> bool {
        self.survey.file.clock.is_some_and(|clock| clock.may_change() && clock.offset.unwrap_or(0) == 0)
    }
}

/// Returns the files in order, with their segments counted from `first_segment`, and the usual interval if they are
/// photos.
pub fn arrange(
    mut files: Vec<Dated>,
    are_photos: bool,
    first_segment: u32,
    journal: &Journal,
) -> (Vec<File>, Option<f64>) {
    files.sort_by_key(|file| file.rank);
    // A file with no date stays behind the one whose name comes before its own.
    let mut last = files.iter().find_map(|file| file.key);
    for file in &mut files {
        file.key = file.key.or(last);
        last = file.key;
    }
    if undo_summer_time(&mut files) {
        journal.notice("the times jump by an hour on a Sunday night, which is taken for a change of summer time");
    }
    files.sort_by(|a, b| a.key.unwrap_or(0.0).total_cmp(&b.key.unwrap_or(0.0)));

    let steps: Vec<f64> = files.windows(2).filter_map(|pair| Some(pair[1].start()? - pair[0].start()?)).collect();
    let (longest_wait, interval) = if are_photos { rhythm(&steps) } else { (SLACK, None) };
    let usual_step = median(steps.into_iter()).filter(|_| !are_photos);
    let (mut segment, mut previous, mut stated) = (first_segment, None::<usize>, None);
    for index in 0..files.len() {
        let (earlier, [own, ..]) = files.split_at_mut(index) else { break };
        if let Some(before) = previous.filter(|_| !own.survey.file.is_unreadable).map(|before| &earlier[before]) {
            let length = before.survey.file.seconds.or(usual_step).unwrap_or(0.0);
            // The chapters of one segment may all state its start.
            if own.start().is_some() && own.start() == stated && !are_photos {
                own.survey.file.clock = before.survey.file.clock.and_then(|clock| clock.after(length));
                own.key = before.key.map(|key| key + length);
            } else {
                stated = own.start();
            }
            let has_gap = match own.start().zip(before.start()) {
                Some((start, earlier)) => start - earlier - length > longest_wait,
                None => previous != Some(index - 1),
            };
            segment += u32::from(has_gap);
            own.survey.file.continues_stream =
                !has_gap && previous == Some(index - 1) && continues(&before.survey, &own.survey);
        }
        own.survey.file.segment = segment;
        if !own.survey.file.is_unreadable {
            stated = if previous.is_none() { own.start() } else { stated };
            previous = Some(index);
        }
    }
    (files.into_iter().map(|file| file.survey.file).collect(), interval)
}

fn continues(before: &Survey, own: &Survey) -> bool {
    let Some((earlier, stream)) = before.stream.as_ref().zip(own.stream.as_ref()) else { return false };
    let due = earlier.first_stamp.zip(before.file.seconds).map(|(first, length)| first + length);
    let is_late = stream.first_stamp.zip(due).is_some_and(|(first, due)| first > due + SLACK);
    stream.begins_between_keys
        && !is_late
        && (&stream.container, &stream.signature) == (&earlier.container, &earlier.signature)
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied()
}

/// From the `steps` between photos: the longest that is no gap, and the usual one. A time-lapse has a steady step.
fn rhythm(steps: &[f64]) -> (f64, Option<f64>) {
    let usual = median(steps.iter().copied()).unwrap_or(0.0);
    let steady = steps.iter().filter(|&&step| (step - usual).abs() <= 0.1 * usual + 1.0).count();
    let longest = if 4 * steady > 3 * steps.len() { LONGEST_IN_BURST.max(3.0 * usual) } else { LONGEST_IN_BURST };
    // The mean, since photos that come faster than a second state the same time.
    let within: Vec<f64> = steps.iter().copied().filter(|&step| step <= longest).collect();
    let mean = if within.is_empty() { 1.0 } else { within.iter().sum::<f64>() / within.len() as f64 };
    (longest, (!steps.is_empty()).then_some(mean.max(1.0 / 60.0)))
}

/// Moves the keys of the files that were made after the clock was put back or forward. `files` are in natural order.
fn undo_summer_time(files: &mut [Dated]) -> bool {
    let night: Vec<usize> = (0..files.len()).filter(|&index| files[index].may_change()).collect();
    let mut has_changed = false;
    for &last in &night {
        let Some((mut moved, by)) = change_after(files, &night, last) else { continue };
        moved.sort_unstable();
        moved.dedup();
        moved.into_iter().for_each(|index| files[index].key = files[index].key.map(|key| key + by));
        has_changed = true;
    }
    has_changed
}

/// If the clock was changed after the file `last`: the files that came later, and the seconds that they lack.
fn change_after(files: &[Dated], night: &[usize], last: usize) -> Option<(Vec<usize>, f64)> {
    let (start, end) = files[last].start().zip(files[last].end())?;
    // Where a counter names the files, their order shows the clock going back.
    let next_start = files.get(last + 1).filter(|next| next.may_change()).and_then(Dated::start);
    if next_start.is_some_and(|next| (end - HOUR - SLACK..start - SLACK).contains(&next)) {
        return Some(((last + 1..files.len()).collect(), HOUR));
    }
    // Otherwise a file must begin just an hour from where this one ends, soon after a whole hour.
    let miss = |a: usize, b: usize, by: f64| {
        files[b].start().zip(files[a].end()).map_or(f64::MAX, |(b, a)| (b - a - by).abs())
    };
    let follower = |of: usize, by: f64| {
        let near = night.iter().copied().filter(|&next| next != of && miss(of, next, by) <= SLACK);
        near.min_by(|&a, &b| miss(of, a, by).total_cmp(&miss(of, b, by)))
    };
    if end == start
        || (end + SLACK) % HOUR > end - start + 2.0 * SLACK
        || follower(last, 0.0).is_some_and(|next| next > last)
    {
        return None;
    }
    let later = (0..files.len()).filter(|&index| files[index].key.is_some_and(|key| key > start));
    if follower(last, HOUR).is_some() {
        return Some((later.collect(), -HOUR));
    }
    let first = follower(last, -HOUR)
        .filter(|&first| night.iter().all(|&other| other >= first || miss(other, first, 0.0) > SLACK))?;
    let repeated: Vec<usize> =
        std::iter::successors(Some(first), |&of| follower(of, 0.0).filter(|&next| next > of)).collect();
    (!repeated.contains(&last)).then(|| (later.chain(repeated).collect(), HOUR))
}
