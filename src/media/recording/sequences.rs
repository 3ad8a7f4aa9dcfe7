//! A benchmark's sequences: folders that have footage beside its ground truth, as CDnet's do.

use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::names::{entries, has_extension, is_video, name_of, stem_of};

/// Deep enough for a data set with categories.
const DEEPEST: usize = 6;

pub fn is_truth_folder(path: &Path) -> bool {
    name_of(path).to_lowercase().replace(['_', '-', ' '], "") == "groundtruth" && path.is_dir()
}

/// The folder with a sequence's ground truth.
pub fn truth_of(sequence: &Path) -> Option<PathBuf> {
    entries(sequence).ok()?.into_iter().find(|path| is_truth_folder(path))
}

/// The folder or the file named `input`, if `folder` is a sequence. Some benchmarks keep their ground truth secret.
pub fn input_of(folder: &Path) -> Option<PathBuf> {
    let all = entries(folder).ok()?;
    let named = || all.iter().filter(|path| stem_of(path) == "input");
    let is_file = |path: &&PathBuf| is_video(path) || has_extension(path, &["tif", "tiff", "npy", "mat"]);
    let input = named().find(|path| path.is_dir()).or_else(|| named().find(is_file))?;
    let is_mark = |path: &PathBuf| is_truth_folder(path) || ["temporalROI.txt", "ROI.bmp"].contains(&&*name_of(path));
    all.iter().any(is_mark).then(|| input.clone())
}

/// The folders that are sequences by this test, at or under `top`, in order.
pub fn sequences_under(top: &Path, is_sequence: impl Fn(&Path) -> bool) -> Vec<PathBuf> {
    let is_open = |entry: &walkdir::DirEntry| {
        entry.file_type().is_dir() && (entry.depth() == 0 || !name_of(entry.path()).starts_with('.'))
    };
    let mut folders =
        WalkDir::new(top).follow_links(true).max_depth(DEEPEST).sort_by_file_name().into_iter().filter_entry(is_open);
    let mut found = Vec::new();
    while let Some(entry) = folders.next() {
        if let Some(entry) = entry.ok().filter(|entry| is_sequence(entry.path())) {
            found.push(entry.into_path());
            folders.skip_current_dir();
        }
    }
    found
}
