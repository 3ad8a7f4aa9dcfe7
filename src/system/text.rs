//! Small text files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::UTF_8;

/// Reads UTF-8, or UTF-16 if a byte-order mark says so.
pub fn read(path: &Path) -> Result<String> {
    read_up_to(path, 1)
}

/// The same for a file of up to so many `mebibytes`.
pub fn read_up_to(path: &Path, mebibytes: usize) -> Result<String> {
    let (mut bytes, max) = (Vec::new(), (mebibytes as u64) << 20);
    let reading = File::open(path).and_then(|file| file.take(max + 1).read_to_end(&mut bytes));
    reading.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        bytes.len() as u64 <= max,
        "{} is larger than the limit of {mebibytes} MiB for a text file",
        path.display()
    );
    Ok(UTF_8.decode(&bytes).0.into_owned())
}
