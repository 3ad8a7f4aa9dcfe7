//! A download in the form that FFmpeg reads from.

use std::ffi::{CString, c_char, c_int, c_void};
use std::io::{Cursor, Read};
use std::mem::{offset_of, zeroed};
use std::ptr::null_mut;

use anyhow::{Context, Result, ensure};
use ffmpeg_next::ffi;
use ffmpeg_next::format::context::StreamIo;

use super::download::Download;

/// An encrypted segment is held in memory.
const MAX_SEGMENT_BYTES: u64 = 256 << 20;
const AES_BLOCK: usize = 16;

pub struct Avio {
    io: StreamIo,
    _labels: Option<Box<Labels>>,
}

/// The two options that FFmpeg asks a connection for: its type tells the format, and its address where entries are.
#[repr(C)]
struct Labels {
    /// The connection's class. It comes first, so that its address is that of the whole.
    class: ffi::AVClass,
    values: Values,
    values_class: ffi::AVClass,
    options: [ffi::AVOption; 3],
    texts: [CString; 2],
}

#[repr(C)]
struct Values {
    class: *const ffi::AVClass,
    location: *const c_char,
    mime_type: *const c_char,
}

// SAFETY: its pointers are to constants and to its own fields, which do not change once it is made.
unsafe impl Send for Labels {}

impl Labels {
    fn new(location: &str, mime_type: &str) -> Result<Box<Self>> {
        let texts = [CString::new(location)?, CString::new(mime_type)?];
        // SAFETY: all of these are plain C structs. Zero leaves a field unset, and ends the list of options.
        let (class, values, options) = unsafe { zeroed::<(ffi::AVClass, Values, [ffi::AVOption; 3])>() };
        let class = ffi::AVClass { class_name: c"download".as_ptr(), ..class };
        let outer = ffi::AVClass { child_next: Some(values_of), ..class };
        let mut labels = Box::new(Self { class: outer, values, values_class: class, options, texts });
        let fields = [(c"location", offset_of!(Values, location)), (c"mime_type", offset_of!(Values, mime_type))];
        for (option, (name, offset)) in labels.options.iter_mut().zip(fields) {
            (option.name, option.offset) = (name.as_ptr(), offset as c_int);
            option.type_ = ffi::AVOptionType::AV_OPT_TYPE_STRING;
        }
        labels.values_class.option = labels.options.as_ptr();
        let [location, mime_type] = labels.texts.each_ref().map(|text| text.as_ptr());
        labels.values = Values { class: &raw const labels.values_class, location, mime_type };
        Ok(labels)
    }
}

unsafe extern "C" fn values_of(connection: *mut c_void, previous: *mut c_void) -> *mut c_void {
    if !previous.is_null() {
        return null_mut();
    }
    // SAFETY: this is called only for a connection whose class is the first field of its `Labels`.
    unsafe {
        (&raw const (*(*connection.cast::<ffi::AVIOContext>()).av_class.cast::<Labels>()).values).cast_mut().cast()
    }
}

impl Avio {
    pub fn new(download: Download) -> Result<Self> {
        let (labels, has_ranges) =
            (Labels::new(&download.url.exposed(), &download.head.mime_type)?, download.head.has_ranges);
        let mut io = StreamIo::from_read_seek(download)?;
        // SAFETY: the context is valid, and is dropped before the labels, which lie on the heap.
        unsafe {
            (*io.as_mut_ptr()).av_class = (&raw const *labels).cast();
            (*io.as_mut_ptr()).seekable = has_ranges.into();
        }
        Ok(Self { io, _labels: Some(labels) })
    }

    /// An HLS segment, which is AES-128 in CBC mode with PKCS#7 padding.
    pub fn decrypted(download: Download, key: [u8; AES_BLOCK], mut iv: [u8; AES_BLOCK]) -> Result<Self> {
        let mut bytes = Vec::new();
        download.take(MAX_SEGMENT_BYTES + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len().is_multiple_of(AES_BLOCK), "an encrypted segment is cut short, or too large");
        // SAFETY: the state is checked for null and freed. The bytes are whole blocks, and may be decrypted in place.
        unsafe {
            let (state, data) = (ffi::av_aes_alloc(), bytes.as_mut_ptr());
            ensure!(!state.is_null(), "out of memory");
            ffi::av_aes_init(state, key.as_ptr(), 128, 1);
            ffi::av_aes_crypt(state, data, data, (bytes.len() / AES_BLOCK) as c_int, iv.as_mut_ptr(), 1);
            ffi::av_free(state.cast());
        }
        let padding = bytes.last().map(|&last| usize::from(last)).filter(|padding| (1..=AES_BLOCK).contains(padding));
        bytes.truncate(bytes.len() - padding.context("an encrypted segment does not fit its key")?);
        Ok(Self { io: StreamIo::from_read(Cursor::new(bytes))?, _labels: None })
    }

    pub fn as_mut_ptr(&mut self) -> *mut ffi::AVIOContext {
        self.io.as_mut_ptr()
    }
}
