//! Version 7.3, in which each array is a data set with its axes reversed.

use std::path::Path;

use anyhow::{Context, Result};
use hdf5_reader::{Dataset, Datatype, Hdf5File, OpenOptions};
use system::memory::check_memory;

use super::{Choice, Element, Variable};

const TROUBLE: &str = "it is damaged, or uses a part of HDF5 that is not read: save it with -v7";

pub fn read(path: &Path, choice: &mut Choice) -> Result<Option<Variable>> {
    let file = Hdf5File::open_with_options(path, OpenOptions::default().with_max_read_bytes(usize::MAX));
    let (groups, sets) = file.and_then(|file| file.root_group()?.members()).context(TROUBLE)?;
    let mut best = None;
    for set in sets {
        let shape: Vec<usize> = set.shape().iter().rev().map(|&side| side as usize).collect();
        match element_of(&set) {
            Some(element) if choice.prefers(set.name(), &shape) => best = Some((set, shape, element)),
            Some(_) => {}
            None => choice.largest_other = choice.largest_other.max(set.raw_byte_len().unwrap_or(0)),
        }
    }
    // Structures and sparse matrices are groups, and so are the contents of cells.
    for set in groups.iter().flat_map(|group| group.datasets().unwrap_or_default()) {
        choice.largest_other = choice.largest_other.max(set.raw_byte_len().unwrap_or(0));
    }
    let Some((set, shape, element)) = best else { return Ok(None) };
    check_memory(set.raw_byte_len().context(TROUBLE)?.saturating_mul(2), "save fewer frames")?;
    let bytes = set.read_native_bytes().context(TROUBLE)?;
    Ok(Some(Variable { name: set.name().to_owned(), shape, element, bytes }))
}

/// Text, objects and empty arrays are stored as numbers too, and are known by their attributes.
fn element_of(set: &Dataset) -> Option<Element> {
    let is_text = set.attribute("MATLAB_class").and_then(|class| class.read_string()).is_ok_and(|name| name == "char");
    let is_other = ["MATLAB_empty", "MATLAB_object_decode"].iter().any(|name| set.attribute(name).is_ok());
    let (kind, size) = match *set.dtype() {
        _ if is_text || is_other => return None,
        Datatype::FixedPoint { size: size @ (1 | 2 | 4 | 8), signed, .. } => (if signed { 'i' } else { 'u' }, size),
        Datatype::FloatingPoint { size: size @ (4 | 8), .. } => ('f', size),
        _ => return None,
    };
    Some(Element::native(kind, size.into()))
}
