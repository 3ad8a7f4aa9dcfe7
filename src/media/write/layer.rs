//! What is written, and in which format.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use picture::{Matte, Picture};

use super::staging::is_pipe_or_device;
use crate::recording::packet_buffer::TimedSound;
use crate::recording::places::Places;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Mp4,
    Mov,
    Mkv,
    /// Only for pictures with alpha.
    Webm,
    Y4m,
    Npy,
    Mat,
    Tiff,
    Folder,
}

impl Container {
    /// Whether it is a video file, which can have sound.
    pub fn is_video(self) -> bool {
        matches!(self, Self::Mp4 | Self::Mov | Self::Mkv | Self::Webm)
    }

    /// Whether it holds what is to be seen. The others hold the values themselves.
    pub fn is_for_players(self) -> bool {
        self.is_video() && self != Self::Mkv
    }

    /// Whether it can hold negative numbers.
    pub fn has_floats(self) -> bool {
        matches!(self, Self::Npy | Self::Mat | Self::Tiff)
    }

    pub fn of(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_stream = path.as_os_str() == "-" || is_pipe_or_device(path);
        Ok(match extension.as_str() {
            _ if path.as_os_str().as_bytes().ends_with(b"/") => Self::Folder,
            "mp4" | "m4v" => Self::Mp4,
            "mov" => Self::Mov,
            "mkv" => Self::Mkv,
            "webm" => Self::Webm,
            "y4m" => Self::Y4m,
            "npy" => Self::Npy,
            "mat" => Self::Mat,
            "tif" | "tiff" => Self::Tiff,
            "" if is_stream => Self::Y4m,
            _ if extension.is_empty() || path.is_dir() => Self::Folder,
            _ => bail!(
                "{} has the extension .{extension}: use .mp4, .mov, .mkv, .y4m, .tif, .npy or .mat, or none for a folder of PNGs",
                path.display()
            ),
        })
    }
}

/// What a sequence shows, as far as its encoding depends on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    /// Pictures to look through, which any browser must play.
    ForViewing,
    /// Differences, which come as values where the container has floats.
    Residual,
    /// Pictures of which little changes from one to the next, not even by noise.
    NearlyStill,
    /// The input's own pictures with a few patches, which are to keep its grain.
    Retouched,
    /// Objects on black.
    MostlyBlack,
    PicturesWithAlpha,
    /// Always stored without loss.
    Masks,
}

pub struct Encoding<'a> {
    pub container: Container,
    pub content: Content,
    /// How the files in a folder are named.
    pub prefix: &'static str,
    /// The array's name in a `.mat` file.
    pub variable: &'static str,
    /// The encoder's settings, where the user has given them.
    pub crf: Option<f64>,
    pub preset: Option<&'a str>,
    /// Whether the file must be readable at any moment, as the run may be killed.
    pub is_live: bool,
    pub has_sound: bool,
    /// Where a video looks up the date and the timecode of its first frame, if its times are the input's.
    pub places: Option<&'a Places>,
}

/// One frame of one output: a picture, or an array's values.
pub struct OutputFrame {
    pub number: u64,
    pub time: i64,
    pub picture: Option<Picture>,
    pub alpha: Option<Matte>,
    pub values: Option<Vec<f64>>,
}

impl OutputFrame {
    pub fn of_picture(number: u64, time: i64, picture: Picture) -> Self {
        Self { number, time, picture: Some(picture), alpha: None, values: None }
    }

    pub(super) fn picture(&self) -> Result<&Picture> {
        self.picture.as_ref().context("the input's frames are not pictures, so this output must be a .npy or .mat file")
    }
}

pub trait Sink: Send {
    fn write(&mut self, layers: &[OutputFrame]) -> Result<()>;
    /// Sound comes a little before or after its frames.
    fn add_sound(&mut self, _: &[TimedSound]) {}
    fn finish(&mut self) -> Result<()>;
}
