//! TIFF, in which labs store video: stacks of pages, in one file or many.
//!
//! Samples of up to 16 bits without a sign are pictures like any other. All others are read as an array of images, so
//! that they keep their values.

mod chunk;
mod description;
mod file;
mod page;
mod series;
mod tags;

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use picture::{Format, Picture};
use rayon::prelude::*;

use self::description::INTERVALS;
pub use self::description::ome::files_of_companion;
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
use crate::recording::timeline::Timeline;
use crate::{Clip, Colour, Converter, Frame, InputOptions};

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

pub struct FirstPicture {
    pub picture: Picture,
    pub colour: Colour,
    /// Each pixel's, if it has one.
    pub opacities: Option<Vec<f64>>,
    /// Whether more pictures follow.
    pub has_more: bool,
}

pub fn first_picture(path: &Path) -> Result<FirstPicture> {
    let mut tiff = TiffFile::open(path)?;
    let contents = tiff.contents();
    let page = tiff.page(*contents.directories.first().context("it has no pages")?)?;
    ensure!(page.layout().is_picture(), "its samples are floats or signed numbers, and those of a picture are needed");
    Ok(FirstPicture {
        picture: Levels::PLAIN.picture(&page.values(tiff.file(), 0, 0)?, page.layout().format),
        colour: page.colour(contents.profile),
        opacities: page.opacities(tiff.file())?,
        has_more: contents.directories.len() > 1,
    })
}

/// The series' clip, and each frame's time in its ticks. A rate that the user gives overrules the stated times.
fn schedule(series: &StackSeries, name: &Path, options: &InputOptions) -> (Clip, Vec<i64>) {
    let rate = options.rate.or(series.interval.map(f64::recip));
    let rate = rate.unwrap_or_else(|| options.rate_or_guess(&name.display().to_string()));
    let stamps = || series.frames.iter().map(|frame| frame.stamp.filter(|_| options.rate.is_none()));
    let steps = stamps().flatten().zip(stamps().flatten().skip(1)).map(|(one, next)| next.0 - one.0);
    let clip = Clip::of_stills(series.layout.format, series.metadata.clone(), rate, 0)
        .with_room_for(steps.filter(|step| INTERVALS.contains(step)).fold(0.0, f64::max));
    let (mut timeline, mut previous) = (Timeline::new(clip.frame_ticks, i64::from(i32::MAX)), None);
    let time = |stamp: Option<(f64, usize)>| {
        let before: Option<(f64, usize)> = std::mem::replace(&mut previous, stamp);
        if before.zip(stamp).is_some_and(|(before, now)| before.1 != now.1 && before.0 >= now.0) {
            timeline.restart(0);
        }
        timeline.place(stamp.map(|(seconds, _)| (seconds * f64::from(clip.ticks_per_second)).round() as i64))
    };
    let times = stamps().map(time).collect();
    (clip, times)
}

pub fn open(listing: &Arc<Listing>, options: &InputOptions) -> Result<Box<dyn Source>> {
    let series = StackSeries::of(listing, options)?;
    let (clip, times) = schedule(&series, &listing.name, options);
    let mut frames = StackFrames { listing: listing.clone(), series, times, options: options.clone() };
    let PageLayout { format, element } = frames.series.layout;
    if frames.series.layout.is_picture() {
        let (all, mut clip) = (&frames.series.frames, clip.scaled(options.scale));
        let wanted =
            options.span.indices_within(all.len(), |index| (all[index].number, clip.seconds(frames.times[index])));
        clip.frames = Some(wanted.len() as u64);
        // A file of which nothing can be read is refused for its own cause.
        let mut trials = wanted.clone().map(|index| frames.read(index).map(drop));
        trials
            .next()
            .map_or(Ok(()), |first| first.or_else(|error| trials.find(Result::is_ok).unwrap_or(Err(error))))?;
        frames.note_places(&clip);
        return Ok(Box::new(StackSource { converter: Converter::new(&clip.metadata.colour), clip, frames, wanted }));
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
    let are_whole: Vec<bool> = (0..).zip(checks).map(|(index, check)| frames.or_skip(index, check).is_some()).collect();
    let all = std::mem::take(&mut frames.series.frames).into_iter().zip(std::mem::take(&mut frames.times));
    (frames.series.frames, frames.times) =
        all.zip(are_whole).filter_map(|(frame, is_whole)| is_whole.then_some(frame)).unzip();
    frames.note_places(&clip);
    let places: Vec<(u64, i64)> =
        frames.series.frames.iter().map(|frame| frame.number).zip(frames.times.clone()).collect();
    let layout = Layout::of_frames(&[format.height, format.width, 3][..if format.planes() > 1 { 3 } else { 2 }]);
    let read = Box::new(move |index| Ok(frames.read(index)?.0));
    let stack = Stack { element, frames: places.len(), layout, places: Some(places), survey: Arc::default(), read };
    Ok(Box::new(ArraySource::open(stack, clip, options)?))
}

struct StackFrames {
    listing: Arc<Listing>,
    series: StackSeries,
    /// In ticks.
    times: Vec<i64>,
    options: InputOptions,
}

impl StackFrames {
    fn path(&self, index: usize) -> &Path {
        &self.listing.files[self.series.frames[index].slices[0].file].1
    }

    /// A frame's values: at each pixel, the largest of its slices.
    fn read(&self, index: usize) -> Result<(Vec<f64>, PageLayout)> {
        let mut slices = self.series.frames[index].slices.iter().map(|at| {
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
        let (number, path) = (self.series.frames[index].number, self.path(index));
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
            let (first_frame, start) = (self.series.frames[index].number, clip.seconds(self.times[index]));
            self.options.places.add(Part {
                path: self.path(index).to_owned(),
                first_frame,
                start,
                shape: clip.shape(),
                ..Part::default()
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
                let (number, time) = (frames.series.frames[index].number, frames.times[index]);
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
        let indices = spread_after(self.frames.series.frames.iter().map(|frame| frame.number), after, count);
        let picture = |index| self.converter.convert(&self.frames.picture(index).ok()?, self.clip.format).ok();
        indices.into_iter().filter_map(picture).collect()
    }
}
