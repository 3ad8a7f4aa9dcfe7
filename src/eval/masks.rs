//! Reading masks back, in every format that they are written in.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use image::GrayImage;
use media::names::{entries, stem_of};
use media::recording::sequences::input_of;
use media::staging::{INCOMPLETE, Pattern};
use media::{Converter, Input, InputOptions, Source, identify, read_labels};
use picture::{Channels, Format};
use rayon::prelude::*;

const EXTENSIONS: [&str; 9] = ["mkv", "mp4", "m4v", "mov", "y4m", "npy", "mat", "tif", "tiff"];

/// One sequence's masks.
pub enum Masks {
    Folder(PathBuf),
    File(Box<MaskFile>),
}

pub struct MaskFile {
    path: PathBuf,
    source: Box<dyn Source>,
    options: InputOptions,
    converter: Converter,
    /// Those of the sequence's frames, unless they count from 1.
    numbers: Option<Vec<u64>>,
    read: usize,
}

/// Where the masks under `top` are for the sequence at `place` in a tree.
pub fn locate(top: &Path, place: &Path) -> Result<PathBuf> {
    let own: PathBuf = top.components().chain(place.components()).collect();
    let with_extensions = |stem: &Path| {
        EXTENSIONS.map(|extension| {
            let mut name = stem.as_os_str().to_owned();
            name.extend([".", extension].map(std::ffi::OsStr::new));
            PathBuf::from(name)
        })
    };
    let inner = own.join("masks");
    // `separate` puts a file of this name into each sequence's folder.
    let mirrored = top.with_file_name("").join(place).join(top.file_name().unwrap_or_default());
    let mut files =
        [own.clone()].into_iter().chain(with_extensions(&inner)).chain(with_extensions(&own)).chain([mirrored]);
    let has_pictures =
        |folder: &Path| entries(folder).is_ok_and(|all| all.iter().any(|path| stem_of(path).starts_with("bin")));
    let found = [inner.clone(), own.clone()].into_iter().find(|folder| has_pictures(folder));
    match found.or_else(|| files.find(|path| path.is_file())) {
        Some(path) => Ok(path),
        None => bail!("there are no masks at {}", own.display()),
    }
}

impl Masks {
    /// `size` is that of the ground truth of the `sequence`.
    pub fn open(path: &Path, sequence: &Path, size: (u32, u32)) -> Result<Self> {
        if path.is_dir() {
            let name = path.display();
            let is_whole = !path.join(INCOMPLETE).exists();
            ensure!(is_whole, "{name} may mix the masks of two runs, as one was stopped while it wrote them");
            return Ok(Self::Folder(path.to_owned()));
        }
        let mut options = InputOptions::default();
        let open = |options: &InputOptions| identify(&[path.into()], None, &options.journal)?.open(options);
        let mut source = open(&options)?;
        if !source.clip().has_pictures() {
            options.frame_size = Some((size.0 as usize, size.1 as usize));
            source = open(&options)?;
        }
        let (numbers, frames) = frames_of(sequence);
        // A file does not say where it begins, so it must have all frames. A video's count may be a little off.
        if let Some((own, all)) = source.clip().frames.zip(frames).filter(|(own, all)| own.abs_diff(*all) > 2) {
            bail!("{} has {own} masks for {all} frames; only a folder of masks can hold a part", path.display());
        }
        let converter = Converter::new(&source.clip().metadata.colour);
        Ok(Self::File(Box::new(MaskFile { path: path.to_owned(), source, options, converter, numbers, read: 0 })))
    }

    /// The masks of the frames with these `numbers`, which must rise from call to call. Each comes with its file.
    pub fn read(&mut self, numbers: &[u64]) -> Result<Vec<(GrayImage, PathBuf)>> {
        let found: Vec<Result<_>> = match self {
            Self::File(file) => numbers.iter().map(|&number| Ok((file.mask(number)?, file.path.clone()))).collect(),
            Self::Folder(folder) => (numbers.par_iter())
                .map(|&number| {
                    let path = folder.join(Pattern::of_frames("bin").name(number));
                    ensure!(path.exists(), "the mask of frame {number} is missing: {}", path.display());
                    Ok((read_labels(&path)?, path))
                })
                .collect(),
        };
        found.into_iter().collect()
    }
}

impl MaskFile {
    fn mask(&mut self, wanted: u64) -> Result<GrayImage> {
        while let Some(frame) = self.source.read(1)?.pop() {
            if let Some(damage) = self.options.journal.entries().damage.first() {
                bail!("{damage}");
            }
            let number = self.numbers.as_ref().map_or(Some(self.read as u64 + 1), |all| all.get(self.read).copied());
            self.read += 1;
            let Some(picture) = frame.picture.filter(|_| number == Some(wanted)) else { continue };
            let format = Format { channels: Channels::Grey, deep: false, full_range: true, ..picture.format };
            let levels = match frame.values.filter(|_| picture.format.planes() == 1) {
                Some(values) => values.into_iter().map(|value| value as u8).collect(),
                None => self.converter.convert(&picture, format)?.interleaved::<u8>(),
            };
            return Ok(GrayImage::from_raw(format.width as u32, format.height as u32, levels).unwrap_or_default());
        }
        bail!("the mask of frame {wanted} is missing: {}", self.path.display())
    }
}

/// The numbers of a sequence's pictures, and how many frames it has, as far as those are known.
fn frames_of(sequence: &Path) -> (Option<Vec<u64>>, Option<u64>) {
    let options = InputOptions::default();
    match input_of(sequence).and_then(|input| identify(&[input.into()], None, &options.journal).ok()) {
        Some(Input::Images(listing)) => {
            (Some(listing.files.iter().map(|file| file.0).collect()), Some(listing.files.len() as u64))
        }
        Some(input) => (None, input.open(&options).ok().and_then(|source| source.clip().frames)),
        None => (None, None),
    }
}
