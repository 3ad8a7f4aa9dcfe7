//! An output as it is asked for, and the names of our own files.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::names::{entries, name_of};

/// How the names of our temporary files begin.
pub const MARK: &str = ".reprocs-";

/// An output that a run wants.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub flag: &'a str,
    pub path: &'a Path,
    /// For a folder, how our own files in it are named.
    pub folder: Option<Pattern>,
    /// Whether it goes on from the files that its folder holds.
    pub resumes: bool,
}

impl<'a> Wanted<'a> {
    pub fn file(flag: &'a str, path: &'a Path) -> Self {
        Self { flag, path, folder: None, resumes: false }
    }
}

/// Names such as `bin000001.png`.
#[derive(Clone, Copy)]
pub struct Pattern {
    pub prefix: &'static str,
    pub extension: &'static str,
}

impl Pattern {
    pub const fn of_frames(prefix: &'static str) -> Self {
        Self { prefix, extension: ".png" }
    }

    pub fn name(&self, number: u64) -> String {
        format!("{}{number:06}{}", self.prefix, self.extension)
    }

    /// Those with the number `first` or a later one.
    pub(super) fn files_in(&self, folder: &Path, first: u64) -> Result<Vec<PathBuf>> {
        let is_own = |path: &PathBuf| {
            let name = name_of(path);
            let number =
                name.strip_prefix(self.prefix).and_then(|rest| rest.strip_suffix(self.extension)?.parse().ok());
            number.is_some_and(|number| number >= first && self.name(number) == name) && !path.is_dir()
        };
        Ok(entries(folder)?.into_iter().filter(is_own).collect())
    }
}

/// Whether `path` is written as it is, since nothing can be renamed onto it.
pub fn is_pipe_or_device(path: &Path) -> bool {
    is_descriptor(path) || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Whether `path` stands for a file that the shell has opened, such as a log that is being added to.
pub fn is_descriptor(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|name| path.starts_with(name))
}
