//! SMPTE timecodes, by which editors line up footage.

use std::ffi::{CStr, CString};
use std::ptr::null_mut;

use ffmpeg_next::{Rational, ffi};

use crate::ffmpeg::glue::check;

/// That of a file's first frame.
#[derive(Clone, Debug)]
pub struct Timecode {
    text: CString,
    rate: Rational,
}

impl Timecode {
    pub(crate) fn new(text: String, rate: Rational) -> Option<Self> {
        // QuickTime has a byte for the frames in a second.
        Some(Self { text: CString::new(text).ok().filter(|_| f64::from(rate) <= 255.0)?, rate })
    }

    /// The timecode so many `seconds` later. `None` if it is no valid one at its rate.
    pub(crate) fn after(&self, seconds: f64) -> Option<String> {
        let frames = i32::try_from((seconds * f64::from(self.rate)).round() as i64).ok()?;
        let mut text = [0_u8; ffi::AV_TIMECODE_STR_SIZE as usize];
        // SAFETY: the struct is plain numbers, and `text` has the room that FFmpeg asks for.
        unsafe {
            let mut code: ffi::AVTimecode = std::mem::zeroed();
            check(ffi::av_timecode_init_from_string(&mut code, self.rate.into(), self.text.as_ptr(), null_mut()))
                .ok()?;
            code.start.checked_add(frames)?;
            code.flags |= ffi::AVTimecodeFlag::AV_TIMECODE_FLAG_24HOURSMAX as u32;
            ffi::av_timecode_make_string(&code, text.as_mut_ptr().cast(), frames);
        }
        Some(CStr::from_bytes_until_nul(&text).ok()?.to_str().ok()?.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_on_past_dropped_frames_and_midnight() {
        let after = |text: &str, rate, seconds| Timecode::new(text.to_owned(), rate)?.after(seconds);
        assert_eq!(after("01:00:59;29", Rational(30_000, 1001), 0.034).as_deref(), Some("01:01:00;02"));
        assert_eq!(after("23:59:59:20", Rational(25, 1), 1.0).as_deref(), Some("00:00:00:20"));
        assert_eq!(after("noon", Rational(25, 1), 0.0), None);
    }
}
