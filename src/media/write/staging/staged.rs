//! One output, on its way from a temporary name to its own.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, ensure};
use system::files::sync;

use super::claim::{Lock, MadeFolders, PARTIAL, clear_leftovers, prefix_for, remove};
use super::swap::{Swap, copy_ownership, previous_name};
use super::wanted::{Pattern, Wanted, is_pipe_or_device};
use crate::names::{entries, name_of};

/// Lies in a folder while its files are being replaced, and so shows that a run was killed just then.
pub const INCOMPLETE: &str = "INCOMPLETE.txt";

pub struct Staged {
    /// As the user gave it.
    pub name: PathBuf,
    target: PathBuf,
    kind: StagedKind,
    /// A folder's files that are numbered below this are not touched.
    first_number: OnceLock<u64>,
    /// Set once it is under its own name.
    published: OnceLock<Swap>,
    _locks: Vec<Lock>,
    // Declared last, since its folders hold the temporary files and the locks.
    shared: Arc<Shared>,
}

/// What the outputs of one run have in common.
pub(super) struct Shared {
    pub overwrite: bool,
    pub targets: Vec<PathBuf>,
    pub _folders: MadeFolders,
}

enum StagedKind {
    File(tempfile::TempPath),
    Folder(tempfile::TempDir, Pattern),
    /// A pipe or a device, which is written as it is.
    Direct,
    Stdout,
}

/// Gives every output its real name, and removes the earlier results. If one fails, all stay as they were.
pub fn commit_all(outputs: Vec<Staged>) -> Result<()> {
    publish_all(&outputs)?;
    outputs.iter().filter_map(Staged::previous).for_each(remove);
    Ok(())
}

/// Gives every output its real name, and keeps the earlier results beside them.
pub fn publish_all(outputs: &[Staged]) -> Result<()> {
    for output in outputs.iter().filter(|output| matches!(output.kind, StagedKind::File(_))) {
        // Some file systems report a full disk only now.
        File::open(output.path()).and_then(|file| sync(&file)).with_context(|| output.trouble())?;
    }
    let waiting: Vec<&Staged> = outputs.iter().filter(|output| !output.is_published()).collect();
    let published = waiting.iter().try_for_each(|output| output.publish());
    // An earlier result that cannot be put back is still beside its name.
    published.inspect_err(|_| waiting.iter().rev().for_each(|output| drop(output.withdraw())))
}

impl Staged {
    /// The folder that is to hold `target` must exist. `is_input` tells the files that must not be cleared away.
    pub(super) fn new(
        output: &Wanted,
        target: PathBuf,
        shared: Arc<Shared>,
        is_input: impl Fn(&Path) -> bool,
    ) -> Result<Self> {
        let (name, mut locks) = (output.path.to_owned(), Vec::new());
        let (beside, prefix) = (target.parent().unwrap_or(&target), prefix_for(&target));
        let mut claim = |folder: &Path, prefix: &str| {
            locks.extend(Lock::take(folder, prefix)?);
            clear_leftovers(folder, prefix, &is_input);
            anyhow::Ok(())
        };
        let temporary_folder =
            |folder, prefix| tempfile::Builder::new().prefix(prefix).suffix(PARTIAL).tempdir_in(folder);
        // Within a folder its own name may not be known: it may be mounted under several.
        let inner_prefix = prefix_for(Path::new(""));
        let kind = match output.folder {
            _ if target.as_os_str() == "-" || target == Path::new("/dev/stdout") => StagedKind::Stdout,
            _ if is_pipe_or_device(&target) => StagedKind::Direct,
            None => {
                claim(beside, &prefix)?;
                let permissions = target.metadata().map_or(Permissions::from_mode(0o666), |found| found.permissions());
                let writable = Permissions::from_mode(permissions.mode() | 0o600);
                let file =
                    tempfile::Builder::new().prefix(&prefix).suffix(PARTIAL).permissions(writable).tempfile_in(beside);
                StagedKind::File(file.map_err(without_path)?.into_temp_path())
            }
            Some(own) if target.is_dir() => {
                claim(beside, &prefix)?;
                claim(&target, &inner_prefix)?;
                // Making one inside proves the folder writable, and is the only way on a file system of its own.
                let inside = temporary_folder(&*target, &inner_prefix).map_err(without_path)?;
                let same_device = beside.metadata()?.dev() == target.metadata()?.dev();
                StagedKind::Folder(
                    temporary_folder(beside, &prefix).ok().filter(|_| same_device).unwrap_or(inside),
                    own,
                )
            }
            Some(own) => {
                claim(beside, &prefix)?;
                StagedKind::Folder(temporary_folder(beside, &prefix).map_err(without_path)?, own)
            }
        };
        Ok(Self {
            name,
            target,
            kind,
            first_number: OnceLock::new(),
            published: OnceLock::new(),
            _locks: locks,
            shared,
        })
    }

    /// Says that a folder's files begin at this number, so that those of an earlier run before it are kept.
    pub fn resume_at(&self, number: u64) -> Result<()> {
        self.first_number.get_or_init(|| number);
        let is_free = self.shared.overwrite || self.replaced()?.is_empty();
        ensure!(is_free, "{} already exists; add --overwrite to replace it", self.name.display());
        Ok(())
    }

    /// The files of an earlier result that it would replace.
    fn replaced(&self) -> Result<Vec<PathBuf>> {
        Ok(match &self.kind {
            StagedKind::File(_) if self.target.exists() => vec![self.target.clone()],
            StagedKind::Folder(_, pattern) if self.target.exists() => {
                pattern.files_in(&self.target, self.first_number.get().copied().unwrap_or(0))?
            }
            _ => Vec::new(),
        })
    }

    /// Where the earlier result is kept, once this one is published.
    pub fn previous(&self) -> Option<&Path> {
        self.published.get()?.previous.as_deref()
    }

    /// Where to write for now.
    pub fn path(&self) -> &Path {
        match &self.kind {
            StagedKind::File(path) if !self.is_published() => path,
            StagedKind::Folder(folder, _) if !self.is_published() => folder.path(),
            _ => &self.target,
        }
    }

    /// Where it will be, as an absolute path.
    pub fn target(&self) -> &Path {
        &self.target
    }

    /// Whether it is a pipe or the like, in which nothing can be written again.
    pub fn is_stream(&self) -> bool {
        matches!(self.kind, StagedKind::Direct | StagedKind::Stdout)
    }

    /// Whether it can be read while it is being written.
    pub fn is_published(&self) -> bool {
        self.published.get().is_some()
    }

    pub fn create(&self) -> Result<File> {
        let file = match self.kind {
            StagedKind::Stdout => io::stdout().as_fd().try_clone_to_owned().map(File::from),
            StagedKind::Direct => File::options().append(true).open(self.path()),
            _ => File::create(self.path()),
        };
        file.with_context(|| self.trouble())
    }

    /// Writes the whole file with `fill`. One that is published is replaced in one step.
    pub fn write_with(&self, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let write = || {
            let temporary = match &self.kind {
                StagedKind::File(temporary) if self.is_published() => Some(temporary),
                _ => None,
            };
            let mut out = io::BufWriter::new(match temporary {
                Some(temporary) => File::create(temporary)?,
                None => self.create().map_err(|error| anyhow::anyhow!("{}", error.root_cause()))?,
            });
            fill(&mut out)?;
            out.flush()?;
            if let Some(temporary) = temporary {
                sync(out.get_ref())?;
                copy_ownership(&self.target, temporary)?;
                fs::rename(temporary, &self.target)?;
            }
            anyhow::Ok(())
        };
        write().with_context(|| self.trouble())
    }

    /// How an error in writing this output begins.
    pub fn trouble(&self) -> String {
        format!("cannot write {}", self.name.display())
    }

    /// Puts it under its own name now, and keeps an earlier result beside it. If that fails, nothing has changed.
    pub fn publish(&self) -> Result<()> {
        if self.is_published() || self.is_stream() {
            return Ok(());
        }
        let mut swap = Swap::default();
        self.swap_in(&mut swap).inspect_err(|_| drop(swap.undo())).with_context(|| self.trouble())?;
        self.published.get_or_init(|| swap);
        Ok(())
    }

    /// Undoes [`publish`](Self::publish).
    pub fn withdraw(&self) -> Result<()> {
        Ok(self.published.get().map_or(Ok(()), Swap::undo)?)
    }

    fn swap_in(&self, swap: &mut Swap) -> Result<()> {
        let (target, replaced) = (&self.target, self.replaced()?);
        ensure!(
            self.shared.overwrite || replaced.is_empty(),
            "it was made by something else during this run; add --overwrite to replace it"
        );
        match &self.kind {
            StagedKind::File(fresh) => {
                ensure!(!target.is_dir(), "a folder has taken its name during this run");
                if !replaced.is_empty() {
                    copy_ownership(target, fresh)?;
                    swap.set_aside(target, previous_name(target, &self.shared.targets))?;
                }
                swap.rename(fresh, target)?;
            }
            StagedKind::Folder(fresh, _) if !target.exists() => swap.rename(fresh.path(), target)?,
            StagedKind::Folder(fresh, _) => self.swap_files(swap, fresh.path(), &replaced)?,
            StagedKind::Direct | StagedKind::Stdout => {}
        }
        Ok(())
    }

    /// The folder may hold other files too, so ours are moved one by one.
    fn swap_files(&self, swap: &mut Swap, fresh: &Path, replaced: &[PathBuf]) -> Result<()> {
        let (sign, files) = (self.target.join(INCOMPLETE), entries(fresh)?);
        let in_target = |file: &Path| self.target.join(name_of(file));
        files.iter().try_for_each(|file| copy_ownership(&in_target(file), file))?;
        if !sign.exists() {
            swap.make_note(&sign, "reprocs was stopped while it replaced the files here. Run it again.\n")?;
        }
        if !replaced.is_empty() {
            // Beside the temporary folder, which is known to be on the same file system.
            let previous = previous_name(&fresh.with_file_name(name_of(&self.target)), &self.shared.targets);
            swap.make_folder(&previous)?;
            replaced.iter().try_for_each(|file| swap.rename(file, &previous.join(name_of(file))))?;
            swap.previous = Some(previous);
        }
        files.iter().try_for_each(|file| swap.rename(file, &in_target(file)))?;
        // It goes with the temporary folder, unless the swap is undone.
        Ok(swap.rename(&sign, &fresh.join(INCOMPLETE))?)
    }
}

/// The temporary name in tempfile's message would only confuse.
fn without_path(error: io::Error) -> anyhow::Error {
    let message = error.to_string();
    anyhow::anyhow!("{}", message.split(" at path ").next().unwrap_or_default())
}
