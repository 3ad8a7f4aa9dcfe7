//! Checking a server's certificate. Cameras often sign their own, so by default a bad one is a warning.

use std::ffi::CString;
use std::ptr::{null, null_mut};

use anyhow::{Result, bail};
use ffmpeg_next::{Dictionary, Error, ffi};

use super::check;
use super::demux::Demuxer;
use crate::media::{Input, InputOptions, interrupt};

/// FFmpeg's options for checking certificates, against the system's authorities or those of `SSL_CERT_FILE`.
pub fn ask_for_check(options: &mut Dictionary) {
    options.set("tls_verify", "1");
    if let Ok(file) = std::env::var("SSL_CERT_FILE") {
        options.set("ca_file", &file);
    }
}

/// Opens an input, and tells or refuses if its certificate is bad.
pub fn open(input: &Input, options: &InputOptions) -> Result<Demuxer> {
    let Input::Url(url) = input else { return Demuxer::open(input, options.timeout, false) };
    // FFmpeg calls a failed check an I/O error. That it is the certificate shows if all goes well without the check.
    let is_io_error = |error: &anyhow::Error| error.downcast_ref() == Some(&Error::Other { errno: libc::EIO });
    let checked = match bare_address(url) {
        // FFmpeg does not pass the request for a check on to these protocols.
        Some(address) => handshake(&address, options).and_then(|()| Demuxer::open(input, options.timeout, true)),
        None => Demuxer::open(input, options.timeout, true),
    };
    match checked {
        Err(error) if is_io_error(&error) && !interrupt::requested() && !url.starts_with("rtsp:") => {
            if options.requires_certificate {
                bail!(
                    "its certificate is not trusted, or the connection broke; input.require_certificate refuses such a server"
                );
            }
            let demuxer = Demuxer::open(input, options.timeout, false)?;
            options.journal.warning(format!(
                "the certificate of {input} is not trusted, so someone on the way could read its password and its pictures, or \
                 send others; name its authority in SSL_CERT_FILE, or refuse it with --set input.require_certificate=true"
            ));
            Ok(demuxer)
        }
        other => other,
    }
}

/// `tls://host:port`, for RTSP or RTMP over TLS.
fn bare_address(url: &str) -> Option<String> {
    let (scheme, rest) = url.split_once("://")?;
    let port = [("rtsps", 322), ("rtmps", 443)].into_iter().find(|known| known.0 == scheme)?.1;
    let host = rest.split(['/', '?']).next()?.rsplit('@').next()?;
    let has_port = host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    Some(if has_port { format!("tls://{host}") } else { format!("tls://{host}:{port}") })
}

fn handshake(address: &str, options: &InputOptions) -> Result<()> {
    super::symptoms::install();
    let (address, timeout) = (CString::new(address)?, options.timeout.as_micros().to_string());
    let mut settings = Dictionary::from_iter([("rw_timeout", timeout.as_str())]);
    ask_for_check(&mut settings);
    // SAFETY: the options are handed over and what is left of them is freed; closing a null connection does nothing.
    unsafe {
        let (mut connection, mut settings) = (null_mut(), settings.disown());
        let status = ffi::avio_open2(&mut connection, address.as_ptr(), ffi::AVIO_FLAG_READ, null(), &mut settings);
        drop(Dictionary::own(settings));
        ffi::avio_closep(&mut connection);
        Ok(check(status)?)
    }
}
