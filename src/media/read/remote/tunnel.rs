//! RTSPS and RTMPS. FFmpeg speaks the plain protocol to a port on loopback, and its bytes are passed on over TLS.
//!
//! The port gives others on the machine nothing but a connection to the server, which they could make by themselves.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Result, ensure};
use curl::easy::{Easy2, Handler};

use super::{Link, Url};

/// How long each side is left alone when it has nothing to say.
const POLL: Duration = Duration::from_millis(5);
/// The most that an RTSP server may send before it is told to play.
const MAX_REPLY_BYTES: usize = 1 << 20;
/// From `curl.h`; the crate has no name for it.
const CURLOPT_SSL_ENABLE_ALPN: curl_sys::CURLoption = curl_sys::CURLOPTTYPE_LONG + 226;

pub struct Tunnel {
    /// What FFmpeg opens in place of the server's URL.
    pub entrance: Url,
    server: Arc<Server>,
}

struct Server {
    /// As libcurl wants it, which makes the TLS connection and leaves the rest to us.
    address: String,
    is_rtsp: bool,
    link: Arc<Link>,
    redirect: OnceLock<String>,
}

struct Raw;

impl Handler for Raw {}

impl Tunnel {
    pub fn open(url: &Url, link: Arc<Link>) -> Result<Self> {
        let ((host, port), is_rtsp) = (url.host_and_port(), url.scheme == "rtsps");
        let address = format!("https://{host}:{}", port.unwrap_or(if is_rtsp { "322" } else { "443" }));
        let server = Arc::new(Server { address, is_rtsp, link, redirect: OnceLock::new() });
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let mut entrance = url.clone();
        (entrance.scheme, entrance.host) = (url.scheme[..4].to_owned(), listener.local_addr()?.to_string());
        let weak = Arc::downgrade(&server);
        // RTMP connects again to log in.
        std::thread::Builder::new().spawn(move || {
            while let Some(server) = weak.upgrade() {
                match listener.accept() {
                    // The cause is noted before FFmpeg sees its connection close.
                    Ok((local, _)) => server.relay(&local).unwrap_or_else(|error| server.link.note(&error)),
                    Err(_) => std::thread::sleep(POLL),
                }
            }
        })?;
        Ok(Self { entrance, server })
    }

    /// FFmpeg would follow a redirect out of the tunnel, and take the password along. So it never sees one.
    pub fn redirect(&self) -> Option<&str> {
        self.server.redirect.get().map(String::as_str)
    }
}

impl Server {
    fn connect(&self) -> Result<Easy2<Raw>> {
        let mut remote = self.link.handle(Raw, &self.address)?;
        remote.connect_only(true)?;
        // SAFETY: the handle is valid, and this option takes a long. Without it, the server would be offered HTTP.
        unsafe { curl_sys::curl_easy_setopt(remote.raw(), CURLOPT_SSL_ENABLE_ALPN, 0 as libc::c_long) };
        remote.perform().map_err(|error| self.link.explain(&error))?;
        Ok(remote)
    }

    /// Passes bytes both ways until one side closes.
    fn relay(&self, mut local: &TcpStream) -> Result<()> {
        let (mut remote, mut buffer) = (self.connect()?, vec![0; 1 << 16]);
        local.set_nonblocking(false)?;
        local.set_nodelay(true)?;
        local.set_read_timeout(Some(POLL))?;
        // All that an RTSP server has sent, for as long as FFmpeg would obey a redirect.
        let mut replies = self.is_rtsp.then(Vec::new);
        loop {
            let is_idle = match remote.recv(&mut buffer) {
                Ok(0) => return Ok(()),
                Ok(length) => {
                    replies.iter_mut().for_each(|replies| replies.extend(&buffer[..length]));
                    let replies = replies.as_deref().unwrap_or_default();
                    ensure!(replies.len() <= MAX_REPLY_BYTES, "its RTSP replies are too long");
                    match redirect_in(&String::from_utf8_lossy(replies)) {
                        None => local.write_all(&buffer[..length])?,
                        Some(None) => {}
                        Some(Some(target)) => return Ok(_ = self.redirect.set(target.to_owned())),
                    }
                    false
                }
                Err(error) if error.is_again() => true,
                Err(error) => return Err(self.link.explain(&error)),
            };
            local.set_nonblocking(!is_idle)?;
            let read = local.read(&mut buffer);
            local.set_nonblocking(false)?;
            match read {
                Ok(0) => return Ok(()),
                Ok(length) => {
                    replies.take_if(|_| buffer[..length].starts_with(b"PLAY "));
                    self.send(&mut remote, &buffer[..length])?;
                }
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn send(&self, remote: &mut Easy2<Raw>, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            match remote.send(bytes) {
                Ok(length) => bytes = &bytes[length..],
                Err(error) if error.is_again() => self.link.keep_waiting().map(|()| std::thread::sleep(POLL))?,
                Err(error) => return Err(self.link.explain(&error)),
            }
        }
        Ok(())
    }
}

/// Whether one of the replies is a redirect, and its target once that has come.
fn redirect_in(replies: &str) -> Option<Option<&str>> {
    let is_redirect = |reply: &&str| {
        let status = reply.split_ascii_whitespace().nth(1).and_then(|status| status.parse().ok());
        status.is_some_and(|status: u32| (300..400).contains(&status))
    };
    let reply = replies.match_indices("RTSP/").map(|(at, _)| &replies[at..]).find(is_redirect)?;
    let mut headers =
        reply.split_inclusive('\n').filter(|line| line.ends_with('\n')).filter_map(|line| line.split_once(':'));
    Some(headers.find(|(name, _)| name.eq_ignore_ascii_case("location")).map(|(_, target)| target.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_is_seen_before_ffmpeg_could_obey_it() {
        let replies = "RTSP/1.0 200 OK\r\n\r\nv=0RTSP/1.0 302 Moved\r\nlocation: rtsp://localhost/b\r\n\r\n";
        let status_end = replies.find(" Moved").unwrap();
        assert_eq!(redirect_in(&replies[..status_end - 1]), None);
        assert_eq!(redirect_in(&replies[..status_end]), Some(None));
        assert_eq!(redirect_in(&replies[..replies.len() - 5]), Some(None));
        assert_eq!(redirect_in(replies), Some(Some("rtsp://localhost/b")));
    }
}
