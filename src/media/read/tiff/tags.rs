//! The values in one directory of a TIFF.

use anyhow::{Result, bail, ensure};
use tiff::decoder::IfdDecoder;
use tiff::decoder::ifd::Value;
use tiff::tags::{CompressionMethod, Tag};

use super::page::Colours;
use crate::metadata::Lut;

const YCBCR_SUBSAMPLING: u16 = 530;

/// One directory's tags, and the length of its file.
pub struct Tags<'a>(pub IfdDecoder<'a>, pub u64);

impl Tags<'_> {
    pub fn numbers(&mut self, tag: Tag) -> Result<Vec<u64>> {
        Ok(self.0.find_tag_unsigned_vec(tag)?.unwrap_or_default())
    }

    pub fn number(&mut self, tag: Tag, default: usize) -> Result<usize> {
        Ok(self.numbers(tag)?.first().map_or(default, |&number| number as usize))
    }

    pub fn bytes(&mut self, tag: Tag) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.0.find_entry(tag).map_or(0, |entry| entry.count().min(self.1)) as usize];
        self.0.find_tag_bytes(tag, &mut bytes, 0)?;
        Ok(bytes)
    }

    pub fn text(&mut self, tag: Tag) -> String {
        String::from_utf8_lossy(&self.bytes(tag).unwrap_or_default()).trim_end_matches('\0').to_owned()
    }

    /// Its first bytes, if it is there.
    pub fn beginning(&mut self, tag: Tag, max: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; max];
        let length = self.0.find_tag_bytes(tag, &mut bytes, 0).ok()??;
        bytes.truncate(length);
        Some(bytes)
    }

    pub fn ratio(&mut self, tag: Tag) -> Option<f64> {
        match self.0.find_tag(tag).ok()?? {
            Value::Rational(over @ 1.., under @ 1..) => Some(f64::from(over) / f64::from(under)),
            _ => None,
        }
    }

    /// All the reds, then the greens, then the blues.
    fn colour_map(&mut self) -> Result<Vec<u8>> {
        let map = self.numbers(Tag::ColorMap)?;
        // The standard asks for 16 bits, but some programs store 8.
        let shift = if map.iter().all(|&level| level < 256) { 0 } else { 8 };
        Ok(map.into_iter().map(|level| (level >> shift) as u8).collect())
    }

    pub fn colours(
        &mut self,
        compression: CompressionMethod,
        bits: usize,
        is_measured: bool,
    ) -> Result<(Colours, Option<Lut>)> {
        let colours = match self.number(Tag::PhotometricInterpretation, 1)? {
            0 => return Ok((Colours::Grey, Some(Lut::Inverted))),
            // The last is a sensor's mosaic. ImageJ adds a map to grey of more than 8 bits.
            1 | 32_803 => return Ok((Colours::Grey, self.colour_map().ok().and_then(|map| Lut::of_map(&map)))),
            2 => Colours::Rgb,
            3 => {
                let map = self.colour_map()?;
                let lut = Lut::of_map(&map).filter(|lut| bits >= 8 && (is_measured || lut.is_ramp()));
                if lut.is_some() {
                    return Ok((Colours::Grey, lut));
                }
                ensure!(bits <= 16 && map.len() >= 3 << bits, "its colour map is too short");
                Colours::Palette(map)
            }
            5 => Colours::Cmyk,
            6 => {
                let is_whole = self.numbers(Tag::from_u16_exhaustive(YCBCR_SUBSAMPLING))? == [1, 1];
                ensure!(
                    is_whole || compression == CompressionMethod::ModernJPEG,
                    "its YCbCr is subsampled, which is read only in JPEG"
                );
                Colours::Ycbcr
            }
            8..=10 => bail!("its colours are L*a*b*, which is not read"),
            other => bail!("its colours are of an unknown kind (photometric interpretation {other})"),
        };
        Ok((colours, None))
    }
}
