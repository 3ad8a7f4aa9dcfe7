//! Frames kept for another pass: in memory at first, then in a temporary file that vanishes with the process.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use picture::{Picture, Sample, with_sample_type};
use system::files::{scratch_file, scratch_trouble};

use crate::{Clip, Frame};

/// How much of a spool is held in memory.
pub const MEMORY_BYTES: usize = 56 << 20;

/// Holds frames of video. Arrays are files, which are read again instead.
pub struct Spool {
    clip: Clip,
    held: Vec<Frame>,
    /// Further frames: each a number, a time, a segment and its planes.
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
        let header = [frame.number, frame.time as u64, frame.segment.into()];
        let rows = (0..format.planes())
            .flat_map(|plane| (0..format.plane_size(plane).1).map(move |y| picture.row::<u8>(plane, y)));
        let mut out = io::BufWriter::with_capacity(1 << 18, file);
        let written = [bytemuck::bytes_of(&header)].into_iter().chain(rows).try_for_each(|bytes| out.write_all(bytes));
        written.and_then(|()| out.flush()).with_context(scratch_trouble)?;
        self.filed += 1;
        Ok(())
    }

    pub fn get(&self, index: usize) -> Result<Frame> {
        match (index.checked_sub(self.held.len()), &self.file) {
            (Some(filed), Some(file)) => {
                with_sample_type!(self.clip.format, S => self.load::<S>(file, filed)).with_context(scratch_trouble)
            }
            _ => Ok(self.held[index].clone()),
        }
    }

    fn load<S: Sample>(&self, file: &File, filed: usize) -> io::Result<Frame> {
        let (format, mut header) = (self.clip.format, [0u64; 3]);
        let mut offset = (filed * (size_of_val(&header) + format.bytes())) as u64;
        let mut fill = |bytes: &mut [u8]| {
            offset += bytes.len() as u64;
            file.read_exact_at(bytes, offset - bytes.len() as u64)
        };
        fill(bytemuck::bytes_of_mut(&mut header))?;
        let sizes = (0..format.planes()).map(|plane| format.plane_size(plane));
        let mut planes: Vec<Vec<S>> = sizes.map(|(width, height)| vec![S::default(); width * height]).collect();
        planes.iter_mut().try_for_each(|plane| fill(bytemuck::cast_slice_mut(plane)))?;
        Ok(Frame {
            number: header[0],
            time: header[1] as i64,
            segment: header[2] as u32,
            picture: Some(Picture::from_planes(format, planes)),
            values: None,
        })
    }
}
