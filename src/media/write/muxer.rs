//! A video file that is being written: its tags, its streams and their packets.

use std::ffi::CStr;
use std::path::Path;
use std::ptr::{null, null_mut};

use anyhow::{Context, Result, ensure};
use ffmpeg_next::codec::{self, Id};
use ffmpeg_next::format::context;
use ffmpeg_next::{Dictionary, Packet, Rational, encoder, ffi};

use crate::ffmpeg::glue::{check, file_url};
use crate::metadata::LightLevels;
use crate::recording::places::Part;

/// The comment in every video of ours, by which a later run knows that it is no footage.
pub const OUR_COMMENT: &str = "Made by reprocs";

/// ffmpeg-next's own function takes only names that are UTF-8.
pub fn open_output(path: &Path, muxer: &CStr) -> Result<context::Output> {
    let url = file_url(path)?;
    // SAFETY: the context is wrapped as soon as it exists, and the wrapper closes `pb` and frees it.
    unsafe {
        let mut context = null_mut();
        let guessed = null::<ffi::AVOutputFormat>() as _;
        check(ffi::avformat_alloc_output_context2(&mut context, guessed, muxer.as_ptr(), url.as_ptr()))?;
        let output = context::Output::wrap(context);
        check(ffi::avio_open(&mut (*context).pb, url.as_ptr(), ffi::AVIO_FLAG_WRITE))?;
        // In microseconds. Pictures must not pile up in memory while they wait for sound that has ended.
        (*context).max_interleave_delta = 1_000_000;
        Ok(output)
    }
}

/// When a video begins.
#[derive(Default)]
pub struct Beginning {
    pub date: Option<String>,
    pub timecode: Option<String>,
}

impl Beginning {
    /// At a `time` of the recording, which lies in this `part`.
    pub fn at(time: f64, part: &Part) -> Self {
        Self {
            date: part.clock_at(time).map(|clock| clock.exact()),
            timecode: part.timecode.as_ref().and_then(|timecode| timecode.after(part.seconds_to(time))),
        }
    }
}

pub fn write_header(output: &mut context::Output, beginning: &Beginning, options: &[(&str, &str)]) -> Result<()> {
    let tags = [("creation_time", &beginning.date), ("timecode", &beginning.timecode)];
    let tags = tags.into_iter().filter_map(|(name, value)| Some((name, value.as_deref()?)));
    output.set_metadata(Dictionary::from_iter(tags.chain([("comment", OUR_COMMENT)])));
    output.write_header_with(Dictionary::from_iter(options.iter().copied()))?;
    Ok(())
}

/// Sound has no `aspect`.
pub fn add_stream(
    output: &mut context::Output,
    parameters: codec::Parameters,
    base: Rational,
    aspect: Option<(i32, i32)>,
) -> Result<()> {
    // One container's name for a codec means nothing in another. Apple's players take H.265 only under this one.
    let tag = if parameters.id() == Id::HEVC { u32::from_le_bytes(*b"hvc1") } else { 0 };
    let aspect = Rational::from(aspect.filter(|own| own.0 > 0 && own.1 > 0).unwrap_or((0, 1))).into();
    let is_prores = parameters.id() == Id::PRORES;
    let mut stream = output.add_stream(encoder::find(Id::None))?;
    stream.set_parameters(parameters);
    stream.set_time_base(base);
    // SAFETY: the stream and its parameters are valid, and the header is not yet written.
    unsafe {
        let (stream, own) = (stream.as_mut_ptr(), (*stream.as_mut_ptr()).codecpar);
        // ProRes names its profile by its tag.
        (*own).codec_tag = if is_prores { (*own).codec_tag } else { tag };
        ((*own).sample_aspect_ratio, (*stream).sample_aspect_ratio) = (aspect, aspect);
    }
    Ok(())
}

/// States the levels for the first stream.
pub fn add_light_levels(output: &mut context::Output, levels: &LightLevels) -> Result<()> {
    let mut stream = output.stream_mut(0).context("the output has no stream")?;
    for (kind, bytes) in levels.side_data() {
        // SAFETY: the stream is valid and the header is not yet written. The new side data has room for the bytes.
        unsafe {
            #[cfg(not(side_data_in_parameters))]
            let data = ffi::av_stream_new_side_data(stream.as_mut_ptr(), kind.into(), bytes.len() as _);
            #[cfg(side_data_in_parameters)]
            let data = {
                let own = &mut *(*stream.as_mut_ptr()).codecpar;
                let (all, count) = (&mut own.coded_side_data, &mut own.nb_coded_side_data);
                ffi::av_packet_side_data_new(all, count, kind.into(), bytes.len(), 0)
                    .as_ref()
                    .map_or(null_mut(), |new| new.data)
            };
            ensure!(!data.is_null(), "out of memory");
            data.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
    }
    Ok(())
}

/// The packet's times count in `base`.
pub fn write_packet(output: &mut context::Output, mut packet: Packet, stream: usize, base: Rational) -> Result<()> {
    packet.rescale_ts(base, output.stream(stream).context("the stream is gone")?.time_base());
    packet.set_stream(stream);
    packet.set_position(-1);
    Ok(packet.write_interleaved(output)?)
}
