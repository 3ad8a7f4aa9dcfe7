//! A sequence as one TIFF stack, without loss.

use std::fs::File;

use anyhow::{Context, Result};
use tiff::encoder::{TiffEncoder, TiffKind, TiffKindBig, colortype};

use crate::media::images::with_alpha;
use crate::media::npy::Element;
use crate::media::{Clip, Converter, Layer, Sink};
use crate::picture::{Channels, Format};

/// Ordinary TIFF ends at 4 GiB. Past that it takes BigTIFF, which fewer programs read.
const MOST_ORDINARY_BYTES: u64 = 3 << 30;

enum Encoder {
    Ordinary(TiffEncoder<File>),
    Big(TiffEncoder<File, TiffKindBig>),
}

pub struct TiffSink {
    encoder: Encoder,
    format: Format,
    is_double: bool,
    converter: Converter,
}

impl TiffSink {
    pub fn new(file: File, clip: &Clip, has_alpha: bool) -> Result<Self> {
        let mut format = clip.format.displayable();
        if has_alpha {
            format.channels = Channels::Rgb;
        }
        let bytes = format.samples()
            * clip.array.as_ref().map_or(1 << usize::from(format.deep), |array| array.output.bytes.max(2))
            * (3 + usize::from(has_alpha))
            / 3;
        let fits = clip.frames.is_some_and(|frames| frames.saturating_mul(bytes as u64) < MOST_ORDINARY_BYTES);
        let encoder =
            if fits { Encoder::Ordinary(TiffEncoder::new(file)?) } else { Encoder::Big(TiffEncoder::new_big(file)?) };
        let is_double = clip.array.as_ref().is_some_and(|array| array.output == Element::DOUBLE);
        Ok(Self { encoder, format, is_double, converter: Converter::new(clip.look) })
    }
}

fn write_page<K: TiffKind>(
    out: &mut TiffEncoder<File, K>,
    layer: &Layer,
    format: Format,
    is_double: bool,
) -> Result<()> {
    let (width, height, is_grey) = (format.width as u32, format.height as u32, format.channels == Channels::Grey);
    if let Some(values) = &layer.values {
        let singles = || values.iter().map(|&value| value as f32).collect::<Vec<_>>();
        return Ok(match (is_grey, is_double) {
            (true, false) => out.write_image::<colortype::Gray32Float>(width, height, &singles()),
            (true, true) => out.write_image::<colortype::Gray64Float>(width, height, values),
            (false, false) => out.write_image::<colortype::RGB32Float>(width, height, &singles()),
            (false, true) => out.write_image::<colortype::RGB64Float>(width, height, values),
        }?);
    }
    let (picture, alpha) = (layer.picture.as_ref().context("there is no picture to write")?, layer.alpha.as_ref());
    let (bytes, words) = (|| with_alpha(picture, alpha, u8::MAX), || with_alpha(picture, alpha, u16::MAX));
    Ok(match (is_grey, alpha.is_some(), format.deep) {
        (true, _, false) => out.write_image::<colortype::Gray8>(width, height, &bytes()),
        (true, _, true) => out.write_image::<colortype::Gray16>(width, height, &words()),
        (false, false, false) => out.write_image::<colortype::RGB8>(width, height, &bytes()),
        (false, false, true) => out.write_image::<colortype::RGB16>(width, height, &words()),
        (false, true, false) => out.write_image::<colortype::RGBA8>(width, height, &bytes()),
        (false, true, true) => out.write_image::<colortype::RGBA16>(width, height, &words()),
    }?)
}

impl Sink for TiffSink {
    fn write(&mut self, layers: &[Layer]) -> Result<()> {
        for layer in layers {
            let picture =
                layer.picture.as_ref().map(|picture| self.converter.convert(picture, self.format)).transpose()?;
            let layer = Layer { picture, alpha: layer.alpha.clone(), values: layer.values.clone(), ..*layer };
            match &mut self.encoder {
                Encoder::Ordinary(out) => write_page(out, &layer, self.format, self.is_double),
                Encoder::Big(out) => write_page(out, &layer, self.format, self.is_double),
            }?;
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
