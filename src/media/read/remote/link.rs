//! What all the connections of one attempt share: whom they trust, how long they wait, and what has gone wrong.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use curl::easy::{Easy2, Handler};

use crate::interrupt;

const WAY_OUT: &str =
    "--set input.insecure=true connects without a check, and lets anyone on the way read the password";

/// A server that is not to be trusted. It is not tried again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub String);

impl Refusal {
    /// For a connection that FFmpeg wanted to make by itself.
    pub fn of_unchecked() -> Self {
        Self(format!("it leads to a file, or to a connection on which FFmpeg cannot check the certificate; {WAY_OUT}"))
    }
}

pub struct Link {
    pub timeout: Duration,
    pub is_insecure: bool,
    state: Mutex<State>,
}

struct State {
    deadline: Instant,
    /// Why the latest connection failed. FFmpeg passes on only a number.
    failure: Option<String>,
    refusal: Option<Refusal>,
}

impl Link {
    pub fn new(timeout: Duration, is_insecure: bool) -> Self {
        let state = State { deadline: Instant::now() + timeout, failure: None, refusal: None };
        Self { timeout, is_insecure, state: Mutex::new(state) }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn renew_deadline(&self) {
        self.state().deadline = Instant::now() + self.timeout;
    }

    pub fn has_timed_out(&self) -> bool {
        Instant::now() > self.state().deadline
    }

    pub fn time_out(&self) -> anyhow::Error {
        anyhow!("timed out: nothing came for {} seconds", self.timeout.as_secs_f64())
    }

    /// An error once there is no point in waiting.
    pub fn keep_waiting(&self) -> Result<()> {
        self.check_refusal()?;
        if interrupt::requested() {
            bail!("interrupted");
        }
        if self.has_timed_out() { Err(self.time_out()) } else { Ok(()) }
    }

    pub fn note(&self, error: &anyhow::Error) {
        let mut state = self.state();
        state.refusal = state.refusal.take().or_else(|| error.downcast_ref().cloned());
        state.failure = Some(format!("{error:#}"));
    }

    pub fn failure(&self) -> Option<anyhow::Error> {
        self.check_refusal().err().or_else(|| self.state().failure.clone().map(anyhow::Error::msg))
    }

    /// FFmpeg steps over a playlist's entry that fails, but a refusal ends the reading.
    pub fn check_refusal(&self) -> Result<()> {
        self.state().refusal.clone().map_or(Ok(()), |refusal| Err(refusal.into()))
    }

    /// A libcurl handle that checks certificates against the system's authorities, or those in `SSL_CERT_FILE`.
    pub fn handle<H: Handler>(&self, handler: H, url: &str) -> Result<Easy2<H>> {
        let mut easy = Easy2::new(handler);
        easy.url(url)?;
        easy.connect_timeout(self.timeout)?;
        easy.ssl_verify_peer(!self.is_insecure)?;
        easy.ssl_verify_host(!self.is_insecure)?;
        if let Some(file) = std::env::var_os("SSL_CERT_FILE").filter(|file| !file.is_empty()) {
            easy.cainfo(file)?;
            // SAFETY: the handle is valid, and this option takes a string or null. The crate cannot unset it.
            unsafe { curl_sys::curl_easy_setopt(easy.raw(), curl_sys::CURLOPT_CAPATH, std::ptr::null::<u8>()) };
        }
        Ok(easy)
    }

    /// libcurl's details may quote the URL, so only those about a certificate are given.
    pub fn explain(&self, error: &curl::Error) -> anyhow::Error {
        if error.is_peer_failed_verification() || error.is_ssl_cacert() {
            let cause = error.extra_description().unwrap_or(error.description());
            return Refusal(format!(
                "its certificate is not trusted ({cause}). To trust a camera's own certificate, name its file in \
                 SSL_CERT_FILE; {WAY_OUT}"
            ))
            .into();
        }
        if error.is_ssl_cacert_badfile() {
            let file = std::env::var("SSL_CERT_FILE").unwrap_or_default();
            return Refusal(format!("no PEM certificate can be read from SSL_CERT_FILE={file}")).into();
        }
        if error.is_operation_timedout() {
            return self.time_out();
        }
        anyhow!("the connection failed: {}", error.description())
    }
}
