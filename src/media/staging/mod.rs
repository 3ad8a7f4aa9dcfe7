//! Outputs are written under a temporary name and renamed when all are whole, so a failed run changes nothing.
//!
//! A live run cannot be repeated, so its outputs are published early and grow under their own names (`staged.rs`).

mod staged;

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

pub use staged::{INCOMPLETE, Staged, commit_all};

use super::listing::{entries, name_of};

/// How the names of our temporary files begin.
const MARK: &str = ".reprocs-";

/// An output that a run wants.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub flag: &'a str,
    pub path: &'a Path,
    /// For a folder, how our own files in it are named.
    pub folder: Option<Pattern>,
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

    fn files_in(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let is_own = |path: &PathBuf| {
            let name = name_of(path);
            let number =
                name.strip_prefix(self.prefix).and_then(|rest| rest.strip_suffix(self.extension)?.parse().ok());
            number.is_some_and(|number| self.name(number) == name) && !path.is_dir()
        };
        Ok(entries(folder)?.into_iter().filter(is_own).collect())
    }
}

/// Checks every output against the others, the inputs and what exists, and only then creates the temporary files.
pub fn stage_all(wanted: &[Wanted], inputs: &[PathBuf], overwrite: bool) -> Result<Vec<Staged>> {
    let identity = |path: &Path| {
        path.metadata().ok().filter(|found| found.is_file() || found.is_dir()).map(|found| (found.dev(), found.ino()))
    };
    let protected: HashSet<_> = inputs.iter().filter_map(|path| identity(path)).collect();
    let targets: Vec<PathBuf> = wanted
        .iter()
        .map(|output| if output.path.as_os_str() == "-" { "-".into() } else { resolve(output.path) })
        .collect();

    for (index, (output, target)) in wanted.iter().zip(&targets).enumerate() {
        let (flag, name) = (output.flag, output.path.display());
        let is_same =
            |other: &PathBuf| other == target || identity(other).is_some_and(|other| Some(other) == identity(target));
        if let Some(earlier) = targets[..index].iter().position(is_same).filter(|_| target.as_os_str() != "/dev/null") {
            bail!("{} and {flag} are the same output, {name}", wanted[earlier].flag);
        }
        if target.as_os_str() == "-" || is_descriptor(target) {
            continue;
        }
        let own_files =
            output.folder.filter(|_| target.is_dir()).map(|pattern| pattern.files_in(target)).transpose()?;
        let mut replaced = own_files.iter().flatten().chain([target]);
        ensure!(
            !replaced.any(|path| identity(path).is_some_and(|id| protected.contains(&id))),
            "{flag} {name} is the same as an input, which it would overwrite"
        );
        let occupied = match (output.folder, target.metadata()) {
            (Some(_), Ok(found)) if found.is_dir() => {
                entries(target)?.iter().any(|path| !name_of(path).starts_with(MARK))
            }
            (Some(_), Ok(_)) => bail!("{flag} {name} is a file, but a name with no extension stands for a folder"),
            (None, Ok(found)) if found.is_dir() => bail!("{flag} {name} is a folder, but must be a file"),
            (None, Ok(found)) => found.is_file(),
            (Some(_), Err(_)) => false,
            (None, Err(_)) => {
                let parent = target.parent().unwrap_or(target);
                let to_be_made =
                    wanted.iter().zip(&targets).any(|(other, path)| other.folder.is_some() && path.starts_with(parent));
                ensure!(parent.is_dir() || to_be_made, "cannot write {name}: there is no folder {}", parent.display());
                false
            }
        };
        ensure!(overwrite || !occupied, "{name} already exists; add --overwrite to replace it");
    }
    let stage = |(output, target): (&Wanted, PathBuf)| {
        Staged::new(output, target, overwrite).with_context(|| format!("cannot write {}", output.path.display()))
    };
    wanted.iter().zip(targets).map(stage).collect()
}

/// Stages a single file.
pub fn stage_file(flag: &str, path: &Path, inputs: &[PathBuf], overwrite: bool) -> Result<Staged> {
    Ok(stage_all(&[Wanted { flag, path, folder: None }], inputs, overwrite)?.remove(0))
}

/// Whether `path` is written as it is, since nothing can be renamed onto it.
pub fn is_pipe_or_device(path: &Path) -> bool {
    is_descriptor(path) || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Whether `path` stands for a file that the shell has opened, such as a log that is being added to.
fn is_descriptor(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|name| path.starts_with(name))
}

/// The absolute path with links followed, as far as it exists.
fn resolve(path: &Path) -> PathBuf {
    if is_pipe_or_device(path) {
        return path.to_owned();
    }
    let mut resolved = std::env::current_dir().unwrap_or_default();
    for component in path.components() {
        match component {
            Component::ParentDir => drop(resolved.pop()),
            Component::CurDir => {}
            _ => resolved.push(component),
        }
        // A link to a file that is yet to be made cannot be canonicalised.
        let dangling = || resolved.read_link().map(|destination| resolved.with_file_name("").join(destination));
        resolved = resolved.canonicalize().or_else(|_| dangling()).unwrap_or(resolved);
    }
    resolved
}
