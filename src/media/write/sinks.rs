//! The sink for each format, and those of PNG folders and arrays.

use std::fs::File;
use std::path::PathBuf;

use anyhow::Result;
use picture::Format;
use rayon::prelude::*;

use super::layer::{Container, Content, Encoding, OutputFrame, Sink};
use super::staging::{Pattern, Staged};
use super::stills::{PngTags, with_alpha, write_png};
use super::tiff::TiffSink;
use super::video::VideoSink;
use super::y4m::Y4mSink;
use crate::arrays::{Element, Layout, mat, npy};
use crate::{Clip, Converter, Journal};

/// `clip` describes the frames that will be written.
pub fn open_sink(output: &Staged, clip: &Clip, encoding: &Encoding, journal: &Journal) -> Result<Box<dyn Sink>> {
    let (format, converter) = (clip.format.displayable(), Converter::new(&clip.metadata.colour));
    if matches!(encoding.container, Container::Mkv | Container::Y4m) && clip.metadata.colour.depends_on_profile() {
        journal.notice(format!(
            "{} keeps the pictures' values, but has no place for their colour profile; .mp4, .tif and PNG look right",
            output.name.display()
        ));
    }
    Ok(match encoding.container {
        Container::Mp4 | Container::Mov | Container::Mkv | Container::Webm => {
            Box::new(VideoSink::new(output.path(), &output.name, clip, encoding, journal)?)
        }
        Container::Tiff => Box::new(TiffSink::new(output.create()?, &output.name, clip, encoding.content)?),
        Container::Y4m => Box::new(Y4mSink::new(output.create()?, clip)?),
        Container::Folder => Box::new(PngSink {
            folder: output.path().to_owned(),
            prefix: encoding.prefix,
            format,
            tags: PngTags::new(&clip.metadata, format),
            converter,
        }),
        Container::Npy | Container::Mat => {
            let channels = format.planes() + usize::from(encoding.content == Content::PicturesWithAlpha);
            let (element, layout) = match &clip.array {
                Some(array) => (array.output, array.layout.clone()),
                None => (
                    Element::of_pictures(format, encoding.content == Content::Residual),
                    Layout::of_frames(&[format.height, format.width, channels][..2 + usize::from(channels > 1)]),
                ),
            };
            let (file, expected) = (output.create()?, clip.frames.unwrap_or(0) as usize);
            let writer = match encoding.container {
                Container::Mat => {
                    ArrayWriter::Mat(mat::Writer::new(file, encoding.variable, element, layout, expected)?)
                }
                _ => ArrayWriter::Npy(npy::Writer::new(file, element, layout)?),
            };
            Box::new(ArraySink { writer, format, converter, is_live: encoding.is_live })
        }
    })
}

struct PngSink {
    folder: PathBuf,
    prefix: &'static str,
    format: Format,
    tags: PngTags,
    converter: Converter,
}

impl Sink for PngSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        let pictures = layers
            .iter()
            .map(|layer| self.converter.convert(layer.picture()?, self.format))
            .collect::<Result<Vec<_>>>()?;
        let (folder, prefix, tags) = (&self.folder, self.prefix, &self.tags);
        layers.par_iter().zip(pictures).try_for_each(|(layer, picture)| {
            write_png(
                File::create(folder.join(Pattern::of_frames(prefix).name(layer.number)))?,
                &picture,
                layer.alpha.as_ref(),
                tags,
            )
        })
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

enum ArrayWriter {
    Npy(npy::Writer),
    Mat(mat::Writer),
}

struct ArraySink {
    writer: ArrayWriter,
    is_live: bool,
    format: Format,
    converter: Converter,
}

impl ArraySink {
    fn samples(&mut self, layer: &OutputFrame) -> Result<Vec<f64>> {
        let (picture, alpha) = (self.converter.convert(layer.picture()?, self.format)?, layer.alpha.as_ref());
        Ok(match self.format.deep {
            true => with_alpha(&picture, alpha, u16::MAX).into_iter().map(f64::from).collect(),
            false => with_alpha(&picture, alpha, u8::MAX).into_iter().map(f64::from).collect(),
        })
    }
}

impl Sink for ArraySink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            let values = layer.values.clone().map_or_else(|| self.samples(layer), Ok)?;
            match &mut self.writer {
                ArrayWriter::Npy(writer) => writer.push(values)?,
                ArrayWriter::Mat(writer) => writer.push(values)?,
            }
        }
        if self.is_live { self.finish() } else { Ok(()) }
    }

    fn finish(&mut self) -> Result<()> {
        match &mut self.writer {
            ArrayWriter::Npy(writer) => writer.finish(),
            ArrayWriter::Mat(writer) => writer.finish(),
        }
    }
}
