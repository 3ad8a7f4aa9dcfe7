//! Which files of a folder or a pattern are frames, in what order, and with what numbers.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::Journal;

const EXTENSIONS: [&str; 13] =
    ["png", "jpg", "jpeg", "jpe", "bmp", "tif", "tiff", "pgm", "ppm", "pnm", "webp", "gif", "tga"];
const VIDEO_EXTENSIONS: [&str; 32] = [
    "mp4", "m4v", "mov", "mkv", "webm", "avi", "ts", "mts", "m2ts", "mpg", "mpeg", "vob", "ps", "flv", "wmv", "asf",
    "3gp", "3g2", "ogv", "mxf", "nut", "y4m", "dav", "dv", "mod", "h264", "264", "h265", "265", "hevc", "mjpeg",
    "mjpg",
];

#[derive(Clone, Debug)]
pub struct Listing {
    /// As the user gave it.
    pub name: PathBuf,
    pub folder: PathBuf,
    /// Frame numbers, rising, and their files.
    pub files: Vec<(u64, PathBuf)>,
}

impl Listing {
    /// The largest family of pictures whose names differ only in their numbers; all pictures, if no names do.
    pub fn of_folder(folder: &Path, journal: &Journal) -> Result<Self> {
        let entries = entries(folder)?;
        let mut families: BTreeMap<String, Vec<&PathBuf>> = BTreeMap::new();
        for path in entries.iter().filter(|path| is_picture(path)) {
            families.entry(family(path)).or_default().push(path);
        }
        let pictures: usize = families.values().map(Vec::len).sum();
        ensure!(pictures > 0, "{} holds no pictures ({}) and no videos", folder.display(), EXTENSIONS.join(", "));
        let largest = families.iter().max_by_key(|(name, files)| (files.len(), std::cmp::Reverse(name.len())));
        let mut chosen = match largest.filter(|(_, files)| files.len() > 1 && files.len() * 10 >= pictures) {
            Some((_, files)) => files.clone(),
            None => families.into_values().flatten().collect(),
        };

        chosen.sort_unstable();
        report_left_out(folder, entries.iter().filter(|path| chosen.binary_search(path).is_err()), journal);
        let mut named: Vec<(String, &PathBuf)> =
            chosen.into_iter().map(|path| (without_padding(&stem_of(path)), path)).collect();
        named.sort_by(|a, b| natord::compare(&a.0, &b.0));
        let paths: Vec<PathBuf> = named.into_iter().map(|(_, path)| path.clone()).collect();
        Ok(Self { folder: folder.to_owned(), ..Self::of_files(folder.to_owned(), paths) })
    }

    /// Pictures that are in order already.
    pub fn of_files(name: PathBuf, paths: Vec<PathBuf>) -> Self {
        Self { name, folder: PathBuf::new(), files: frame_numbers(&paths).into_iter().zip(paths).collect() }
    }

    /// The file of one of its frames.
    pub fn file_of(&self, number: u64) -> &Path {
        self.files.binary_search_by_key(&number, |file| file.0).map_or(&self.name, |index| &self.files[index].1)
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
        Ok(Some(Self { name: pattern.to_owned(), folder: folder.to_owned(), files }))
    }
}

/// A folder's entries, in order.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = folder
        .read_dir()
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>());
    let mut paths = listed.with_context(|| format!("cannot read the folder {}", folder.display()))?;
    paths.sort();
    Ok(paths)
}

pub fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

pub fn stem_of(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let known = path.extension().is_some_and(|found| extensions.iter().any(|known| found.eq_ignore_ascii_case(known)));
    known && !name_of(path).starts_with('.') && !path.is_dir()
}

pub fn is_picture(path: &Path) -> bool {
    has_extension(path, &EXTENSIONS)
}

/// Whether a folder stands for its videos. One that has pictures too stands for those.
pub fn holds_only_videos(folder: &Path, journal: &Journal) -> Result<bool> {
    let entries = entries(folder)?;
    let Some(video) = entries.iter().find(|path| has_extension(path, &VIDEO_EXTENSIONS)) else { return Ok(false) };
    let has_pictures = entries.iter().any(|path| is_picture(path));
    if has_pictures {
        let videos = folder.join("*").with_extension(video.extension().unwrap_or_default());
        journal.notice(format!(
            "{} holds pictures and videos, and the pictures are read; to read the videos, name them: {}",
            folder.display(),
            videos.display()
        ));
    }
    Ok(!has_pictures)
}

/// A folder's videos, in natural order.
pub fn videos_in(folder: &Path, journal: &Journal) -> Result<Vec<PathBuf>> {
    let (mut videos, others): (Vec<_>, Vec<_>) =
        entries(folder)?.into_iter().partition(|path| has_extension(path, &VIDEO_EXTENSIONS));
    report_left_out(folder, others.iter(), journal);
    sort_naturally(&mut videos);
    Ok(videos)
}

/// Numbers in names count as numbers, so that 9 comes before 10.
pub fn sort_naturally(paths: &mut [PathBuf]) {
    let key = |path: &PathBuf| without_padding(&path.with_extension("").to_string_lossy().to_lowercase());
    let mut keyed: Vec<(String, PathBuf)> = paths.iter().map(|path| (key(path), path.clone())).collect();
    keyed.sort_by(|a, b| natord::compare(&a.0, &b.0).then_with(|| a.1.cmp(&b.1)));
    paths.iter_mut().zip(keyed).for_each(|(path, sorted)| *path = sorted.1);
}

fn report_left_out<'a>(folder: &Path, paths: impl Iterator<Item = &'a PathBuf>, journal: &Journal) {
    let names: Vec<String> = paths.map(|path| name_of(path)).collect();
    if !names.is_empty() {
        let more = if names.len() > 5 { format!(" and {} more", names.len() - 5) } else { String::new() };
        journal.notice(format!("left out of {}: {}{more}", folder.display(), names[..names.len().min(5)].join(", ")));
    }
}

fn pieces(stem: &str) -> impl Iterator<Item = (bool, &[u8])> {
    stem.as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
        .map(|piece| (piece[0].is_ascii_digit(), piece))
}

/// The name with each number blanked.
fn family(path: &Path) -> String {
    pieces(&stem_of(path))
        .map(|(digits, piece)| if digits { "#".into() } else { String::from_utf8_lossy(piece) })
        .collect()
}

/// `natord` reads a number with leading zeros as a fraction, which would put 010 before 9.
fn without_padding(stem: &str) -> String {
    let trim = |piece: &[u8]| piece.iter().position(|&digit| digit != b'0').unwrap_or(piece.len() - 1);
    pieces(stem)
        .map(|(digits, piece)| String::from_utf8_lossy(&piece[if digits { trim(piece) } else { 0 }..]))
        .collect()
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
