//! Where a video's bytes come from.

use std::fmt;
use std::path::PathBuf;

#[derive(Clone, Debug)]
pub enum Location {
    /// One file, or several that hold one stream, which was split between its key frames.
    Files(Vec<PathBuf>),
    /// A named pipe or a device, which can be read only once.
    Pipe(PathBuf),
    Stdin,
    Url(String),
}

impl Location {
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::Files(vec![path.into()])
    }

    /// Whether frames arrive in their own time, and only once.
    pub fn is_live(&self) -> bool {
        !matches!(self, Self::Files(_))
    }

    /// The name of one of its files, or of the stream.
    pub fn name_of(&self, file: usize) -> String {
        match self {
            Self::Files(paths) => paths[file].display().to_string(),
            Self::Pipe(path) => path.display().to_string(),
            Self::Stdin => "standard input".to_owned(),
            Self::Url(url) => without_secrets(url),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.name_of(0))
    }
}

/// A URL with no user, password or query: cameras take credentials in all three, and some in the path.
pub fn without_secrets(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else { return url.to_owned() };
    // An unescaped password may hold '/', '?' or '@', so all before the last '@' goes.
    let rest = match rest.rsplit_once('@') {
        Some((before, _)) if before.contains('=') => "***".to_owned(),
        Some((_, after)) => format!("***@{after}"),
        None => rest.to_owned(),
    };
    match rest.find(['?', '=']) {
        Some(at) => format!("{scheme}://{}***", &rest[..=at]),
        None => format!("{scheme}://{rest}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_removed_wherever_they_stand() {
        assert_eq!(without_secrets("rtsp://admin:se/c@ret@localhost:554/a"), "rtsp://***@localhost:554/a");
        assert_eq!(without_secrets("http://localhost/video?user=a&pwd=b"), "http://localhost/video?***");
        assert_eq!(without_secrets("http://localhost/video?pwd=b@c"), "http://***");
        assert_eq!(without_secrets("rtsp://localhost/user=a_password=b"), "rtsp://localhost/user=***");
    }
}
