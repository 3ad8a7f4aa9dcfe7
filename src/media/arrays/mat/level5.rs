//! Versions 6 and 7.
//!
//! The `matfile` crate gives up on a whole file for one function handle or object in it, and checks no size before it
//! inflates. So it is given one array of numbers at a time.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};

use anyhow::{Context, Result, anyhow, ensure};
use flate2::bufread::ZlibDecoder;
use matfile::{MatFile, NumericData};
use system::memory::check_memory;

use super::{Choice, Element, Variable};

pub const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
/// A variable's first bytes: its tag, the tag of its flags, and the word that has those and its class.
const HEAD: usize = 20;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const INT32_CLASS: u32 = 12;
const INT64_CLASS: u32 = 14;
const COMPLEX: u32 = 0x800;

/// `file` stands after its `header`.
pub fn read(file: File, header: &[u8], choice: &mut Choice) -> Result<Option<Variable>> {
    let is_little = header.ends_with(b"IM");
    let word = |bytes: &[u8], at: usize| {
        let bytes = [0, 1, 2, 3].map(|k| bytes[at + k]);
        if is_little { u32::from_le_bytes(bytes) } else { u32::from_be_bytes(bytes) }
    };
    // What objects need comes after the variables, at a place that the header gives.
    let objects = u64::from(word(header, if is_little { 116 } else { 120 }));
    let (length, mut file) = (file.metadata()?.len(), BufReader::new(file));
    let (mut start, mut best) = (header.len() as u64, None);
    while start < length && start != objects {
        let mut tag = [0; 8];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut tag).context("it is cut short")?;
        let stored = u64::from(word(&tag, 4));
        start += 8 + stored;
        ensure!(start <= length, "it is cut short: it should hold {start} bytes, and holds {length}");
        let body = file.by_ref().take(stored);
        let mut body: Box<dyn Read> = match word(&tag, 0) {
            COMPRESSED => Box::new(ZlibDecoder::new(body)),
            _ => Box::new(tag.chain(body)),
        };
        let mut bytes = vec![0; HEAD];
        body.read_exact(&mut bytes).context("it is damaged")?;
        ensure!(word(&bytes, 0) == MATRIX, "it is damaged: it holds something that is no variable");
        let (size, flags) = (word(&bytes, 4) as usize, word(&bytes, HEAD - 4));
        if !NUMERIC_CLASSES.contains(&(flags & 0xff)) || flags & COMPLEX != 0 {
            choice.largest_other = choice.largest_other.max(size);
            continue;
        }
        if flags & 0xff == INT32_CLASS {
            // `matfile` refuses this class with its own type of data, and takes the next wider one.
            bytes[if is_little { HEAD - 4 } else { HEAD - 1 }] = INT64_CLASS as u8;
        }
        check_memory(4 * size, "save fewer frames")?;
        body.take(size as u64).read_to_end(&mut bytes).context("it is damaged")?;
        let parsed = MatFile::parse(header.chain(&bytes[..])).ok().filter(|parsed| parsed.arrays().len() == 1);
        let parsed = parsed.ok_or_else(|| anyhow!("it is damaged: an array in it cannot be read"))?;
        drop(bytes);
        let array = &parsed.arrays()[0];
        if choice.prefers(array.name(), array.size()) {
            let (element, bytes) = real_part(array.data());
            best = Some(Variable { name: array.name().to_owned(), shape: array.size().clone(), element, bytes });
        }
    }
    Ok(best)
}

fn real_part(data: &NumericData) -> (Element, Vec<u8>) {
    fn of<T: bytemuck::Pod>(kind: char, values: &[T]) -> (Element, Vec<u8>) {
        (Element::native(kind, size_of::<T>()), bytemuck::cast_slice(values).to_vec())
    }
    match data {
        NumericData::Int8 { real, .. } => of('i', real),
        NumericData::UInt8 { real, .. } => of('u', real),
        NumericData::Int16 { real, .. } => of('i', real),
        NumericData::UInt16 { real, .. } => of('u', real),
        NumericData::Int32 { real, .. } => of('i', real),
        NumericData::UInt32 { real, .. } => of('u', real),
        NumericData::Int64 { real, .. } => of('i', real),
        NumericData::UInt64 { real, .. } => of('u', real),
        NumericData::Single { real, .. } => of('f', real),
        NumericData::Double { real, .. } => of('f', real),
    }
}
