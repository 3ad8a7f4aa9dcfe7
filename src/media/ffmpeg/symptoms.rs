//! FFmpeg's log, reduced to a few facts that it reports in no other way.
//!
//! Only the format strings are read and nothing is printed, so a URL's password cannot leak through it.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::Once;
use std::sync::atomic::{AtomicU8, Ordering};

#[derive(Clone, Copy)]
pub enum Symptom {
    /// A decoder papered over data that it could not use, or a demuxer lost its place.
    Damage = 1,
    CutShort = 2,
    NoIndex = 4,
    TooLarge = 8,
    NotLocal = 16,
    /// Part of a playlist could not be had.
    LostSegment = 32,
}

const SIGNS: [(&str, Symptom); 21] = [
    ("concealing ", Symptom::Damage),
    ("error while decoding MB", Symptom::Damage),
    ("Error parsing NAL unit", Symptom::Damage),
    ("Invalid NAL unit size", Symptom::Damage),
    ("cu_qp_delta %d is outside", Symptom::Damage),
    ("CRC mismatch", Symptom::Damage),
    ("error y=", Symptom::Damage),
    ("overread %d", Symptom::Damage),
    ("invalid as first byte of an EBML number", Symptom::Damage),
    ("exceeds containing master element", Symptom::Damage),
    ("partial file", Symptom::CutShort),
    ("File ended prematurely", Symptom::CutShort),
    ("moov atom not found", Symptom::NoIndex),
    ("exceeds specified max pixel count", Symptom::TooLarge),
    ("Picture size %ux%u is invalid", Symptom::TooLarge),
    ("not on whitelist", Symptom::NotLocal),
    ("Unsafe file name", Symptom::NotLocal),
    ("Failed to open segment", Symptom::LostSegment),
    ("Failed to open fragment", Symptom::LostSegment),
    ("Failed to open an initialization section", Symptom::LostSegment),
    ("segments ahead, expired", Symptom::LostSegment),
];

/// What the input's decoder has shown, on any of its threads.
static SEEN: AtomicU8 = AtomicU8::new(0);

thread_local! {
    /// What has shown within [`Symptoms::during`].
    static CAUGHT: Cell<Option<u8>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, Default)]
pub struct Symptoms(u8);

impl Symptoms {
    pub fn has(self, symptom: Symptom) -> bool {
        self.0 & symptom as u8 != 0
    }

    pub fn add(&mut self, symptom: Symptom) {
        self.0 |= symptom as u8;
    }

    pub fn only(self, symptom: Symptom) -> Self {
        Self(self.0 & symptom as u8)
    }

    /// Does a demuxer's `work`, and adds what it shows. Several may be at work at once, each on its own thread.
    pub fn during<R>(&mut self, work: impl FnOnce() -> R) -> R {
        CAUGHT.set(Some(self.0));
        let result = work();
        self.0 = CAUGHT.take().unwrap_or(self.0);
        result
    }

    pub fn take(&mut self, symptom: Symptom) -> bool {
        let had = self.has(symptom);
        self.0 &= !(symptom as u8);
        had
    }
}

type Callback = unsafe extern "C" fn(*mut c_void, c_int, *const c_char, *mut c_void);

unsafe extern "C" {
    // Declared here because the type of the last argument, a `va_list`, has no portable name. It is never read.
    fn av_log_set_callback(callback: Callback);
}

unsafe extern "C" fn listen(_: *mut c_void, level: c_int, format: *const c_char, _: *mut c_void) {
    if level <= ffmpeg_next::ffi::AV_LOG_INFO && !format.is_null() {
        // SAFETY: FFmpeg passes a NUL-terminated format string that outlives the call.
        let text = unsafe { CStr::from_ptr(format) }.to_string_lossy();
        for (_, symptom) in SIGNS.iter().filter(|(sign, _)| text.contains(sign)) {
            match CAUGHT.get() {
                Some(caught) => CAUGHT.set(Some(caught | *symptom as u8)),
                None => drop(SEEN.fetch_or(*symptom as u8, Ordering::Relaxed)),
            }
        }
    }
}

/// Must precede any other use of FFmpeg.
pub fn install() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // It fills ffmpeg-next's table of error messages, and cannot fail.
        ffmpeg_next::init().ok();
        // SAFETY: `listen` is thread-safe, and every supported ABI passes a `va_list` as one pointer-sized argument.
        unsafe { av_log_set_callback(listen) }
    });
}

/// Whether the decoder has shown the symptom since it was last asked about.
pub fn take(symptom: Symptom) -> bool {
    SEEN.fetch_and(!(symptom as u8), Ordering::Relaxed) & symptom as u8 != 0
}
