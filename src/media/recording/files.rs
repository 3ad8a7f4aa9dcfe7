//! A recording's files, by camera and segment.

use std::path::PathBuf;

use super::clock::Clock;
use crate::ffmpeg::stream::Signature;

#[derive(Debug)]
pub struct Recording {
    pub name: String,
    /// In the order in which they are read: camera by camera, and by time within each.
    pub files: Vec<File>,
    /// The names of the cameras. A single one has none.
    pub cameras: Vec<String>,
    /// For photos, the usual seconds from one to the next within a segment.
    pub interval: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub struct File {
    pub path: PathBuf,
    /// When it begins.
    pub clock: Option<Clock>,
    /// Its length, if that is known. A photo has none.
    pub seconds: Option<f64>,
    /// 0 if it has no sound.
    pub sound_channels: u16,
    pub is_unreadable: bool,
    pub camera: usize,
    /// Counted through all the cameras.
    pub segment: u32,
    /// Whether its first frames need the file before it to be decoded.
    pub continues_stream: bool,
}

/// What a first look into a file shows.
#[derive(Default)]
pub struct Survey {
    pub file: File,
    /// Whether this program wrote it.
    pub is_ours: bool,
    pub stream: Option<StreamSurvey>,
}

pub struct StreamSurvey {
    /// Two files can hold one stream only if they agree in these.
    pub container: String,
    pub signature: Option<Signature>,
    pub begins_between_keys: bool,
    /// In seconds.
    pub first_stamp: Option<f64>,
}

impl Recording {
    /// The indices of a camera's files.
    pub fn files_of(&self, camera: usize) -> std::ops::Range<usize> {
        self.files.partition_point(|file| file.camera < camera)
            ..self.files.partition_point(|file| file.camera <= camera)
    }

    /// A camera's files, in runs that each hold one stream.
    pub fn streams_of(&self, camera: usize) -> impl Iterator<Item = &[File]> {
        self.files[self.files_of(camera)].chunk_by(|_, next| next.continues_stream)
    }

    pub fn segments(&self) -> usize {
        self.files.chunk_by(|a, b| a.segment == b.segment).count()
    }
}
