//! Temporary files, and getting a file onto its disk.

use std::fs::File;
use std::io;

/// It has no name, and vanishes with the process.
pub fn scratch_file() -> io::Result<File> {
    tempfile::tempfile().map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", scratch_trouble())))
}

pub fn scratch_trouble() -> String {
    format!("cannot use the temporary folder {} (TMPDIR names another)", std::env::temp_dir().display())
}

/// Where a file system cannot sync, as SMB from a Mac cannot, the file is as safe as it can be made.
pub fn sync(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

fn is_unsupported(error: &io::Error) -> bool {
    let answers = [libc::ENOTSUP, libc::EOPNOTSUPP, libc::ENOSYS, libc::EINVAL, libc::ENOTTY];
    error.raw_os_error().is_some_and(|code| answers.contains(&code))
}
