//! Video files: MP4, QuickTime, Matroska and WebM.

use std::path::Path;

use anyhow::{Context, Result};
use ffmpeg_next::color::Space;
use ffmpeg_next::format::context;
use ffmpeg_next::frame::Video;
use ffmpeg_next::{Error, Packet, Rational, Rescale, codec, encoder};
use picture::{Channels, Matte};

use super::codecs::{Codec, Stored};
use super::layer::{Container, Encoding, OutputFrame, Sink};
use super::muxer::{Beginning, add_light_levels, add_stream, open_output, write_header, write_packet};
use super::sound::Soundtrack;
use super::stills::with_alpha;
use crate::ffmpeg::frames::{frame_with_alpha, narrowed, packed_frame, range_of, to_frame};
use crate::ffmpeg::glue::AGAIN;
use crate::ffmpeg::symptoms;
use crate::recording::packet_buffer::TimedSound;
use crate::recording::places::Places;
use crate::{Clip, Converter, Journal};

pub struct VideoSink {
    output: context::Output,
    encoder: encoder::video::Encoder,
    /// What the encoder is given, and at what size: one more than the pictures' where that must be even.
    stored: Stored,
    size: (usize, usize),
    converter: Converter,
    tick: Rational,
    frame_ticks: i64,
    /// Those of the first frame and of the latest. The header waits for the first, whose date it states.
    times: Option<(i64, i64)>,
    last_stamp: i64,
    places: Option<Places>,
    sound: Option<Soundtrack>,
    is_live: bool,
    /// Whether an edit list can hide the sound before time 0, which a decoder needs to start.
    has_edit_list: bool,
}

impl VideoSink {
    /// Writes to `path`, which messages call `name`.
    pub fn new(path: &Path, name: &Path, clip: &Clip, encoding: &Encoding, journal: &Journal) -> Result<Self> {
        symptoms::install();
        let codec = Codec::of(encoding);
        let stored = codec.stored(clip, encoding.content);
        let mut size = (stored.format.width, stored.format.height);
        if codec == Codec::H264 && stored.format.channels == Channels::Yuv420 && (size.0 % 2, size.1 % 2) != (0, 0) {
            size = (size.0.next_multiple_of(2), size.1.next_multiple_of(2));
            journal.notice(format!(
                "{} is padded to {}x{}, as H.264 in a browser needs an even size",
                name.display(),
                size.0,
                size.1
            ));
        }
        let (encoder, tick) = (open_encoder(codec, &stored, size, clip, encoding)?, Rational(1, clip.ticks_per_second));
        let muxer = match encoding.container {
            Container::Mkv => c"matroska",
            Container::Webm => c"webm",
            Container::Mov => c"mov",
            _ => c"mp4",
        };
        let mut output = open_output(path, muxer)?;
        add_stream(&mut output, (&encoder).into(), tick, clip.metadata.stated_aspect())?;
        output.streams_mut().for_each(|mut stream| stream.set_avg_frame_rate(clip.rate));
        add_light_levels(&mut output, &stored.colour.light_levels)?;
        let sound = clip.metadata.sound.as_ref().filter(|_| encoding.has_sound);
        let sound = sound.map(|sound| Soundtrack::new(sound, encoding.container)).transpose()?;
        sound.iter().try_for_each(|own| add_stream(&mut output, own.parameters.clone(), own.time_base, None))?;
        Ok(Self {
            output,
            encoder,
            converter: Converter::between(&clip.metadata.colour, &stored.colour),
            stored,
            size,
            tick,
            frame_ticks: clip.frame_ticks,
            times: None,
            last_stamp: -1,
            places: encoding.places.cloned(),
            sound,
            is_live: encoding.is_live,
            has_edit_list: !encoding.is_live && matches!(encoding.container, Container::Mp4 | Container::Mov),
        })
    }

    fn seconds(&self, ticks: i64) -> f64 {
        ticks as f64 * f64::from(self.tick)
    }

    fn begin(&mut self, first: &OutputFrame) -> Result<()> {
        // A live file is written in pieces of a second, each of which can be played without what follows.
        let live = [
            ("movflags", "+empty_moov+default_base_moof"),
            ("frag_duration", "1000000"),
            ("cluster_time_limit", "1000"),
            ("flush_packets", "1"),
        ];
        let part = self.places.as_ref().and_then(|places| places.of_frame(first.number));
        let beginning = part.map(|part| Beginning::at(self.seconds(first.time), &part)).unwrap_or_default();
        write_header(&mut self.output, &beginning, if self.is_live { &live } else { &[("movflags", "+faststart")] })
    }

    fn frame_of(&mut self, layer: &OutputFrame) -> Result<Video> {
        let Stored { format, pixel, bits, has_alpha, .. } = self.stored;
        let picture = self.converter.convert(layer.picture()?, format)?;
        let is_packed = format.channels == Channels::Rgb && (has_alpha || !format.deep);
        if !has_alpha && !is_packed {
            return to_frame(&narrowed(picture, bits), pixel, self.size);
        }
        let opaque = || Matte::of_mask(picture::Bitmap::new(self.size.0, self.size.1).inverted());
        let matte = layer.alpha.clone().unwrap_or_else(opaque);
        if !is_packed {
            return frame_with_alpha(pixel, &picture, &matte);
        }
        let alpha = Some(&matte);
        if format.deep {
            return packed_frame(pixel, self.size, bytemuck::cast_slice(&with_alpha(&picture, alpha, u16::MAX)));
        }
        let mut bytes = with_alpha(&picture, alpha, u8::MAX);
        bytes.chunks_exact_mut(4).for_each(|pixel| pixel.swap(0, 2));
        packed_frame(pixel, self.size, &bytes)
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
            write_packet(&mut self.output, packet, 0, base)?;
        }
    }

    /// Writes the sound up to the latest frame, or to its end if it `is_last`.
    fn write_sound(&mut self, is_last: bool) -> Result<()> {
        let Some((first, latest)) = self.times else { return Ok(()) };
        let (start, seconds) =
            (self.seconds(first), self.seconds(latest - first + i64::from(is_last) * self.frame_ticks));
        let Some(sound) = &mut self.sound else { return Ok(()) };
        let packets = if is_last { sound.finish(start, seconds) } else { sound.advance(start, seconds) }?;
        // The muxer would otherwise put off the picture.
        let mut packets = packets.into_iter().filter(|packet| self.has_edit_list || packet.pts() >= Some(0));
        packets.try_for_each(|packet| write_packet(&mut self.output, packet, 1, sound.time_base))
    }
}

fn open_encoder(
    codec: Codec,
    stored: &Stored,
    size: (usize, usize),
    clip: &Clip,
    encoding: &Encoding,
) -> Result<encoder::video::Encoder> {
    let (name, Stored { format, colour, .. }) = (codec.encoder_name(), stored);
    let found = encoder::find_by_name(name).with_context(|| format!("this FFmpeg has no {name} encoder"))?;
    let mut setup = codec::Context::new_with_codec(found).encoder().video()?;
    setup.set_width(size.0 as u32);
    setup.set_height(size.1 as u32);
    setup.set_format(stored.pixel);
    setup.set_time_base((1, clip.ticks_per_second));
    setup.set_frame_rate(Some(clip.rate));
    setup.set_aspect_ratio(clip.metadata.stated_aspect().unwrap_or((0, 1)));
    setup.set_color_range(range_of(format));
    setup.set_colorspace(match format.channels {
        Channels::Rgb => Space::RGB,
        Channels::Grey => Space::Unspecified,
        _ => colour.matrix_tag(size),
    });
    setup.set_color_primaries(colour.primaries);
    setup.set_color_transfer_characteristic(colour.transfer);
    // SAFETY: the context is ours and not yet open. ffmpeg-next has no setter for this field.
    unsafe { (*setup.as_mut_ptr()).chroma_sample_location = colour.siting.into() };
    setup.set_flags(codec::Flags::GLOBAL_HEADER);
    (setup.open_with(codec.options(encoding, stored, size)))
        .with_context(|| format!("the {name} encoder refuses {}x{} frames", size.0, size.1))
}

impl Sink for VideoSink {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()> {
        for layer in layers {
            let first = self.times.map_or_else(|| self.begin(layer).map(|()| layer.time), |times| Ok(times.0))?;
            self.times = Some((first, layer.time));
            let mut frame = self.frame_of(layer)?;
            frame.set_pts(Some(layer.time - first));
            // ProRes takes its tags from each frame.
            frame.set_color_range(self.encoder.color_range());
            frame.set_color_space(self.encoder.colorspace());
            frame.set_color_primaries(self.stored.colour.primaries);
            frame.set_color_transfer_characteristic(self.stored.colour.transfer);
            self.encoder.send_frame(&frame)?;
            self.write_packets()?;
            self.write_sound(false)?;
        }
        Ok(())
    }

    fn add_sound(&mut self, packets: &[TimedSound]) {
        self.sound.iter_mut().for_each(|sound| sound.add(packets));
    }

    fn finish(&mut self) -> Result<()> {
        self.times.context("it has no frames")?;
        self.encoder.send_eof()?;
        self.write_packets()?;
        self.write_sound(true)?;
        Ok(self.output.write_trailer()?)
    }
}
