//! Checking a server's certificate. Cameras often sign their own, so by default a bad one is a warning.

use std::ffi::{CStr, CString, c_char, c_int};
use std::ptr::{null, null_mut};
use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow, bail};
use ffmpeg_next::{Dictionary, Error, ffi};

use super::location::without_secrets;
use crate::media::ffmpeg::{glue::check, symptoms};
use crate::media::{InputOptions, Journal, interrupt};

const RISK: &str = "so someone on the way could read its password and its pictures, or send others";
const REFUSED: &str = "input.require_certificate refuses";

type Open = unsafe extern "C" fn(
    *mut ffi::AVFormatContext,
    *mut *mut ffi::AVIOContext,
    *const c_char,
    c_int,
    *mut *mut ffi::AVDictionary,
) -> c_int;

/// What is asked of every connection that an input makes, also of those to a playlist's entries.
#[derive(Default)]
pub struct Guard {
    checks: bool,
    /// Whether the input's own URL is secure, so that a connection without TLS is a step down.
    is_secure: bool,
    is_strict: bool,
    name: String,
    journal: Journal,
    has_refused: OnceLock<()>,
    ffmpeg_open: OnceLock<Open>,
}

impl Guard {
    /// Certificates are checked against the system's authorities, or those of `SSL_CERT_FILE`.
    pub fn ask(&self, options: &mut Dictionary) {
        // FFmpeg's own default differs between its versions.
        options.set("tls_verify", if self.checks { "1" } else { "0" });
        if let Some(file) = std::env::var("SSL_CERT_FILE").ok().filter(|_| self.checks) {
            options.set("ca_file", &file);
        }
    }

    pub fn refusal(&self) -> Option<anyhow::Error> {
        self.has_refused
            .get()
            .map(|()| anyhow!("it leads from https to http, which has no certificate; {REFUSED} that"))
    }

    fn allows(&self, url: &CStr) -> bool {
        let url = url.to_string_lossy().to_ascii_lowercase();
        if !self.is_secure || !url.trim_start_matches("crypto+").trim_start_matches("crypto:").starts_with("http:") {
            return true;
        }
        if self.is_strict {
            self.has_refused.get_or_init(|| ());
        } else {
            self.journal.warning(format!("{} leads from https to http, which has no certificate, {RISK}", self.name));
        }
        !self.is_strict
    }
}

/// Puts the `guard` before every connection that the context makes.
///
/// # Safety
/// The context must be valid and not yet open, and the guard must outlive it.
pub unsafe fn watch(context: *mut ffi::AVFormatContext, guard: &Arc<Guard>) {
    // SAFETY: the caller vouches for the context. FFmpeg passes both fields on to the contexts that it nests in it.
    unsafe {
        if let Some(open) = (*context).io_open.replace(guarded_open) {
            guard.ffmpeg_open.get_or_init(|| open);
        }
        (*context).opaque = Arc::as_ptr(guard).cast_mut().cast();
    }
}

unsafe extern "C" fn guarded_open(
    context: *mut ffi::AVFormatContext,
    connection: *mut *mut ffi::AVIOContext,
    url: *const c_char,
    flags: c_int,
    options: *mut *mut ffi::AVDictionary,
) -> c_int {
    // SAFETY: FFmpeg passes valid arguments, of which only `options` may be null, and `watch` has set `opaque`. The
    // dictionary is borrowed and handed back, and the string that `av_opt_get` makes is freed.
    unsafe {
        let guard = (*context).opaque.cast::<Guard>().as_ref().filter(|guard| guard.allows(CStr::from_ptr(url)));
        let Some((guard, open)) = guard.and_then(|guard| Some((guard, guard.ffmpeg_open.get()?))) else {
            return -libc::EPERM;
        };
        let mut own = null_mut();
        let options = options.as_mut().unwrap_or(&mut own);
        let mut asked = Dictionary::own(*options);
        guard.ask(&mut asked);
        *options = asked.disown();
        let mut status = open(context, connection, url, flags, options);
        drop(Dictionary::own(own));
        // FFmpeg follows redirects by itself, and only then tells where they led.
        let mut location = null_mut();
        if status >= 0
            && ffi::av_opt_get((*connection).cast(), c"location".as_ptr(), ffi::AV_OPT_SEARCH_CHILDREN, &mut location)
                >= 0
        {
            if !location.is_null() && !guard.allows(CStr::from_ptr(location.cast())) {
                ffi::avio_closep(connection);
                status = -libc::EPERM;
            }
            ffi::av_free(location.cast());
        }
        status
    }
}

/// Calls `open`, and tells or refuses if the server cannot be trusted.
pub fn connect<T>(url: &str, options: &InputOptions, open: impl Fn(Arc<Guard>) -> Result<T>) -> Result<T> {
    let (name, is_strict, journal) = (without_secrets(url), options.requires_certificate, &options.journal);
    let scheme = url.split("://").next().unwrap_or_default();
    let is_secure = ["https", "rtsps", "rtmps"].contains(&scheme);
    let guard = |checks| {
        Arc::new(Guard {
            checks,
            is_secure,
            is_strict,
            name: name.clone(),
            journal: journal.clone(),
            ..Guard::default()
        })
    };
    let open_checked = || {
        if is_secure && !checks_host_names() {
            let cause =
                "this FFmpeg is built on OpenSSL, and before version 9 accepts a certificate for any other host";
            if is_strict {
                bail!("{cause}, so {REFUSED} all servers; use a later FFmpeg, or one built on GnuTLS");
            }
            journal.warning(format!("the certificate of {name} may be another's: {cause}"));
        }
        if let Some(address) = unchecked_address(url) {
            handshake(&address, &guard(true), options)?;
            if is_strict {
                bail!(
                    "this FFmpeg cannot check the certificate on the connection that it uses for {scheme}, so {REFUSED} it"
                );
            }
        }
        open(guard(true))
    };
    // FFmpeg calls a failed check an I/O error. That it is the certificate shows if all goes well without the check.
    let is_io_error = |error: &anyhow::Error| error.downcast_ref() == Some(&Error::Other { errno: libc::EIO });
    match open_checked() {
        Err(error) if is_io_error(&error) && !interrupt::requested() && scheme != "rtsp" => {
            if is_strict {
                bail!("its certificate is not trusted, or the connection broke; {REFUSED} such a server");
            }
            let opened = open(guard(false))?;
            journal.warning(format!(
                "the certificate of {name} is not trusted, {RISK}; name its authority in SSL_CERT_FILE, or refuse it with \
                 --set input.require_certificate=true"
            ));
            Ok(opened)
        }
        other => other,
    }
}

fn checks_host_names() -> bool {
    const LIBRARY_OF_FFMPEG_9: u32 = 63;
    let options = ffmpeg_next::format::configuration();
    let has_openssl = options.contains("--enable-openssl") && !options.contains("--enable-gnutls");
    !has_openssl || ffmpeg_next::format::version() >> 16 >= LIBRARY_OF_FFMPEG_9
}

/// `tls://host:port`, where FFmpeg would not pass the request for a check on to the connection.
fn unchecked_address(url: &str) -> Option<String> {
    let (scheme, rest) = url.split_once("://")?;
    let port =
        [("rtsps", 322), ("rtmps", 443)].into_iter().find(|known| known.0 == scheme && !passes_check_on(scheme))?.1;
    let host = rest.split(['/', '?']).next()?.rsplit('@').next()?;
    let has_port = host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    Some(if has_port { format!("tls://{host}") } else { format!("tls://{host}:{port}") })
}

fn passes_check_on(scheme: &str) -> bool {
    // SAFETY: formats and their classes are static data, and with this flag the search takes a pointer to a class.
    scheme == "rtsps"
        && unsafe {
            ffi::av_find_input_format(c"rtsp".as_ptr()).as_ref().is_some_and(|format| {
                let class = (&raw const format.priv_class).cast_mut().cast();
                !ffi::av_opt_find(class, c"tls_verify".as_ptr(), null(), 0, ffi::AV_OPT_SEARCH_FAKE_OBJ).is_null()
            })
        }
}

/// A connection of its own, which shows only what the server's certificate was a moment before.
fn handshake(address: &str, guard: &Guard, options: &InputOptions) -> Result<()> {
    symptoms::install();
    let (address, timeout) = (CString::new(address)?, options.timeout.as_micros().to_string());
    let mut settings = Dictionary::from_iter([("rw_timeout", timeout.as_str())]);
    guard.ask(&mut settings);
    // SAFETY: the options are handed over and what is left of them is freed; closing a null connection does nothing.
    unsafe {
        let (mut connection, mut settings) = (null_mut(), settings.disown());
        let status = ffi::avio_open2(&mut connection, address.as_ptr(), ffi::AVIO_FLAG_READ, null(), &mut settings);
        drop(Dictionary::own(settings));
        ffi::avio_closep(&mut connection);
        Ok(check(status)?)
    }
}
