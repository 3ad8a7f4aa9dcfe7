//! TIFF, in which labs store video: stacks of pages, in one file or many.
//!
//! Samples of up to 16 bits without a sign are pictures like any other. All others are read as an array of images, so
//! that they keep their values.

mod chunk;
mod description;
mod file;
mod page;
mod series;

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use picture::{Format, Picture};
use rayon::prelude::*;

use self::file::TiffFile;
use self::page::PageLayout;
use self::series::StackSeries;
use super::arrays::{ArraySource, Stack};
use super::guard::without_panic;
use super::source::{Source, spread_after};
use crate::arrays::Layout;
use crate::clip::Levels;
use crate::names::has_extension;
use crate::recording::listing::Listing;
use crate::recording::places::Part;
use crate::{Clip, Converter, DisplayInfo, Frame, InputOptions};

const EXTENSIONS: [&str; 4] = ["tif", "tiff", "btf", "lsm"];

/// By content, as microscopes have extensions of their own.
pub fn is_tiff(path: &Path) -> bool {
    let mut magic = [0; 4];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].contains(&&magic)
}

pub fn are_stacks(listing: &Listing) -> bool {
    let paths = || listing.files.iter().map(|file| &file.1);
    paths().all(|path| has_extension(path, &EXTENSIONS) || is_tiff(path)) && paths().take(10).any(|path| is_tiff(path))
}

/// A file's first picture, each pixel's opacity if it has one, and whether more pictures follow.
pub fn first_picture(path: &Path) -> Result<(Picture, Option<Vec<f64>>, bool)> {
    let mut tiff = TiffFile::open(path)?;
    let directories = tiff.contents().directories;
    let page = tiff.page(*directories.first().context("it has no pages")?)?;
    ensure!(page.layout().is_picture(), "its samples are floats or signed numbers, and those of a picture are needed");
    let picture = Levels::PLAIN.picture(&page.values(tiff.file(), 0, 0)?, page.layout().format);
    Ok((picture, page.opacities(tiff.file())?, directories.len() > 1))
}

pub fn open(listing: &Arc<Listing>, options: &InputOptions) -> Result<Box<dyn Source>> {
    let series = StackSeries::of(listing, options)?;
    let stated = series.interval.map(f64::recip);
    let rate = options.rate.or(stated).unwrap_or_else(|| options.rate_or_guess(&listing.name.display().to_string()));
    let mut frames = StackFrames { listing: listing.clone(), series, options: options.clone() };
    let PageLayout { format, element } = frames.series.layout;
    let (width, height) = options.scale.unwrap_or((format.width, format.height));
    let mut clip = Clip::of_stills(Format { width, height, ..format }, DisplayInfo::default(), rate, 0);
    clip.native_size = (format.width, format.height);
    if frames.series.layout.is_picture() {
        let all = &frames.series.frames;
        let wanted = clip.indices_within(options.span, all.len(), |index| all[index].0);
        clip.frames = Some(wanted.len() as u64);
        // A file of which nothing can be read is refused for its own cause.
        let mut trials = wanted.clone().map(|index| frames.read(index).map(drop));
        trials
            .next()
            .map_or(Ok(()), |first| first.or_else(|error| trials.find(Result::is_ok).unwrap_or(Err(error))))?;
        frames.note_places(&clip);
        return Ok(Box::new(StackSource { converter: Converter::new(clip.display), clip, frames, wanted }));
    }

    // An array has no gaps, so the frames that cannot be read are found first.
    let check = |index: usize| {
        ensure!(frames.read(index)?.1 == frames.series.layout, "it is not of the first picture's size and kind");
        Ok(())
    };
    let mut checks: Vec<Result<()>> = (0..frames.series.frames.len()).into_par_iter().map(check).collect();
    if checks.iter().all(Result::is_err) {
        checks.pop().transpose()?;
    }
    let mut are_whole =
        (0..).zip(checks).map(|(index, check)| frames.or_skip(index, check).is_some()).collect::<Vec<_>>().into_iter();
    frames.series.frames.retain(|_| are_whole.next() == Some(true));
    frames.note_places(&clip);
    let numbers: Vec<u64> = frames.series.frames.iter().map(|frame| frame.0).collect();
    let layout = Layout::of_frames(&[format.height, format.width, 3][..if format.planes() > 1 { 3 } else { 2 }]);
    let read = Box::new(move |index| Ok(frames.read(index)?.0));
    let stack = Stack { element, frames: numbers.len(), layout, numbers: Some(numbers), survey: Arc::default(), read };
    Ok(Box::new(ArraySource::open(stack, rate, options)?))
}

struct StackFrames {
    listing: Arc<Listing>,
    series: StackSeries,
    options: InputOptions,
}

impl StackFrames {
    fn path(&self, index: usize) -> &Path {
        &self.listing.files[self.series.frames[index].1[0].file].1
    }

    /// A frame's values: at each pixel, the largest of its slices.
    fn read(&self, index: usize) -> Result<(Vec<f64>, PageLayout)> {
        let mut slices = self.series.frames[index].1.iter().map(|at| {
            without_panic(|| {
                let mut tiff = TiffFile::open(&self.listing.files[at.file].1)?;
                let page = tiff.page(at.directory)?;
                Ok((page.values(tiff.file(), at.shift, self.series.sample)?, page.layout()))
            })
        });
        let (mut values, layout) = slices.next().context("it has no page")??;
        for slice in slices {
            values.iter_mut().zip(slice?.0).for_each(|(value, other)| *value = value.max(other));
        }
        Ok((values, layout))
    }

    fn picture(&self, index: usize) -> Result<Picture> {
        let (values, layout) = self.read(index)?;
        ensure!(layout.is_picture(), "its samples are floats or signed, unlike the first picture's");
        Ok(Levels::PLAIN.picture(&values, layout.format))
    }

    fn or_skip<T>(&self, index: usize, read: Result<T>) -> Option<T> {
        let (number, path) = (self.series.frames[index].0, self.path(index));
        read.inspect_err(|error| {
            self.options.journal.damage(format!("frame {number} is skipped: {}: {error:#}", path.display()));
            self.options.places.add_unreadable(path);
        })
        .ok()
    }

    fn note_places(&self, clip: &Clip) {
        for index in
            (0..self.series.frames.len()).filter(|&index| index == 0 || self.path(index) != self.path(index - 1))
        {
            let (first_frame, start) = (self.series.frames[index].0, clip.seconds(index as i64 * clip.frame_ticks));
            self.options.places.add(Part {
                path: self.path(index).to_owned(),
                first_frame,
                start,
                clock: None,
                camera: 0,
                shape: clip.shape(),
            });
        }
    }
}

struct StackSource {
    clip: Clip,
    frames: StackFrames,
    /// The indices of the frames that are still to come.
    wanted: Range<usize>,
    converter: Converter,
}

impl Source for StackSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, max: usize) -> Result<Vec<Frame>> {
        let (Self { clip, frames, wanted, converter }, mut found) = (self, Vec::new());
        while max > 0 && found.is_empty() && wanted.start < wanted.end {
            let indices: Vec<usize> = wanted.by_ref().take(max).collect();
            let picture = |&index: &usize| frames.picture(index);
            for (&index, picture) in indices.iter().zip(indices.par_iter().map(picture).collect::<Vec<_>>()) {
                let Some(picture) = frames.or_skip(index, picture) else { continue };
                let Format { width, height, .. } = picture.format;
                if (width, height) != clip.native_size {
                    frames
                        .options
                        .journal
                        .notice(format!("pictures of {width}x{height} are scaled to the size of the first"));
                }
                let (number, time) = (frames.series.frames[index].0, index as i64 * clip.frame_ticks);
                found.push(Frame {
                    number,
                    time,
                    segment: 0,
                    picture: Some(converter.convert(&picture, clip.format)?),
                    values: None,
                });
            }
        }
        Ok(found)
    }

    fn glimpses(&mut self, after: u64, count: u64) -> Vec<Picture> {
        let indices = spread_after(self.frames.series.frames.iter().map(|frame| frame.0), after, count);
        let picture = |index| self.converter.convert(&self.frames.picture(index).ok()?, self.clip.format).ok();
        indices.into_iter().filter_map(picture).collect()
    }
}
