//! A stream's URL, and the part of it that may be shown.

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use super::link::Refusal;

const SCHEMES: [&str; 10] = ["http", "https", "rtsp", "rtsps", "rtmp", "rtmps", "rtp", "srt", "tcp", "udp"];

/// It is split as FFmpeg splits it, which lets a password hold an `@` and a path hold spaces.
#[derive(Clone)]
pub struct Url {
    pub scheme: String,
    /// `user:password`
    login: Option<String>,
    /// With its port, if it has one.
    pub host: String,
    /// The path and the query.
    pub rest: String,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self> {
        let (scheme, rest) = text.split_once("://").context("it is not a URL")?;
        let scheme = scheme.to_ascii_lowercase();
        ensure!(SCHEMES.contains(&scheme.as_str()), "its scheme is not one of {}", SCHEMES.join(", "));
        ensure!(!rest.contains(char::is_control), "it has a control character");
        let (authority, rest) = split_authority(rest);
        let (login, host) = authority.rsplit_once('@').map_or((None, authority), |(login, host)| (Some(login), host));
        Ok(Self { scheme, login: login.map(str::to_owned), host: host.to_owned(), rest: rest.to_owned() })
    }

    pub fn is_http(&self) -> bool {
        self.scheme.starts_with("http")
    }

    pub fn uses_tls(&self) -> bool {
        ["https", "rtsps", "rtmps"].contains(&self.scheme.as_str())
    }

    /// The host, and the port if one is given.
    pub fn host_and_port(&self) -> (&str, Option<&str>) {
        split_port(&self.host)
    }

    /// The whole URL, secrets included.
    pub fn exposed(&self) -> String {
        let login = self.login.as_ref().map(|login| format!("{login}@")).unwrap_or_default();
        format!("{}://{login}{}{}", self.scheme, self.host, self.rest)
    }

    /// The URL to request, and the user and password for it.
    pub fn request(&self) -> (String, Option<[String; 2]>) {
        const ILLEGAL: &AsciiSet = &CONTROLS.add(b' ');
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let login = self.login.as_deref().map(|login| login.split_once(':').unwrap_or((login, "")));
        (
            format!("{}://{}{}", self.scheme, self.host, utf8_percent_encode(&self.rest, ILLEGAL)),
            login.map(|(user, password)| [decoded(user), decoded(password)]),
        )
    }

    /// Where a redirect or a playlist's entry leads. The password goes along only to the same server.
    pub fn follow(&self, target: &str) -> Result<Self> {
        let mut next = Self::parse(target).ok().context("it leads to an address that may not be opened")?;
        if self.uses_tls() && !next.uses_tls() {
            bail!(Refusal(format!("it leads from {} to {}, which is not encrypted", self.scheme, next.scheme)));
        }
        ensure!(
            self.scheme[..self.scheme.len().min(4)] == next.scheme[..next.scheme.len().min(4)],
            "it leads from {} to {}, which is another kind of stream",
            self.scheme,
            next.scheme
        );
        let ((host, port), (next_host, next_port)) = (self.host_and_port(), next.host_and_port());
        let is_upgrade = next.uses_tls() && !self.uses_tls();
        if next.login.is_none() && host.eq_ignore_ascii_case(next_host) && (port == next_port || is_upgrade) {
            next.login.clone_from(&self.login);
        }
        Ok(next)
    }
}

impl std::fmt::Display for Url {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&without_secrets(&self.exposed()))
    }
}

impl std::fmt::Debug for Url {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{self}")
    }
}

fn split_authority(text: &str) -> (&str, &str) {
    text.split_at(text.find(['/', '?', '#']).unwrap_or(text.len()))
}

fn split_port(host: &str) -> (&str, Option<&str>) {
    let split = host.rsplit_once(':').filter(|(_, port)| !port.ends_with(']'));
    split.map_or((host, None), |(name, port)| (name, Some(port)))
}

/// A URL's scheme and host alone. Cameras take secrets in the login, the path and the query.
pub fn without_secrets(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else { return url.to_owned() };
    let (authority, path) = split_authority(rest);
    let host = authority.rsplit('@').next().unwrap_or_default();
    let (name, port) = split_port(host);
    let is_host = name.chars().all(|sign| sign.is_alphanumeric() || ".-_:[]".contains(sign))
        && port.is_none_or(|port| port.parse::<u16>().is_ok());
    // With a later '@', what looks like the host may be the start of a password that was not escaped.
    format!("{scheme}://{}", if is_host && !path.contains('@') { host } else { "***" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_removed_wherever_they_stand() {
        for (url, shown) in [
            ("rtsp://admin:sec@ret@localhost:554/a", "rtsp://localhost:554"),
            ("rtsp://admin:12/c@ret@localhost:554/a", "rtsp://***"),
            ("rtsp://admin:secret", "rtsp://***"),
            ("http://localhost/video?user=a&pwd=b", "http://localhost"),
            ("http://localhost/video?pwd=b@c", "http://***"),
            ("rtsp://localhost/user=a_password=b", "rtsp://localhost"),
            ("rtsp://localhost&password=b", "rtsp://***"),
            ("rtsps://[::1]:7441/secret?enableSrtp", "rtsps://[::1]:7441"),
            ("srt://[::1]?passphrase=secret", "srt://[::1]"),
        ] {
            assert_eq!(without_secrets(url), shown);
        }
    }

    #[test]
    fn a_password_follows_a_redirect_only_to_its_own_server() {
        let url = Url::parse("HTTP://me:p%40ss@word@localhost:81/a b").unwrap();
        assert_eq!(url.request(), ("http://localhost:81/a%20b".into(), Some(["me".into(), "p@ss@word".into()])));
        let has_login = |target| url.follow(target).unwrap().login.is_some();
        assert!(has_login("http://localhost:81/b") && has_login("https://localhost/b"));
        assert!(!has_login("http://localhost:82/b") && !has_login("https://camera.invalid:81/b"));
        assert!(url.follow("file:///etc/passwd").is_err() && url.follow("tcp://localhost:81").is_err());
    }
}
