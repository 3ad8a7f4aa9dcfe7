//! Writing packets as they are into MP4, and checking what that file shows.

use std::path::Path;

use anyhow::{Result, ensure};
use ffmpeg_next::codec;
use ffmpeg_next::frame::Video;
use ffmpeg_next::{Packet, Rational};

use crate::ffmpeg::stream::{Purpose, StreamInfo};
use crate::read::video::demux::Demuxer;
use crate::write::muxer::{Beginning, add_light_levels, add_stream, open_output, write_header, write_packet};

pub const TICK: Rational = Rational(1, 90_000);

pub fn ticks(seconds: f64) -> i64 {
    (seconds / f64::from(TICK)).round() as i64
}

pub struct Sound {
    pub parameters: codec::Parameters,
    pub time_base: Rational,
    /// Stamped with their times in the clip.
    pub packets: Vec<Packet>,
}

/// What a clip holds besides its pictures.
pub struct Extras {
    pub sound: Option<Sound>,
    pub beginning: Beginning,
    /// How long its last frame lasts, in seconds.
    pub frame_duration: f64,
}

/// `times` has the tick at which each of the `packets` is shown. Those below 0 are decoded, and hidden by an edit list.
pub fn write(
    out: &Path,
    stream: &StreamInfo,
    times: &[i64],
    packets: impl Iterator<Item = Result<Packet>>,
    extras: &Extras,
) -> Result<()> {
    let mut output = open_output(out, c"mp4")?;
    add_stream(&mut output, stream.parameters(), TICK, Some(stream.pixel_aspect))?;
    add_light_levels(&mut output, &stream.light_levels)?;
    extras
        .sound
        .iter()
        .try_for_each(|sound| add_stream(&mut output, sound.parameters.clone(), sound.time_base, None))?;
    write_header(&mut output, &extras.beginning, &[("movflags", "+faststart")])?;

    // Packets are decoded at the same times as they are shown, in order and early enough for each.
    let mut decoded = times.to_vec();
    decoded.sort_unstable();
    ensure!(decoded.windows(2).all(|pair| pair[0] < pair[1]), "two of its frames have one time");
    let lead = decoded.iter().zip(times).map(|(decoded, shown)| decoded - shown).max().unwrap_or(0);
    let (sound, base) = extras.sound.as_ref().map_or((&[][..], TICK), |sound| (&sound.packets, sound.time_base));
    let mut sound = sound.iter().peekable();
    for (index, packet) in packets.enumerate() {
        let mut packet = packet?;
        packet.set_pts(Some(times[index]));
        packet.set_dts(Some(decoded[index] - lead));
        packet.set_duration(ticks(extras.frame_duration));
        write_packet(&mut output, packet, 0, TICK)?;
        let until = if index + 1 < times.len() { decoded[index] } else { i64::MAX };
        while let Some(packet) = sound.next_if(|next| ticks(next.pts().unwrap_or(0) as f64 * f64::from(base)) <= until)
        {
            write_packet(&mut output, packet.clone(), 1, base)?;
        }
    }
    Ok(output.write_trailer()?)
}

/// Whether a player shows a whole picture at each of the `times`, which are in seconds and begin with 0.
pub fn shows(clip: &Path, times: &[f64]) -> Result<bool> {
    let mut demuxer = Demuxer::of_file(clip)?;
    let stream = demuxer.info.clone();
    let (mut decoder, mut frame, mut wanted) =
        (stream.open_decoder(Purpose::Again)?, Video::empty(), times.iter().peekable());
    loop {
        let packet = demuxer.next_packet()?;
        match &packet {
            Some(packet) => decoder.send_packet(packet).ok(),
            None => decoder.send_eof().ok(),
        };
        while decoder.receive_frame(&mut frame).is_ok() {
            let time = stream.seconds(frame.pts().unwrap_or(i64::MIN));
            wanted.next_if(|&wanted| (time - wanted).abs() < 2e-3 && !frame.is_corrupt());
        }
        if packet.is_none() {
            return Ok(wanted.next().is_none());
        }
    }
}
