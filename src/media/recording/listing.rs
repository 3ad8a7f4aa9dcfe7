//! Which files of a folder or a pattern are frames, in what order, and with what numbers.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::dates::{DigitRun, numbers};
use super::files::Recording;
use crate::Journal;
use crate::names::{PICTURE_EXTENSIONS, entries, is_picture, pieces, some_of, stem_of, without_padding};

#[derive(Clone, Debug, Default)]
pub struct Listing {
    /// As the user gave it.
    pub name: PathBuf,
    pub folder: PathBuf,
    /// Frame numbers, rising, and their files.
    pub files: Vec<(u64, PathBuf)>,
    /// For photos that state their times, or that lie in several folders: the same files, by camera and segment.
    pub recording: Option<Arc<Recording>>,
    /// Whether they have been picked from the files of several channels.
    pub is_one_channel: bool,
}

impl Listing {
    /// The largest family of pictures whose names differ only in their numbers; all pictures, if no names do.
    pub fn of_folder(folder: &Path, journal: &Journal) -> Result<Self> {
        let entries = entries(folder)?;
        let mut families: BTreeMap<String, Vec<&PathBuf>> = BTreeMap::new();
        for path in entries.iter().filter(|path| is_picture(path)) {
            families.entry(family(path)).or_default().push(path);
        }
        join_bursts(&mut families);
        let pictures: usize = families.values().map(Vec::len).sum();
        ensure!(
            pictures > 0,
            "{} holds no pictures ({}) and no videos",
            folder.display(),
            PICTURE_EXTENSIONS.join(", ")
        );
        let largest = families.iter().max_by_key(|(name, files)| (files.len(), std::cmp::Reverse(name.len())));
        let mut chosen = match largest.filter(|(_, files)| files.len() > 1 && files.len() * 10 >= pictures) {
            Some((_, files)) => files.clone(),
            None => families.into_values().flatten().collect(),
        };

        chosen.sort_unstable();
        if chosen.len() < entries.len() {
            let others = some_of(entries.iter().filter(|path| chosen.binary_search(path).is_err()));
            journal.notice(format!("left out of {}: {others}", folder.display()));
        }
        let mut named: Vec<(String, &PathBuf)> =
            chosen.into_iter().map(|path| (without_padding(&stem_of(path)), path)).collect();
        named.sort_by(|a, b| natord::compare(&a.0, &b.0));
        let paths: Vec<PathBuf> = named.into_iter().map(|(_, path)| path.clone()).collect();
        Ok(Self { folder: folder.to_owned(), ..Self::of_files(folder.to_owned(), paths) })
    }

    /// Pictures that are in order already.
    pub fn of_files(name: PathBuf, paths: Vec<PathBuf>) -> Self {
        Self {
            name,
            folder: PathBuf::new(),
            files: frame_numbers(&paths).into_iter().zip(paths).collect(),
            ..Self::default()
        }
    }

    /// The same files in the order of a `recording`, which is made of them.
    pub fn arranged(self, recording: Recording) -> Self {
        let paths: Vec<PathBuf> = recording.files.iter().map(|file| file.path.clone()).collect();
        let is_same = self.files.iter().map(|file| &file.1).eq(&paths);
        let files = if is_same { self.files } else { (1..).zip(paths).collect() };
        Self { files, recording: Some(recording.into()), ..self }
    }

    /// Where the files are named by channel, as `Ch1` or `_c02`, those of one `channel`. It counts from 1.
    pub fn of_channel(self, channel: Option<usize>, journal: &Journal) -> Result<Self> {
        let mut channels: BTreeMap<u64, Vec<PathBuf>> = BTreeMap::new();
        for (_, path) in &self.files {
            let Some(number) = channel_in(&stem_of(path)) else { return Ok(self) };
            channels.entry(number).or_default().push(path.clone());
        }
        let count = channels.len();
        // A number that no two files share counts frames.
        if count < 2 || (count == self.files.len() && count > 8) {
            return Ok(self);
        }
        let name = self.name.display();
        let Some(paths) = channels.into_values().nth(channel.unwrap_or(1) - 1) else {
            bail!("{name} has {count} channels, so --channel must be from 1 to {count}");
        };
        if channel.is_none() {
            journal.notice(format!(
                "{name} has files of {count} channels, and the first is read; --channel picks another"
            ));
        }
        Ok(Self { folder: self.folder, is_one_channel: true, ..Self::of_files(self.name, paths) })
    }

    /// The files that match a name with `%d` or `%06d` in it; `None` if the name has neither.
    pub fn of_pattern(pattern: &Path) -> Result<Option<Self>> {
        let Some((prefix, width, suffix)) = pattern.file_name().and_then(|name| split_pattern(name.as_bytes())) else {
            return Ok(None);
        };
        let folder = pattern.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let numbered = |path: PathBuf| {
            let digits =
                path.file_name()?.as_bytes().strip_prefix(prefix.as_slice())?.strip_suffix(suffix.as_slice())?;
            let number: u64 = str::from_utf8(digits).ok()?.parse().ok()?;
            (format!("{number:0width$}").as_bytes() == digits).then_some((number, path.clone()))
        };
        let mut files: Vec<_> = entries(folder)?.into_iter().filter_map(numbered).collect();
        ensure!(!files.is_empty(), "no file matches the pattern {}", pattern.display());
        files.sort();
        Ok(Some(Self { name: pattern.to_owned(), folder: folder.to_owned(), files, ..Self::default() }))
    }
}

/// The number after a word such as `ch`, in a name in lower case. As in `t001c1`, `c` may follow a digit.
fn channel_in(stem: &str) -> Option<u64> {
    let is_channel = |number: &DigitRun| {
        let word =
            number.before.trim_end_matches(['_', '-', '=']).rsplit(|letter: char| !letter.is_alphabetic()).next();
        number.digits.len() <= 3 && word.is_some_and(|word| ["c", "ch", "chan", "channel", "w"].contains(&word))
    };
    numbers(stem).into_iter().rfind(is_channel)?.digits.parse().ok()
}

/// The name with each number blanked.
fn family(path: &Path) -> String {
    pieces(&stem_of(path))
        .map(|(digits, piece)| if digits { "#".into() } else { String::from_utf8_lossy(piece) })
        .collect()
}

/// Makes one family of the pairs `0001a` and `0001b`, as of PIV, and of longer bursts that go on with `c`.
fn join_bursts(families: &mut BTreeMap<String, Vec<&PathBuf>>) {
    let firsts: Vec<String> =
        families.keys().filter(|name| name.ends_with('a') && name.contains('#')).cloned().collect();
    for first in firsts {
        let named = |letter: char| format!("{}{letter}", &first[..first.len() - 1]);
        let others: Vec<&PathBuf> = ('b'..='z').map_while(|letter| families.remove(&named(letter))).flatten().collect();
        families.entry(first).or_default().extend(others);
    }
}

/// The last number in the names that rises from file to file; failing that, the files are counted from 1.
fn frame_numbers(paths: &[PathBuf]) -> Vec<u64> {
    let numbers_in = |path: &PathBuf| -> Vec<Option<u64>> {
        pieces(&stem_of(path)).filter(|piece| piece.0).map(|piece| str::from_utf8(piece.1).ok()?.parse().ok()).collect()
    };
    let all: Vec<_> = paths.iter().map(numbers_in).collect();
    (0..all[0].len())
        .rev()
        .filter_map(|place| all.iter().map(|numbers| *numbers.get(place)?).collect::<Option<Vec<u64>>>())
        .find(|numbers| numbers.is_sorted_by(|a, b| a < b))
        .unwrap_or_else(|| (1..=paths.len() as u64).collect())
}

fn split_pattern(name: &[u8]) -> Option<(Vec<u8>, usize, Vec<u8>)> {
    let (mut parts, mut width, mut rest) = ([Vec::new(), Vec::new()], None, name);
    while let Some((&byte, after)) = rest.split_first() {
        let digits = after.iter().take_while(|byte| byte.is_ascii_digit()).count();
        if byte == b'%' && width.is_none() && digits < 3 && after.get(digits) == Some(&b'd') {
            width = Some(str::from_utf8(&after[..digits]).ok()?.parse().unwrap_or(0));
            rest = &after[digits + 1..];
        } else {
            parts[usize::from(width.is_some())].push(byte);
            rest = if byte == b'%' { after.strip_prefix(b"%").unwrap_or(after) } else { after };
        }
    }
    let [prefix, suffix] = parts;
    Some((prefix, width?, suffix))
}
