//! Video files: MP4, QuickTime, Matroska and WebM.

use std::path::Path;

use anyhow::{Context, Result};
use ffmpeg_next::color::Space;
use ffmpeg_next::format::{Pixel, context};
use ffmpeg_next::frame::Video;
use ffmpeg_next::{Dictionary, Error, Packet, Rational, Rescale, codec, encoder};
use picture::{Channels, Format, Matte};

use super::codecs::Codec;
use super::layer::{Container, Encoding, OutputFrame, Sink};
use super::muxer::open_output;
use super::stills::with_alpha;
use crate::ffmpeg::frames::{frame_with_alpha, packed_frame, pixel_of, range_of, to_frame};
use crate::ffmpeg::glue::AGAIN;
use crate::ffmpeg::symptoms;
use crate::{Clip, Converter, DisplayInfo, Journal};

pub struct VideoSink {
    output: context::Output,
    encoder: encoder::video::Encoder,
    /// What the encoder is given, and at what size: one more than the pictures' where that must be even.
    format: Format,
    pixel: Pixel,
    size: (usize, usize),
    display: DisplayInfo,
    converter: Converter,
    tick: Rational,
    frame_ticks: i64,
    first_time: Option<i64>,
    last_stamp: i64,
}

impl VideoSink {
    /// Writes to `path`, which messages call `name`.
    pub fn new(path: &Path, name: &Path, clip: &Clip, encoding: &Encoding, journal: &Journal) -> Result<Self> {
        symptoms::install();
        let codec = Codec::of(encoding);
        let (format, pixel) = codec.stored_format(clip.format, encoding.content);
        let mut size = (format.width, format.height);
        if codec == Codec::H264 && format.channels == Channels::Yuv420 && (size.0 % 2, size.1 % 2) != (0, 0) {
            size = (size.0.next_multiple_of(2), size.1.next_multiple_of(2));
            journal.notice(format!(
                "{} is padded to {}x{}, as H.264 in a browser needs an even size",
                name.display(),
                size.0,
                size.1
            ));
        }

        let (name, options) = (codec.encoder_name(), codec.options(encoding, size));
        let found = encoder::find_by_name(name).with_context(|| format!("this FFmpeg has no {name} encoder"))?;
        let tick = Rational(1, clip.ticks_per_second);
        let aspect = if clip.display.pixel_aspect.1 > 0 { clip.display.pixel_aspect } else { (0, 1) };
        let mut setup = codec::Context::new_with_codec(found).encoder().video()?;
        setup.set_width(size.0 as u32);
        setup.set_height(size.1 as u32);
        setup.set_format(pixel);
        setup.set_time_base(tick);
        setup.set_frame_rate(Some(clip.rate));
        setup.set_aspect_ratio(aspect);
        setup.set_color_range(range_of(&format));
        setup.set_colorspace(if format.channels == Channels::Rgb { Space::RGB } else { clip.display.matrix });
        setup.set_color_primaries(clip.display.primaries);
        setup.set_color_transfer_characteristic(clip.display.transfer);
        setup.set_flags(codec::Flags::GLOBAL_HEADER);
        let encoder = setup
            .open_with(options)
            .with_context(|| format!("the {name} encoder refuses {}x{} frames", size.0, size.1))?;

        let muxer = match encoding.container {
            Container::Mkv => c"matroska",
            Container::Webm => c"webm",
            Container::Mov => c"mov",
            _ => c"mp4",
        };
        let mut output = open_output(path, muxer, None)?;
        let mut stream = output.add_stream(found)?;
        stream.set_parameters(&encoder);
        stream.set_time_base(tick);
        stream.set_avg_frame_rate(clip.rate);
        // SAFETY: the stream is valid and the header is not yet written. Matroska takes the aspect from this field.
        unsafe { (*stream.as_mut_ptr()).sample_aspect_ratio = Rational::from(aspect).into() };
        // A live file is written in pieces of a second, each of which can be played without what follows.
        let live = [
            ("movflags", "+empty_moov+default_base_moof"),
            ("frag_duration", "1000000"),
            ("cluster_time_limit", "1000"),
            ("flush_packets", "1"),
        ];
        let muxing = if encoding.is_live { &live[..] } else { &[("movflags", "+faststart")] };
        output.write_header_with(Dictionary::from_iter(muxing.iter().copied()))?;
        let (display, converter, frame_ticks) = (clip.display, Converter::new(clip.display), clip.frame_ticks);
        Ok(Self {
            output,
            encoder,
            format,
            pixel,
            size,
            display,
            converter,
            tick,
            frame_ticks,
            first_time: None,
            last_stamp: -1,
        })
    }

    fn frame_of(&mut self, layer: &OutputFrame) -> Result<Video> {
        let picture = self.converter.convert(layer.picture()?, self.format)?;
        if self.pixel == pixel_of(&self.format) {
            return to_frame(&picture, &self.display, self.size);
        }
        let opaque = || Matte::of_mask(picture::Bitmap::new(self.size.0, self.size.1).inverted());
        let matte = layer.alpha.clone().unwrap_or_else(opaque);
        if self.format.channels != Channels::Rgb {
            return frame_with_alpha(self.pixel, &picture, &matte);
        }
        let alpha = Some(&matte);
        if self.format.deep {
            return packed_frame(self.pixel, self.size, bytemuck::cast_slice(&with_alpha(&picture, alpha, u16::MAX)));
        }
        let mut bytes = with_alpha(&picture, alpha, u8::MAX);
        bytes.chunks_exact_mut(4).for_each(|pixel| pixel.swap(0, 2));
        packed_frame(self.pixel, self.size, &bytes)
    }

    fn write_packets(&mut self) -> Result<()> {
        // The muxer chose its own time base when it wrote the header.
        let base = self.output.stream(0).context("the output has no stream")?.time_base();
        loop {
            let mut packet = Packet::empty();
            match self.encoder.receive_packet(&mut packet) {
                Err(AGAIN | Error::Eof) => return Ok(()),
                other => other?,
            }
            // Rounding must not give two frames one time in MP4. Matroska counts milliseconds, and allows it.
            let min_step = i64::from(!matches!(self.encoder.id(), codec::Id::FFV1 | codec::Id::VP9));
            self.last_stamp = packet.pts().unwrap_or(0).rescale(self.tick, base).max(self.last_stamp + min_step);
            packet.set_pts(Some(self.last_stamp));
            packet.set_dts(Some(self.last_stamp));
            packet.set_duration(self.frame_ticks.rescale(self.tick, base).max(1));
            packet.set_stream(0);
            packet.write_interleaved(&mut self.output)?;
        }
    }
}

impl Sink for VideoSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            let mut frame = self.frame_of(layer)?;
            frame.set_pts(Some(layer.time - *self.first_time.get_or_insert(layer.time)));
            self.encoder.send_frame(&frame)?;
            self.write_packets()?;
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        self.encoder.send_eof()?;
        self.write_packets()?;
        Ok(self.output.write_trailer()?)
    }
}
