//! Outputs are written under a temporary name and renamed when all are whole, so a failed run changes nothing.

use std::collections::HashSet;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::{ffi::OsStrExt, fs::MetadataExt, fs::PermissionsExt};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::listing::{entries, name_of};

const MARK: &str = ".reprocs-";

/// An output that a run wants.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub flag: &'a str,
    pub path: &'a Path,
    /// For a folder, how the names of our own files in it begin.
    pub folder_prefix: Option<&'static str>,
}

pub struct Staged {
    /// As the user gave it.
    pub name: PathBuf,
    target: PathBuf,
    kind: Kind,
    /// Held while the run lasts, which tells its temporary files from those of a killed run.
    _lock: Option<File>,
}

enum Kind {
    File(tempfile::TempPath),
    Folder(tempfile::TempDir, &'static str),
    /// A pipe or a device, which is written as it is.
    Direct,
    Stdout,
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
        if target.as_os_str() == "-" {
            continue;
        }
        let own_files =
            output.folder_prefix.filter(|_| target.is_dir()).map(|prefix| own_files(target, prefix)).transpose()?;
        let mut replaced = own_files.iter().flatten().chain([target]);
        ensure!(
            !replaced.any(|path| identity(path).is_some_and(|id| protected.contains(&id))),
            "{flag} {name} is the same as an input, which it would overwrite"
        );
        let occupied = match (output.folder_prefix, target.metadata()) {
            (Some(_), Ok(found)) if found.is_dir() => {
                entries(target)?.iter().any(|path| !name_of(path).starts_with(MARK))
            }
            (Some(_), Ok(_)) => bail!("{flag} {name} is a file, but a name with no extension stands for a folder"),
            (None, Ok(found)) if found.is_dir() => bail!("{flag} {name} is a folder, but must be a file"),
            (None, Ok(found)) => found.is_file(),
            (Some(_), Err(_)) => false,
            (None, Err(_)) => {
                let parent = target.parent().unwrap_or(target);
                let to_be_made = wanted
                    .iter()
                    .zip(&targets)
                    .any(|(other, path)| other.folder_prefix.is_some() && path.starts_with(parent));
                ensure!(parent.is_dir() || to_be_made, "cannot write {name}: there is no folder {}", parent.display());
                false
            }
        };
        ensure!(overwrite || !occupied, "{name} already exists; add --overwrite to replace it");
    }
    let stage = |(output, target): (&Wanted, PathBuf)| {
        Staged::new(output, target).with_context(|| format!("cannot write {}", output.path.display()))
    };
    wanted.iter().zip(targets).map(stage).collect()
}

/// Stages a single file.
pub fn stage_file(flag: &str, path: &Path, inputs: &[PathBuf], overwrite: bool) -> Result<Staged> {
    Ok(stage_all(&[Wanted { flag, path, folder_prefix: None }], inputs, overwrite)?.remove(0))
}

/// Gives every output its real name: folders first, as files may lie in them.
pub fn commit_all(mut outputs: Vec<Staged>) -> Result<()> {
    for output in outputs.iter().filter(|output| matches!(output.kind, Kind::File(_))) {
        // Some file systems report a full disk only now.
        File::open(output.path()).and_then(|file| file.sync_all()).with_context(|| output.trouble())?;
    }
    outputs.sort_by_key(|output| (!matches!(output.kind, Kind::Folder(..)), output.target.components().count()));
    outputs.into_iter().try_for_each(|output| {
        let trouble = output.trouble();
        output.commit().context(trouble)
    })
}

impl Staged {
    fn new(output: &Wanted, target: PathBuf) -> Result<Self> {
        let staged = |kind, lock| Self { name: output.path.to_owned(), target: target.clone(), kind, _lock: lock };
        if target.as_os_str() == "-" {
            return Ok(staged(Kind::Stdout, None));
        }
        if is_pipe_or_device(&target) {
            return Ok(staged(Kind::Direct, None));
        }
        let beside = target.ancestors().skip(1).find(|path| path.exists()).unwrap_or(&target);
        let prefix = temporary_prefix(&target);
        let mut builder = tempfile::Builder::new();
        builder.prefix(&prefix).suffix(".partial");
        let kind = match output.folder_prefix {
            None => {
                let permissions = target.metadata().map_or(Permissions::from_mode(0o666), |found| found.permissions());
                Kind::File(builder.permissions(permissions).tempfile_in(beside).map_err(without_path)?.into_temp_path())
            }
            Some(own) if target.is_dir() => {
                // Making one inside proves the folder writable, and is the only way on a file system of its own.
                let inside = builder.tempdir_in(&target).map_err(without_path)?;
                let same_device = beside.metadata()?.dev() == target.metadata()?.dev();
                Kind::Folder(builder.tempdir_in(beside).ok().filter(|_| same_device).unwrap_or(inside), own)
            }
            Some(own) => Kind::Folder(builder.tempdir_in(beside).map_err(without_path)?, own),
        };
        let mut staged = staged(kind, None);
        staged._lock = File::open(staged.path()).ok().filter(|file| file.try_lock().is_ok());
        Ok(staged)
    }

    /// Where to write for now.
    pub fn path(&self) -> &Path {
        match &self.kind {
            Kind::File(path) => path,
            Kind::Folder(folder, _) => folder.path(),
            Kind::Direct | Kind::Stdout => &self.target,
        }
    }

    pub fn create(&self) -> Result<File> {
        let file = match self.kind {
            Kind::Stdout => io::stdout().as_fd().try_clone_to_owned().map(File::from),
            _ => File::create(self.path()),
        };
        file.with_context(|| self.trouble())
    }

    /// Writes the whole file with `fill`.
    pub fn write_with(&self, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let mut out = io::BufWriter::new(self.create()?);
        fill(&mut out).and_then(|()| Ok(out.flush()?)).with_context(|| self.trouble())
    }

    /// How an error in writing this output begins.
    pub fn trouble(&self) -> String {
        format!("cannot write {}", self.name.display())
    }

    fn commit(self) -> Result<()> {
        let Some(parent) = self.target.parent().filter(|_| matches!(self.kind, Kind::File(_) | Kind::Folder(..)))
        else {
            return Ok(());
        };
        fs::create_dir_all(parent)?;
        match self.kind {
            Kind::File(path) => path.persist(&self.target).map_err(|failure| failure.error)?,
            Kind::Folder(folder, _) if !self.target.exists() => fs::rename(folder.path(), &self.target)?,
            Kind::Folder(folder, prefix) => {
                let fresh = entries(folder.path())?;
                for stale in own_files(&self.target, prefix)? {
                    if fresh.binary_search(&folder.path().join(name_of(&stale))).is_err() {
                        fs::remove_file(stale)?;
                    }
                }
                fresh.iter().try_for_each(|file| fs::rename(file, self.target.join(name_of(file))))?;
            }
            Kind::Direct | Kind::Stdout => {}
        }
        sweep(parent, &temporary_prefix(&self.target));
        Ok(())
    }
}

/// Whether `path` is written as it is, since nothing can be renamed onto it.
pub fn is_pipe_or_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// The temporary name in tempfile's message would only confuse.
fn without_path(error: io::Error) -> anyhow::Error {
    let message = error.to_string();
    anyhow::anyhow!("{}", message.split(" at path ").next().unwrap_or_default())
}

fn temporary_prefix(target: &Path) -> String {
    format!("{MARK}{:08x}-", crc32fast::hash(target.as_os_str().as_bytes()))
}

/// Removes what killed runs left of this output. A failure to do so harms nothing.
fn sweep(folder: &Path, prefix: &str) {
    for path in entries(folder).unwrap_or_default() {
        if name_of(&path).starts_with(prefix) && File::open(&path).is_ok_and(|file| file.try_lock().is_ok()) {
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).ok();
        }
    }
}

pub fn frame_file_name(prefix: &str, number: u64) -> String {
    format!("{prefix}{number:06}.png")
}

fn own_files(folder: &Path, prefix: &str) -> Result<Vec<PathBuf>> {
    let is_own = |path: &PathBuf| {
        let name = name_of(path);
        let number = name.strip_prefix(prefix).and_then(|rest| rest.strip_suffix(".png")?.parse().ok());
        number.is_some_and(|number| frame_file_name(prefix, number) == name) && !path.is_dir()
    };
    Ok(entries(folder)?.into_iter().filter(is_own).collect())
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
