//! Outputs are written under a temporary name and renamed when all are whole, so a failed run changes nothing.
//!
//! A live run cannot be repeated, so its outputs are published early and grow under their own names (`staged.rs`).

mod staged;
mod wanted;

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

pub use staged::{INCOMPLETE, Staged, commit_all};
use wanted::{MARK, is_descriptor};
pub use wanted::{Pattern, Wanted, is_pipe_or_device};

use crate::media::names::{entries, name_of};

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
