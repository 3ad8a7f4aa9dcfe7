//! TIFF, in which labs store video: stacks of pages, and samples that are floats or signed.
//!
//! Samples of 8 or 16 bits without a sign are pictures like any other. All others are read as an array of images, so
//! that they keep their values.

mod pages;
mod sink;

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

pub use pages::Pages;
pub use sink::TiffSink;

use self::pages::Layout;
use super::arrays::{ArraySource, Stack};
use super::listing::{Listing, has_extension};
use super::{Clip, Converter, Frame, InputOptions, Journal, Look, Source};
use crate::picture::Format;

/// By content, as microscopes have extensions of their own.
pub fn is_tiff(path: &Path) -> bool {
    let mut magic = [0; 4];
    std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].contains(&&magic)
}

pub fn open_stack(path: &Path, options: &InputOptions) -> Result<Box<dyn Source>> {
    let mut pages = Pages::open(path)?;
    let (layout, name) = (pages.layout()?, path.display().to_string());
    let indices = pages.alike(&layout, &name, &options.journal);
    let rate = options.rate_or_guess(&name);
    if !layout.is_picture() {
        let shape = layout.shape(indices.len());
        let stack = Stack {
            element: layout.element,
            shape,
            numbers: None,
            read: Box::new(move |index| pages.values(indices[index])),
        };
        return Ok(Box::new(ArraySource::open(stack, rate, options)?));
    }
    let native = layout.format();
    let (width, height) = options.scale.unwrap_or((native.width, native.height));
    let mut clip = Clip::of_stills(Format { width, height, ..native }, Look::default(), rate, 0);
    let wanted = clip.indices_within(options.span, indices.len(), |index| index as u64 + 1);
    (clip.frames, clip.native_size) = (Some(wanted.len() as u64), (native.width, native.height));
    Ok(Box::new(StackSource {
        converter: Converter::new(clip.look),
        clip,
        pages,
        indices,
        wanted,
        name,
        journal: options.journal.clone(),
    }))
}

/// `None` unless the folder's pictures are TIFFs that must keep their values.
pub fn open_folder(listing: &Listing, options: &InputOptions) -> Option<Result<Box<dyn Source>>> {
    let tiffs = listing.files.iter().filter(|file| has_extension(&file.1, &["tif", "tiff"]));
    let layout = tiffs
        .filter_map(|file| Pages::open(&file.1).and_then(|mut pages| pages.layout()).ok())
        .next()
        .filter(|layout| !layout.is_picture())?;
    let read = move |path: &Path| {
        let mut pages = Pages::open(path)?;
        ensure!(pages.layout()? == layout, "it is not of the first picture's size and kind");
        Ok((pages.values(0)?, pages.has_more()))
    };
    let is_readable = |(number, path): &(u64, PathBuf)| match read(path) {
        Ok((_, has_more)) => {
            if has_more {
                super::images::note_first_frame_only(path, &options.journal);
            }
            true
        }
        Err(error) => {
            options.journal.damage(format!("frame {number} is skipped: {}: {error:#}", path.display()));
            false
        }
    };
    let (numbers, paths): (Vec<u64>, Vec<PathBuf>) =
        listing.files.iter().filter(|file| is_readable(file)).cloned().unzip();
    let shape = layout.shape(paths.len());
    let read = Box::new(move |index: usize| {
        read(&paths[index]).map(|read| read.0).with_context(|| paths[index].display().to_string())
    });
    let rate = options.rate_or_guess(&listing.name.display().to_string());
    Some(
        ArraySource::open(Stack { element: layout.element, shape, numbers: Some(numbers), read }, rate, options)
            .map(|source| Box::new(source) as _),
    )
}

struct StackSource {
    clip: Clip,
    pages: Pages,
    /// The pages that are frames, and which of those are still wanted.
    indices: Vec<usize>,
    wanted: Range<usize>,
    converter: Converter,
    name: String,
    journal: Journal,
}

impl Source for StackSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, most: usize) -> Result<Vec<Frame>> {
        let mut frames = Vec::new();
        while let Some(index) = (frames.len() < most).then(|| self.wanted.next()).flatten() {
            let (number, time) = (index as u64 + 1, index as i64 * self.clip.frame_ticks);
            match self.pages.picture(self.indices[index]) {
                Ok(picture) => frames.push(Frame {
                    number,
                    time,
                    picture: Some(self.converter.convert(&picture, self.clip.format)?),
                    values: None,
                }),
                Err(error) => self.journal.damage(format!("frame {number} of {} is skipped: {error:#}", self.name)),
            }
        }
        Ok(frames)
    }
}

impl Layout {
    fn shape(&self, frames: usize) -> Vec<usize> {
        [frames, self.height, self.width, 3][..if self.colour { 4 } else { 3 }].to_vec()
    }
}
