//! The pages of a TIFF or BigTIFF file, read one at a time.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use crate::media::Journal;
use crate::media::npy::Element;
use crate::picture::{Channels, Format, Picture, Sample, with_sample_type};
use crate::system::limits::{check_frame_size, check_memory};

/// Values of the tag that says what samples mean.
const GREY: u8 = 1;
const RGB: u8 = 2;
const PALETTE: u8 = 3;

#[derive(Clone, Copy, PartialEq)]
pub struct Layout {
    pub width: usize,
    pub height: usize,
    pub colour: bool,
    pub element: Element,
}

impl Layout {
    pub fn is_picture(&self) -> bool {
        [Element::BYTE, Element::WORD].contains(&self.element)
    }

    pub fn format(&self) -> Format {
        let channels = if self.colour { Channels::Rgb } else { Channels::Grey };
        Format {
            width: self.width,
            height: self.height,
            channels,
            deep: self.element != Element::BYTE,
            full_range: true,
        }
    }
}

/// The decoder refuses palettes. So it is shown one byte changed, which makes the page grey, and gives the indices.
struct Disguised {
    file: File,
    byte: Option<u64>,
}

impl Read for Disguised {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let Some(byte) = self.byte else { return self.file.read(out) };
        let (start, length) = (self.file.stream_position()?, self.file.read(out)?);
        if (start..start + length as u64).contains(&byte) {
            out[(byte - start) as usize] = GREY;
        }
        Ok(length)
    }
}

impl Seek for Disguised {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

pub struct Pages {
    decoder: Decoder<BufReader<Disguised>>,
}

impl Pages {
    pub fn open(path: &Path) -> Result<Self> {
        let mut limits = Limits::default();
        // The size of a page is checked before it is read.
        (limits.decoding_buffer_size, limits.intermediate_buffer_size) = (usize::MAX, 1 << 31);
        Ok(Self {
            decoder: Decoder::new(BufReader::new(Disguised { file: File::open(path)?, byte: None }))?
                .with_limits(limits),
        })
    }

    pub fn has_more(&self) -> bool {
        self.decoder.more_images()
    }

    fn numbers(&mut self, tag: Tag) -> Result<Vec<u16>> {
        Ok(self.decoder.find_tag_unsigned_vec(tag)?.unwrap_or_default())
    }

    fn number(&mut self, tag: Tag) -> Result<u16> {
        Ok(self.numbers(tag)?.first().copied().unwrap_or(1))
    }

    pub fn has_palette(&mut self) -> Result<bool> {
        Ok(self.number(Tag::PhotometricInterpretation)? == u16::from(PALETTE))
    }

    /// That of the current page.
    pub fn layout(&mut self) -> Result<Layout> {
        let (width, height) = self.decoder.dimensions().map(|(width, height)| (width as usize, height as usize))?;
        check_frame_size(width, height)?;
        let (meaning, bits) = (self.number(Tag::PhotometricInterpretation)?, self.number(Tag::BitsPerSample)?);
        ensure!(meaning <= u16::from(PALETTE), "its colours are not grey, RGB or a palette");
        let element = match (self.number(Tag::SampleFormat)?, bits) {
            _ if meaning == u16::from(PALETTE) => Element::BYTE,
            (1, 1 | 2 | 4 | 8) => Element::BYTE,
            (1, 16) => Element::WORD,
            (_, 8 | 16) | (3, 32) => Element::SINGLE,
            (_, 32 | 64) => Element::DOUBLE,
            _ => bail!("its samples have {bits} bits"),
        };
        Ok(Layout { width, height, colour: meaning >= u16::from(RGB), element })
    }

    /// The pages that are like the first. Thumbnails and the like are left out, with a notice.
    pub fn alike(&mut self, first: &Layout, name: &str, journal: &Journal) -> Vec<usize> {
        let description = self.decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
        let stated = |key: &str| description.lines().find_map(|line| line.strip_prefix(key)?.parse::<usize>().ok());
        let (mut alike, mut count) = (vec![0], 1);
        while self.has_more() {
            if let Err(error) = self.decoder.next_image() {
                journal.damage(format!("{name} ends early, after page {count}: {error}"));
                break;
            }
            match self.layout() {
                Ok(layout) if layout == *first => alike.push(count),
                _ => journal
                    .notice(format!("pages of {name} that are not of the first one's size and kind are left out")),
            }
            count += 1;
        }
        if let Some(images) = stated("images=").filter(|&images| images > count) {
            journal.damage(format!(
                "{name} has {images} pictures, but lists only {count}, as ImageJ does past 4 GB; save it as BigTIFF"
            ));
        }
        if stated("channels=").is_some_and(|channels| channels > 1)
            || stated("frames=").zip(stated("slices=")).is_some()
        {
            journal.notice(format!(
                "{name} has several channels or slices, which are read as frames in turn; split it first"
            ));
        }
        alike
    }

    /// The page at `index`, which must be of 8 or 16 bits.
    pub fn picture(&mut self, index: usize) -> Result<Picture> {
        let (values, format) = (self.values(index)?, self.layout()?.format());
        Ok(with_sample_type!(format, S => {
            let samples: Vec<S> = values.iter().map(|&value| S::nearest(value as f32)).collect();
            Picture::from_interleaved(format, &samples, format.planes())
        }))
    }

    /// The samples of the page at `index`, pixel by pixel and without alpha.
    pub fn values(&mut self, index: usize) -> Result<Vec<f64>> {
        self.decoder.seek_to_image(index)?;
        let Layout { width, height, colour, .. } = self.layout()?;
        let (stored, bits) =
            (usize::from(self.number(Tag::SamplesPerPixel)?), usize::from(self.number(Tag::BitsPerSample)?));
        if width * height * stored > 1 << 22 {
            check_memory(width * height * stored * 24, "use smaller pictures")?;
        }
        let is_planar = self.number(Tag::PlanarConfiguration)? == 2;
        let palette = if self.has_palette()? { self.numbers(Tag::ColorMap)? } else { Vec::new() };
        let mut samples = self.samples(index, !palette.is_empty())?;
        if bits < 8 {
            let (row, top) = ((width * stored * bits).div_ceil(8), (1 << bits) - 1);
            let packed = |y: usize, bit: usize| {
                Some((*samples.get(y * row + bit / 8)? as usize >> (8 - bits - bit % 8) & top) as f64)
            };
            let scale = if palette.is_empty() { 255.0 / top as f64 } else { 1.0 };
            samples = (0..width * stored * height)
                .map_while(|i| Some(scale * packed(i / (width * stored), i % (width * stored) * bits)?))
                .collect();
        }
        let channels = if colour { 3 } else { 1 };
        let value = |i: usize| match (i / channels, i % channels) {
            (pixel, channel) if !palette.is_empty() => {
                Some(f64::from(palette.get(channel * palette.len() / 3 + *samples.get(pixel * stored)? as usize)? >> 8))
            }
            (pixel, channel) if is_planar => samples.get(channel * width * height + pixel).copied(),
            (pixel, channel) => samples.get(pixel * stored + channel).copied(),
        };
        (0..width * height * channels).map(value).collect::<Option<_>>().context("it has too few samples")
    }

    fn samples(&mut self, index: usize, has_palette: bool) -> Result<Vec<f64>> {
        if has_palette {
            self.decoder.inner().get_mut().byte = Some(self.place_of_meaning()?);
            self.decoder.seek_to_image(index)?;
        }
        let mut read = DecodingResult::U8(Vec::new());
        let result = self.decoder.read_image_to_buffer(&mut read);
        if self.decoder.inner().get_mut().byte.take().is_some() {
            self.decoder.seek_to_image(index)?;
        }
        result?;
        fn widened<T: Into<f64>>(samples: Vec<T>) -> Vec<f64> {
            samples.into_iter().map(Into::into).collect()
        }
        Ok(match read {
            DecodingResult::U8(samples) => widened(samples),
            DecodingResult::U16(samples) => widened(samples),
            DecodingResult::U32(samples) => widened(samples),
            DecodingResult::I8(samples) => widened(samples),
            DecodingResult::I16(samples) => widened(samples),
            DecodingResult::I32(samples) => widened(samples),
            DecodingResult::F16(samples) => widened(samples),
            DecodingResult::F32(samples) => widened(samples),
            DecodingResult::F64(samples) => samples,
            DecodingResult::U64(samples) => samples.into_iter().map(|sample| sample as f64).collect(),
            DecodingResult::I64(samples) => samples.into_iter().map(|sample| sample as f64).collect(),
        })
    }

    /// Where in the file the current page says that it has a palette.
    fn place_of_meaning(&mut self) -> Result<u64> {
        let directory = self.decoder.ifd_pointer().context("the page has no directory")?.0;
        let file = &self.decoder.inner().get_ref().file;
        let mut magic = [0; 4];
        file.read_exact_at(&mut magic, 0)?;
        let (first, size, value_at) = if magic.contains(&b'+') { (8, 20, 12) } else { (2, 12, 8) };
        let tag = Tag::PhotometricInterpretation.to_u16();
        let tag = if magic[0] == b'I' { tag.to_le_bytes() } else { tag.to_be_bytes() };
        let mut entry = [0; 20];
        for place in (directory + first..).step_by(size).take(4096) {
            file.read_exact_at(&mut entry[..size], place)?;
            if let Some(byte) =
                entry[value_at..size].iter().position(|&byte| byte == PALETTE).filter(|_| entry.starts_with(&tag))
            {
                return Ok(place + (value_at + byte) as u64);
            }
        }
        bail!("its palette cannot be read")
    }
}
