//! A sequence as one TIFF stack, without loss.
//!
//! Classic TIFF ends at 4 GiB, and fewer programs read BigTIFF. The length is seldom known beforehand, so a file begins
//! as the one and becomes the other if it must. The `tiff` crate cannot do that.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::Result;
use picture::{Channels, Format};

use super::layer::{OutputFrame, Sink};
use super::stills::with_alpha;
use crate::arrays::Element;
use crate::{Clip, Converter};

const SHORT: u16 = 3;
const LONG: u16 = 4;
const LONG8: u16 = 16;

pub struct TiffSink {
    file: File,
    format: Format,
    has_alpha: bool,
    is_double: bool,
    converter: Converter,
    /// Where each page's samples are, their length, and whether they are floats.
    pages: Vec<(u64, u64, bool)>,
    length: u64,
    /// Where the next directory's place is to be written.
    link: u64,
    is_big: bool,
    max_classic_bytes: u64,
}

impl TiffSink {
    pub fn new(file: File, clip: &Clip, has_alpha: bool) -> Result<Self> {
        let mut format = clip.format.displayable();
        if has_alpha {
            format.channels = Channels::Rgb;
        }
        // With room for BigTIFF's header.
        file.write_all_at(b"II*\0\0\0\0\0\0\0\0\0\0\0\0\0", 0)?;
        Ok(Self {
            file,
            format,
            has_alpha,
            is_double: clip.array.as_ref().is_some_and(|array| array.output == Element::DOUBLE),
            converter: Converter::new(clip.display),
            pages: Vec::new(),
            length: 16,
            link: 4,
            is_big: false,
            max_classic_bytes: u64::from(u32::MAX) - 1024,
        })
    }

    /// Returns where the bytes begin.
    fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        let place = self.length.next_multiple_of(2);
        self.file.write_all_at(bytes, place)?;
        self.length = place + bytes.len() as u64;
        Ok(place)
    }

    fn add_page(&mut self, samples: &[u8], are_floats: bool) -> Result<()> {
        let page = (self.append(samples)?, samples.len() as u64, are_floats);
        self.pages.push(page);
        if self.is_big || self.length <= self.max_classic_bytes {
            return self.add_directory(page);
        }
        (self.is_big, self.link) = (true, 8);
        self.pages.clone().into_iter().try_for_each(|page| self.add_directory(page))?;
        Ok(self.file.write_all_at(b"II+\0\x08\0\0\0", 0)?)
    }

    fn add_directory(&mut self, (place, length, are_floats): (u64, u64, bool)) -> Result<()> {
        let (Format { width, height, .. }, has_alpha) = (self.format, self.has_alpha && !are_floats);
        let (samples, word) = (self.format.planes() + usize::from(has_alpha), if self.is_big { 8 } else { 4 });
        let bits = 8 * length / (width * height * samples) as u64;
        let mut tags = vec![
            (256, LONG, 1, width as u64),
            (257, LONG, 1, height as u64),
            (258, SHORT, samples, bits),
            (259, SHORT, 1, 1),
            (262, SHORT, 1, if samples > 1 { 2 } else { 1 }),
            (273, if self.is_big { LONG8 } else { LONG }, 1, place),
            (277, SHORT, 1, samples as u64),
            (278, LONG, 1, height as u64),
            (279, LONG, 1, length),
        ];
        // Alpha that the colours have not been multiplied by.
        tags.extend(has_alpha.then_some((338_u16, SHORT, 1, 2)));
        tags.push((339, SHORT, samples, if are_floats { 3 } else { 1 }));

        let mut directory = (tags.len() as u64).to_le_bytes()[..if self.is_big { 8 } else { 2 }].to_vec();
        for (tag, kind, count, value) in tags {
            let mut bytes = value.to_le_bytes()[..if kind == SHORT { 2 } else { word }].repeat(count);
            if bytes.len() > word {
                bytes = self.append(&bytes)?.to_le_bytes().into();
            }
            bytes.resize(word, 0);
            directory.extend(
                [&tag.to_le_bytes(), &kind.to_le_bytes(), &(count as u64).to_le_bytes()[..word], &bytes].concat(),
            );
        }
        directory.extend(&[0; 8][..word]);
        let place = self.append(&directory)?;
        self.file.write_all_at(&place.to_le_bytes()[..word], self.link)?;
        self.link = self.length - word as u64;
        Ok(())
    }
}

impl Sink for TiffSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            let samples: Vec<u8> = match &layer.values {
                Some(values) if self.is_double => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
                Some(values) => values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
                None => {
                    let (picture, alpha) =
                        (self.converter.convert(layer.picture()?, self.format)?, layer.alpha.as_ref());
                    let words =
                        || with_alpha(&picture, alpha, u16::MAX).into_iter().flat_map(u16::to_le_bytes).collect();
                    if self.format.deep { words() } else { with_alpha(&picture, alpha, u8::MAX) }
                }
            };
            self.add_page(&samples, layer.values.is_some())?;
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use picture::{Bitmap, Matte, Picture};
    use tiff::decoder::{Decoder, DecodingResult};

    use super::*;
    use crate::DisplayInfo;

    #[test]
    fn a_stack_that_outgrows_the_classic_format_becomes_big_and_keeps_its_pages() {
        for (max_classic_bytes, magic) in [(10_000, b'*'), (500, b'+')] {
            let (file, format) = (
                tempfile::NamedTempFile::new().unwrap(),
                Format { width: 5, height: 3, channels: Channels::Rgb, deep: false, full_range: true },
            );
            let clip = Clip::of_stills(format, DisplayInfo::default(), 25.0, 1);
            let mut sink =
                TiffSink { max_classic_bytes, ..TiffSink::new(file.reopen().unwrap(), &clip, true).unwrap() };
            let layer = |level: u8| OutputFrame {
                alpha: Some(Matte::of_mask(Bitmap::new(5, 3).inverted())),
                ..OutputFrame::of_picture(1, 0, Picture::from_interleaved(format, &[level; 45], 3))
            };
            sink.write(&(0..6).map(layer).collect::<Vec<_>>()).unwrap();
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
