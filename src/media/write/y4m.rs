//! YUV4MPEG2: raw frames behind a line of text, for pipes.

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::Result;
use picture::{Channels, Format};

use super::layer::{OutputFrame, Sink};
use crate::{Clip, Converter};

pub struct Y4mSink {
    out: BufWriter<File>,
    format: Format,
    converter: Converter,
}

impl Y4mSink {
    pub fn new(file: File, clip: &Clip) -> Result<Self> {
        let format = match clip.format.channels {
            Channels::Rgb => Format { channels: Channels::Yuv420, full_range: false, ..clip.format },
            _ => clip.format,
        };
        let (shallow, deep) = match format.channels {
            Channels::Grey => ("mono", "mono16"),
            Channels::Yuv422 => ("422", "422p16"),
            Channels::Yuv444 => ("444", "444p16"),
            Channels::Yuv420 | Channels::Rgb => ("420mpeg2", "420p16"),
        };
        let (layout, range) =
            (if format.deep { deep } else { shallow }, if format.full_range { "FULL" } else { "LIMITED" });
        let (Format { width, height, .. }, (frames, seconds), (across, down)) =
            (format, clip.rate, clip.display.pixel_aspect);
        let mut out = BufWriter::with_capacity(1 << 16, file);
        writeln!(
            out,
            "YUV4MPEG2 W{width} H{height} F{frames}:{seconds} Ip A{across}:{down} C{layout} XCOLORRANGE={range}"
        )?;
        Ok(Self { out, format, converter: Converter::new(clip.display) })
    }
}

impl Sink for Y4mSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            let picture = self.converter.convert(layer.picture()?, self.format)?;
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
