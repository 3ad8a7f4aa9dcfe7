//! A sequence as one TIFF stack, without loss.
//!
//! The pages' samples follow on without a gap, as ImageJ needs. While the file grows, one directory stands for them all,
//! as in ImageJ's own large files. The others are added at the end, as BigTIFF if the file is past classic TIFF's 4 GiB.
//! The `tiff` crate can do none of that.

mod description;
mod directory;

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Result, ensure};
use picture::{Channels, Format};

use self::directory::Value;
use super::layer::{Content, OutputFrame, Sink};
use super::stills::with_alpha;
use crate::arrays::Element;
use crate::metadata::Lut;
use crate::names::stem_of;
use crate::{Clip, Converter};

/// The place of the first directory, which leaves room for BigTIFF's header.
const HEAD: u64 = 16;

pub struct TiffSink {
    file: File,
    clip: Clip,
    format: Format,
    element: Element,
    has_alpha: bool,
    is_named_ome: bool,
    converter: Converter,
    /// Where the first page's samples are, and each page's time in ticks.
    start: u64,
    times: Vec<i64>,
    max_classic_bytes: u64,
}

impl TiffSink {
    pub fn new(file: File, name: &Path, clip: &Clip, content: Content) -> Result<Self> {
        file.write_all_at(b"II*\0\0\0\0\0\0\0\0\0\0\0\0\0", 0)?;
        let format = clip.format.displayable();
        Ok(Self {
            file,
            clip: clip.clone(),
            format,
            element: Element::of_pictures(format, content == Content::Residual),
            has_alpha: false,
            is_named_ome: stem_of(name).ends_with(".ome"),
            converter: Converter::new(&clip.metadata.colour),
            start: 0,
            times: Vec::new(),
            max_classic_bytes: u32::MAX.into(),
        })
    }

    /// The first frame shows what kind of pages there will be.
    fn begin(&mut self, first: &OutputFrame) -> Result<()> {
        if let Some(array) = self.clip.array.as_ref().filter(|_| first.values.is_some()) {
            self.element = array.output;
        }
        self.has_alpha = first.alpha.is_some();
        self.format.channels = if self.has_alpha { Channels::Rgb } else { self.format.channels };
        self.start = HEAD + self.head(usize::MAX, 0).len() as u64;
        Ok(self.file.write_all_at(&(HEAD as u32).to_le_bytes(), 4)?)
    }

    fn samples(&self) -> usize {
        self.format.planes() + usize::from(self.has_alpha)
    }

    fn page_bytes(&self) -> usize {
        self.format.width * self.format.height * self.samples() * self.element.bytes
    }

    fn place_of(&self, page: usize) -> u64 {
        self.start + (page * self.page_bytes()) as u64
    }

    /// The directory at the front, for so many `pages`.
    fn head(&self, pages: usize, next: u64) -> Vec<u8> {
        directory::encode(self.tags(0, Some(description::for_imagej(&self.clip, pages))), HEAD, false, |_| next)
    }

    /// Only the first page has a `description`, and with it the colour profile.
    fn tags(&self, page: usize, description: Option<String>) -> Vec<(u16, Value)> {
        let (Format { width, height, channels, .. }, metadata) = (self.format, &self.clip.metadata);
        let (samples, lut) = (self.samples(), metadata.colour.lut.as_ref().filter(|_| channels == Channels::Grey));
        let photometric = match lut {
            Some(Lut::Inverted) => 0,
            Some(Lut::Colours(_)) if self.element == Element::BYTE => 3,
            _ => 1 + usize::from(samples > 1),
        };
        let mut tags = vec![
            (256, Value::Long(width)),
            (257, Value::Long(height)),
            (258, Value::Shorts(vec![8 * self.element.bytes as u16; samples])),
            (259, Value::short(1)),
            (262, Value::short(photometric)),
            (273, Value::Offset(self.place_of(page))),
            (277, Value::short(samples)),
            (278, Value::Long(height)),
            (279, Value::Long(self.page_bytes())),
            (339, Value::Shorts(vec![if self.element.kind == 'f' { 3 } else { 1 }; samples])),
        ];
        // Alpha that the colours have not been multiplied by.
        tags.extend(self.has_alpha.then(|| (338, Value::short(2))));
        if let Some(Lut::Colours(table)) = lut {
            let levels = (0..3).flat_map(|channel| table.iter().map(move |colour| 257 * u16::from(colour[channel])));
            tags.push((320, Value::Shorts(levels.collect())));
        }
        let (across, down, unit) = match &metadata.pixel_size {
            Some(size) => (
                size.width,
                size.height,
                ["inch", "cm"].iter().position(|unit| *unit == size.unit).map_or(1, |k| 2 + k),
            ),
            None => (1.0, metadata.pixel_shape().recip(), 1),
        };
        tags.extend([
            (282, Value::Ratio(across.recip())),
            (283, Value::Ratio(down.recip())),
            (296, Value::short(unit)),
        ]);
        if let Some(description) = description {
            tags.push((270, Value::Text(description)));
            tags.extend(metadata.colour.profile_for(channels).map(|profile| (34_675, Value::Bytes(profile))));
        }
        tags
    }

    /// Those of the pages from `first` on, for the place `at`.
    fn directories(&self, first: usize, description: &str, at: u64, is_big: bool) -> Vec<u8> {
        let mut bytes = Vec::new();
        for page in first..self.times.len() {
            let (tags, is_last) =
                (self.tags(page, (page == 0).then(|| description.to_owned())), page + 1 == self.times.len());
            bytes.extend(directory::encode(tags, at + bytes.len() as u64, is_big, |end| if is_last { 0 } else { end }));
        }
        bytes
    }
}

impl Sink for TiffSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            if self.times.is_empty() {
                self.begin(layer)?;
            }
            let samples: Vec<u8> = match &layer.values {
                Some(values) => self.element.encode(values),
                None => {
                    let (picture, alpha) =
                        (self.converter.convert(layer.picture()?, self.format)?, layer.alpha.as_ref());
                    let words =
                        || with_alpha(&picture, alpha, u16::MAX).into_iter().flat_map(u16::to_le_bytes).collect();
                    if self.format.deep { words() } else { with_alpha(&picture, alpha, u8::MAX) }
                }
            };
            ensure!(samples.len() == self.page_bytes(), "its pages are not all of one kind");
            self.file.write_all_at(&samples, self.place_of(self.times.len()))?;
            self.times.push(layer.time);
        }
        Ok(layers.last().map_or(Ok(()), |_| self.file.write_all_at(&self.head(self.times.len(), 0), HEAD))?)
    }

    fn finish(&mut self) -> Result<()> {
        let (pages, samples) = (self.times.len(), self.samples());
        // ImageJ's own format has colour only in 8 bits.
        let is_ome = self.is_named_ome || (samples > 1 && self.element != Element::BYTE);
        let description = if is_ome {
            let times: Vec<f64> = self.times.iter().map(|time| self.clip.seconds(time - self.times[0])).collect();
            description::for_ome(&self.clip, &times, self.element, samples)
        } else {
            description::for_imagej(&self.clip, pages)
        };
        let at = self.place_of(pages).next_multiple_of(2);
        let classic = self.directories(usize::from(!is_ome), &description, at, false);
        let (directories, (front, place)) = match at + classic.len() as u64 <= self.max_classic_bytes {
            true if classic.is_empty() => return Ok(()),
            true if is_ome => (classic, ((at as u32).to_le_bytes().into(), 4)),
            true => (classic, (self.head(pages, at), HEAD)),
            false => {
                (self.directories(0, &description, at, true), ([*b"II+\0\x08\0\0\0", at.to_le_bytes()].concat(), 0))
            }
        };
        self.file.write_all_at(&directories, at)?;
        Ok(self.file.write_all_at(&front, place)?)
    }
}

#[cfg(test)]
mod tests {
    use picture::{Bitmap, Matte, Picture};
    use tiff::decoder::{Decoder, DecodingResult};

    use super::*;
    use crate::Metadata;

    #[test]
    fn a_stack_that_outgrows_the_classic_format_becomes_big_and_keeps_its_pages() {
        for (max_classic_bytes, magic) in [(10_000, b'*'), (500, b'+')] {
            let (file, format) = (
                tempfile::NamedTempFile::new().unwrap(),
                Format { width: 5, height: 3, channels: Channels::Rgb, deep: false, full_range: true },
            );
            let clip = Clip::of_stills(format, Metadata::default(), 25.0, 1);
            let mut sink = TiffSink {
                max_classic_bytes,
                ..TiffSink::new(file.reopen().unwrap(), "a.tif".as_ref(), &clip, Content::PicturesWithAlpha).unwrap()
            };
            let layer = |level: u8| OutputFrame {
                alpha: Some(Matte::of_mask(Bitmap::new(5, 3).inverted())),
                ..OutputFrame::of_picture(1, 0, Picture::from_interleaved(format, &[level; 45], 3))
            };
            sink.write(&(0..6).map(layer).collect::<Vec<_>>()).unwrap();
            sink.finish().unwrap();
            assert_eq!(std::fs::read(&file).unwrap()[2], magic);
            let mut decoder = Decoder::new(file.reopen().unwrap()).unwrap();
            for level in 0..6 {
                decoder.seek_to_image(level.into()).unwrap();
                assert_eq!(decoder.get_tag_u32(tiff::tags::Tag::ExtraSamples).unwrap(), 2);
                assert!(
                    matches!(decoder.read_image().unwrap(), DecodingResult::U8(read) if read == [level, level, level, 255].repeat(15))
                );
            }
            assert!(!decoder.more_images());
        }
    }
}
