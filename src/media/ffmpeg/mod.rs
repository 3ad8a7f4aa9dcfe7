//! Everything that touches FFmpeg.

mod convert;
mod cut;
mod decode;
mod demux;
mod encode;
mod frames;
mod keys;
mod normalise;
mod packets;
mod skip;
mod sound;
mod symptoms;
mod tape;
mod timing;
mod tls;

use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub use convert::Converter;
pub use cut::cut_clip;
pub use decode::VideoSource;
pub use encode::VideoSink;
pub use frames::Look;
pub use keys::{Key, KeyFrames, Skips};
pub use tape::Tape;
pub use timing::fraction;

/// FFmpeg's "send more first" or "receive first".
const AGAIN: ffmpeg_next::Error = ffmpeg_next::Error::Other { errno: libc::EAGAIN };

/// With the protocol spelt out, no character in the name means anything to FFmpeg.
fn file_url(path: &Path) -> anyhow::Result<CString> {
    Ok(CString::new([b"file:", path.as_os_str().as_bytes()].concat())?)
}

fn check(status: i32) -> Result<(), ffmpeg_next::Error> {
    if status < 0 { Err(status.into()) } else { Ok(()) }
}

/// FFmpeg's codecs get as many threads as our own pool has, up to the most that FFmpeg recommends.
fn codec_threads() -> String {
    rayon::current_num_threads().min(16).to_string()
}
