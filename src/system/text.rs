//! Small text files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs::UTF_8;

const MAX_BYTES: u64 = 1 << 20;

/// Reads UTF-8, or UTF-16 if a byte-order mark says so.
pub fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let reading = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    reading.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "{} is larger than the limit of 1 MiB for a text file", path.display());
    Ok(UTF_8.decode(&bytes).0.into_owned())
}
