//! The sound of a clip: copied if MP4 and browsers take it, and otherwise made AAC, as a camera's G.711 must be.

use std::ops::Range;

use anyhow::{Context, Result, bail};
use ffmpeg_next::codec::{self, Id};
use ffmpeg_next::format::{Sample, sample};
use ffmpeg_next::frame::Audio;
use ffmpeg_next::{ChannelLayout, Packet, Rational, encoder};

use crate::ffmpeg::stream::Purpose;
use crate::recording::packet_buffer::{Entry, Excerpt, Place};

/// Samples a second of sound that is encoded.
const RATE: i32 = 48_000;
/// Seconds by which a packet's stamp may be off before that counts as a gap.
const JITTER: f64 = 0.05;

pub struct Sound {
    pub parameters: codec::Parameters,
    pub time_base: Rational,
    /// Stamped with their times in the clip.
    pub packets: Vec<Packet>,
}

/// Each packet of sound with its time in the recording, which is reckoned from a frame that is stored near it.
fn timed(entries: &[Entry], segment: u32) -> Vec<(f64, &Entry)> {
    let mut all = Vec::new();
    for run in entries.chunk_by(|a, b| a.run == b.run) {
        let placed: Vec<(u64, Place)> = run.iter().filter_map(|entry| Some((entry.serial, entry.place?))).collect();
        let time = |entry: &Entry| {
            // Where the clock starts again, it is the frame on the same side of the jump.
            let next = placed.partition_point(|frame| frame.0 < entry.serial);
            let near = placed[next.saturating_sub(16)..placed.len().min(next + 16)]
                .iter()
                .filter(|frame| frame.1.segment == segment);
            let leads = near.filter_map(|(_, frame)| Some((entry.stamp? - frame.stamp?, frame.time)));
            leads.min_by(|a, b| a.0.abs().total_cmp(&b.0.abs())).map(|(lead, time)| time + lead)
        };
        all.extend(run.iter().filter(|entry| entry.is_sound).filter_map(|entry| Some((time(entry)?, entry))));
    }
    all
}

impl Sound {
    /// The sound during some `times` of the recording. `None` if there is none.
    pub fn of(excerpt: &Excerpt, times: Range<f64>) -> Result<Option<Self>> {
        let mut packets = timed(&excerpt.entries, excerpt.frames[0].0.segment);
        packets.retain(|(time, entry)| *time < times.end && time + entry.duration.max(JITTER) > times.start);
        packets.iter_mut().for_each(|(time, _)| *time -= times.start);
        let Some(first) = packets.first().map(|first| &first.1.stream.signature) else { return Ok(None) };
        // MP4 has no gaps within its sound, and no place for MP3 at a telephone's rate.
        let is_steady = packets
            .windows(2)
            .all(|pair| pair[1].1.stream.signature == *first && pair[1].0 < pair[0].0 + pair[0].1.duration + JITTER);
        let (codec, rate) = (first.codec, first.sample_rate);
        if is_steady && rate > 0 && (matches!(codec, Id::AAC | Id::OPUS) || (codec == Id::MP3 && rate >= 16_000)) {
            return Self::copied(&packets, rate).map(Some);
        }
        let mut samples = samples(&packets)?;
        samples.truncate(((times.end - times.start) * f64::from(RATE)) as usize);
        Self::encoded(&samples).map(Some)
    }

    fn copied(packets: &[(f64, &Entry)], rate: i32) -> Result<Self> {
        let mut sound =
            Self { parameters: packets[0].1.stream.parameters(), time_base: Rational(1, rate), packets: Vec::new() };
        let ticks = |seconds: f64| (seconds * f64::from(rate)).round() as i64;
        for (time, entry) in packets {
            // Where two files meet, their sound may overlap.
            if sound.packets.last().is_none_or(|last| last.pts() < Some(ticks(*time) - last.duration() / 2)) {
                let mut packet = entry.packet()?;
                packet.set_pts(Some(ticks(*time)));
                packet.set_dts(packet.pts());
                packet.set_duration(ticks(entry.duration));
                sound.packets.push(packet);
            }
        }
        Ok(sound)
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

/// The packets as one channel at [`RATE`], with silence where they have gaps.
fn samples(packets: &[(f64, &Entry)]) -> Result<Vec<f32>> {
    let mut all = Vec::new();
    for packets in packets.chunk_by(|a, b| std::sync::Arc::ptr_eq(&a.1.stream, &b.1.stream)) {
        let (mut decoder, mut frame) = (packets[0].1.stream.open_decoder(Purpose::Again)?, Audio::empty());
        // Samples that follow on, with the time of the first and their rate.
        let (mut own, mut start, mut rate) = (Vec::new(), packets[0].0, 1.0);
        for (time, entry) in packets {
            if (time - start - own.len() as f64 / rate).abs() > JITTER {
                add_resampled(&mut all, &std::mem::take(&mut own), start, rate);
                start = *time;
            }
            // A damaged packet is a click, not a reason to lose the rest.
            decoder.send_packet(&entry.packet()?).ok();
            while decoder.receive_frame(&mut frame).is_ok() {
                own.extend(mixed_down(&frame)?);
                rate = f64::from(frame.rate().max(1));
            }
        }
        add_resampled(&mut all, &own, start, rate);
    }
    Ok(all)
}

fn add_resampled(all: &mut Vec<f32>, own: &[f32], start: f64, rate: f64) {
    all.resize((start.max(0.0) * f64::from(RATE)) as usize, 0.0);
    let between = |index: usize| {
        let place = (index as f64 / f64::from(RATE) - start).max(0.0) * rate;
        let (before, after) = (own.get(place as usize)?, own.get(place as usize + 1)?);
        Some(before + place.fract() as f32 * (after - before))
    };
    all.extend((all.len()..).map_while(between));
}

fn mixed_down(frame: &Audio) -> Result<Vec<f32>> {
    let level: fn(&[u8]) -> f32 = match frame.format() {
        Sample::U8(_) => |bytes| f32::from(bytes[0]) / 128.0 - 1.0,
        Sample::I16(_) => |bytes| f32::from(bytemuck::pod_read_unaligned::<i16>(bytes)) / 32_768.0,
        Sample::I32(_) => |bytes| bytemuck::pod_read_unaligned::<i32>(bytes) as f32 / 2_147_483_648.0,
        Sample::F32(_) => bytemuck::pod_read_unaligned,
        Sample::F64(_) => |bytes| bytemuck::pod_read_unaligned::<f64>(bytes) as f32,
        other => bail!("its samples are {other:?}"),
    };
    let (size, channels) = (frame.format().bytes(), usize::from(frame.channels().max(1)));
    let (planes, step) = if frame.is_packed() { (1, size * channels) } else { (channels, size) };
    let mut mixed = vec![0.0; frame.samples()];
    for plane in 0..planes {
        // SAFETY: a decoded frame has so many planes, of so many bytes. ffmpeg-next knows the length of only the first.
        let bytes =
            unsafe { std::slice::from_raw_parts(*(*frame.as_ptr()).extended_data.add(plane), step * mixed.len()) };
        for (mixed, instant) in mixed.iter_mut().zip(bytes.chunks_exact(step)) {
            *mixed += instant.chunks_exact(size).map(level).sum::<f32>() / channels as f32;
        }
    }
    Ok(mixed)
}
