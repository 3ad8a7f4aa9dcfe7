//! Which pages of some TIFF files make up each frame.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use ffmpeg_next::Rational;
use rayon::prelude::*;

use super::description::{Description, PageRun, makers, usual_step};
use super::file::{Contents, TiffFile};
use super::page::{Page, PageLayout};
use crate::metadata::PixelSize;
use crate::names::name_of;
use crate::read::guard::without_panic;
use crate::recording::listing::Listing;
use crate::{InputOptions, Journal, Metadata};

/// No microscope has more channels. A longer axis of that name, and no other, is time.
const MAX_CHANNELS: usize = 8;

/// One picture in a file: its directory, and how far after that one's own data it lies.
#[derive(Clone, Copy)]
pub struct PageAt {
    pub file: usize,
    pub directory: u64,
    pub shift: u64,
}

pub struct StackFrame {
    pub number: u64,
    pub slices: Vec<PageAt>,
    /// Its stated time, and the data set on whose clock that is.
    pub stamp: Option<(f64, usize)>,
}

pub struct StackSeries {
    pub frames: Vec<StackFrame>,
    pub layout: PageLayout,
    /// Which sample of a grey pixel is read.
    pub sample: usize,
    pub interval: Option<f64>,
    pub metadata: Metadata,
}

/// What a first look into a file shows.
struct StackSurvey {
    first: Page,
    /// Absent where a page is unlike the first.
    pages: Vec<Option<PageAt>>,
    contents: Contents,
}

struct Plane {
    /// The files of one data set share a count of time. Any other file has its own.
    set: usize,
    channel: usize,
    slice: usize,
    time: usize,
    stamp: Option<f64>,
    page: PageAt,
}

impl StackSeries {
    pub fn of(listing: &Listing, options: &InputOptions) -> Result<Self> {
        let (journal, name, is_alone) = (&options.journal, listing.name.display(), listing.files.len() == 1);
        let (mut planes, mut first, mut refusal) = (Vec::new(), None, None);
        let (mut description, mut sets) = (Description::default(), HashMap::new());
        // A few at a time, as each file of a set may hold the whole set's description.
        let indices: Vec<usize> = (0..listing.files.len()).collect();
        let survey = |&file: &usize| (file, without_panic(|| StackSurvey::of(&listing.files[file].1, file, journal)));
        for (file, survey) in indices.chunks(64).flat_map(|some| some.par_iter().map(survey).collect::<Vec<_>>()) {
            let path = &listing.files[file].1;
            let own_name = name_of(path);
            let is_described = description.runs.iter().any(|run| run.file.as_ref() == Some(&own_name));
            let described = survey.and_then(|mut survey| {
                if !is_described {
                    description = survey.describe(path)?;
                    survey.extend_to(description.pages.unwrap_or(0), path, journal);
                }
                Ok(survey)
            });
            let survey = match described {
                Ok(survey) => survey,
                Err(error) if is_alone => return Err(error),
                Err(error) => {
                    journal.damage(format!("{} is skipped: {error:#}", path.display()));
                    options.places.add_unreadable(path);
                    refusal.get_or_insert(error.context(path.display().to_string()));
                    continue;
                }
            };
            let set = description.set.clone().map_or(file, |set| *sets.entry(set).or_insert(file));
            let whole = [PageRun { file: None, first_page: 0, first_plane: 0, count: usize::MAX }];
            let runs = if description.runs.is_empty() { &whole } else { &description.runs[..] };
            for run in runs.iter().filter(|run| run.file.as_ref() == is_described.then_some(&own_name)) {
                for (plane, page) in survey.pages.iter().skip(run.first_page).take(run.count).enumerate() {
                    let [channel, slice, time] = description.place(run.first_plane + plane);
                    let stamp =
                        description.times.get(&time).copied().or(survey.contents.stamps.get(plane).copied().flatten());
                    let page = page.filter(|_| description.shown_slices.is_none_or(|shown| slice < shown));
                    planes.extend(page.map(|page| Plane { set, channel, slice, time, stamp, page }));
                }
            }
            if description.other_series > 0 {
                journal.notice(format!(
                    "{name} holds several series, such as places on a stage, and the first of each file is read"
                ));
            }
            first.get_or_insert_with(|| {
                (survey.metadata(&description), survey.first, description.interval(), description.has_true_slices)
            });
        }
        let (metadata, first, interval, has_true_slices) =
            first.ok_or_else(|| refusal.unwrap_or_else(|| anyhow!("it has no pages")))?;

        let is_one_set = planes.iter().all(|plane| plane.set == planes[0].set);
        if planes.iter().all(|plane| plane.time == 0) {
            let has_slices = planes.iter().any(|plane| plane.slice > 0);
            let has_many_channels =
                planes.iter().any(|plane| plane.channel >= MAX_CHANNELS) && options.channel.is_none();
            let mut as_time = |axis: &str, of: fn(&mut Plane) -> &mut usize| {
                planes.iter_mut().for_each(|plane| (plane.time, plane.stamp) = (std::mem::take(of(plane)), None));
                journal.notice(format!("{name} has {axis} and no axis of time, so its {axis} are read as frames"));
            };
            match (has_true_slices && !is_one_set, has_slices, has_many_channels) {
                (false, true, _) => as_time("slices", |plane| &mut plane.slice),
                (false, false, true) => as_time("channels", |plane| &mut plane.channel),
                _ => {}
            }
        }
        let channels: BTreeSet<usize> = planes.iter().map(|plane| plane.channel).collect();
        let count = channels.len() * first.channels();
        let wanted = options.channel.filter(|_| !listing.is_one_channel).unwrap_or(1) - 1;
        let channel = *channels.iter().nth(wanted / first.channels()).with_context(|| match count {
            0 => "its description names none of its pages".to_owned(),
            1 => "it has one channel, so --channel must be 1".to_owned(),
            _ => format!("it has {count} channels, so --channel must be from 1 to {count}"),
        })?;
        if count > 1 {
            listing.files.iter().for_each(|(_, path)| options.places.add_partly_seen(path));
        }
        if count > 1 && (options.channel.is_none() || listing.is_one_channel) {
            journal.notice(format!("{name} has {count} channels, and the first is read; --channel picks another"));
        }

        let mut frames: BTreeMap<(usize, usize), Vec<&Plane>> = BTreeMap::new();
        for plane in planes.iter().filter(|plane| plane.channel == channel) {
            frames.entry((plane.set, plane.time)).or_default().push(plane);
        }
        if let Some(slices) = frames.values().map(Vec::len).max().filter(|&slices| slices > 1) {
            journal.notice(format!("{name} has {slices} z-slices at each time, and their maximum projection is read"));
        }
        // Files of one frame each keep the numbers in their names.
        let is_by_file = frames.values().is_sorted_by(|a, b| a[0].page.file < b[0].page.file);
        let frame = |(planes, count): (Vec<&Plane>, u64)| StackFrame {
            number: if is_by_file { listing.files[planes[0].page.file].0 } else { count },
            stamp: planes[0].stamp.map(|stamp| (stamp, planes[0].set)),
            slices: planes.iter().map(|plane| plane.page).collect(),
        };
        let frames: Vec<StackFrame> = frames.into_values().zip(1..).map(frame).collect();
        let steps = frames.windows(2).filter_map(|pair| Some(pair[1].stamp?.0 - pair[0].stamp?.0));
        let interval = interval.or_else(|| usual_step(steps));
        Ok(Self { frames, layout: first.layout(), sample: wanted % first.channels(), interval, metadata })
    }
}

impl StackSurvey {
    fn of(path: &Path, file: usize, journal: &Journal) -> Result<Self> {
        let mut tiff = TiffFile::open(path)?;
        let (mut contents, name) = (tiff.contents(), path.display());
        let first = tiff.page(*contents.directories.first().context("it has no pages")?)?;
        ensure!(!first.chunks.is_empty(), "its first page has no data");
        if let Some(error) = contents.failure.take() {
            journal.damage(format!("{name} ends early, after page {}: {error}", contents.directories.len()));
        }
        let mut page = |(index, &directory): (usize, &u64)| {
            // A page that cannot be understood is named when its turn comes.
            let is_unlike = index > 0 && tiff.page(directory).is_ok_and(|page| page.layout() != first.layout());
            (!is_unlike).then_some(PageAt { file, directory, shift: 0 })
        };
        let mut pages: Vec<Option<PageAt>> = contents.directories.iter().enumerate().map(&mut page).collect();
        if pages.iter().any(Option::is_none) {
            journal.notice(format!("pages of {name} that are not of the first one's size and kind are left out"));
        }
        // OME counts all the pages of a file.
        pages.retain(|page| page.is_some() || contents.description.starts_with('<'));
        let mut survey = Self { first, pages, contents };
        survey.extend_to(survey.contents.metamorph_planes, path, journal);
        Ok(survey)
    }

    fn describe(&self, path: &Path) -> Result<Description> {
        let Self { first, pages, contents } = self;
        if !contents.lsm_header.is_empty() {
            return makers::of_lsm(&contents.lsm_header, pages.len());
        }
        makers::check_fluoview(&contents.fluoview_header)?;
        Description::parse(&contents.description, path, first.width * first.height * first.samples)
    }

    fn metadata(&self, description: &Description) -> Metadata {
        let of_resolution = |(across, down, unit): (f64, f64, usize)| {
            // Programs that know no size write one of these.
            let stated = ["inch", "cm"].get(unit.wrapping_sub(2)).copied().filter(|_| across != 72.0 && across != 1.0);
            PixelSize::new(across.recip(), down.recip(), description.unit.as_deref().or(stated)?)
        };
        let mut size = description.pixel_size.clone().or_else(|| self.contents.resolution.and_then(of_resolution));
        size.iter_mut()
            .filter(|_| self.first.is_transposed())
            .for_each(|own| std::mem::swap(&mut own.width, &mut own.height));
        let shape =
            size.as_ref().map(|own| own.width / own.height).filter(|shape| (0.01..3.0).contains(&shape.ln().abs()));
        Metadata {
            colour: self.first.colour(self.contents.profile.clone()),
            pixel_aspect: shape.map_or((1, 1), |shape| {
                let Rational(across, down) = Rational((3000.0 * shape).round() as i32, 3000).reduce();
                (across, down)
            }),
            pixel_size: size,
            value_calibration: description.value_calibration.clone(),
            ..Metadata::default()
        }
    }

    /// Past 4 GB, ImageJ writes one directory, and all the pictures in a row from its data on.
    fn extend_to(&mut self, promised: usize, path: &Path, journal: &Journal) {
        if let ([Some(first)], Some((start, length))) = (&self.pages[..], self.first.extent()) {
            let room = path.metadata().map_or(0, |found| found.len().saturating_sub(start) / length);
            let first = *first;
            self.pages
                .extend((1..room.min(promised as u64)).map(|index| Some(PageAt { shift: index * length, ..first })));
        }
        if self.pages.len() < promised {
            journal.damage(format!(
                "{} ends early: it has {} of its {promised} pages",
                path.display(),
                self.pages.len()
            ));
        }
    }
}
