//! The input's sound in an output: copied if the output takes it, and otherwise encoded, as a camera's G.711 must be.

use std::sync::Arc;

use anyhow::{Context, Result};
use ffmpeg_next::codec::{self, Id};
use ffmpeg_next::format::{Sample, sample};
use ffmpeg_next::frame::Audio;
use ffmpeg_next::software::resampling;
use ffmpeg_next::{ChannelLayout, Packet, Rational, decoder, encoder};

use super::layer::Container;
use crate::ffmpeg::stream::{Purpose, Signature, StreamInfo};
use crate::metadata::SoundInfo;
use crate::recording::packet_buffer::{Entry, TimedSound};

/// Samples a second of sound that is encoded, and its bits a second for each channel.
const RATE: i32 = 48_000;
const BITS: usize = 96_000;
/// Seconds by which a packet's stamp may be off before that counts as a gap.
pub const JITTER: f64 = 0.04;
/// Sound that has not come so many seconds after its picture is silence.
const PATIENCE: f64 = 5.0;
const PACKED: Sample = Sample::F32(sample::Type::Packed);

/// Takes packets with their times in the input, and gives them out as the picture goes on.
pub struct Soundtrack {
    pub parameters: codec::Parameters,
    pub time_base: Rational,
    waiting: Vec<TimedSound>,
    transcoder: Option<Transcoder>,
    /// For a copy, the earliest stamp that the next packet may have.
    free_from: i64,
}

/// Whether the players of such a file take this sound. MP4 has no place for MP3 at a telephone's rate.
fn can_hold(container: Container, sound: &Signature) -> bool {
    use Container::{Mkv, Mov, Webm};
    sound.sample_rate > 0
        && match sound.codec {
            Id::AAC => container != Webm,
            Id::MP3 => container != Webm && sound.sample_rate >= 16_000,
            Id::OPUS => container != Mov,
            Id::PCM_S16LE | Id::PCM_S16BE | Id::PCM_S24LE | Id::PCM_S24BE | Id::PCM_F32LE | Id::ALAC | Id::AC3 => {
                matches!(container, Mov | Mkv)
            }
            _ => false,
        }
}

impl Soundtrack {
    pub fn new(sound: &SoundInfo, container: Container) -> Result<Self> {
        let (parameters, rate, transcoder) =
            match sound.unbroken.as_ref().filter(|stream| can_hold(container, &stream.signature)) {
                Some(stream) => (stream.parameters(), stream.signature.sample_rate, None),
                None => {
                    let transcoder = Transcoder::new(sound.channels, container)?;
                    ((&transcoder.encoder).into(), RATE, Some(transcoder))
                }
            };
        Ok(Self { parameters, time_base: Rational(1, rate), waiting: Vec::new(), transcoder, free_from: i64::MIN })
    }

    pub fn add(&mut self, packets: &[TimedSound]) {
        self.waiting.extend_from_slice(packets);
    }

    /// The packets for a picture that began at the input's time `start`, and has lasted so many `seconds`.
    pub fn advance(&mut self, start: f64, seconds: f64) -> Result<Vec<Packet>> {
        let mut packets = Vec::new();
        for TimedSound { time, entry } in self.waiting.extract_if(.., |own| own.time - start < seconds) {
            // A packet may need the one before it.
            if time - start + entry.duration < -JITTER {
                continue;
            }
            if let Some(transcoder) = &mut self.transcoder {
                transcoder.add(time - start, &entry, &mut packets)?;
                continue;
            }
            let [stamp, duration] =
                [time - start, entry.duration].map(|seconds| (seconds / f64::from(self.time_base)).round() as i64);
            // Where two files meet, their sound may overlap.
            if stamp >= self.free_from {
                let mut packet = entry.packet()?;
                packet.set_pts(Some(stamp));
                packet.set_dts(Some(stamp));
                packet.set_duration(duration);
                packets.push(packet);
                self.free_from = stamp + duration / 2 + 1;
            }
        }
        self.transcoder.iter_mut().try_for_each(|own| own.pad_until(seconds - PATIENCE, &mut packets))?;
        Ok(packets)
    }

    /// The same when the picture has ended.
    pub fn finish(&mut self, start: f64, seconds: f64) -> Result<Vec<Packet>> {
        let mut packets = self.advance(start, seconds)?;
        self.transcoder.iter_mut().try_for_each(|own| own.finish(seconds, &mut packets))?;
        Ok(packets)
    }
}

/// Makes one unbroken stream of any sound, with silence where that has gaps.
struct Transcoder {
    encoder: encoder::audio::Encoder,
    channels: usize,
    /// That of the stream which is being read.
    decoder: Option<(Arc<StreamInfo>, decoder::Opened)>,
    resampler: Option<resampling::Context>,
    /// Whether that stream's samples have been put at their stamp. A decoder may drop its first packet.
    is_aligned: bool,
    /// Samples that are still to be encoded, channel by channel within each instant, and the instants before them.
    samples: Vec<f32>,
    encoded: usize,
}

fn instants(seconds: f64) -> i64 {
    (seconds * f64::from(RATE)).round() as i64
}

impl Transcoder {
    fn new(channels: u16, container: Container) -> Result<Self> {
        // Every encoder and player knows mono, stereo and 5.1.
        let channels = if matches!(channels, 1 | 6) { channels } else { 2 };
        let (name, format) = match container {
            Container::Webm => ("libopus", PACKED),
            _ => ("aac", Sample::F32(sample::Type::Planar)),
        };
        let found = encoder::find_by_name(name).with_context(|| format!("this FFmpeg has no {name} encoder"))?;
        let mut setup = codec::Context::new_with_codec(found).encoder().audio()?;
        setup.set_rate(RATE);
        setup.set_format(format);
        setup.set_channel_layout(ChannelLayout::default(channels.into()));
        setup.set_bit_rate(BITS * usize::from(channels));
        setup.set_time_base((1, RATE));
        setup.set_flags(codec::Flags::GLOBAL_HEADER);
        let (encoder, channels) = (setup.open()?, channels.into());
        Ok(Self {
            encoder,
            channels,
            decoder: None,
            resampler: None,
            is_aligned: false,
            samples: Vec::new(),
            encoded: 0,
        })
    }

    fn layout(&self) -> ChannelLayout {
        ChannelLayout::default(self.channels as i32)
    }

    /// The instants so far.
    fn end(&self) -> i64 {
        (self.encoded + self.samples.len() / self.channels) as i64
    }

    fn add(&mut self, time: f64, entry: &Entry, packets: &mut Vec<Packet>) -> Result<()> {
        let follows_on = self.decoder.as_ref().is_some_and(|own| Arc::ptr_eq(&own.0, &entry.stream));
        let (stream, mut decoder) = match self.decoder.take().filter(|_| follows_on) {
            Some(open) => open,
            None => (entry.stream.clone(), entry.stream.open_decoder(Purpose::Again)?),
        };
        let (mut frame, mut own) = (Audio::empty(), Vec::new());
        // A damaged packet is a click, not a reason to lose the rest.
        decoder.send_packet(&entry.packet()?).ok();
        while decoder.receive_frame(&mut frame).is_ok() {
            self.resample(&mut frame, &mut own)?;
        }
        self.decoder = Some((stream, decoder));
        let overlap = self.end() - instants(time);
        if !follows_on || !self.is_aligned || overlap.abs() > instants(JITTER) {
            own.drain(..own.len().min(overlap.max(0) as usize * self.channels));
            self.pad_until(time, packets)?;
            self.is_aligned = !own.is_empty();
        }
        // The latest samples wait, as the picture may end among them.
        self.encode(self.encoder.frame_size() as usize, packets)?;
        self.samples.extend(own);
        Ok(())
    }

    fn resample(&mut self, frame: &mut Audio, out: &mut Vec<f32>) -> Result<()> {
        let (channels, layout) = (frame.channels().into(), self.layout());
        if frame.channel_layout().is_empty() || frame.channel_layout().channels() != channels {
            frame.set_channel_layout(ChannelLayout::default(channels));
        }
        let source = (frame.format(), frame.channel_layout(), frame.rate());
        let fits =
            |own: &resampling::Context| (own.input().format, own.input().channel_layout, own.input().rate) == source;
        let resampler = match self.resampler.take().filter(fits) {
            Some(known) => known,
            None => resampling::Context::get(source.0, source.1, source.2, PACKED, layout, RATE as u32)
                .with_context(|| format!("its sound of {channels} channels cannot be converted"))?,
        };
        let room = frame.samples() * RATE as usize / source.2 as usize + 256;
        let mut converted = Audio::new(PACKED, room, layout);
        self.resampler.insert(resampler).run(frame, &mut converted)?;
        out.extend(bytemuck::cast_slice(&converted.data(0)[..4 * self.channels * converted.samples()]));
        Ok(())
    }

    fn pad_until(&mut self, time: f64, packets: &mut Vec<Packet>) -> Result<()> {
        while self.end() < instants(time) {
            let silence = (instants(time) - self.end()).min(RATE.into()) as usize;
            self.samples.resize(self.samples.len() + silence * self.channels, 0.0);
            self.encode(self.encoder.frame_size() as usize, packets)?;
        }
        Ok(())
    }

    /// Encodes frames while there are at least `min` instants.
    fn encode(&mut self, min: usize, packets: &mut Vec<Packet>) -> Result<()> {
        let (samples, channels) = (std::mem::take(&mut self.samples), self.channels);
        for chunk in samples.chunks(self.encoder.frame_size() as usize * channels) {
            if chunk.len() < min * channels {
                self.samples = chunk.to_vec();
                break;
            }
            let mut frame = Audio::new(self.encoder.format(), chunk.len() / channels, self.layout());
            if frame.is_packed() {
                frame.data_mut(0)[..size_of_val(chunk)].copy_from_slice(bytemuck::cast_slice(chunk));
            } else {
                for channel in 0..channels {
                    let own = chunk[channel..].iter().step_by(channels);
                    frame.plane_mut::<f32>(channel).iter_mut().zip(own).for_each(|(out, sample)| *out = *sample);
                }
            }
            frame.set_rate(RATE as u32);
            frame.set_pts(Some(self.encoded as i64));
            self.encoded += frame.samples();
            self.encoder.send_frame(&frame)?;
            self.receive(packets);
        }
        Ok(())
    }

    fn receive(&mut self, packets: &mut Vec<Packet>) {
        let mut packet = Packet::empty();
        while self.encoder.receive_packet(&mut packet).is_ok() {
            packets.push(std::mem::replace(&mut packet, Packet::empty()));
        }
    }

    fn finish(&mut self, time: f64, packets: &mut Vec<Packet>) -> Result<()> {
        self.pad_until(time, packets)?;
        self.samples.truncate((instants(time) as usize).saturating_sub(self.encoded) * self.channels);
        self.encode(1, packets)?;
        self.encoder.send_eof()?;
        self.receive(packets);
        Ok(())
    }
}
