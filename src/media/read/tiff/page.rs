//! A page's strips or tiles, put together into a picture.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};
use picture::{Channels, Format};
use system::memory::check_memory;
use tiff::tags::CompressionMethod;

use super::chunk;
use crate::arrays::Element;
use crate::metadata::{Colour, Lut};

#[derive(Clone, Copy, PartialEq)]
pub enum SampleKind {
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, PartialEq)]
pub enum Colours {
    Grey,
    Rgb,
    /// All the reds, then the greens, then the blues.
    Palette(Vec<u8>),
    Cmyk,
    Ycbcr,
}

impl Colours {
    pub fn samples(&self) -> usize {
        match self {
            Self::Grey | Self::Palette(_) => 1,
            Self::Rgb | Self::Ycbcr => 3,
            Self::Cmyk => 4,
        }
    }

    pub fn may_be_any_number(&self) -> bool {
        matches!(self, Self::Grey | Self::Rgb)
    }
}

#[derive(Clone)]
pub struct Page {
    /// As it is stored, before it is turned.
    pub width: usize,
    pub height: usize,
    pub samples: usize,
    pub bits: usize,
    pub kind: SampleKind,
    pub colours: Colours,
    pub lut: Option<Lut>,
    /// Which sample is the opacity.
    pub alpha: Option<usize>,
    pub orientation: usize,
    pub is_planar: bool,
    pub is_big_endian: bool,
    pub has_reversed_bits: bool,
    pub predictor: usize,
    pub compression: CompressionMethod,
    pub jpeg_tables: Vec<u8>,
    /// The size of a strip or a tile, and the place and the length of each.
    pub chunk: (usize, usize),
    pub chunks: Vec<(u64, u64)>,
}

/// A page as it is shown.
#[derive(Clone, Copy, PartialEq)]
pub struct PageLayout {
    pub format: Format,
    pub element: Element,
}

impl PageLayout {
    /// Otherwise its values do not fit the samples of a picture.
    pub fn is_picture(&self) -> bool {
        [Element::BYTE, Element::WORD].contains(&self.element)
    }
}

impl Page {
    pub fn layout(&self) -> PageLayout {
        let element = match (self.kind, self.bits) {
            _ if matches!(self.colours, Colours::Palette(_)) => Element::BYTE,
            (SampleKind::Unsigned, ..=8) => Element::BYTE,
            (SampleKind::Unsigned, ..=16) => Element::WORD,
            (_, ..=16) | (SampleKind::Float, 32) => Element::SINGLE,
            _ => Element::DOUBLE,
        };
        let (width, height) = if self.is_transposed() { (self.height, self.width) } else { (self.width, self.height) };
        let channels = if self.is_grey() { Channels::Grey } else { Channels::Rgb };
        PageLayout {
            format: Format { width, height, channels, deep: element != Element::BYTE, full_range: true },
            element,
        }
    }

    /// With the file's ICC `profile`.
    pub fn colour(&self, profile: Option<Vec<u8>>) -> Colour {
        Colour { lut: self.lut.clone(), ..Colour::of_profile(profile, self.layout().format.channels) }
    }

    fn is_grey(&self) -> bool {
        self.colours == Colours::Grey
    }

    pub fn is_transposed(&self) -> bool {
        (5..=8).contains(&self.orientation)
    }

    /// The samples of a grey pixel, unless they are its opacity, are channels.
    pub fn channels(&self) -> usize {
        if self.is_grey() { self.alpha.unwrap_or(self.samples) } else { 1 }
    }

    /// If its data is plain and in one piece, so that more pictures may follow it: where that begins, and its length.
    pub fn extent(&self) -> Option<(u64, u64)> {
        let is_joined = self.chunks.windows(2).all(|pair| pair[0].0.checked_add(pair[0].1) == Some(pair[1].0));
        let is_plain =
            self.compression == CompressionMethod::None && self.chunk.0 == self.width && self.bits.is_multiple_of(8);
        let length = (self.width * self.height * self.samples * self.bits / 8) as u64;
        (is_joined && is_plain).then_some((self.chunks.first()?.0, length))
    }

    /// Grey or RGB values, pixel by pixel and upright. `shift` is added to the places of the data.
    pub fn values(&self, file: &File, shift: u64, channel: usize) -> Result<Vec<f64>> {
        ensure!(channel < self.channels(), "it has no channel {}", channel + 1);
        let (samples, top) = (self.read(file, shift)?, self.top());
        // Samples of fewer than eight bits are stretched.
        let scale = if self.bits < 8 { 255.0 / top } else { 1.0 };
        let pixels = samples.chunks_exact(self.samples);
        let values = match &self.colours {
            Colours::Grey => pixels.map(|pixel| scale * pixel[channel]).collect(),
            Colours::Rgb => pixels.flat_map(|pixel| [0, 1, 2].map(|k| scale * pixel[k])).collect(),
            Colours::Palette(map) => pixels
                .flat_map(|pixel| [0, 1, 2].map(|k| f64::from(map[k * (map.len() / 3) + pixel[0] as usize])))
                .collect(),
            Colours::Cmyk => pixels
                .flat_map(|inks| [0, 1, 2].map(|k| (scale * (top - inks[k]) * (1.0 - inks[3] / top)).round()))
                .collect(),
            Colours::Ycbcr => {
                let rgb = |pixel: &[f64]| {
                    let [blue, red] = [1, 2].map(|k| pixel[k] - (top + 1.0) / 2.0);
                    [1.402 * red, -0.344_136 * blue - 0.714_136 * red, 1.772 * blue]
                        .map(|chroma| (pixel[0] + chroma).round().clamp(0.0, top))
                };
                pixels.flat_map(rgb).collect()
            }
        };
        Ok(self.upright(values))
    }

    /// Each pixel's opacity from 0 to 1, if it has one.
    pub fn opacities(&self, file: &File) -> Result<Option<Vec<f64>>> {
        let Some(alpha) = self.alpha else { return Ok(None) };
        Ok(Some(
            self.upright(
                self.read(file, 0)?.chunks_exact(self.samples).map(|pixel| pixel[alpha] / self.top()).collect(),
            ),
        ))
    }

    fn top(&self) -> f64 {
        (u64::MAX >> (64 - self.bits)) as f64
    }

    fn upright(&self, values: Vec<f64>) -> Vec<f64> {
        if !(2..=8).contains(&self.orientation) {
            return values;
        }
        let (Format { width, height, .. }, step) = (self.layout().format, values.len() / (self.width * self.height));
        let pixel = |index: usize| {
            let (x, y) =
                if self.is_transposed() { (index / width, index % width) } else { (index % width, index / width) };
            let x = if matches!(self.orientation, 2 | 3 | 7 | 8) { self.width - 1 - x } else { x };
            let y = if matches!(self.orientation, 3 | 4 | 6 | 7) { self.height - 1 - y } else { y };
            &values[(y * self.width + x) * step..][..step]
        };
        (0..width * height).flat_map(pixel).copied().collect()
    }

    /// All its samples, pixel by pixel.
    fn read(&self, file: &File, shift: u64) -> Result<Vec<f64>> {
        let (count, length) = (self.width * self.height * self.samples, file.metadata()?.len());
        let max = count.max(self.chunk.0 * self.chunk.1 * self.samples);
        if max > 1 << 22 {
            check_memory(24 * max, "use smaller pictures")?;
        }
        let (across, down) = (self.width.div_ceil(self.chunk.0), self.height.div_ceil(self.chunk.1));
        let (planes, row_bytes) = (self.samples / self.samples_in_chunk(), self.chunk_row_bytes());
        ensure!(self.chunks.len() >= across * down * planes, "it lists too few strips or tiles");
        let mut samples = vec![0.0; count];
        for (index, &(place, stated)) in self.chunks[..across * down * planes].iter().enumerate() {
            let (plane, top, left) =
                (index / (across * down), index / across % down * self.chunk.1, index % across * self.chunk.0);
            let rows = self.chunk.1.min(self.height - top);
            // A writer may leave out a tile that is all zeros.
            if place == 0 && stated == 0 {
                continue;
            }
            let wanted = if self.compression == CompressionMethod::None { (rows * row_bytes) as u64 } else { stated };
            let place = place
                .checked_add(shift)
                .filter(|place| place.saturating_add(wanted) <= length)
                .context("it is cut short")?;
            let mut stored = vec![0; wanted as usize];
            file.read_exact_at(&mut stored, place)?;
            stored.iter_mut().filter(|_| self.has_reversed_bits).for_each(|byte| *byte = byte.reverse_bits());
            for (y, row) in (top..).zip(chunk::decode(self, &stored, rows)?.chunks_exact(row_bytes)) {
                let out = &mut samples[(y * self.width + left) * self.samples..(y + 1) * self.width * self.samples];
                let out = out[plane..].iter_mut().step_by(planes).take(self.chunk.0 * self.samples_in_chunk());
                out.enumerate().for_each(|(index, out)| *out = self.number(self.bits_at(row, index)));
            }
        }
        Ok(samples)
    }

    /// For each pixel.
    pub fn samples_in_chunk(&self) -> usize {
        if self.is_planar { 1 } else { self.samples }
    }

    pub fn chunk_row_bytes(&self) -> usize {
        (self.chunk.0 * self.samples_in_chunk() * self.bits).div_ceil(8)
    }

    /// One sample of a decoded row.
    fn bits_at(&self, row: &[u8], index: usize) -> u64 {
        match self.bits {
            8 => row[index].into(),
            16 => u16::from_ne_bytes(row.as_chunks().0[index]).into(),
            32 => u32::from_ne_bytes(row.as_chunks().0[index]).into(),
            64 => u64::from_ne_bytes(row.as_chunks().0[index]),
            bits => {
                let (first, end) = (index * bits, ((index + 1) * bits).div_ceil(8));
                let joined = row[first / 8..end].iter().fold(0, |joined, &byte| joined << 8 | u64::from(byte));
                joined >> (8 * end - first - bits) & ((1 << bits) - 1)
            }
        }
    }

    fn number(&self, bits: u64) -> f64 {
        match (self.kind, self.bits) {
            (SampleKind::Unsigned, _) => bits as f64,
            (SampleKind::Signed, width) => ((bits << (64 - width)) as i64 >> (64 - width)) as f64,
            (SampleKind::Float, 16) => half::f16::from_bits(bits as u16).to_f64(),
            (SampleKind::Float, 32) => f32::from_bits(bits as u32).into(),
            (SampleKind::Float, _) => f64::from_bits(bits),
        }
    }
}
