//! Where a sequence of frames can be written, and which name picks which.

use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use rayon::prelude::*;

use super::ffmpeg::VideoSink;
use super::images::{with_alpha, write_png};
use super::npy::{Element, Writer};
use super::staging::{Pattern, Staged, is_pipe_or_device};
use super::{Clip, Converter, Journal, Look, tiff::TiffSink, y4m::Y4mSink};
use crate::picture::{Bitmap, Format, Picture};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Mp4,
    Mov,
    Mkv,
    Y4m,
    Npy,
    Tiff,
    Folder,
}

impl Container {
    pub fn of(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_stream = path.as_os_str() == "-" || is_pipe_or_device(path);
        Ok(match extension.as_str() {
            _ if path.as_os_str().as_bytes().ends_with(b"/") => Self::Folder,
            "mp4" | "m4v" => Self::Mp4,
            "mov" => Self::Mov,
            "mkv" => Self::Mkv,
            "y4m" => Self::Y4m,
            "npy" => Self::Npy,
            "tif" | "tiff" => Self::Tiff,
            "" if is_stream => Self::Y4m,
            _ if extension.is_empty() || path.is_dir() => Self::Folder,
            _ => bail!(
                "{} has the extension .{extension}: use .mp4, .mov, .mkv, .y4m, .tif or .npy, or none for a folder of PNGs",
                path.display()
            ),
        })
    }
}

/// What a sequence shows, as far as its encoding depends on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Pictures,
    /// Pictures of which little changes from one to the next, not even by noise.
    NearlyStill,
    /// Things on black.
    MostlyBlack,
    PicturesWithAlpha,
    /// Always stored without loss.
    Masks,
}

pub struct Encoding<'a> {
    pub container: Container,
    pub content: Content,
    /// How the files in a folder are named.
    pub prefix: &'static str,
    /// x264's settings, where the user has given them.
    pub crf: Option<f64>,
    pub preset: Option<&'a str>,
    /// Whether the file must be readable at any moment, as the run may be killed.
    pub is_live: bool,
}

/// One frame of one output: a picture, or an array's values.
pub struct Layer {
    pub number: u64,
    pub time: i64,
    pub picture: Option<Picture>,
    pub alpha: Option<Bitmap>,
    pub values: Option<Vec<f64>>,
}

impl Layer {
    pub(super) fn picture(&self) -> Result<&Picture> {
        self.picture.as_ref().context("the input's frames are not pictures, so this output must be a .npy file")
    }
}

pub trait Sink: Send {
    fn write(&mut self, layers: &[Layer]) -> Result<()>;
    fn finish(&mut self) -> Result<()>;
}

/// `clip` describes the frames that will be written.
pub fn open_sink(output: &Staged, clip: &Clip, encoding: &Encoding, journal: &Journal) -> Result<Box<dyn Sink>> {
    let (format, converter) = (clip.format.displayable(), Converter::new(clip.look));
    Ok(match encoding.container {
        Container::Mp4 | Container::Mov | Container::Mkv => {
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
            look: clip.look,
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
    look: Look,
    converter: Converter,
}

impl Sink for PngSink {
    fn write(&mut self, layers: &[Layer]) -> Result<()> {
        let pictures = layers
            .iter()
            .map(|layer| self.converter.convert(layer.picture()?, self.format))
            .collect::<Result<Vec<_>>>()?;
        let (folder, prefix, look) = (&self.folder, self.prefix, &self.look);
        layers.par_iter().zip(pictures).try_for_each(|(layer, picture)| {
            write_png(
                File::create(folder.join(Pattern::of_frames(prefix).name(layer.number)))?,
                &picture,
                layer.alpha.as_ref(),
                look,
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
    fn write(&mut self, layers: &[Layer]) -> Result<()> {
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
