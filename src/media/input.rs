//! What kind of input a name stands for, and the part of it that is wanted.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::{fmt, io::ErrorKind, str::FromStr};

use anyhow::{Context, Result, bail, ensure};

use super::listing::{self, Listing};
use super::parts::{Part, Parts};
use super::recording::RecordingSource;
use super::{
    GUESSED_RATE, Journal, Skips, Source, Tape, arrays::ArraySource, ffmpeg::VideoSource, images::ImageSource,
    interrupt, tiff,
};

const STREAM_SCHEMES: [&str; 10] = ["http", "https", "rtsp", "rtsps", "rtmp", "rtmps", "rtp", "srt", "tcp", "udp"];

#[derive(Clone, Debug)]
pub enum Input {
    Video(PathBuf),
    /// Video files that follow one another, and what to call them all.
    Recording(Vec<PathBuf>, String),
    /// A named pipe or a device, which can be read only once.
    Pipe(PathBuf),
    Stdin,
    Url(String),
    Images(Listing),
    Array(PathBuf),
    /// A TIFF file, whose pages are the frames.
    Stack(PathBuf),
}

/// A place in a clip.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Position {
    Frame(u64),
    Seconds(f64),
}

/// The frames that are wanted. Both ends are inclusive.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    pub start: Option<Position>,
    pub end: Option<Position>,
}

#[derive(Clone)]
pub struct InputOptions {
    pub span: Span,
    pub scale: Option<(usize, usize)>,
    /// Frames a second for an input that states none, if the user has said.
    pub rate: Option<f64>,
    pub requires_certificate: bool,
    pub timeout: std::time::Duration,
    pub reconnects: u32,
    pub journal: Journal,
    /// Receives each file as it is opened.
    pub parts: Parts,
    /// Receives the packets of a live input.
    pub tape: Option<Tape>,
    /// What `--quick` leaves out.
    pub skips: Skips,
    /// Whether Ctrl-C ends the reading. It must not while the run's files are being finished.
    pub heeds_interrupt: bool,
}

impl InputOptions {
    /// The frame rate of the input with this `name`, which states none.
    pub fn rate_or_guess(&self, name: &str) -> f64 {
        self.rate.unwrap_or_else(|| {
            self.journal.notice(format!(
                "{name} states no frame rate, so {GUESSED_RATE} a second is a guess; --set input.fps=N gives it"
            ));
            GUESSED_RATE
        })
    }

    pub fn is_interrupted(&self) -> bool {
        self.heeds_interrupt && interrupt::requested()
    }
}

impl Input {
    /// Several names are one recording, whose files are taken in natural order.
    pub fn identify_all(names: &[OsString], journal: &Journal) -> Result<Self> {
        if let [name] = names {
            return Self::identify(name, journal);
        }
        let given: Vec<PathBuf> = names.iter().map(PathBuf::from).collect();
        let mut sorted = given.clone();
        listing::sort_naturally(&mut sorted);
        sorted.dedup();
        if sorted != given {
            journal.notice("the inputs are read once each, in the natural order of their names");
        }
        let name = format!("{} and {} more", sorted[0].display(), sorted.len() - 1);
        if sorted.iter().all(|path| listing::is_picture(path) && !listing::has_extension(path, &["gif"])) {
            return Ok(Self::Images(Listing::of_files(name.into(), sorted)));
        }
        let mut paths = Vec::new();
        for path in sorted {
            if path.is_dir() {
                paths.extend(listing::videos_in(&path, journal)?);
            } else {
                paths.push(path);
            }
        }
        ensure!(!paths.is_empty(), "{name} hold no videos");
        Ok(Self::Recording(paths, name))
    }

    /// A file that exists is that file, whatever its name looks like.
    pub fn identify(name: &OsStr, journal: &Journal) -> Result<Self> {
        let path = Path::new(name);
        if name == "-" {
            return Ok(Self::Stdin);
        }
        let error = match path.metadata() {
            Ok(found) if found.is_dir() && listing::holds_only_videos(path, journal)? => {
                return Ok(Self::Recording(listing::videos_in(path, journal)?, path.display().to_string()));
            }
            Ok(found) if found.is_dir() => return Listing::of_folder(path, journal).map(Self::Images),
            Ok(found) if !found.is_file() => return Ok(Self::Pipe(path.to_owned())),
            Ok(found) => {
                ensure!(found.len() > 0, "{} is empty", path.display());
                if tiff::is_tiff(path) {
                    return Ok(Self::Stack(path.to_owned()));
                }
                let is_array = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy"));
                return Ok(if is_array { Self::Array(path.to_owned()) } else { Self::Video(path.to_owned()) });
            }
            Err(error) => error,
        };
        if let Some((url, (scheme, rest))) = name.to_str().and_then(|url| Some((url, url.split_once("://")?))) {
            let scheme = scheme.to_ascii_lowercase();
            let (shown, known) = (without_secrets(url), STREAM_SCHEMES.join(", "));
            ensure!(
                STREAM_SCHEMES.contains(&scheme.as_str()),
                "{shown} is no file, and its scheme is not one of {known}"
            );
            return Ok(Self::Url(format!("{scheme}://{rest}")));
        }
        match Listing::of_pattern(path)? {
            Some(listing) if error.kind() == ErrorKind::NotFound => Ok(Self::Images(listing)),
            _ => bail!("cannot read {}: {error}", path.display()),
        }
    }

    /// Whether frames arrive in their own time, and only once.
    pub fn is_live(&self) -> bool {
        matches!(self, Self::Pipe(_) | Self::Stdin | Self::Url(_))
    }

    /// The files and folders that must not be written over.
    pub fn paths(&self) -> Vec<PathBuf> {
        match self {
            Self::Video(path) | Self::Pipe(path) | Self::Array(path) | Self::Stack(path) => vec![path.clone()],
            Self::Images(listing) => {
                listing.files.iter().map(|file| file.1.clone()).chain([listing.folder.clone()]).collect()
            }
            Self::Recording(paths, _) => paths.clone(),
            Self::Stdin => vec!["/dev/stdin".into()],
            Self::Url(_) => Vec::new(),
        }
    }

    pub fn open(&self, options: &InputOptions) -> Result<Box<dyn Source>> {
        let source: Result<Box<dyn Source>> = match self {
            Self::Images(listing) => tiff::open_folder(listing, options)
                .unwrap_or_else(|| Ok(Box::new(ImageSource::open(listing, options)?))),
            Self::Stack(path) => tiff::open_stack(path, options),
            Self::Array(path) => ArraySource::of_npy(path, options).map(|source| Box::new(source) as _),
            Self::Recording(paths, _) => RecordingSource::open(paths, options).map(|source| Box::new(source) as _),
            _ => VideoSource::open(self, options).map(|source| {
                let path = if let Self::Video(path) = self { path.clone() } else { self.to_string().into() };
                options.parts.add(Part { path, start: 0.0, clock: source.clock() });
                Box::new(source) as _
            }),
        };
        source.with_context(|| format!("cannot read {self}"))
    }
}

impl fmt::Display for Input {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Video(path) | Self::Pipe(path) | Self::Array(path) | Self::Stack(path) => path.display().fmt(out),
            Self::Images(listing) => listing.name.display().fmt(out),
            Self::Recording(_, name) => out.write_str(name),
            Self::Stdin => out.write_str("standard input"),
            Self::Url(url) => out.write_str(&without_secrets(url)),
        }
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

/// Times are compared to within this many seconds, as containers round them.
const SLACK: f64 = 5e-4;

impl Span {
    pub fn is_before(&self, number: u64, seconds: f64) -> bool {
        self.start.is_some_and(|start| match start {
            Position::Frame(start) => number < start,
            Position::Seconds(start) => seconds < start - SLACK,
        })
    }

    pub fn is_after(&self, number: u64, seconds: f64) -> bool {
        self.end.is_some_and(|end| match end {
            Position::Frame(end) => number > end,
            Position::Seconds(end) => seconds > end + SLACK,
        })
    }

    pub fn holds(&self, number: u64, seconds: f64) -> bool {
        !self.is_before(number, seconds) && !self.is_after(number, seconds)
    }
}

impl FromStr for Position {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let part = |text: &str| text.parse::<f64>().ok().filter(|value| value.is_finite() && value.is_sign_positive());
        let position = match (text.strip_suffix('s'), text.matches(':').count()) {
            (Some(seconds), 0) => part(seconds).map(Self::Seconds),
            (None, 0) => text.parse().ok().map(Self::Frame),
            (None, 1 | 2) => {
                text.split(':').try_fold(0.0, |sum, text| Some(sum * 60.0 + part(text)?)).map(Self::Seconds)
            }
            _ => None,
        };
        position.ok_or_else(|| "expected a frame number (470) or a time (12.5s, 01:30, 1:02:03.5)".to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_frames_or_times() {
        assert_eq!("470".parse(), Ok(Position::Frame(470)));
        for (text, seconds) in [("12.5s", 12.5), ("01:30", 90.0), ("1:02:03.5", 3723.5)] {
            assert_eq!(text.parse(), Ok(Position::Seconds(seconds)));
        }
        for text in ["", "1.5", "-3s", "1:2:3:4", "nans", "1:x"] {
            assert!(text.parse::<Position>().is_err(), "{text}");
        }
    }

    #[test]
    fn secrets_are_removed_wherever_they_stand() {
        assert_eq!(without_secrets("rtsp://admin:se/c@ret@localhost:554/a"), "rtsp://***@localhost:554/a");
        assert_eq!(without_secrets("http://localhost/video?user=a&pwd=b"), "http://localhost/video?***");
        assert_eq!(without_secrets("http://localhost/video?pwd=b@c"), "http://***");
        assert_eq!(without_secrets("rtsp://localhost/user=a_password=b"), "rtsp://localhost/user=***");
    }
}
