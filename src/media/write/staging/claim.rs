//! Keeping other runs from an output, and clearing away what killed runs have left.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};

use super::wanted::MARK;
use crate::names::{entries, name_of};

pub const PARTIAL: &str = ".partial";
const LOCK: &str = "lock";
/// A run that is clearing up holds another's lock for an instant, so a lock is tried several times.
const LOCK_TRIES: usize = 10;
const LOCK_PAUSE: Duration = Duration::from_millis(20);

/// How the names of an output's lock and temporary files begin. It is the same by whatever path the folder is reached.
pub fn prefix_for(name: &Path) -> String {
    format!("{MARK}{:08x}-", crc32fast::hash(name.file_name().unwrap_or_default().as_bytes()))
}

/// The system releases it if the run is killed.
pub struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    /// `None` where files cannot be made or locked.
    pub fn take(folder: &Path, prefix: &str) -> Result<Option<Self>> {
        for _ in 0..LOCK_TRIES {
            match Self::try_take(folder, prefix) {
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
                taken => return Ok(taken.ok()),
            }
        }
        bail!("another run is writing it")
    }

    fn try_take(folder: &Path, prefix: &str) -> Result<Self, TryLockError> {
        let path = folder.join(format!("{prefix}{LOCK}"));
        loop {
            // Another user's lock can be read, and that is enough to try it.
            let file = File::options().append(true).create(true).open(&path).or_else(|_| File::open(&path));
            let file = file.map_err(TryLockError::Error)?;
            match file.try_lock() {
                // The run that held it may have removed it meanwhile.
                Ok(()) if file.metadata().map_err(TryLockError::Error)?.nlink() == 0 => {}
                Ok(()) => return Ok(Self { path, _file: file }),
                Err(TryLockError::WouldBlock) => return Err(TryLockError::WouldBlock),
                Err(error) => {
                    fs::remove_file(&path).ok();
                    return Err(error);
                }
            }
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}

/// Removes the temporary files in `folder` that no living run holds, but none that `is_needed`. The caller has just
/// claimed the prefix `own`.
pub fn clear_leftovers(folder: &Path, own: &str, is_needed: impl Fn(&Path) -> bool) {
    let mut by_prefix = BTreeMap::<String, Vec<PathBuf>>::new();
    for path in entries(folder).unwrap_or_default() {
        let name = name_of(&path);
        let Some((prefix, rest)) = name.split_at_checked(own.len()).filter(|_| name.starts_with(MARK)) else {
            continue;
        };
        if rest == LOCK || rest.ends_with(PARTIAL) {
            by_prefix.entry(prefix.to_owned()).or_default().extend((rest != LOCK).then_some(path));
        }
    }
    // They were listed before the lock was tried, so none belongs to a run that has begun since.
    for (_, paths) in by_prefix.iter().filter(|(prefix, _)| *prefix == own || Lock::try_take(folder, prefix).is_ok()) {
        paths.iter().filter(|path| !is_needed(path)).for_each(|path| remove(path));
    }
}

/// A failure to remove what is no longer needed harms nothing.
pub fn remove(path: &Path) {
    fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).ok();
}

/// Folders that were made to hold outputs. Those that are still empty when the run ends are removed.
#[derive(Default)]
pub struct MadeFolders(Vec<PathBuf>);

impl MadeFolders {
    pub fn make(&mut self, folder: &Path) -> io::Result<()> {
        let is_missing = |path: &&Path| path.is_absolute() && !path.exists();
        self.0.extend(folder.ancestors().take_while(is_missing).map(Path::to_owned));
        self.0.sort();
        // A file in its place gets a clearer error from what is made in it.
        if folder.exists() { Ok(()) } else { fs::create_dir_all(folder) }
    }
}

impl Drop for MadeFolders {
    fn drop(&mut self) {
        self.0.iter().rev().for_each(|folder| drop(fs::remove_dir(folder)));
    }
}
