//! Outputs are written under a temporary name and renamed when all are whole, so a failed run changes nothing.
//!
//! A live run cannot be repeated, so its outputs are published early and grow under their own names (`staged.rs`).

mod claim;
mod staged;
mod swap;
mod wanted;

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use claim::MadeFolders;
use staged::Shared;
pub use staged::{INCOMPLETE, Staged, commit_all, publish_all};
use wanted::{MARK, is_descriptor};
pub use wanted::{Pattern, Wanted, is_pipe_or_device};

use crate::names::{entries, name_of};

/// Checks every output against the others, the inputs and what exists, and only then creates the temporary files.
pub fn stage_all(wanted: &[Wanted], inputs: &[PathBuf], overwrite: bool) -> Result<Vec<Staged>> {
    let protected: HashSet<_> = inputs.iter().filter_map(|path| identity(path)).collect();
    let is_input = |path: &Path| identity(path).is_some_and(|id| protected.contains(&id));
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
        let own_files =
            output.folder.filter(|_| target.is_dir()).map(|pattern| pattern.files_in(target, 0)).transpose()?;
        let (own_files, is_stdout) = (own_files.unwrap_or_default(), target.as_os_str() == "-");
        ensure!(
            !is_input(if is_stdout { Path::new("/dev/stdout") } else { target })
                && !own_files.iter().any(|path| is_input(path)),
            "{flag} {name} is the same as an input, which it would overwrite"
        );
        // Whether a run that resumes would replace anything is known once its first frame is.
        if is_stdout || is_descriptor(target) || (output.resumes && !own_files.is_empty()) {
            continue;
        }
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
    let trouble = |output: &Wanted| format!("cannot write {}", output.path.display());
    // An output's lock lies beside it, so that every run looks for it in one place.
    let mut folders = MadeFolders::default();
    for (output, target) in wanted.iter().zip(&targets) {
        target.parent().map_or(Ok(()), |parent| folders.make(parent)).with_context(|| trouble(output))?;
    }
    let shared = Arc::new(Shared { overwrite, targets: targets.clone(), _folders: folders });
    let stage = |(output, target): (&Wanted, PathBuf)| {
        Staged::new(output, target, shared.clone(), is_input).with_context(|| trouble(output))
    };
    wanted.iter().zip(targets).map(stage).collect()
}

/// Stages a single file.
pub fn stage_file(flag: &str, path: &Path, inputs: &[PathBuf], overwrite: bool) -> Result<Staged> {
    Ok(stage_all(&[Wanted::file(flag, path)], inputs, overwrite)?.remove(0))
}

/// What tells a file or a folder from all others, however its path is spelt.
pub fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().filter(|found| found.is_file() || found.is_dir()).map(|found| (found.dev(), found.ino()))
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
