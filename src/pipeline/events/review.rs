//! The review page: one HTML file with a timeline for each camera and date, and a thumbnail for each event.

use std::collections::VecDeque;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use askama::Template;
use base64::display::Base64Display;
use base64::engine::GeneralPurpose;
use base64::prelude::BASE64_STANDARD;
use media::recording::places::Places;
use media::staging::Staged;
use media::{Clip, Input};
use model::events::{Event, Followed, Moment};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use picture::{Bounds, Picture};

use super::clips;
use super::days::{Days, Timeline};
use super::thumbnails::Thumbnail;
use crate::pipeline::Job;
use crate::pipeline::outputs::{Role, Staging};
use crate::pipeline::report::{ReportedEvent, clock_time};

/// Seconds of footage from one thumbnail to the next.
const SPACING: f64 = 0.25;
/// How often a live run's page is written again, at most.
const REFRESH: Duration = Duration::from_secs(5);

/// The template escapes every value.
#[derive(Template)]
#[template(path = "review.html")]
struct ReviewPage<'a> {
    title: String,
    events: String,
    active: String,
    length: String,
    days: Vec<DaySection<'a>>,
}

struct DaySection<'a> {
    name: String,
    counts: String,
    timeline: Timeline,
    cards: Vec<Card<'a>>,
}

struct Card<'a> {
    number: usize,
    score: f64,
    percent: f64,
    seconds: f64,
    link: Option<String>,
    jpeg: Option<Base64Display<'a, 'static, GeneralPurpose>>,
    when: String,
    length: String,
    file: &'a str,
    name: &'a str,
    within: String,
}

pub struct Review<'a> {
    input: &'a Input,
    clip: Clip,
    places: Places,
    /// The folder of the clips. Without one, a video's own files are played.
    clips: Option<PathBuf>,
    /// The times of the first frame and the latest.
    span: Option<(f64, f64)>,
    /// Of the frames whose objects are not yet known, and when the latest was taken.
    waiting: VecDeque<(u64, Thumbnail)>,
    taken: f64,
    /// The best so far of the event that is under way, with its objects and the pixels that they cover.
    best: Option<(Thumbnail, Vec<Bounds>, usize)>,
    jpegs: Vec<Option<Vec<u8>>>,
    /// When the page was last written, and with how many events.
    written: Option<(Instant, usize)>,
}

impl<'a> Review<'a> {
    pub fn new(job: &'a Job, staging: &Staging, clip: &Clip, places: &Places) -> Self {
        Self {
            input: &job.input,
            clip: clip.clone(),
            places: places.clone(),
            clips: staging.get(Role::Clips).map(|folder| folder.target().to_owned()),
            span: None,
            waiting: VecDeque::new(),
            taken: f64::NEG_INFINITY,
            best: None,
            jpegs: Vec::new(),
            written: None,
        }
    }

    /// Notes a frame as it comes. `picture` is given if anything is in it.
    pub fn see(&mut self, at: Moment, picture: Option<&Picture>) {
        self.span = Some((self.span.map_or(at.time, |span| span.0), at.time));
        match picture {
            Some(picture) if at.time - self.taken >= SPACING => {
                self.taken = at.time;
                self.waiting.push_back((at.frame, Thumbnail::of(picture)));
            }
            _ => {}
        }
    }

    /// Notes a frame whose objects are known, and which is in the `open` event if any.
    pub fn follow(&mut self, Followed { at, objects, .. }: &Followed, open: Option<&Event>) {
        if open.is_none_or(|event| event.start_frame == at.frame) {
            self.best = None;
        }
        if self.waiting.front().is_none_or(|waiting| waiting.0 != at.frame) {
            return;
        }
        let active = || objects.iter().filter(|object| !object.is_resting).map(|object| object.shape);
        let area = active().map(|shape| shape.area).sum();
        if let Some((_, thumbnail)) =
            self.waiting.pop_front().filter(|_| self.best.as_ref().is_none_or(|best| area > best.2))
        {
            self.best = Some((thumbnail, active().map(|shape| shape.bounds).collect(), area));
        }
    }

    pub fn close_event(&mut self, event: &Event) -> Result<()> {
        let shape = self.places.of_frame(event.start_frame).map_or(self.clip.shape(), |part| part.shape);
        self.jpegs.push(
            self.best
                .take()
                .map(|(thumbnail, boxes, _)| thumbnail.jpeg(&boxes, &self.clip.metadata.colour, shape))
                .transpose()?,
        );
        Ok(())
    }

    pub fn end_segment(&mut self) {
        self.taken = f64::NEG_INFINITY;
    }

    /// Whether a live run should write the page again, now that it has so many `events`.
    pub fn is_due(&self, events: usize) -> bool {
        self.written.is_none_or(|(when, then)| then < events && when.elapsed() > REFRESH)
    }

    pub fn write(&mut self, page: &Staged, events: &[ReportedEvent]) -> Result<()> {
        self.written = Some((Instant::now(), events.len()));
        let (days, (first, last)) = (self.days(events), self.span.unwrap_or_default());
        let sections = days.0.iter().map(|(&(camera, date), day)| {
            let names = [self.input.camera(camera).to_owned()].into_iter().filter(|name| !name.is_empty());
            let names = names.chain(date.map(|date| date.strftime("%a %Y-%m-%d").to_string()));
            let gaps = if day.gaps() > 0 { format!(", {}", counted(day.gaps(), "gap")) } else { String::new() };
            DaySection {
                name: names.collect::<Vec<_>>().join(", "),
                counts: counted(day.events.len(), "event") + &gaps,
                timeline: days.timeline(day, date.is_some()),
                cards: day.events.iter().map(|&(index, _)| self.card(index, &events[index], page.target())).collect(),
            }
        });
        let content = ReviewPage {
            title: self.input.to_string(),
            events: counted(events.len(), "event"),
            active: clock_time(events.iter().map(|reported| reported.event.end_time - reported.event.start_time).sum()),
            length: clock_time(last - first),
            days: sections.collect(),
        };
        page.write_with(|out| Ok(content.write_into(out)?))
    }

    fn days(&self, events: &[ReportedEvent]) -> Days {
        let (mut days, parts, (first, last)) = (Days::default(), self.places.parts(), self.span.unwrap_or_default());
        let ends = parts.iter().skip(1).map(|next| next.start).chain([f64::MAX]);
        for (part, end) in parts.iter().zip(ends).filter(|(part, end)| part.start <= last && *end > first) {
            days.cover(Some(part), part.start.max(first)..end.min(last));
        }
        if parts.is_empty() {
            days.cover(None, first..last);
        }
        for (index, ReportedEvent { event, .. }) in events.iter().enumerate() {
            days.add_event(index, self.places.of_frame(event.start_frame).as_ref(), event.start_time..event.end_time);
        }
        days
    }

    fn card<'b>(&'b self, index: usize, reported: &'b ReportedEvent, page: &Path) -> Card<'b> {
        let ReportedEvent { event, file, file_time, .. } = reported;
        let part = self.places.of_frame(event.start_frame);
        let length = event.end_time - event.start_time;
        let link = match (&self.clips, part.as_ref().filter(|_| self.input.is_video() && !self.input.is_live())) {
            (Some(folder), _) => Some(relative_url(page, &folder.join(clips::name(index)))),
            (None, Some(part)) => part.path.canonicalize().ok().map(|path| {
                format!(
                    "{}#t={:.2},{:.2}",
                    relative_url(page, &path),
                    (file_time - 1.0).max(0.0),
                    file_time + length + 1.0
                )
            }),
            (None, None) => None,
        };
        let clock = part.and_then(|part| part.clock_at(event.start_time));
        Card {
            number: index + 1,
            score: event.score,
            percent: 100.0 * event.peak_area,
            seconds: length,
            link,
            jpeg: self.jpegs[index].as_ref().map(|jpeg| Base64Display::new(jpeg, &BASE64_STANDARD)),
            when: clock.map_or_else(|| clock_time(event.start_time), |clock| clock.plain()),
            length: if length < 60.0 { format!("{length:.1} s") } else { clock_time(length) },
            file,
            name: file.rsplit('/').next().unwrap_or(file),
            within: clock_time(*file_time),
        }
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The address of `target` as seen from `page`, so that the two can be moved together. Both paths are absolute.
fn relative_url(page: &Path, target: &Path) -> String {
    let folder = page.parent().unwrap_or(page);
    let shared = folder.components().zip(target.components()).take_while(|(a, b)| a == b).count();
    const PLAIN: percent_encoding::AsciiSet = NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
    let ups = folder.components().skip(shared).map(|_| "..".to_owned());
    let downs =
        target.components().skip(shared).map(|name| percent_encode(name.as_os_str().as_bytes(), &PLAIN).to_string());
    ups.chain(downs).collect::<Vec<_>>().join("/")
}
