//! Telling the cameras in a tree of files apart.
//!
//! Files whose names differ only in their counters and dates are a *series*. Two series are of one camera unless they
//! ran at the same time, are numbered as cameras, or show different views.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use super::dates::{self, Named, numbers};
use super::files::{Recording, Survey};
use super::segments::{self, Dated};
use super::view::View;
use crate::Journal;

/// A number that has more values than this does not name a camera.
const MAX_CAMERAS: usize = 64;
/// The views that a camera is known by.
const MAX_VIEWS: usize = 6;

struct NamedSeries {
    /// The files' path, with `#` for each number that varies.
    label: String,
    files: Vec<Dated>,
}

/// Arranges `surveys`, which are in the natural order of their names. `view_of` decodes a file's first picture.
pub fn arrange(
    name: String,
    surveys: Vec<Survey>,
    are_photos: bool,
    view_of: impl Fn(&Path) -> Option<View>,
    journal: &Journal,
) -> Recording {
    let all = series(surveys, are_photos, journal);
    let mut cameras: Vec<CameraFiles> = Vec::new();
    let is_alone = all.len() == 1;
    for series in all {
        let places: BTreeSet<usize> = [0, series.files.len() / 2, series.files.len() - 1].into();
        let views =
            places.into_iter().filter(|_| !is_alone).filter_map(|at| view_of(&series.files[at].survey.file.path));
        let own = CameraFiles::new(series.label.clone(), views.collect(), series.files);
        let fitting = cameras.iter_mut().filter(|camera| camera.may_be(&own));
        match fitting.min_by_key(|camera| letters(&camera.label) != letters(&own.label)) {
            Some(camera) => camera.take_in(own),
            None => cameras.push(own),
        }
    }

    let names = distinct_parts(&cameras.iter().map(|camera| camera.label.as_str()).collect::<Vec<_>>());
    let mut recording = Recording { name, files: Vec::new(), cameras: names, interval: None };
    for (camera, CameraFiles { files, .. }) in cameras.into_iter().enumerate() {
        let first_segment = recording.files.last().map_or(0, |file| file.segment + 1);
        let (mut files, interval) = segments::arrange(files, are_photos, first_segment, journal);
        files.iter_mut().for_each(|file| file.camera = camera);
        recording.files.append(&mut files);
        recording.interval = recording.interval.or(interval);
    }
    recording
}

/// In the order of their first names.
fn series(surveys: Vec<Survey>, are_photos: bool, journal: &Journal) -> Vec<NamedSeries> {
    let mut by_label: BTreeMap<String, Vec<Dated>> = BTreeMap::new();
    for (rank, survey) in surveys.into_iter().enumerate() {
        let key = survey.file.clock.map(|clock| clock.seconds());
        by_label.entry(label(&survey.file.path)).or_default().push(Dated { survey, rank, key });
    }
    // All the names settle together how a date is written, and only those that need it are asked.
    let needs_names = |files: &[Dated]| files.iter().any(|file| file.key.is_none()) || clashes(files.iter());
    let asked: Vec<&Dated> = by_label.values().filter(|files| needs_names(files)).flatten().collect();
    let paths: Vec<&Path> = asked.iter().map(|file| file.survey.file.path.as_path()).collect();
    let named: HashMap<usize, Option<Named>> =
        asked.iter().map(|file| file.rank).zip(dates::of_names(&paths, journal)).collect();

    let mut found: BTreeMap<String, Vec<Dated>> = BTreeMap::new();
    for (label, mut files) in by_label {
        let is_by_name = date_by_names(&mut files, &named, are_photos);
        // Single files with no times, such as a.mp4 and b.mp4, show no sign of being from different cameras.
        if files.len() == 1 && files[0].start().is_none() && camera_numbers(&label).is_empty() {
            found.entry(label[..label.rfind('/').map_or(0, |at| at + 1)].to_owned()).or_default().extend(files);
            continue;
        }
        let field = clashes(files.iter()).then(|| camera_field(&files, is_by_name)).flatten();
        if field.is_none() && is_by_name && clashes(files.iter()) {
            let name = files[0].survey.file.path.display();
            journal.notice(format!(
                "the numbers in names such as {name} do not fit the files' lengths, so are not taken for times"
            ));
            files.iter_mut().for_each(|file| (file.key, file.survey.file.clock) = (None, None));
        }
        for file in files {
            let value = field.map(|field| format!("/{}", number_at(&file, field))).unwrap_or_default();
            found.entry(format!("{label}{value}")).or_default().push(file);
        }
    }
    let mut all: Vec<NamedSeries> = found.into_iter().map(|(label, files)| NamedSeries { label, files }).collect();
    all.sort_by_key(|series| series.files.iter().map(|file| file.rank).min());
    all
}

fn label(path: &Path) -> String {
    let whole = path.with_extension("").to_string_lossy().into_owned();
    let count = whole.split('/').count();
    let part = |(index, text): (usize, &str)| {
        // A GoPro's first chapter is named unlike its later ones.
        let text = text.replace("GOPR", "GP");
        let found = numbers(&text);
        // A folder such as site2 keeps its number, and one such as 100MEDIA or 2024-03-01 does not.
        let is_named = text.len() == 1 || text.starts_with(char::is_alphabetic);
        let keeps = index + 1 < count && is_named && matches!(found[..], [only] if only.digits.len() <= 3);
        let blanked = found
            .iter()
            .map(|number| [number.before, if keeps || number.names_a_camera() { number.digits } else { "#" }]);
        let tail = text.rsplit(|letter: char| letter.is_ascii_digit()).next().unwrap_or_default();
        (blanked.flatten().collect::<String>() + tail)
            .replace("# AM", "# PM")
            .replace("#_AM", "#_PM")
            .replace("#AM", "#PM")
    };
    let parts: Vec<String> = whole.split('/').enumerate().map(part).collect();
    parts.join("/")
}

fn letters(label: &str) -> String {
    label.chars().filter(|letter| letter.is_alphabetic()).collect()
}

fn camera_numbers(label: &str) -> Vec<&str> {
    numbers(label).into_iter().filter(|number| number.names_a_camera()).map(|number| number.digits).collect()
}

/// Takes the times in the names if they are better than those within the files, and returns whether it did.
fn date_by_names(files: &mut [Dated], named: &HashMap<usize, Option<Named>>, are_photos: bool) -> bool {
    let named = |file: &Dated| named.get(&file.rank).copied().flatten();
    let [stated, timed] = [
        files.iter().filter(|file| file.key.is_some()).count(),
        files.iter().filter_map(named).filter(|named| named.has_time).count(),
    ];
    let distinct = |times: BTreeSet<i64>| times.len();
    let are_finer = distinct(files.iter().filter_map(|file| Some(named(file)?.clock.seconds() as i64)).collect())
        >= distinct(files.iter().filter_map(|file| Some(file.key? as i64)).collect());
    // Pictures with no Exif data are frames, and the numbers in their names are no reason to take them for less.
    let is_by_name = !are_photos && timed > 0 && (timed > stated || (timed == stated && are_finer));
    for file in files.iter_mut().filter(|file| !are_photos && (is_by_name || (stated == 0 && file.key.is_none()))) {
        let named = named(file);
        file.survey.file.clock = named.filter(|named| named.has_time).map(|named| named.clock);
        file.key = named.map(|named| named.clock.seconds());
    }
    is_by_name
}

/// Whether many of the files begin well before another has ended.
fn clashes<'a>(files: impl Iterator<Item = &'a Dated>) -> bool {
    let mut spans: Vec<(f64, f64)> = files.filter_map(|file| file.start().zip(file.end())).collect();
    spans.sort_by(|a, b| a.0.total_cmp(&b.0));
    let overlaps = spans.windows(2).filter(|pair| pair[1].0 + 1.0 < (pair[0].0 + pair[0].1) / 2.0).count();
    overlaps > 0 && 3 * overlaps >= spans.len() - 1
}

fn number_at(file: &Dated, field: usize) -> String {
    numbers(&file.survey.file.path.to_string_lossy()).get(field).map_or("", |number| number.digits).to_owned()
}

/// Which of the numbers in the paths parts files that clash into series that do not.
fn camera_field(files: &[Dated], is_by_name: bool) -> Option<usize> {
    let groups = |field: usize| {
        let mut groups: HashMap<String, Vec<&Dated>> = HashMap::new();
        files.iter().for_each(|file| groups.entry(number_at(file, field)).or_default().push(file));
        let is_short = groups.keys().all(|digits| digits.len() <= 3);
        // Chapters and copies clash too, and each has a number of its own.
        let is_shared =
            2 * groups.len() <= files.len() || (is_by_name && files.iter().all(|file| file.key == files[0].key));
        let parts_them = || groups.values().all(|group| !clashes(group.iter().copied()));
        (is_short && is_shared && groups.len() <= MAX_CAMERAS && parts_them()).then_some((groups.len(), field))
    };
    let count = numbers(&files[0].survey.file.path.to_string_lossy()).len();
    (0..count).filter_map(groups).min().map(|(_, field)| field)
}

struct CameraFiles {
    label: String,
    views: Vec<View>,
    files: Vec<Dated>,
    /// When each file ends, by when it begins, in seconds.
    spans: BTreeMap<i64, f64>,
    /// The digits in the path of each file that has no time.
    counters: BTreeSet<String>,
}

impl CameraFiles {
    fn new(label: String, views: Vec<View>, files: Vec<Dated>) -> Self {
        let spans = files.iter().filter_map(|file| Some((file.start()? as i64, file.end()?))).collect();
        let digits =
            |path: &PathBuf| path.with_extension("").to_string_lossy().chars().filter(char::is_ascii_digit).collect();
        let undated = files.iter().filter(|file| file.start().is_none() && files.len() > 1);
        let counters = undated.map(|file| digits(&file.survey.file.path)).collect();
        Self { label, views, files, spans, counters }
    }

    fn may_be(&self, other: &Self) -> bool {
        let is_during = |(&start, &end): (&i64, &f64)| {
            let middle = (start as f64 + end) / 2.0;
            self.spans.range(..=middle as i64).next_back().is_some_and(|(_, &own_end)| own_end >= middle)
        };
        let shared = other.spans.iter().filter(|&span| is_during(span)).count()
            + other.counters.intersection(&self.counters).count();
        let is_numbered_alike = camera_numbers(&self.label) == camera_numbers(&other.label);
        let is_named_alike = is_numbered_alike && letters(&self.label) == letters(&other.label);
        let ran_together = 2 * shared > other.files.len().min(self.files.len()) && !is_named_alike;
        let looks_alike = || self.views.iter().any(|view| other.views.iter().any(|theirs| view.may_be(theirs)));
        let is_unseen = self.views.is_empty() || other.views.is_empty();
        // A number that only one file has, as in cam1.mp4 and cam2.mp4, may be a counter.
        (is_numbered_alike || other.files.len() == 1) && !ran_together && (is_unseen || looks_alike())
    }

    fn take_in(&mut self, other: Self) {
        self.views.extend(other.views);
        self.views.drain(..self.views.len().saturating_sub(MAX_VIEWS));
        self.files.extend(other.files);
        self.spans.extend(other.spans);
        self.counters.extend(other.counters);
    }
}

/// For each label, the words that not all the others have.
fn distinct_parts(labels: &[&str]) -> Vec<String> {
    let words = |label: &str| -> Vec<String> {
        label
            .split(|letter: char| !letter.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .map(str::to_owned)
            .collect()
    };
    let all: Vec<Vec<String>> = labels.iter().map(|label| words(label)).collect();
    let mut names: Vec<String> = Vec::new();
    for (index, own) in all.iter().enumerate() {
        let mut rare: Vec<&str> =
            own.iter().filter(|word| !all.iter().all(|other| other.contains(word))).map(String::as_str).collect();
        rare.dedup();
        let name = rare.join("-");
        let is_unclear = labels.len() > 1 && (name.is_empty() || names.contains(&name));
        names.push(if is_unclear { format!("camera {}", index + 1) } else { name });
    }
    names
}
