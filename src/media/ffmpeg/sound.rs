//! The sound of a clip: copied if MP4 and browsers take it, and otherwise made AAC, as a camera's G.711 must be.

use anyhow::{Context, Result, bail};
use ffmpeg_next::codec::{self, Id};
use ffmpeg_next::format::{Sample, sample};
use ffmpeg_next::{ChannelLayout, Packet, Rational, encoder, frame::Audio, media};

use super::cut::{Excerpt, signature};
use crate::media::parts::Piece;

pub struct Sound {
    pub parameters: codec::Parameters,
    pub time_base: Rational,
    /// Stamped with their times in the clip.
    pub packets: Vec<Packet>,
}

/// One piece's sound as it is stored, with each packet's time in the clip.
struct Stretch {
    parameters: codec::Parameters,
    packets: Vec<(f64, Packet)>,
    seconds_a_tick: f64,
}

impl Stretch {
    fn of(piece: &Piece) -> Result<Option<Self>> {
        let Excerpt { mut demuxer, offset } =
            Excerpt::open(piece, 2.0).or_else(|_| Excerpt::open(piece, f64::INFINITY))?;
        demuxer.read_sound(true);
        let Some(stream) = demuxer.context.streams().best(media::Type::Audio) else { return Ok(None) };
        let (index, seconds_a_tick) = (stream.index(), f64::from(stream.time_base()));
        let mut stretch = Self { parameters: stream.parameters().clone(), packets: Vec::new(), seconds_a_tick };
        loop {
            let mut packet = Packet::empty();
            if packet.read(&mut demuxer.context).is_err() {
                break;
            }
            let Some(stamp) = packet.pts().filter(|_| packet.stream() == index) else { continue };
            let time = stamp as f64 * seconds_a_tick + offset;
            if time >= piece.at + piece.to - piece.from {
                break;
            }
            if time + packet.duration() as f64 * seconds_a_tick > piece.at {
                stretch.packets.push((time, packet));
            }
        }
        Ok((!stretch.packets.is_empty()).then_some(stretch))
    }
}

impl Sound {
    /// `None` if the pieces are silent.
    pub fn of(pieces: &[Piece]) -> Result<Option<Self>> {
        let stretches: Vec<Stretch> =
            pieces.iter().filter_map(|piece| Stretch::of(piece).transpose()).collect::<Result<_>>()?;
        let Some(first) = stretches.first().map(|first| signature(&first.parameters)) else { return Ok(None) };
        let [.., rate] = first.1;
        let are_alike = stretches.iter().all(|stretch| signature(&stretch.parameters) == first);
        // MP4 has no place for MP3 at a telephone's rate.
        if are_alike && rate > 0 && (matches!(first.0, Id::AAC | Id::OPUS) || (first.0 == Id::MP3 && rate >= 16_000)) {
            return Ok(Some(Self::copied(stretches, rate)));
        }
        Self::encoded(&samples(stretches)?).map(Some)
    }

    fn copied(stretches: Vec<Stretch>, rate: i32) -> Self {
        let mut sound =
            Self { parameters: stretches[0].parameters.clone(), time_base: Rational(1, rate), packets: Vec::new() };
        for stretch in stretches {
            for (time, mut packet) in stretch.packets {
                let stamp = Some((time * f64::from(rate)).round() as i64);
                packet
                    .set_duration((packet.duration() as f64 * stretch.seconds_a_tick * f64::from(rate)).round() as i64);
                packet.set_pts(stamp);
                packet.set_dts(stamp);
                if sound.packets.last().is_none_or(|last| last.pts() < stamp) {
                    sound.packets.push(packet);
                }
            }
        }
        sound
    }

    fn encoded(samples: &[f32]) -> Result<Self> {
        let (format, time_base) = (Sample::F32(sample::Type::Planar), Rational(1, RATE));
        let mut setup =
            codec::Context::new_with_codec(encoder::find(Id::AAC).context("this FFmpeg has no AAC encoder")?)
                .encoder()
                .audio()?;
        setup.set_rate(RATE);
        setup.set_format(format);
        setup.set_channel_layout(ChannelLayout::MONO);
        setup.set_time_base(time_base);
        setup.set_flags(codec::Flags::GLOBAL_HEADER);
        let mut encoder = setup.open()?;
        let length = encoder.frame_size() as usize;
        let mut packets = Vec::new();
        for (index, chunk) in samples.chunks(length).map(Some).chain([None]).enumerate() {
            if let Some(chunk) = chunk {
                let mut frame = Audio::new(format, chunk.len(), ChannelLayout::MONO);
                frame.plane_mut(0).copy_from_slice(chunk);
                frame.set_rate(RATE as u32);
                frame.set_pts(Some((index * length) as i64));
                encoder.send_frame(&frame)?;
            } else {
                encoder.send_eof()?;
            }
            let mut packet = Packet::empty();
            while encoder.receive_packet(&mut packet).is_ok() {
                packets.push(std::mem::replace(&mut packet, Packet::empty()));
            }
        }
        Ok(Self { parameters: (&encoder).into(), time_base, packets })
    }
}

/// Samples a second of sound that is encoded.
const RATE: i32 = 48_000;

/// The stretches as one channel at [`RATE`], with silence where they have gaps.
fn samples(stretches: Vec<Stretch>) -> Result<Vec<f32>> {
    let mut all = Vec::new();
    for stretch in stretches {
        let mut decoder = codec::Context::from_parameters(stretch.parameters)?.decoder().audio()?;
        let (mut own, mut frame, mut rate) = (Vec::new(), Audio::empty(), 0.0);
        for (_, packet) in &stretch.packets {
            // A damaged packet is a click, not a reason to lose the rest.
            decoder.send_packet(packet).ok();
            while decoder.receive_frame(&mut frame).is_ok() {
                own.extend(mixed_down(&frame)?);
                rate = f64::from(frame.rate());
            }
        }
        let start = stretch.packets[0].0;
        all.resize((start.max(0.0) * f64::from(RATE)) as usize, 0.0);
        let between = |index: usize| {
            let place = (index as f64 / f64::from(RATE) - start).max(0.0) * rate;
            let (before, after) = (own.get(place as usize)?, own.get(place as usize + 1)?);
            Some(before + place.fract() as f32 * (after - before))
        };
        all.extend((all.len()..).map_while(between));
    }
    Ok(all)
}

fn mixed_down(frame: &Audio) -> Result<Vec<f32>> {
    let level: fn(&[u8]) -> f32 = match frame.format() {
        Sample::U8(_) => |bytes| f32::from(bytes[0]) / 128.0 - 1.0,
        Sample::I16(_) => |bytes| f32::from(bytemuck::pod_read_unaligned::<i16>(bytes)) / 32_768.0,
        Sample::I32(_) => |bytes| bytemuck::pod_read_unaligned::<i32>(bytes) as f32 / 2_147_483_648.0,
        Sample::F32(_) => bytemuck::pod_read_unaligned,
        other => bail!("its samples are {other:?}"),
    };
    // Of planar sound only the first plane states its length, so the first channel stands for all.
    let (size, channels) =
        (frame.format().bytes(), if frame.is_packed() { usize::from(frame.channels().max(1)) } else { 1 });
    let instants = frame.data(0).chunks_exact(size * channels).take(frame.samples());
    Ok(instants.map(|instant| instant.chunks_exact(size).map(level).sum::<f32>() / channels as f32).collect())
}
