//! The bytes behind an HTTP or HTTPS address, as a file that can be read and sought in.

use std::collections::{HashMap, VecDeque};
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use curl::easy::{Auth, Handler, WriteError};
use curl::multi::{Easy2Handle, Multi};

use super::{Link, MAX_REDIRECTS, Url};

/// Reading through this many bytes is cheaper than a new request.
const SHORT_SEEK: u64 = 1 << 20;
/// How often a wait looks at its deadline and at Ctrl-C.
const POLL: Duration = Duration::from_millis(50);

/// What one request leaves for the next.
pub struct Client {
    pub link: Arc<Link>,
    cookies: Mutex<Vec<String>>,
    idle: Mutex<Vec<Idle>>,
}

/// It holds the connections that a finished request has left open.
struct Idle(Multi);

// SAFETY: libcurl's handles may move between threads, as long as only one uses them at a time.
unsafe impl Send for Idle {}
// SAFETY: as above. The handle moves together with the `Multi` that it was added to.
unsafe impl Send for Transfer {}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Response {
    /// By their names in lower case.
    headers: HashMap<String, String>,
    body: VecDeque<u8>,
}

impl Handler for Response {
    fn header(&mut self, line: &[u8]) -> bool {
        let line = String::from_utf8_lossy(line);
        if line.starts_with("HTTP/") {
            self.headers.clear();
        } else if let Some((name, value)) = line.split_once(':') {
            self.headers.insert(name.to_ascii_lowercase(), value.trim().to_owned());
        }
        true
    }

    fn write(&mut self, bytes: &[u8]) -> Result<usize, WriteError> {
        self.body.extend(bytes);
        Ok(bytes.len())
    }
}

/// One request and its response.
struct Transfer {
    handle: Easy2Handle<Response>,
    multi: Multi,
    outcome: Option<Result<(), curl::Error>>,
}

impl Transfer {
    /// Returns false at the end of the body, and otherwise waits until some of it is there.
    fn fill(&mut self, link: &Link) -> Result<bool> {
        let mut must_wait = false;
        while self.handle.get_ref().body.is_empty() {
            if let Some(outcome) = &self.outcome {
                return outcome.as_ref().map(|()| false).map_err(|error| link.explain(error));
            }
            link.keep_waiting()?;
            if std::mem::replace(&mut must_wait, true) {
                self.multi.wait(&mut [], POLL)?;
            }
            self.multi.perform()?;
            self.multi.messages(|message| self.outcome = message.result_for2(&self.handle));
        }
        Ok(true)
    }
}

impl Client {
    pub fn new(link: Arc<Link>) -> Self {
        Self { link, cookies: Mutex::default(), idle: Mutex::default() }
    }

    /// Follows redirects one by one, so that each is checked before anything is sent. `url` ends as the last of them.
    fn get(&self, url: &mut Url, range: &str) -> Result<Transfer> {
        for _ in 0..=MAX_REDIRECTS {
            let mut transfer = self.request(url, range)?;
            transfer.fill(&self.link)?;
            *lock(&self.cookies) =
                transfer.handle.cookies()?.iter().map(|line| String::from_utf8_lossy(line).into()).collect();
            match transfer.handle.response_code()? {
                200..=299 => return Ok(transfer),
                status @ 300..=399 => {
                    while transfer.fill(&self.link)? {
                        transfer.handle.get_mut().body.clear();
                    }
                    let target = transfer.handle.redirect_url()?;
                    *url =
                        url.follow(target.with_context(|| format!("the server answered {status}, with no address"))?)?;
                }
                status @ (401 | 403) => bail!("the server answered {status}: check the user and the password"),
                status => bail!("the server answered with HTTP status {status}"),
            }
        }
        bail!("it redirects more than {MAX_REDIRECTS} times")
    }

    fn request(&self, url: &Url, range: &str) -> Result<Transfer> {
        let (address, login) = url.request();
        let mut easy = self.link.handle(Response::default(), &address)?;
        easy.useragent(concat!("reprocs/", env!("CARGO_PKG_VERSION")))?;
        easy.range(range)?;
        // Some servers compress a playlist unasked, and this has it decoded.
        easy.accept_encoding("identity")?;
        if let Some([user, password]) = login {
            easy.username(&user)?;
            easy.password(&password)?;
            easy.http_auth(Auth::new().basic(true).digest(true))?;
        }
        // An empty name turns cookies on.
        easy.cookie_file("")?;
        lock(&self.cookies).iter().try_for_each(|cookie| easy.cookie_list(cookie))?;
        let multi = lock(&self.idle).pop().map_or_else(Multi::new, |idle| idle.0);
        Ok(Transfer { handle: multi.add2(easy)?, multi, outcome: None })
    }

    /// Keeps its connection for the next request, if the server has left that open.
    fn finish(&self, Transfer { handle, multi, .. }: Transfer) {
        if multi.remove2(handle).is_ok() {
            lock(&self.idle).push(Idle(multi));
        }
    }
}

/// What a response says about its body.
#[derive(Clone, Default)]
pub struct Head {
    pub mime_type: String,
    pub size: Option<u64>,
    pub has_ranges: bool,
    /// Whether it is known to be a file, and not a stream that is made as it is sent.
    pub is_file: bool,
}

pub struct Download {
    client: Arc<Client>,
    /// Where the redirects have led.
    pub url: Url,
    pub head: Head,
    /// The place of the next byte to be read, and that of the first that is not wanted.
    position: u64,
    end: Option<u64>,
    /// With the place of its next byte.
    transfer: Option<(Transfer, u64)>,
}

impl Download {
    pub fn open(client: Arc<Client>, url: Url, position: u64, end: Option<u64>) -> Result<Self> {
        let mut download = Self { client, url, head: Head::default(), position, end, transfer: None };
        download.head = download.request()?;
        Ok(download)
    }

    fn request(&mut self) -> Result<Head> {
        self.transfer.take().into_iter().for_each(|(transfer, _)| self.client.finish(transfer));
        let last = self.end.map(|end| end.saturating_sub(1).to_string()).unwrap_or_default();
        let transfer = self.client.get(&mut self.url, &format!("{}-{last}", self.position))?;
        let header = |name: &str| transfer.handle.get_ref().headers.get(name).map(String::as_str);
        // As in `bytes 100-199/5000`. A server may ignore the range, and send all.
        let range = header("content-range").and_then(|range| range.trim_start_matches("bytes").split_once('/'));
        let first = range.and_then(|(part, _)| part.split('-').next()?.trim().parse().ok()).unwrap_or(0);
        if first > self.position {
            bail!("the server sent another part of it than was asked for");
        }
        let length = range.map(|(_, whole)| whole).or(header("content-length")).and_then(|length| length.parse().ok());
        let size = length.filter(|_| header("content-encoding").is_none_or(|coding| coding == "identity"));
        let head = Head {
            mime_type: header("content-type").unwrap_or_default().to_owned(),
            size,
            has_ranges: size.is_some() && (range.is_some() || header("accept-ranges") == Some("bytes")),
            is_file: length.is_some()
                || header("etag").is_some()
                || header("content-disposition").is_some_and(|kind| kind.starts_with("attachment")),
        };
        self.transfer = Some((transfer, first));
        Ok(head)
    }

    fn take_bytes(&mut self, out: &mut [u8]) -> Result<usize> {
        let left = self.end.or(self.head.size).map_or(u64::MAX, |end| end.saturating_sub(self.position));
        let reach = if self.head.has_ranges { SHORT_SEEK } else { u64::MAX };
        let is_in_reach =
            |(_, at): &(Transfer, u64)| self.position.checked_sub(*at).is_some_and(|ahead| ahead <= reach);
        if left > 0 && !self.transfer.as_ref().is_some_and(is_in_reach) {
            self.request()?;
        }
        while let Some((transfer, at)) = self.transfer.as_mut().filter(|_| left > 0) {
            if !transfer.fill(&self.client.link)? {
                // A server may answer with less of a range than was asked for.
                if self.head.size.is_none_or(|size| *at >= size) || transfer.handle.download_size()? == 0.0 {
                    break;
                }
                self.request()?;
                continue;
            }
            let body = &mut transfer.handle.get_mut().body;
            let unwanted = (self.position - *at).min(body.len() as u64);
            body.drain(..unwanted as usize);
            let room = left.min(out.len() as u64) as usize;
            let length = body.read(&mut out[..room])?;
            (*at, self.position) = (*at + unwanted + length as u64, self.position + length as u64);
            if length > 0 || out.is_empty() {
                return Ok(length);
            }
        }
        Ok(0)
    }
}

impl Read for Download {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.take_bytes(out).inspect_err(|error| self.client.link.note(error)).map_err(io::Error::other)
    }
}

impl Seek for Download {
    /// Nothing is requested until the next read.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
            SeekFrom::End(by) => self.head.size.and_then(|size| size.checked_add_signed(by)),
        };
        // A second request to a camera would give other bytes.
        let position = position.filter(|&position| self.head.is_file || position >= self.position);
        self.position = position.ok_or(io::ErrorKind::Unsupported)?;
        Ok(self.position)
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        self.transfer.take().into_iter().for_each(|(transfer, _)| self.client.finish(transfer));
    }
}
