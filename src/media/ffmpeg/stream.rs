//! All that is needed to decode or to copy a stream's packets, apart from the container that they came in.

use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use ffmpeg_next::codec::packet::side_data;
use ffmpeg_next::codec::{self, Id};
use ffmpeg_next::format::stream::Stream;
use ffmpeg_next::{Dictionary, Rational, decoder};
use picture::limits::MAX_PIXELS;

use super::glue::decoder_threads;
use crate::geometry::Orientation;
use crate::metadata::LightLevels;

pub struct StreamInfo {
    parameters: Mutex<codec::Parameters>,
    pub time_base: Rational,
    pub signature: Signature,
    /// How the container says that it is turned.
    pub orientation: Option<Orientation>,
    /// A pixel's width and height as it is stored; either is 0 if that is unknown.
    pub pixel_aspect: (i32, i32),
    pub light_levels: LightLevels,
}

/// What the packets of two streams must share for them to be one.
#[derive(Clone, PartialEq)]
pub struct Signature {
    pub codec: Id,
    pub size: (usize, usize),
    format: i32,
    pub sample_rate: i32,
    /// The codec's own headers.
    pub extra: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    File,
    Live,
    /// On one thread, where FFmpeg hides damage in the same way every time.
    Damaged,
    /// A second decoding, whose complaints are no news.
    Again,
    /// Decoding single frames roughly, while other decoders do the same.
    Glance,
}

impl StreamInfo {
    pub fn of(stream: &Stream, pixel_aspect: (i32, i32)) -> Self {
        let matrix = stream.side_data().find(|data| data.kind() == side_data::Type::DisplayMatrix);
        Self {
            signature: Signature::of(&stream.parameters()),
            parameters: Mutex::new(stream.parameters().clone()),
            time_base: stream.time_base(),
            orientation: matrix.and_then(|data| Orientation::of_matrix(data.data())),
            pixel_aspect,
            light_levels: LightLevels::of_stream(stream),
        }
    }

    pub fn parameters(&self) -> codec::Parameters {
        self.parameters.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// For sound.
    pub fn channels(&self) -> u16 {
        self.open_decoder(Purpose::Again).ok().and_then(|own| own.audio().ok()).map_or(0, |own| own.channels())
    }

    pub fn seconds(&self, ticks: i64) -> f64 {
        ticks as f64 * f64::from(self.time_base)
    }

    pub fn open_decoder(&self, purpose: Purpose) -> Result<decoder::Opened> {
        let id = self.signature.codec;
        let found = decoder::find(id).with_context(|| format!("this FFmpeg has no decoder for {}", id.name()))?;
        let mut decoder = codec::Context::from_parameters(self.parameters())?.decoder();
        decoder.set_packet_time_base(self.time_base);
        let mut options = Dictionary::new();
        // Threads would hold back a packet's sound until later packets have come.
        let is_alone = matches!(purpose, Purpose::Damaged | Purpose::Glance) || self.signature.sample_rate > 0;
        options.set("threads", &if is_alone { "1".to_owned() } else { decoder_threads() });
        options.set("max_pixels", &MAX_PIXELS.to_string());
        match purpose {
            // Frame threads delay each frame by one frame a thread.
            Purpose::Live => options.set("thread_type", "slice"),
            Purpose::Glance => options.set("skip_loop_filter", "all"),
            _ => {}
        }
        if matches!(purpose, Purpose::Again | Purpose::Glance) {
            // SAFETY: the context is ours and not yet open. This puts its messages below the levels that are heard.
            unsafe { (*decoder.as_mut_ptr()).log_level_offset = 64 };
        }
        decoder.open_as_with(found, options).with_context(|| format!("its {} decoder does not start", id.name()))
    }
}

impl Signature {
    pub fn of(parameters: &codec::Parameters) -> Self {
        // SAFETY: the parameters are valid, and `extradata` has `extradata_size` bytes wherever that is positive.
        unsafe {
            let own = parameters.as_ptr();
            let length = (*own).extradata_size.max(0) as usize;
            Self {
                codec: parameters.id(),
                size: ((*own).width.max(0) as usize, (*own).height.max(0) as usize),
                format: (*own).format,
                sample_rate: (*own).sample_rate,
                extra: if length > 0 {
                    std::slice::from_raw_parts((*own).extradata, length).to_vec()
                } else {
                    Vec::new()
                },
            }
        }
    }
}
