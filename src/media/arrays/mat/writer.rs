//! Writes one array, uncompressed, in the format of versions 6 and 7.
//!
//! The crates for this need the whole array in memory, and either lack a third axis or do not report a full disk.

use std::fs::File;
use std::io::{BufWriter, Seek, SeekFrom, Write};

use anyhow::{Result, ensure};
use system::memory::check_memory;

use super::HEADER_BYTES;
use super::level5::MATRIX;
use crate::arrays::{Element, Layout, TimeAxis};

/// MATLAB loads no larger variable from this format.
const MAX_BYTES: usize = (1 << 31) - 1024;
const INT8: u32 = 1;
const INT32: u32 = 5;
const UINT32: u32 = 6;

pub struct Writer {
    file: BufWriter<File>,
    name: &'static str,
    element: Element,
    layout: Layout,
    frames: usize,
    /// Where time is the first axis, each entry's history is one run, so the frames wait here until the end.
    held: Option<Vec<u8>>,
}

impl Writer {
    /// `element` must be one of [`Element`]'s constants. It refuses at once if the `expected` frames will not fit.
    pub fn new(file: File, name: &'static str, element: Element, layout: Layout, expected: usize) -> Result<Self> {
        let held = (layout.time_axis == Some(TimeAxis::First)).then(Vec::new);
        let mut writer = Self { file: BufWriter::with_capacity(1 << 18, file), name, element, layout, frames: 0, held };
        let bytes = writer.bytes(expected)?;
        if let Some(held) = &mut writer.held {
            check_memory(bytes, "write a .npy file")?;
            held.reserve_exact(bytes);
        }
        writer.write_header()?;
        Ok(writer)
    }

    fn bytes(&self, frames: usize) -> Result<usize> {
        let bytes = (self.layout.frame_shape.iter().product::<usize>() * self.element.bytes).saturating_mul(frames);
        ensure!(bytes <= MAX_BYTES, "{frames} frames pass the 2 GiB that a .mat file holds: write a .npy file");
        Ok(bytes)
    }

    /// It has a fixed length, so that it can be written again over itself.
    fn write_header(&mut self) -> Result<()> {
        let (class, kind) = match self.element.bytes {
            1 => (9u32, 2),
            2 => (11, 4),
            4 => (7, 7),
            _ => (6, 9),
        };
        let tag = |kind: u32, length: usize| [kind, length as u32].map(u32::to_le_bytes).concat();
        let part = |kind: u32, bytes: &[u8]| {
            [&tag(kind, bytes.len()), bytes, &[0; 8][..bytes.len().wrapping_neg() % 8]].concat()
        };
        let shape = self.layout.shape(self.layout.time_axis.unwrap_or(TimeAxis::Last), self.frames);
        let sides: Vec<u8> = shape.into_iter().flat_map(|side| (side as u32).to_le_bytes()).collect();
        let data = self.bytes(self.frames)?;
        let flags = [class, 0].map(u32::to_le_bytes).concat();
        let head = [part(UINT32, &flags), part(INT32, &sides), part(INT8, self.name.as_bytes()), tag(kind, data)];
        let head = head.concat();
        write!(self.file, "{:1$}", "MATLAB 5.0 MAT-file, written by reprocs", HEADER_BYTES - 12)?;
        self.file.write_all(b"\0\0\0\0\0\0\0\0\x00\x01IM")?;
        self.file.write_all(&tag(MATRIX, head.len() + data.next_multiple_of(8)))?;
        Ok(self.file.write_all(&head)?)
    }

    pub fn push(&mut self, frame: Vec<f64>) -> Result<()> {
        self.bytes(self.frames + 1)?;
        let bytes = self.element.encode(&self.layout.stored(frame, true));
        match &mut self.held {
            Some(held) => held.extend(bytes),
            None => self.file.write_all(&bytes)?,
        }
        self.frames += 1;
        Ok(())
    }

    /// Makes the file whole as it stands. More frames may follow, if time is the last axis.
    pub fn finish(&mut self) -> Result<()> {
        let (size, length) = (self.element.bytes, self.bytes(1)?);
        if let Some(held) = self.held.take() {
            for entry in (0..length).step_by(size) {
                held.chunks(length).try_for_each(|frame| self.file.write_all(&frame[entry..][..size]))?;
            }
        }
        let end = self.file.stream_position()?;
        self.file.write_all(&[0; 8][..end.wrapping_neg() as usize % 8])?;
        self.file.rewind()?;
        self.write_header()?;
        self.file.seek(SeekFrom::Start(end))?;
        Ok(self.file.flush()?)
    }
}
