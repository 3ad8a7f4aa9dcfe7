//! NumPy's `.npy` format, read and written a frame at a time.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ndarray_npy::npy::header::Header;
use picture::limits::MAX_PIXELS;
use system::memory::check_memory;

use super::{Element, Layout, TimeAxis};

/// NumPy itself refuses headers over 10,000 bytes.
const MAX_HEADER_BYTES: usize = 10_000;
/// A Fortran-ordered file is read this many bytes of frames at a time.
const BLOCK_BYTES: usize = 32 << 20;

/// Reads an array's frames: the entries at each index of its first axis, in C order.
pub struct Reader {
    file: BufReader<File>,
    pub element: Element,
    pub shape: Vec<usize>,
    fortran: bool,
    data_start: u64,
    /// For Fortran order: the first frame of a block of frames, and their bytes, rearranged into C order.
    block: (usize, Vec<u8>),
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = BufReader::new(File::open(path)?);
        let mut start = Vec::new();
        file.by_ref().take(MAX_HEADER_BYTES as u64).read_to_end(&mut start)?;
        let header_end = match *start.as_slice() {
            [0x93, b'N', b'U', b'M', b'P', b'Y', 1, _, a, b, ..] => 10 + usize::from(u16::from_le_bytes([a, b])),
            [0x93, b'N', b'U', b'M', b'P', b'Y', _, _, a, b, c, d, ..] => {
                12 + u32::from_le_bytes([a, b, c, d]) as usize
            }
            _ => bail!("it is not a .npy file, or is cut short before its header"),
        };
        let header = start.get(..header_end).context("its header is cut short or too long")?;
        // The parser's time grows exponentially with nesting, which a plain array's header does not have.
        ensure!(
            header[10..].iter().filter(|byte| b"([{".contains(byte)).count() <= 4,
            "it holds records, not plain numbers"
        );
        let header = Header::from_reader(&mut &*header).map_err(|_| anyhow!("its header is damaged"))?;
        let descriptor = &header.type_descriptor;
        let element = descriptor.as_string().and_then(|text| Element::parse(text));
        let element = element.with_context(|| format!("it holds {descriptor}, not floats or integers"))?;

        let shape = header.shape;
        ensure!(
            shape.len() >= 2,
            "its shape is {shape:?}, but it needs at least two axes: frames x n, or a stack of images"
        );
        ensure!(!shape.contains(&0), "its shape is {shape:?}, which is empty");
        let product = |sizes: &[usize]| sizes.iter().fold(1usize, |product, &size| product.saturating_mul(size));
        let (needed, held) =
            (product(&shape).saturating_mul(element.bytes), file.get_ref().metadata()?.len() - header_end as u64);
        ensure!(
            product(&shape[1..]) <= 3 * MAX_PIXELS,
            "its shape is {shape:?}, past the limit of {} entries a frame",
            3 * MAX_PIXELS
        );
        ensure!(
            needed as u64 <= held,
            "it is cut short: its shape {shape:?} needs {needed} bytes, and it holds {held}"
        );
        check_memory(product(&shape[1..]) * 24, "use smaller frames")?;
        Ok(Self {
            file,
            element,
            shape,
            fortran: header.layout.is_fortran(),
            data_start: header_end as u64,
            block: (0, Vec::new()),
        })
    }

    /// From now on, a matrix's frames are its columns.
    pub fn transpose(&mut self) {
        self.shape.reverse();
        self.fortran = !self.fortran;
    }

    pub fn frame_length(&self) -> usize {
        self.shape[1..].iter().product()
    }

    pub fn frame(&mut self, index: usize) -> Result<Vec<f64>> {
        let length = self.frame_length() * self.element.bytes;
        if !(self.block.0..self.block.0 + self.block.1.len() / length).contains(&index) {
            if self.fortran {
                self.read_fortran_block(index)?;
            } else {
                self.block.0 = index;
                self.block.1.resize(length, 0);
                self.file.seek(SeekFrom::Start(self.data_start + (index * length) as u64))?;
                self.file.read_exact(&mut self.block.1)?;
            }
        }
        Ok(self.element.decode(&self.block.1[(index - self.block.0) * length..][..length]))
    }

    /// In Fortran order each entry's whole history is contiguous, so a block takes a short read from each.
    fn read_fortran_block(&mut self, first: usize) -> Result<()> {
        let (size, entries, frames) = (self.element.bytes, self.frame_length(), self.shape[0]);
        let count = (BLOCK_BYTES / (entries * size)).clamp(1, frames - first);
        let mut history = vec![0; count * size];
        self.block.0 = first;
        self.block.1.resize(count * entries * size, 0);
        self.file.seek(SeekFrom::Start(self.data_start + (first * size) as u64))?;
        for stored in 0..entries {
            self.file.read_exact(&mut history)?;
            self.file.seek_relative(((frames - count) * size) as i64)?;
            let (entry, _) = self.shape[1..]
                .iter()
                .fold((0, stored), |(entry, rest), side| (entry * side + rest % side, rest / side));
            for (frame, bytes) in history.chunks_exact(size).enumerate() {
                self.block.1[(frame * entries + entry) * size..][..size].copy_from_slice(bytes);
            }
        }
        Ok(())
    }
}

/// A small 2-D array, whole.
pub fn read_matrix(path: &Path) -> Result<ndarray::Array2<f64>> {
    let read = || {
        let mut reader = Reader::open(path)?;
        let &[rows, columns] = reader.shape.as_slice() else {
            bail!("its shape is {:?}, but it must have two axes", reader.shape)
        };
        check_memory(rows * columns * 24, "use a smaller array")?;
        let values = (0..rows).map(|row| reader.frame(row)).collect::<Result<Vec<_>>>()?.concat();
        Ok(ndarray::Array2::from_shape_vec((rows, columns), values)?)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// A matrix of doubles, row by row.
pub fn write_rows(file: File, columns: usize, mut rows: impl Iterator<Item = Vec<f64>>) -> Result<()> {
    let mut writer = Writer::new(file, Element::DOUBLE, Layout::of_frames(&[columns]))?;
    rows.try_for_each(|row| writer.push(row))?;
    writer.finish()
}

/// Writes frames as they come, and their number at the end.
pub struct Writer {
    file: BufWriter<File>,
    element: Element,
    layout: Layout,
    frames: usize,
}

impl Writer {
    /// `element` must be one of [`Element`]'s constants.
    pub fn new(file: File, element: Element, layout: Layout) -> Result<Self> {
        let mut writer = Self { file: BufWriter::with_capacity(1 << 18, file), element, layout, frames: 0 };
        writer.write_header()?;
        Ok(writer)
    }

    /// The header has a fixed length, so that it can be written again over itself.
    fn write_header(&mut self) -> Result<()> {
        const LENGTH: usize = 128 - 10;
        let shape = self.layout.shape(self.layout.time_axis.unwrap_or(TimeAxis::First), self.frames);
        let sides = shape.iter().map(|side| format!("{side},")).collect::<Vec<_>>().join(" ");
        let order = if self.is_fortran() { "True" } else { "False" };
        let descriptor =
            format!("{}{}{}", if self.element.bytes == 1 { '|' } else { '<' }, self.element.kind, self.element.bytes);
        let text = format!("{{'descr': '{descriptor}', 'fortran_order': {order}, 'shape': ({sides}), }}");
        self.file.write_all(&[0x93, b'N', b'U', b'M', b'P', b'Y', 1, 0, LENGTH as u8, 0])?;
        Ok(writeln!(self.file, "{text:<width$}", width = LENGTH - 1)?)
    }

    /// In that order, frames along the last axis follow each other in the file.
    fn is_fortran(&self) -> bool {
        self.layout.time_axis == Some(TimeAxis::Last)
    }

    pub fn push(&mut self, frame: Vec<f64>) -> Result<()> {
        self.frames += 1;
        Ok(self.file.write_all(&self.element.encode(&self.layout.stored(frame, self.is_fortran())))?)
    }

    /// Makes the file whole as it stands. More frames may follow.
    pub fn finish(&mut self) -> Result<()> {
        self.file.rewind()?;
        self.write_header()?;
        self.file.seek(SeekFrom::End(0))?;
        Ok(self.file.flush()?)
    }
}
