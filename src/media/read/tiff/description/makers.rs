//! The binary headers of Zeiss LSM and Olympus FluoView. Only a plain series in time is read from them.

use anyhow::{Result, ensure};

use super::Description;
use crate::metadata::PixelSize;

/// No header needs more of its bytes to be looked at.
pub const HEADER_BYTES: usize = 2048;
const ADVICE: &str = "which is not read; convert it to OME-TIFF, as Fiji's Bio-Formats does";

fn count(header: &[u8], at: usize) -> usize {
    header.get(at..).and_then(<[u8]>::first_chunk).map_or(1, |bytes| i32::from_le_bytes(*bytes).max(1) as usize)
}

/// For a file with so many `pages`.
pub fn of_lsm(header: &[u8], pages: usize) -> Result<Description> {
    let real = |at: usize| Some(f64::from_le_bytes(*header.get(at..)?.first_chunk()?));
    let (slices, times) = (count(header, 16), count(header, 24));
    ensure!(slices == 1, "it is an LSM file with {slices} z-slices, {ADVICE}");
    ensure!(pages <= times, "it is an LSM file with {pages} pages for {times} points in time, {ADVICE}");
    Ok(Description {
        pixel_size: real(40).zip(real(48)).and_then(|(width, height)| PixelSize::new(1e6 * width, 1e6 * height, "um")),
        interval: real(112),
        ..Description::default()
    })
}

pub fn check_fluoview(header: &[u8]) -> Result<()> {
    // It has ten dimensions of 100 bytes, each a name and then a size. The first two are X and Y.
    let (starts, name) = ((2..10).map(|index| 284 + 100 * index), |at: usize| &header[at..at + 16]);
    let name = |at| String::from_utf8_lossy(name(at)).split('\0').next().unwrap_or_default().escape_debug().to_string();
    let axes: Vec<String> = starts.filter(|at| count(header, at + 16) > 1).map(name).collect();
    ensure!(axes.len() <= 1, "it is a FluoView file with the axes {}, {ADVICE}", axes.join(" and "));
    Ok(())
}
