//! Cutting a clip from the files of a recording, without encoding it again where a browser can play it as it is.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ffmpeg_next::codec::{self, Id, packet::side_data};
use ffmpeg_next::format::context;
use ffmpeg_next::{Dictionary, Packet, Rational, encoder};

use super::demux::Demuxer;
use super::encode::open_output;
use super::sound::Sound;
use super::{VideoSink, symptoms};
use crate::media::parts::{Parts, Piece};
use crate::media::{Encoding, Input, InputOptions, Journal, Layer, Position, Sink, Span};

/// Writes the frames of `input` from one time to another as MP4. `parts` are its files, if it is made of videos.
pub fn cut_clip(
    out: &Path,
    input: &Input,
    parts: &Parts,
    (from, to): (f64, f64),
    options: &InputOptions,
    encoding: &Encoding,
) -> Result<()> {
    let pieces = parts.pieces(from, to);
    let sound = Sound::of(&pieces).unwrap_or_else(|error| {
        options.journal.notice(format!("some clips have no sound: {error:#}"));
        None
    });
    let cut = remux(out, &pieces, sound.as_ref()).or_else(|_| {
        let (input, from, to) = match pieces.first() {
            Some(first) => {
                let paths = pieces.iter().map(|piece| piece.path.clone()).collect();
                (
                    &Input::Recording(paths, input.to_string()),
                    first.from,
                    pieces.last().map_or(0.0, |last| first.from + last.at + last.to - last.from),
                )
            }
            None => (input, from, to),
        };
        let span = Span { start: Some(Position::Seconds(from)), end: Some(Position::Seconds(to)) };
        // Whatever is wrong with the input, the run itself has said so.
        let options = InputOptions {
            span,
            journal: Journal::default(),
            parts: Parts::default(),
            tape: None,
            heeds_interrupt: false,
            skips: Default::default(),
            ..options.clone()
        };
        let silent = tempfile::NamedTempFile::new_in(out.parent().unwrap_or(out))?;
        encode(silent.path(), input, &options, encoding)?;
        remux(out, &[Piece { path: silent.path().to_owned(), from: 0.0, to: f64::INFINITY, at: 0.0 }], sound.as_ref())
    });
    symptoms::clear();
    cut
}

fn encode(out: &Path, input: &Input, options: &InputOptions, encoding: &Encoding) -> Result<()> {
    let mut source = input.open(options)?;
    let mut sink = VideoSink::new(out, out, source.clip(), encoding, &options.journal)?;
    while let Some(frame) = source.read(1)?.pop() {
        sink.write(&[Layer {
            number: frame.number,
            time: frame.time,
            picture: frame.picture,
            alpha: None,
            values: None,
        }])?;
    }
    sink.finish()
}

/// One piece's file, from a little before the piece.
pub(super) struct Excerpt {
    pub demuxer: Demuxer,
    /// Added to a stamp, in seconds, to get the time in the clip.
    pub offset: f64,
}

impl Excerpt {
    pub fn open(piece: &Piece, lead: f64) -> Result<Self> {
        let mut demuxer = Demuxer::open(&Input::Video(piece.path.clone()), Duration::from_secs(3600), false)?;
        let stream = demuxer.stream();
        let start = if stream.start_time() == i64::MIN {
            0.0
        } else {
            stream.start_time() as f64 * f64::from(stream.time_base())
        };
        if piece.from > lead {
            let microseconds = (1e6 * (start + piece.from - lead)) as i64;
            demuxer.context.seek(microseconds, ..microseconds)?;
        }
        Ok(Self { demuxer, offset: piece.at - piece.from - start })
    }

    /// The time in the clip of one of the video's stamps.
    fn time(&self, stamp: Option<i64>) -> Option<f64> {
        Some(stamp? as f64 * f64::from(self.demuxer.stream().time_base()) + self.offset)
    }

    /// A piece's file, and its packets from the last key frame at or before the piece's start.
    fn from_key_frame(piece: &Piece) -> Result<(Self, Vec<Packet>)> {
        // Some containers seek to any frame, so that the key frame may lie further back.
        for lead in [0.0, 4.0, 30.0, f64::INFINITY] {
            let (mut excerpt, mut held) = (Self::open(piece, lead)?, Vec::new());
            let is_from_start = piece.from <= lead;
            while let Some(packet) = excerpt.demuxer.next_packet()? {
                let is_late = excerpt.time(packet.pts()).context("it has no time stamps")? > piece.at + 1e-3;
                if packet.is_key() && !is_late {
                    held.clear();
                }
                if !held.is_empty() || (packet.is_key() && (!is_late || is_from_start)) {
                    held.push(packet);
                }
                if is_late && !(is_from_start && held.is_empty()) {
                    break;
                }
            }
            if !held.is_empty() {
                return Ok((excerpt, held));
            }
        }
        anyhow::bail!("it has no key frame")
    }
}

/// What the packets of two streams must share for them to be one.
pub(super) fn signature(parameters: &codec::Parameters) -> (Id, [i32; 4], Vec<u8>) {
    // SAFETY: the parameters are valid, and `extradata` has `extradata_size` bytes wherever that is positive.
    unsafe {
        let own = parameters.as_ptr();
        let size = (*own).extradata_size.max(0) as usize;
        let extra = if size > 0 { std::slice::from_raw_parts((*own).extradata, size).to_vec() } else { Vec::new() };
        (parameters.id(), [(*own).width, (*own).height, (*own).format, (*own).sample_rate], extra)
    }
}

/// Adds a stream for packets that are copied.
pub(super) fn add_stream(
    output: &mut context::Output,
    parameters: codec::Parameters,
    time_base: Rational,
) -> Result<()> {
    let id = parameters.id();
    let mut stream = output.add_stream(encoder::find(Id::None))?;
    stream.set_parameters(parameters);
    stream.set_time_base(time_base);
    // SAFETY: the stream and its parameters are valid, and the header is not yet written.
    unsafe {
        let own = (*stream.as_mut_ptr()).codecpar;
        // One container's name for a codec means nothing in another. Raw pictures are named by their layout.
        (*own).codec_tag = if id == Id::RAWVIDEO { super::frames::raw_tag((*own).format) } else { 0 };
    }
    Ok(())
}

/// Copies the pieces' packets. Those before the clip's start get times below 0, which players decode and do not show.
fn remux(out: &Path, pieces: &[Piece], sound: Option<&Sound>) -> Result<()> {
    let mut muxer: Option<(Muxer, _)> = None;
    for piece in pieces {
        let (mut excerpt, held) = Excerpt::from_key_frame(piece)?;
        let stream = excerpt.demuxer.stream();
        ensure!(!excerpt.demuxer.is_bare(), "it has no time stamps");
        let own = signature(&stream.parameters());
        let is_turned = stream.side_data().any(|data| data.kind() == side_data::Type::DisplayMatrix);
        ensure!(
            matches!(own.0, Id::H264 | Id::HEVC | Id::VP9 | Id::AV1) && !is_turned,
            "a browser would not show it as it is"
        );
        let (muxer, first) = match &mut muxer {
            Some(muxer) => muxer,
            none => none.insert((Muxer::new(out, stream.parameters(), sound)?, own.clone())),
        };
        ensure!(own == *first, "its files are encoded in different ways");
        let (mut held, base) = (held.into_iter(), f64::from(stream.time_base()));
        while let Some(packet) = held.next().or_else(|| excerpt.demuxer.next_packet().ok()?) {
            let (shown, decoded) =
                (excerpt.time(packet.pts()).context("it has no time stamps")?, excerpt.time(packet.dts()));
            if decoded.unwrap_or(shown) > piece.at + piece.to - piece.from {
                break;
            }
            let duration = packet.duration() as f64 * base;
            muxer.write_picture(packet, shown, decoded, duration)?;
        }
    }
    muxer.context("there is nothing to copy")?.0.finish()
}

const TICK: Rational = Rational(1, 90_000);

struct Muxer<'a> {
    output: context::Output,
    last_decoded: Option<i64>,
    /// The sound that is still to be written, and its time base.
    sound: (&'a [Packet], Rational),
}

impl<'a> Muxer<'a> {
    fn new(out: &Path, video: codec::Parameters, sound: Option<&'a Sound>) -> Result<Self> {
        let mut output = open_output(out, c"mp4")?;
        add_stream(&mut output, video, TICK)?;
        sound.iter().try_for_each(|sound| add_stream(&mut output, sound.parameters.clone(), sound.time_base))?;
        output.write_header_with(Dictionary::from_iter([("movflags", "+faststart")]))?;
        Ok(Self {
            output,
            last_decoded: None,
            sound: sound.map_or((&[], TICK), |sound| (&sound.packets, sound.time_base)),
        })
    }

    /// Times are in seconds.
    fn write_picture(&mut self, mut packet: Packet, shown: f64, decoded: Option<f64>, duration: f64) -> Result<()> {
        let ticks = |seconds: f64| (seconds / f64::from(TICK)).round() as i64;
        // Matroska gives the first packets no time of decoding.
        let decoded = ticks(decoded.unwrap_or(shown - 0.5)).max(self.last_decoded.map_or(i64::MIN, |last| last + 1));
        self.last_decoded = Some(decoded);
        packet.set_dts(Some(decoded));
        packet.set_pts(Some(ticks(shown).max(decoded)));
        packet.set_duration(ticks(duration));
        self.write(packet, 0, TICK)?;
        self.write_sound(shown)
    }

    fn write_sound(&mut self, until: f64) -> Result<()> {
        let base = self.sound.1;
        while let Some((packet, rest)) =
            self.sound.0.split_first().filter(|(next, _)| next.pts().unwrap_or(0) as f64 * f64::from(base) <= until)
        {
            self.sound.0 = rest;
            self.write(packet.clone(), 1, base)?;
        }
        Ok(())
    }

    fn write(&mut self, mut packet: Packet, stream: usize, base: Rational) -> Result<()> {
        packet.rescale_ts(base, self.output.stream(stream).context("the stream is gone")?.time_base());
        packet.set_stream(stream);
        packet.set_position(-1);
        Ok(packet.write_interleaved(&mut self.output)?)
    }

    fn finish(mut self) -> Result<()> {
        self.write_sound(f64::INFINITY)?;
        Ok(self.output.write_trailer()?)
    }
}
