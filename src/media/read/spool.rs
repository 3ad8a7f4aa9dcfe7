//! Frames kept for another pass: in memory at first, then in a temporary file that vanishes with the process.

use std::fs::File;
use std::io::{self, IoSlice, Write};

use anyhow::{Context, Result};
use memmap2::{Mmap, MmapOptions};
use picture::{Format, Picture, Planes};
use system::files::{scratch_file, scratch_trouble};

use crate::{Clip, Frame};

/// How much of a spool is held in memory.
pub const MEMORY_BYTES: usize = 56 << 20;

/// Holds frames of video. Arrays are files, which are read again instead.
pub struct Spool {
    clip: Clip,
    held: Vec<Frame>,
    /// Further frames: each a [`Header`] and its planes.
    file: Option<File>,
    filed: usize,
}

impl Spool {
    pub fn new(clip: &Clip) -> Self {
        Self { clip: clip.clone(), held: Vec::new(), file: None, filed: 0 }
    }

    pub fn frames(&self) -> usize {
        self.held.len() + self.filed
    }

    /// A frame that stays in memory is moved out of the decoder's padded buffer, which would never be given back.
    pub fn push(&mut self, frame: &mut Frame) -> Result<()> {
        let format = self.clip.format;
        // The allowance for each frame keeps tiny ones from piling up by the million.
        let Some(picture) =
            frame.picture.as_ref().filter(|_| (self.frames() + 1) * (format.bytes() + 8192) > MEMORY_BYTES)
        else {
            frame.picture = frame.picture.as_ref().map(Picture::packed);
            self.held.push(frame.clone());
            return Ok(());
        };
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(scratch_file()?),
        };
        let header: Header = [frame.number, frame.time as u64, frame.segment.into()];
        let rows = (0..format.planes())
            .flat_map(|plane| (0..format.plane_size(plane).1).map(move |y| picture.row::<u8>(plane, y)));
        let mut parts: Vec<IoSlice> = [bytemuck::bytes_of(&header)].into_iter().chain(rows).map(IoSlice::new).collect();
        write_all(file, &mut parts).with_context(scratch_trouble)?;
        self.filed += 1;
        Ok(())
    }

    pub fn get(&self, index: usize) -> Result<Frame> {
        match (index.checked_sub(self.held.len()), &self.file) {
            (Some(filed), Some(file)) => self.load(file, filed).with_context(scratch_trouble),
            _ => Ok(self.held[index].clone()),
        }
    }

    /// The frame is used where it lies in the system's cache, since most of it is read only once.
    fn load(&self, file: &File, filed: usize) -> io::Result<Frame> {
        let (format, length) = (self.clip.format, size_of::<Header>() + self.clip.format.bytes());
        // SAFETY: the file has no name, so only this spool writes to it, and only after the frames that it has.
        let bytes =
            unsafe { MmapOptions::new().offset(filed as u64 * length as u64).len(length).populate().map(file) }?;
        let [number, time, segment]: Header = bytemuck::pod_read_unaligned(&bytes[..size_of::<Header>()]);
        let picture = Some(Picture::new(format, Mapped { format, bytes }));
        Ok(Frame { number, time: time as i64, segment: segment as u32, picture, values: None })
    }
}

/// A frame's number, its time and its segment.
type Header = [u64; 3];

struct Mapped {
    format: Format,
    bytes: Mmap,
}

impl Planes for Mapped {
    fn plane(&self, index: usize) -> (&[u8], usize) {
        let length = |plane: usize| self.format.row_bytes(plane) * self.format.plane_size(plane).1;
        let start = size_of::<Header>() + (0..index).map(length).sum::<usize>();
        (&self.bytes[start..][..length(index)], self.format.row_bytes(index))
    }
}

fn write_all(file: &mut File, mut parts: &mut [IoSlice]) -> io::Result<()> {
    while !parts.is_empty() {
        match file.write_vectored(parts) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(written) => IoSlice::advance_slices(&mut parts, written),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
