//! Finding the videos and pictures under a folder.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use walkdir::{DirEntry, WalkDir};

use super::sequences::is_truth_folder;
use crate::Journal;
use crate::names::{is_picture, is_video, name_of, stem_of};

/// The most files of any kind under a folder, and how deep its subfolders may go.
pub const MAX_FILES: usize = 200_000;
pub const DEEPEST: usize = 16;

/// Folders that systems keep for themselves.
const SYSTEM_FOLDERS: [&str; 5] = ["@eaDir", "#recycle", "$RECYCLE.BIN", "System Volume Information", "lost+found"];
/// How the names of the files in our own output folders begin.
const OUR_NAMES: [&str; 5] = ["bg", "fg", "bin", "preview", "event"];

#[derive(Default)]
pub struct Found {
    /// Files that were named one by one, and are taken for videos.
    pub named: Vec<PathBuf>,
    pub videos: Vec<PathBuf>,
    pub pictures: Vec<PathBuf>,
    /// What earlier runs wrote.
    pub ours: Vec<PathBuf>,
    pub others: Vec<PathBuf>,
    /// So that a file that links lead to twice is read once.
    seen: HashSet<(u64, u64)>,
}

impl Found {
    /// Adds all that is under `top`. Hidden files and folders are passed over, and so is ground truth.
    pub fn walk(&mut self, top: &Path, journal: &Journal) -> Result<()> {
        let mut entries = WalkDir::new(top).follow_links(true).sort_by_file_name().into_iter();
        while let Some(entry) = entries.next() {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) if error.loop_ancestor().is_some() => continue,
                Err(error) if error.depth() == 0 => bail!("cannot read the folder {}: {error}", top.display()),
                Err(error) => {
                    let path = error.path().unwrap_or(top).to_owned();
                    if is_video(&path) {
                        self.videos.push(path);
                    } else if path.is_dir() {
                        journal.damage(format!("a folder is skipped: {error}"));
                    }
                    continue;
                }
            };
            let is_folder = entry.file_type().is_dir();
            if entry.depth() > 0 && is_hidden(&entry) || !self.is_new(&entry) {
                if is_folder {
                    entries.skip_current_dir();
                }
            } else if is_folder {
                let name = entry.path().display();
                ensure!(
                    entry.depth() <= DEEPEST,
                    "{name} lies more than {DEEPEST} folders deep; name a folder nearer to it"
                );
            } else {
                self.add(entry);
                let count = self.videos.len() + self.pictures.len() + self.ours.len() + self.others.len();
                ensure!(count <= MAX_FILES, "{} holds more than {MAX_FILES} files; name a part of it", top.display());
            }
        }
        Ok(())
    }

    /// Hard links are files in their own right, so only folders and symbolic links are checked.
    fn is_new(&mut self, entry: &DirEntry) -> bool {
        if entry.file_type().is_dir() {
            return entry.path().metadata().ok().is_none_or(|found| self.seen.insert((found.dev(), found.ino())));
        }
        let top = entry
            .path()
            .ancestors()
            .nth(entry.depth())
            .filter(|_| entry.path_is_symlink())
            .and_then(|top| top.canonicalize().ok());
        top.is_none_or(|top| {
            !entry.path().canonicalize().is_ok_and(|target| target.starts_with(top) && is_video(&target))
        })
    }

    fn add(&mut self, entry: DirEntry) {
        let (is_deep, is_file) = (entry.depth() > 1, entry.file_type().is_file());
        let path = entry.into_path();
        let stem = stem_of(&path);
        let is_numbered = |rest: &str| rest.len() == 6 && rest.bytes().all(|byte| byte.is_ascii_digit());
        let kind = match (is_video(&path), is_picture(&path)) {
            (false, false) => &mut self.others,
            _ if !is_file => &mut self.others,
            _ if is_deep && OUR_NAMES.iter().any(|name| stem.strip_prefix(name).is_some_and(is_numbered)) => {
                &mut self.ours
            }
            (true, _) => &mut self.videos,
            _ => &mut self.pictures,
        };
        kind.push(path);
    }
}

fn is_hidden(entry: &DirEntry) -> bool {
    let name = name_of(entry.path());
    name.starts_with('.') || SYSTEM_FOLDERS.contains(&name.as_str()) || is_truth_folder(entry.path())
}

/// Whether `pictures` are the footage, and the `videos` strays. Otherwise they are snapshots, of which a video may have
/// a few.
pub fn are_frames(pictures: &[PathBuf], videos: &[PathBuf], most_snapshots: usize) -> bool {
    let stems: HashSet<String> = videos.iter().map(|path| stem_of(path)).collect();
    let unmatched = pictures.iter().filter(|path| !stems.contains(&stem_of(path))).count();
    match videos.len() {
        0 => !pictures.is_empty(),
        1 => unmatched >= most_snapshots.min(10),
        count => unmatched > most_snapshots * count,
    }
}
