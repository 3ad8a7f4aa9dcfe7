//! YUV4MPEG2: raw frames behind a line of text, for pipes.

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::Result;
use ffmpeg_next::chroma::Location;
use picture::{Channels, Format};

use super::layer::{OutputFrame, Sink};
use crate::ffmpeg::frames::{narrow_pixel_of, narrowed};
use crate::metadata::guessed_matrix;
use crate::{Clip, Colour, Converter};

pub struct Y4mSink {
    out: BufWriter<File>,
    format: Format,
    bits: u8,
    converter: Converter,
}

impl Y4mSink {
    pub fn new(file: File, clip: &Clip) -> Result<Self> {
        let (own, Format { width, height, .. }) = (&clip.metadata.colour, clip.format);
        // It has no tags, so RGB gets the matrix that a player will assume.
        let (format, matrix) = match clip.format.channels {
            Channels::Rgb => (
                Format { channels: Channels::Yuv420, full_range: false, ..clip.format },
                guessed_matrix((width, height)),
            ),
            _ => (clip.format, own.matrix),
        };
        let bits = narrow_pixel_of(&format, own.bits).map_or(16, |_| own.bits);
        let layout = match (format.channels, format.deep) {
            (Channels::Grey, false) => "mono".to_owned(),
            (Channels::Grey, true) => "mono16".to_owned(),
            (Channels::Yuv422, false) => "422".to_owned(),
            (Channels::Yuv422, true) => format!("422p{bits}"),
            (Channels::Yuv444, false) => "444".to_owned(),
            (Channels::Yuv444, true) => format!("444p{bits}"),
            (_, true) => format!("420p{bits}"),
            (_, false) => match own.siting_after(clip.format.channels, format.channels) {
                Location::Center => "420jpeg".to_owned(),
                Location::TopLeft => "420paldv".to_owned(),
                _ => "420mpeg2".to_owned(),
            },
        };
        let range = if format.full_range { "FULL" } else { "LIMITED" };
        let ((frames, seconds), (across, down)) = (clip.rate, clip.metadata.pixel_aspect);
        let mut out = BufWriter::with_capacity(1 << 16, file);
        writeln!(
            out,
            "YUV4MPEG2 W{width} H{height} F{frames}:{seconds} Ip A{across}:{down} C{layout} XCOLORRANGE={range}"
        )?;
        Ok(Self { out, format, bits, converter: Converter::between(own, &Colour { matrix, ..own.clone() }) })
    }
}

impl Sink for Y4mSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            let picture = narrowed(self.converter.convert(layer.picture()?, self.format)?, self.bits);
            self.out.write_all(b"FRAME\n")?;
            for plane in 0..self.format.planes() {
                (0..self.format.plane_size(plane).1).try_for_each(|y| self.out.write_all(picture.row(plane, y)))?;
            }
        }
        Ok(self.out.flush()?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(self.out.flush()?)
    }
}
