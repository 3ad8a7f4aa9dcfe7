//! One output, on its way from a temporary name to its own.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::{ffi::OsStrExt, fs::MetadataExt, fs::PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result, bail, ensure};

use super::wanted::{MARK, Pattern, Wanted, is_pipe_or_device};
use crate::media::names::{entries, name_of};
use crate::system::files::sync;

/// Lies in a folder while its files are being replaced, and so shows that a run was killed just then.
pub const INCOMPLETE: &str = "INCOMPLETE.txt";

pub struct Staged {
    /// As the user gave it.
    pub name: PathBuf,
    target: PathBuf,
    kind: Kind,
    overwrite: bool,
    /// Set once it is under its own name, to where the earlier result went if there was one.
    published: OnceLock<Option<PathBuf>>,
    _lock: Option<Lock>,
}

enum Kind {
    File(tempfile::TempPath),
    Folder(tempfile::TempDir, Pattern),
    /// A pipe or a device, which is written as it is.
    Direct,
    Stdout,
}

/// Keeps other runs from the same output. The system releases it if this one is killed.
struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    /// `None` where files cannot be locked.
    fn take(path: PathBuf) -> Result<Option<Self>> {
        loop {
            let Ok(file) = File::options().append(true).create(true).open(&path) else { return Ok(None) };
            match file.try_lock() {
                Err(fs::TryLockError::WouldBlock) => bail!("another run is writing it"),
                // The run that held it may have removed it meanwhile.
                Ok(()) if file.metadata()?.nlink() == 0 => {}
                _ => return Ok(Some(Self { path, _file: file })),
            }
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}

/// Gives every output its real name: folders first, as files may lie in them.
pub fn commit_all(mut outputs: Vec<Staged>) -> Result<()> {
    for output in outputs.iter().filter(|output| matches!(output.kind, Kind::File(_))) {
        // Some file systems report a full disk only now.
        File::open(output.path()).and_then(|file| sync(&file)).with_context(|| output.trouble())?;
        output.check_vacant().with_context(|| output.trouble())?;
    }
    outputs.sort_by_key(|output| (!matches!(output.kind, Kind::Folder(..)), output.target.components().count()));
    outputs.into_iter().try_for_each(|output| output.commit().with_context(|| output.trouble()))
}

impl Staged {
    pub(super) fn new(output: &Wanted, target: PathBuf, overwrite: bool) -> Result<Self> {
        let staged = |kind, lock| Self {
            name: output.path.to_owned(),
            target: target.clone(),
            kind,
            overwrite,
            published: OnceLock::new(),
            _lock: lock,
        };
        if target.as_os_str() == "-" || target == Path::new("/dev/stdout") {
            return Ok(staged(Kind::Stdout, None));
        }
        if is_pipe_or_device(&target) {
            return Ok(staged(Kind::Direct, None));
        }
        let beside = target.ancestors().skip(1).find(|path| path.exists()).unwrap_or(&target);
        let prefix = temporary_prefix(&target);
        let lock = Lock::take(beside.join(format!("{prefix}lock")))?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(&prefix).suffix(".partial");
        let kind = match output.folder {
            None => {
                let permissions = target.metadata().map_or(Permissions::from_mode(0o666), |found| found.permissions());
                let writable = Permissions::from_mode(permissions.mode() | 0o600);
                Kind::File(builder.permissions(writable).tempfile_in(beside).map_err(without_path)?.into_temp_path())
            }
            Some(own) if target.is_dir() => {
                // Making one inside proves the folder writable, and is the only way on a file system of its own.
                let inside = builder.tempdir_in(&target).map_err(without_path)?;
                let same_device = beside.metadata()?.dev() == target.metadata()?.dev();
                Kind::Folder(builder.tempdir_in(beside).ok().filter(|_| same_device).unwrap_or(inside), own)
            }
            Some(own) => Kind::Folder(builder.tempdir_in(beside).map_err(without_path)?, own),
        };
        Ok(staged(kind, lock))
    }

    /// Where to write for now.
    pub fn path(&self) -> &Path {
        match &self.kind {
            Kind::File(path) if !self.is_published() => path,
            Kind::Folder(folder, _) if !self.is_published() => folder.path(),
            _ => &self.target,
        }
    }

    /// Where it will be, as an absolute path.
    pub fn target(&self) -> &Path {
        &self.target
    }

    /// Whether it is a pipe or the like, in which nothing can be written again.
    pub fn is_stream(&self) -> bool {
        matches!(self.kind, Kind::Direct | Kind::Stdout)
    }

    /// Whether it can be read while it is being written.
    pub fn is_published(&self) -> bool {
        self.published.get().is_some()
    }

    pub fn create(&self) -> Result<File> {
        let file = match self.kind {
            Kind::Stdout => io::stdout().as_fd().try_clone_to_owned().map(File::from),
            Kind::Direct => File::options().append(true).open(self.path()),
            _ => File::create(self.path()),
        };
        file.with_context(|| self.trouble())
    }

    /// Writes the whole file with `fill`. One that is published is replaced in one step.
    pub fn write_with(&self, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let write = || {
            let temporary = match &self.kind {
                Kind::File(temporary) if self.is_published() => Some(temporary),
                _ => None,
            };
            let mut out = io::BufWriter::new(match temporary {
                Some(temporary) => File::create(temporary)?,
                None => self.create().map_err(|error| anyhow::anyhow!("{}", error.root_cause()))?,
            });
            fill(&mut out)?;
            out.flush()?;
            temporary
                .map_or(Ok(()), |temporary| sync(out.get_ref()).and_then(|()| replace(temporary, &self.target)))?;
            anyhow::Ok(())
        };
        write().with_context(|| self.trouble())
    }

    /// How an error in writing this output begins.
    pub fn trouble(&self) -> String {
        format!("cannot write {}", self.name.display())
    }

    /// Puts it under its own name now. An earlier result is kept beside it until the run has ended well.
    pub fn publish(&self) -> Result<()> {
        let publish = || {
            self.check_vacant()?;
            fs::create_dir_all(self.target.parent().unwrap_or(&self.target))?;
            let kept =
                (1..).map(|count| previous_name(&self.target, count)).find(|name| !name.exists()).unwrap_or_default();
            match &self.kind {
                Kind::File(temporary) => {
                    if self.target.exists() {
                        copy_ownership(&self.target, temporary)?;
                        fs::rename(&self.target, &kept)?;
                    }
                    fs::rename(temporary, &self.target)?;
                }
                Kind::Folder(_, pattern) => {
                    fs::create_dir_all(&self.target)?;
                    move_into(&kept, &pattern.files_in(&self.target)?)?;
                }
                Kind::Direct | Kind::Stdout => {}
            }
            anyhow::Ok(kept.exists().then_some(kept))
        };
        if !self.is_published() && !self.is_stream() {
            self.published.set(publish().with_context(|| self.trouble())?).ok();
        }
        Ok(())
    }

    /// Undoes [`publish`](Self::publish), for a run that has produced nothing.
    pub fn withdraw(&self) -> Result<()> {
        match (&self.kind, self.published.get()) {
            (Kind::File(_), Some(Some(kept))) => fs::rename(kept, &self.target)?,
            (Kind::File(_), Some(None)) => fs::remove_file(&self.target)?,
            (Kind::Folder(..), Some(Some(kept))) => {
                move_into(&self.target, &entries(kept)?).and_then(|()| fs::remove_dir(kept))?
            }
            (Kind::Folder(..), Some(None)) => drop(fs::remove_dir(&self.target)),
            _ => {}
        }
        Ok(())
    }

    fn check_vacant(&self) -> Result<()> {
        let is_taken = matches!(self.kind, Kind::File(_)) && !self.is_published() && self.target.exists();
        ensure!(
            self.overwrite || !is_taken,
            "it was made by something else during this run; add --overwrite to replace it"
        );
        Ok(())
    }

    fn commit(&self) -> Result<()> {
        let Some(parent) = self.target.parent().filter(|_| !self.is_stream()) else { return Ok(()) };
        fs::create_dir_all(parent)?;
        match (&self.kind, self.published.get()) {
            (_, Some(kept)) => kept.iter().for_each(|kept| remove(kept)),
            (Kind::File(path), None) => replace(path, &self.target)?,
            (Kind::Folder(folder, _), None) if !self.target.exists() => fs::rename(folder.path(), &self.target)?,
            (Kind::Folder(folder, pattern), None) => {
                let sign = self.target.join(INCOMPLETE);
                fs::write(&sign, "reprocs was stopped while it replaced the files here. Run it again.\n")?;
                let fresh = entries(folder.path())?;
                for stale in pattern.files_in(&self.target)? {
                    if fresh.binary_search(&folder.path().join(name_of(&stale))).is_err() {
                        fs::remove_file(stale)?;
                    }
                }
                fresh.iter().try_for_each(|file| replace(file, &self.target.join(name_of(file))))?;
                fs::remove_file(sign)?;
            }
            (Kind::Direct | Kind::Stdout, None) => {}
        }
        // What killed runs have left of this output.
        let prefix = temporary_prefix(&self.target);
        let is_left_over = |path: &&PathBuf| name_of(path).starts_with(&prefix) && name_of(path).ends_with(".partial");
        entries(parent).unwrap_or_default().iter().filter(is_left_over).for_each(|path| remove(path));
        Ok(())
    }
}

/// `bg.previous.mp4` for `bg.mp4`, which still plays. One that a killed run has left is not touched.
fn previous_name(target: &Path, count: usize) -> PathBuf {
    let mut name = target.file_stem().unwrap_or_default().to_owned();
    name.push(if count == 1 { ".previous".to_owned() } else { format!(".previous-{count}") });
    if let Some(extension) = target.extension() {
        name.push(".");
        name.push(extension);
    }
    target.with_file_name(name)
}

fn replace(fresh: &Path, target: &Path) -> io::Result<()> {
    copy_ownership(target, fresh)?;
    fs::rename(fresh, target)
}

/// Gives `fresh` the permissions of `old`, if there is one, and its owner as far as that is allowed.
fn copy_ownership(old: &Path, fresh: &Path) -> io::Result<()> {
    let Ok(old) = old.metadata() else { return Ok(()) };
    let chown = |user| std::os::unix::fs::chown(fresh, user, Some(old.gid()));
    chown(Some(old.uid())).or_else(|_| chown(None)).ok();
    // Some file systems have no permissions to set.
    fs::set_permissions(fresh, old.permissions()).or_else(|_| fresh.metadata().map(drop))
}

fn move_into(folder: &Path, files: &[PathBuf]) -> io::Result<()> {
    files
        .iter()
        .try_for_each(|file| fs::create_dir_all(folder).and_then(|()| fs::rename(file, folder.join(name_of(file)))))
}

/// A failure to remove what is no longer needed harms nothing.
fn remove(path: &Path) {
    fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).ok();
}

/// The temporary name in tempfile's message would only confuse.
fn without_path(error: io::Error) -> anyhow::Error {
    let message = error.to_string();
    anyhow::anyhow!("{}", message.split(" at path ").next().unwrap_or_default())
}

fn temporary_prefix(target: &Path) -> String {
    format!("{MARK}{:08x}-", crc32fast::hash(target.as_os_str().as_bytes()))
}
