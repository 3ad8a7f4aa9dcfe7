//! The sink for each format, and those of PNG folders and `.npy` files.

use std::fs::File;
use std::path::PathBuf;

use anyhow::Result;
use picture::Format;
use rayon::prelude::*;

use super::layer::{Container, Content, Encoding, OutputFrame, Sink};
use super::staging::{Pattern, Staged};
use super::stills::{with_alpha, write_png};
use super::tiff::TiffSink;
use super::video::VideoSink;
use super::y4m::Y4mSink;
use crate::npy::{Element, Writer};
use crate::{Clip, Converter, DisplayInfo, Journal};

/// `clip` describes the frames that will be written.
pub fn open_sink(output: &Staged, clip: &Clip, encoding: &Encoding, journal: &Journal) -> Result<Box<dyn Sink>> {
    let (format, converter) = (clip.format.displayable(), Converter::new(clip.display));
    Ok(match encoding.container {
        Container::Mp4 | Container::Mov | Container::Mkv | Container::Webm => {
            Box::new(VideoSink::new(output.path(), &output.name, clip, encoding, journal)?)
        }
        Container::Tiff => {
            Box::new(TiffSink::new(output.create()?, clip, encoding.content == Content::PicturesWithAlpha)?)
        }
        Container::Y4m => Box::new(Y4mSink::new(output.create()?, clip)?),
        Container::Folder => Box::new(PngSink {
            folder: output.path().to_owned(),
            prefix: encoding.prefix,
            format,
            display: clip.display,
            converter,
        }),
        Container::Npy => {
            let channels = format.planes() + usize::from(encoding.content == Content::PicturesWithAlpha);
            let (element, shape) = match &clip.array {
                Some(array) => (array.output, array.frame_shape.as_slice()),
                None => (
                    if format.deep { Element::WORD } else { Element::BYTE },
                    &[format.height, format.width, channels][..2 + usize::from(channels > 1)],
                ),
            };
            Box::new(NpySink {
                writer: Writer::new(output.create()?, element, shape)?,
                format,
                converter,
                is_live: encoding.is_live,
            })
        }
    })
}

struct PngSink {
    folder: PathBuf,
    prefix: &'static str,
    format: Format,
    display: DisplayInfo,
    converter: Converter,
}

impl Sink for PngSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        let pictures = layers
            .iter()
            .map(|layer| self.converter.convert(layer.picture()?, self.format))
            .collect::<Result<Vec<_>>>()?;
        let (folder, prefix, display) = (&self.folder, self.prefix, &self.display);
        layers.par_iter().zip(pictures).try_for_each(|(layer, picture)| {
            write_png(
                File::create(folder.join(Pattern::of_frames(prefix).name(layer.number)))?,
                &picture,
                layer.alpha.as_ref(),
                display,
            )
        })
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

struct NpySink {
    writer: Writer,
    is_live: bool,
    format: Format,
    converter: Converter,
}

impl Sink for NpySink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            if let Some(values) = &layer.values {
                self.writer.push(values.iter().copied())?;
                continue;
            }
            let (picture, alpha) = (self.converter.convert(layer.picture()?, self.format)?, layer.alpha.as_ref());
            if self.format.deep {
                self.writer.push(with_alpha(&picture, alpha, u16::MAX).into_iter().map(f64::from))?;
            } else {
                self.writer.push(with_alpha(&picture, alpha, u8::MAX).into_iter().map(f64::from))?;
            }
        }
        if self.is_live { self.writer.finish() } else { Ok(()) }
    }

    fn finish(&mut self) -> Result<()> {
        self.writer.finish()
    }
}
