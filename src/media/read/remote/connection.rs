//! One attempt to reach a URL: what FFmpeg is given to open, and what it may open besides.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result};
use ffmpeg_next::{Dictionary, ffi};

use super::avio::Avio;
use super::download::{Client, Download, Head};
use super::tunnel::Tunnel;
use super::{Link, Url};

const LIBRARY_OF_FFMPEG_9: u32 = 63;

/// It must outlive the FFmpeg context that it is attached to.
pub struct Connection {
    link: Arc<Link>,
    /// Where redirects have led.
    url: Url,
    route: Route,
}

enum Route {
    /// FFmpeg connects by itself, without TLS.
    Direct,
    Tunnel(Tunnel),
    Http(Box<Http>),
}

struct Http {
    client: Arc<Client>,
    url: Url,
    head: Head,
    main: Mutex<Avio>,
    /// Those of a playlist's entries that are open.
    entries: Mutex<Vec<Avio>>,
    has_broken_entry: AtomicBool,
}

impl Connection {
    pub fn open(url: &Url, link: &Arc<Link>) -> Result<Self> {
        let (mut url, link) = (url.clone(), link.clone());
        let route = if url.is_http() {
            let client = Arc::new(Client::new(link.clone()));
            let download = Download::open(client.clone(), url, 0, None)?;
            url = download.url.clone();
            let (head, main) = (download.head.clone(), Avio::new(download)?.into());
            let (entries, has_broken_entry) = Default::default();
            Route::Http(Box::new(Http { client, url: url.clone(), head, main, entries, has_broken_entry }))
        } else if url.uses_tls() {
            Route::Tunnel(Tunnel::open(&url, link.clone())?)
        } else {
            Route::Direct
        };
        Ok(Self { link, url, route })
    }

    /// What its first response said, if it is HTTP.
    pub fn head(&self) -> Option<&Head> {
        if let Route::Http(http) = &self.route { Some(&http.head) } else { None }
    }

    /// Where an RTSPS server has sent us instead.
    pub fn redirect(&self) -> Option<Result<Url>> {
        let Route::Tunnel(tunnel) = &self.route else { return None };
        tunnel.redirect().map(|target| self.url.follow(target))
    }

    /// Whether a playlist's entry has broken off since this was last asked. FFmpeg goes on to the next in silence.
    pub fn take_broken_entry(&self) -> bool {
        matches!(&self.route, Route::Http(http) if http.has_broken_entry.swap(false, Ordering::Relaxed))
    }

    /// The connections that FFmpeg may make by itself, as some releases do for the entries of DASH and ffconcat.
    /// `file` is never among them, so that a server cannot name local files.
    fn protocols(&self) -> &'static str {
        match (&self.route, self.url.uses_tls(), self.link.is_insecure) {
            (Route::Tunnel(_), ..) => "rtmp,tcp",
            (_, true, false) => "none",
            (_, true, true) => "https,httpproxy,tls,tcp,crypto",
            (_, false, false) => "http,httpproxy,tcp,udp,rtp,srtp,rtmp,srt,crypto",
            (_, false, true) => "http,httpproxy,tcp,udp,rtp,srtp,rtmp,srt,crypto,https,tls",
        }
    }

    /// Prepares a context and its options, and returns the URL that it is to open.
    ///
    /// # Safety
    /// The context must be valid and not yet open, and must be closed before this is dropped.
    pub unsafe fn attach(&self, context: *mut ffi::AVFormatContext, options: &mut Dictionary) -> CString {
        options.set("protocol_whitelist", self.protocols());
        options.set("rtsp_flags", "prefer_tcp");
        if self.link.is_insecure {
            options.set("tls_verify", "0");
        } else if self.url.uses_tls() && ffmpeg_next::format::version() >> 16 < LIBRARY_OF_FFMPEG_9 {
            // Its DASH demuxer makes its own connections, and in some releases ignores the list of protocols.
            options.set("format_whitelist", &demuxers_but("dash"));
        }
        // SAFETY: the caller vouches for the context. Both opaque pointers are to the heap, and live as long as `self`.
        let context = unsafe { &mut *context };
        let opaque = Arc::as_ptr(&self.link).cast_mut().cast();
        context.interrupt_callback = ffi::AVIOInterruptCB { callback: Some(should_give_up), opaque };
        let url = match &self.route {
            Route::Direct => &self.url,
            Route::Tunnel(tunnel) => {
                options.set("rtsp_transport", "tcp");
                // An RTMP server may tell its hosts apart by this.
                let (address, _) = self.url.request();
                options.set("rtmp_tcurl", address.rsplit_once('/').map_or(&address, |(application, _)| application));
                &tunnel.entrance
            }
            Route::Http(http) => {
                // With either, the HLS demuxer would take our connections for FFmpeg's own.
                options.set("http_persistent", "0");
                options.set("http_multiple", "0");
                context.pb = http.main.lock().unwrap_or_else(PoisonError::into_inner).as_mut_ptr();
                context.flags |= ffi::AVFMT_FLAG_CUSTOM_IO;
                context.opaque = (&raw const **http).cast_mut().cast();
                context.io_open = Some(open_entry);
                context.io_close2 = Some(close_entry);
                &self.url
            }
        };
        CString::new(url.exposed()).expect("a URL has no zero byte")
    }
}

fn demuxers_but(unwanted: &str) -> String {
    let mut place = null_mut();
    // SAFETY: `place` is FFmpeg's own cursor, and the formats and their names are static data.
    let next = || unsafe { Some(CStr::from_ptr(ffi::av_demuxer_iterate(&mut place).as_ref()?.name).to_string_lossy()) };
    std::iter::from_fn(next).filter(|name| name != unwanted).collect::<Vec<_>>().join(",")
}

unsafe extern "C" fn should_give_up(link: *mut c_void) -> c_int {
    // SAFETY: `attach` has set the pointer, and the link outlives the context that calls this.
    unsafe { &*link.cast::<Link>() }.keep_waiting().is_err().into()
}

impl Http {
    /// `option` gives the options that the HLS demuxer passes: a range of bytes, and the key of a `crypto+` address.
    fn open_entry(&self, address: &str, option: impl Fn(&CStr) -> Option<String>) -> Result<Avio> {
        let plain = address.strip_prefix("crypto+");
        let url = self.url.follow(plain.unwrap_or(address))?;
        let [start, end] = [c"offset", c"end_offset"].map(|name| option(name)?.parse::<u64>().ok());
        let download = Download::open(self.client.clone(), url, start.unwrap_or(0), end.filter(|&end| end > 0))?;
        if plain.is_none() {
            return Avio::new(download);
        }
        let block = |name| u128::from_str_radix(&option(name)?, 16).ok().map(u128::to_be_bytes);
        let (key, iv) = block(c"key").zip(block(c"iv")).context("an encrypted segment has no key")?;
        Avio::decrypted(download, key, iv)
    }
}

unsafe extern "C" fn open_entry(
    context: *mut ffi::AVFormatContext,
    out: *mut *mut ffi::AVIOContext,
    address: *const c_char,
    _flags: c_int,
    options: *mut *mut ffi::AVDictionary,
) -> c_int {
    // SAFETY: FFmpeg passes valid arguments, of which only `options` may be null. `attach` has set `opaque`, and a
    // nested context that has this callback has that too, or null.
    unsafe {
        let Some(http) = (*context).opaque.cast::<Http>().as_ref() else { return -libc::EPERM };
        let option = |name: &CStr| {
            let entry = ffi::av_dict_get(*options.as_ref()?, name.as_ptr(), null(), 0).as_ref()?;
            Some(CStr::from_ptr(entry.value).to_string_lossy().into_owned())
        };
        match http.open_entry(&CStr::from_ptr(address).to_string_lossy(), option) {
            Ok(mut entry) => {
                *out = entry.as_mut_ptr();
                http.entries.lock().unwrap_or_else(PoisonError::into_inner).push(entry);
                0
            }
            Err(error) => {
                http.client.link.note(&error);
                -libc::EIO
            }
        }
    }
}

unsafe extern "C" fn close_entry(context: *mut ffi::AVFormatContext, entry: *mut ffi::AVIOContext) -> c_int {
    // SAFETY: as for `open_entry`. An entry that is not ours was opened by FFmpeg itself.
    unsafe {
        let Some((http, status)) = (*context).opaque.cast::<Http>().as_ref().zip(entry.as_ref().map(|io| io.error))
        else {
            return 0;
        };
        http.has_broken_entry.fetch_or(status < 0, Ordering::Relaxed);
        let mut entries = http.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let is_ours = entries.extract_if(.., |own| own.as_mut_ptr() == entry).count() > 0;
        if is_ours { 0 } else { ffi::avio_close(entry) }
    }
}
