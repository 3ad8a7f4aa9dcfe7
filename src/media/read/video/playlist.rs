//! The files that a local playlist plays, so that no output replaces one. FFmpeg tells of each only as it gets there.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::names::{entries, name_of};

/// So many bytes tell whether a file is a playlist.
const HEAD_BYTES: u64 = 2048;

/// `files`, and all that the playlists among them name, also through other playlists.
pub fn with_members(mut files: Vec<PathBuf>) -> Vec<PathBuf> {
    let (mut next, mut visited) = (0, HashSet::new());
    while let Some(file) = files.get(next).cloned() {
        next += 1;
        let members = members(&file).unwrap_or_default();
        if !members.is_empty() && file.canonicalize().is_ok_and(|real| visited.insert(real)) {
            files.extend(members);
        }
    }
    files
}

fn members(path: &Path) -> Option<Vec<PathBuf>> {
    let (mut file, mut bytes) = (File::open(Some(path).filter(|path| path.is_file())?).ok()?, Vec::new());
    (&mut file).take(HEAD_BYTES).read_to_end(&mut bytes).ok()?;
    let head = String::from_utf8_lossy(&bytes);
    let names_in: fn(&[u8], &Path) -> Vec<PathBuf> = match head.trim_start_matches('\u{feff}') {
        head if head.starts_with("ffconcat") => of_concat,
        head if head.starts_with("#EXTM3U") => of_hls,
        head if head.contains("<MPD") => of_dash,
        _ => return None,
    };
    file.read_to_end(&mut bytes).ok()?;
    Some(names_in(&bytes, path.parent()?))
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| b"\r\n\0".contains(byte)).map(<[u8]>::trim_ascii)
}

fn beside(folder: &Path, name: &[u8]) -> PathBuf {
    folder.join(OsStr::from_bytes(name.strip_prefix(b"file:").unwrap_or(name)))
}

fn of_concat(text: &[u8], folder: &Path) -> Vec<PathBuf> {
    let named =
        lines(text).filter_map(|line| line.strip_prefix(b"file")?.trim_ascii().split(u8::is_ascii_whitespace).next());
    // FFmpeg allows only plain letters and signs in a name, so its quotes and escapes can simply be dropped.
    let unquoted = |name: &[u8]| name.iter().copied().filter(|byte| !b"'\\".contains(byte)).collect::<Vec<u8>>();
    named.map(|name| beside(folder, &unquoted(name))).collect()
}

/// Segments have lines of their own. Keys, first segments and other playlists are quoted in tags.
fn of_hls(text: &[u8], folder: &Path) -> Vec<PathBuf> {
    let names = lines(text).flat_map(|line| match line.first() {
        Some(b'#') => line.split(|&byte| byte == b'"').skip(1).step_by(2).collect(),
        _ => vec![line],
    });
    names.map(|name| beside(folder, name)).filter(|path| path.is_file()).collect()
}

/// Each name is tried under each base, which may find too many, but never too few.
fn of_dash(text: &[u8], folder: &Path) -> Vec<PathBuf> {
    let text = String::from_utf8_lossy(text);
    let Ok(manifest) = roxmltree::Document::parse(&text) else { return Vec::new() };
    let bases = manifest.descendants().filter(|node| node.has_tag_name("BaseURL")).filter_map(|node| node.text());
    let (mut folders, mut found) = (vec![folder.to_owned()], Vec::new());
    for base in bases {
        let paths: Vec<PathBuf> = folders.iter().map(|folder| beside(folder, base.trim().as_bytes())).collect();
        for path in paths.into_iter().filter_map(|path| path.canonicalize().ok()) {
            let kind = if path.is_dir() { &mut folders } else { &mut found };
            if !kind.contains(&path) {
                kind.push(path);
            }
        }
    }
    let attributes = manifest.descendants().flat_map(|node| node.attributes());
    for name in attributes.filter(|name| ["media", "initialization", "sourceURL"].contains(&name.name())) {
        let parts = Path::new(name.value()).iter().filter_map(OsStr::to_str);
        found.extend(
            parts.fold(folders.clone(), |paths, part| paths.iter().flat_map(|path| fitting(path, part)).collect()),
        );
    }
    found
}

/// What a name stands for in a `folder`. It may be a template, such as `part-$Number$.mp4`.
fn fitting(folder: &Path, name: &str) -> Vec<PathBuf> {
    let Some(((before, _), (_, after))) = name.split_once('$').zip(name.rsplit_once('$')) else {
        return vec![folder.join(name)];
    };
    let fits = |path: &PathBuf| name_of(path).strip_prefix(before).is_some_and(|rest| rest.ends_with(after));
    entries(&Path::new(".").join(folder)).unwrap_or_default().into_iter().filter(fits).collect()
}
