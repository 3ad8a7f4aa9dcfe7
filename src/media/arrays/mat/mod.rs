//! MATLAB's `.mat` files. Versions 6 and 7 share one format, and version 7.3 is HDF5.

mod hdf5;
mod level5;
mod writer;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
pub use writer::Writer;

use super::Element;
use crate::read::guard::without_panic;

const HEADER_BYTES: usize = 128;

/// A full array of real numbers, in memory.
pub struct Variable {
    pub name: String,
    pub shape: Vec<usize>,
    pub element: Element,
    /// Its entries in Fortran's order.
    bytes: Vec<u8>,
}

impl Variable {
    /// The one with the `wanted` name, or else the largest.
    pub fn read(path: &Path, wanted: Option<&str>) -> Result<Self> {
        let (mut file, mut header) = (File::open(path)?, Vec::new());
        file.by_ref().take(HEADER_BYTES as u64).read_to_end(&mut header)?;
        let mut choice = Choice { wanted, best: None, names: Vec::new(), largest_other: 0 };
        let found = without_panic(|| match header.get(HEADER_BYTES - 4..) {
            Some(b"\x00\x01IM" | b"\x01\x00MI") => level5::read(file, &header, &mut choice),
            Some(b"\x00\x02IM" | b"\x02\x00MI") => hdf5::read(path, &mut choice),
            _ => bail!("it is not a .mat file of version 6 or later: save it with -v7"),
        })?;
        let Choice { names, largest_other, .. } = choice;
        let advice = "a structure, a cell, and a sparse or complex matrix are not read, so save a full, real array";
        let found = found.with_context(|| match (wanted, names.is_empty()) {
            (Some(name), false) => format!("it has no array named {name}, but has {}; {advice}", names.join(", ")),
            _ => format!("it holds no array of numbers; {advice}"),
        })?;
        // A size or a setting that was saved beside the data must not be taken for them.
        ensure!(
            wanted.is_some() || largest_other <= 8 * found.shape.iter().product::<usize>(),
            "its largest variable is no array of numbers; {advice}, or pass --variable {}",
            found.name
        );
        Ok(found)
    }

    /// So many entries from `first` on, each a `step` after the last in Fortran's order.
    pub fn entries(&self, first: usize, step: usize, count: usize) -> Vec<f64> {
        let size = self.element.bytes;
        let bytes = &self.bytes[first * size..];
        if step == 1 {
            return self.element.decode(&bytes[..count * size]);
        }
        self.element.decode(&bytes.chunks(size).step_by(step).take(count).flatten().copied().collect::<Vec<_>>())
    }
}

/// Which variable is to be read, as a file's variables are met one by one.
struct Choice<'a> {
    wanted: Option<&'a str>,
    /// The number of entries in the best so far.
    best: Option<usize>,
    names: Vec<String>,
    /// The bytes of the largest variable that cannot be read.
    largest_other: usize,
}

impl Choice<'_> {
    /// Whether an array is better than those before it.
    fn prefers(&mut self, name: &str, shape: &[usize]) -> bool {
        let entries = shape.iter().fold(1usize, |product, &side| product.saturating_mul(side));
        let is_better = self.wanted.map_or(Some(entries) > self.best, |wanted| wanted == name);
        self.best = if is_better { Some(entries) } else { self.best };
        self.names.push(name.escape_debug().to_string());
        is_better
    }
}
