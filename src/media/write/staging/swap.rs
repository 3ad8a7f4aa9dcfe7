//! Putting a new result in the place of an old one, by steps that can all be undone.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

#[derive(Default)]
pub struct Swap {
    steps: Vec<SwapStep>,
    /// Where the old result is, if there was one.
    pub previous: Option<PathBuf>,
}

enum SwapStep {
    Moved(PathBuf, PathBuf),
    Made(PathBuf),
}

impl Swap {
    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to).map(|()| self.steps.push(SwapStep::Moved(from.to_owned(), to.to_owned())))
    }

    pub fn make_folder(&mut self, path: &Path) -> io::Result<()> {
        fs::create_dir(path).map(|()| self.steps.push(SwapStep::Made(path.to_owned())))
    }

    /// Its name says enough if the disk has no room for its `text`.
    pub fn make_note(&mut self, path: &Path, text: &str) -> io::Result<()> {
        fs::File::create_new(path)?;
        self.steps.push(SwapStep::Made(path.to_owned()));
        fs::write(path, text).ok();
        Ok(())
    }

    /// Keeps `file` as `previous`. Where there are hard links, it also stays in place until it is replaced.
    pub fn set_aside(&mut self, file: &Path, previous: PathBuf) -> io::Result<()> {
        fs::hard_link(file, &previous).or_else(|_| fs::rename(file, &previous))?;
        self.steps.push(SwapStep::Moved(file.to_owned(), previous.clone()));
        self.previous = Some(previous);
        Ok(())
    }

    /// It stops at a move that fails, as the next could overwrite what that has left in place.
    pub fn undo(&self) -> io::Result<()> {
        self.steps.iter().rev().try_for_each(|step| {
            let (SwapStep::Moved(_, left) | SwapStep::Made(left)) = step;
            if let SwapStep::Moved(from, to) = step {
                fs::rename(to, from)?;
            }
            // Renaming one link of a file onto another leaves both.
            fs::remove_file(left).or_else(|_| fs::remove_dir(left)).ok();
            Ok(())
        })
    }
}

/// `bg.previous.mp4` for `bg.mp4`, which still plays; or `bg.previous-2.mp4` if that name is in use or `reserved`.
pub fn previous_name(target: &Path, reserved: &[PathBuf]) -> PathBuf {
    // Most file systems allow 255 bytes.
    const MAX_STEM: usize = 220;
    let stem = target.file_stem().unwrap_or_default().as_bytes();
    let name = |count: usize| {
        let mut name = OsStr::from_bytes(&stem[..stem.len().min(MAX_STEM)]).to_owned();
        name.push(if count == 1 { ".previous".to_owned() } else { format!(".previous-{count}") });
        target.extension().into_iter().for_each(|extension| name.extend([".".as_ref(), extension]));
        target.with_file_name(name)
    };
    let is_free = |name: &PathBuf| name.symlink_metadata().is_err() && !reserved.contains(name);
    (1..).map(name).find(is_free).unwrap_or_default()
}

/// Gives `fresh` the permissions of `old`, if there is one, and its owner as far as that is allowed.
pub fn copy_ownership(old: &Path, fresh: &Path) -> io::Result<()> {
    let Ok(old) = old.metadata() else { return Ok(()) };
    let chown = |user| std::os::unix::fs::chown(fresh, user, Some(old.gid()));
    chown(Some(old.uid())).or_else(|_| chown(None)).ok();
    // Some file systems have no permissions to set.
    fs::set_permissions(fresh, old.permissions()).or_else(|_| fresh.metadata().map(drop))
}
