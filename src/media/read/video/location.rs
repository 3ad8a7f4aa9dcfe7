//! Where a video's bytes come from.

use std::fmt;
use std::path::PathBuf;

use crate::read::remote::Url;

#[derive(Clone, Debug)]
pub enum Location {
    /// One file, or several that hold one stream, which was split between its key frames.
    Files(Vec<PathBuf>),
    /// A named pipe or a device, which can be read only once.
    Pipe(PathBuf),
    Stdin,
    Url(Url),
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
            Self::Url(url) => url.to_string(),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.name_of(0))
    }
}
