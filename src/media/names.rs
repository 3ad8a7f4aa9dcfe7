//! File names: their kinds, their numbers and their natural order.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

pub const PICTURE_EXTENSIONS: [&str; 15] =
    ["png", "jpg", "jpeg", "jpe", "bmp", "tif", "tiff", "btf", "lsm", "pgm", "ppm", "pnm", "webp", "gif", "tga"];
const VIDEO_EXTENSIONS: [&str; 32] = [
    "mp4", "m4v", "mov", "mkv", "webm", "avi", "ts", "mts", "m2ts", "mpg", "mpeg", "vob", "ps", "flv", "wmv", "asf",
    "3gp", "3g2", "ogv", "mxf", "nut", "y4m", "dav", "dv", "mod", "h264", "264", "h265", "265", "hevc", "mjpeg",
    "mjpg",
];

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
    has_extension(path, &PICTURE_EXTENSIONS)
}

pub fn is_video(path: &Path) -> bool {
    has_extension(path, &VIDEO_EXTENSIONS)
}

/// Numbers in names count as numbers, so that 9 comes before 10.
pub fn sort_naturally(paths: &mut [PathBuf]) {
    let key = |path: &PathBuf| without_padding(&path.with_extension("").to_string_lossy().to_lowercase());
    let mut keyed: Vec<(String, PathBuf)> = paths.iter().map(|path| (key(path), path.clone())).collect();
    keyed.sort_by(|a, b| natord::compare(&a.0, &b.0).then_with(|| a.1.cmp(&b.1)));
    paths.iter_mut().zip(keyed).for_each(|(path, sorted)| *path = sorted.1);
}

/// The first few of some names, and how many more there are.
pub fn some_of<'a>(paths: impl Iterator<Item = &'a PathBuf>) -> String {
    let names: Vec<String> = paths.map(|path| name_of(path)).collect();
    let more = if names.len() > 5 { format!(" and {} more", names.len() - 5) } else { String::new() };
    format!("{}{more}", names[..names.len().min(5)].join(", "))
}

/// The runs of digits and of other characters, each with whether it is digits.
pub fn pieces(stem: &str) -> impl Iterator<Item = (bool, &[u8])> {
    stem.as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
        .map(|piece| (piece[0].is_ascii_digit(), piece))
}

/// `natord` reads a number with leading zeros as a fraction, which would put 010 before 9.
pub fn without_padding(stem: &str) -> String {
    let trim = |piece: &[u8]| piece.iter().position(|&digit| digit != b'0').unwrap_or(piece.len() - 1);
    pieces(stem)
        .map(|(digits, piece)| String::from_utf8_lossy(&piece[if digits { trim(piece) } else { 0 }..]))
        .collect()
}
