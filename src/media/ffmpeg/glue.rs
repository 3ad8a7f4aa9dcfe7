//! Small conversions between our values and FFmpeg's.

use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use ffmpeg_next::{Error, Rational};

/// FFmpeg's "send more first" or "receive first".
pub const AGAIN: Error = Error::Other { errno: libc::EAGAIN };

pub fn check(status: i32) -> Result<(), Error> {
    if status < 0 { Err(status.into()) } else { Ok(()) }
}

/// With the protocol spelt out, no character in the name means anything to FFmpeg.
pub fn file_url(path: &Path) -> anyhow::Result<CString> {
    Ok(CString::new([b"file:", path.as_os_str().as_bytes()].concat())?)
}

/// FFmpeg's encoders get as many threads as our own pool has, up to the most that FFmpeg recommends.
pub fn encoder_threads() -> String {
    rayon::current_num_threads().min(16).to_string()
}

/// A decoder gets three times as many, since most of them wait for the frames that they refer to.
pub fn decoder_threads() -> String {
    let own = rayon::current_num_threads();
    if own == 1 { 1 } else { (3 * own).min(16) }.to_string()
}

/// A rate as a fraction of modest numbers.
pub fn fraction(rate: f64) -> Rational {
    // SAFETY: it only does arithmetic.
    unsafe { ffmpeg_next::ffi::av_d2q(rate, 1_000_000) }.into()
}

/// Whether an error lies with where something is written, and not with what.
pub fn is_disk_error(error: &anyhow::Error) -> bool {
    const OF_DISKS: [i32; 7] =
        [libc::ENOSPC, libc::EDQUOT, libc::EFBIG, libc::EIO, libc::EROFS, libc::EACCES, libc::ENOENT];
    error.chain().any(|cause| {
        cause.is::<std::io::Error>()
            || matches!(cause.downcast_ref(), Some(ffmpeg_next::Error::Other { errno }) if OF_DISKS.contains(errno))
    })
}
