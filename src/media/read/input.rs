//! The kinds of input.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::array_file::ArrayFile;
use super::arrays::ArraySource;
use super::images::ImageSource;
use super::options::InputOptions;
use super::recording::RecordingSource;
use super::remote::Url;
use super::source::Source;
use super::tiff;
use super::video::location::Location;
use super::video::playlist;
use super::video::source::VideoSource;
use crate::recording::files::Recording;
use crate::recording::listing::Listing;

#[derive(Clone, Debug)]
pub enum Input {
    /// One file, a pipe or a stream.
    Video(Location),
    Recording(Arc<Recording>),
    Images(Arc<Listing>),
    /// TIFF files, whose pages are the frames.
    Stacks(Arc<Listing>),
    Array(ArrayFile),
}

impl Input {
    pub fn of_url(url: Url) -> Self {
        Self::Video(Location::Url(url))
    }

    /// Whether frames arrive in their own time, and only once.
    pub fn is_live(&self) -> bool {
        matches!(self, Self::Video(location) if location.is_live())
    }

    pub fn is_video(&self) -> bool {
        matches!(self, Self::Video(_) | Self::Recording(_))
    }

    /// Its cameras and segments, if it has been arranged into those.
    pub fn recording(&self) -> Option<&Recording> {
        match self {
            Self::Recording(recording) => Some(recording),
            Self::Images(listing) => listing.recording.as_deref(),
            _ => None,
        }
    }

    /// A camera's name. A single camera has none.
    pub fn camera(&self, camera: usize) -> &str {
        self.recording().map_or("", |recording| &recording.cameras[camera])
    }

    /// The files that it is made of, in the order in which they are read.
    pub fn files(&self) -> Vec<PathBuf> {
        match self {
            Self::Video(Location::Files(paths)) => paths.clone(),
            Self::Video(stream) => vec![stream.to_string().into()],
            Self::Recording(recording) => recording.files.iter().map(|file| file.path.clone()).collect(),
            Self::Images(listing) | Self::Stacks(listing) => listing.files.iter().map(|file| file.1.clone()).collect(),
            Self::Array(file) => vec![file.path.clone()],
        }
    }

    /// The files and folders that must not be written over.
    pub fn paths(&self) -> Vec<PathBuf> {
        match self {
            Self::Video(Location::Pipe(path)) => vec![path.clone()],
            Self::Video(Location::Stdin) => vec!["/dev/stdin".into()],
            Self::Video(Location::Url(_)) => Vec::new(),
            Self::Images(listing) | Self::Stacks(listing) => [self.files(), vec![listing.folder.clone()]].concat(),
            Self::Array(file) => vec![file.path.clone()],
            Self::Video(Location::Files(_)) | Self::Recording(_) => playlist::with_members(self.files()),
        }
    }

    /// The streams of one camera's video files, each with its segment.
    pub fn streams(&self, camera: usize) -> Vec<(Vec<PathBuf>, u32)> {
        match self {
            Self::Video(Location::Files(paths)) => vec![(paths.clone(), 0)],
            Self::Recording(recording) => recording
                .streams_of(camera)
                .map(|files| (files.iter().map(|file| file.path.clone()).collect(), files[0].segment))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// Opens the camera that `options.origin` names.
    pub fn open(&self, options: &InputOptions) -> Result<Box<dyn Source>> {
        let open = || -> Result<Box<dyn Source>> {
            let has_channels = matches!(self, Self::Stacks(_) | Self::Images(_));
            ensure!(
                has_channels || options.channel.unwrap_or(1) == 1,
                "--channel is for TIFF stacks and folders of pictures"
            );
            let is_mat = matches!(self, Self::Array(file) if file.is_mat());
            ensure!(is_mat || options.variable.is_none(), "--variable is for .mat files");
            ensure!(
                matches!(self, Self::Array(_)) || options.frame_size.is_none(),
                "--frame-size is for matrices; --scale resizes pictures"
            );
            Ok(match self {
                Self::Video(location) => Box::new(VideoSource::open(location, None, options)?),
                Self::Recording(recording) => Box::new(RecordingSource::open(recording.clone(), options)?),
                Self::Images(listing) => Box::new(ImageSource::open(listing.clone(), options)?),
                Self::Stacks(listing) => tiff::open(listing, options)?,
                Self::Array(file) => Box::new(ArraySource::of_file(file, options)?),
            })
        };
        open().with_context(|| format!("cannot read {self}"))
    }
}

impl fmt::Display for Input {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Video(location) => location.fmt(out),
            Self::Recording(recording) => out.write_str(&recording.name),
            Self::Images(listing) | Self::Stacks(listing) => listing.name.display().fmt(out),
            Self::Array(file) => file.path.display().fmt(out),
        }
    }
}
