//! The review page: one HTML file with a timeline for each camera and date, and a thumbnail for each event.

use std::collections::VecDeque;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::clips;
use super::days::Days;
use super::thumbnails::Thumbnail;
use crate::events::{Event, Followed, Moment};
use crate::media::recording::places::Places;
use crate::media::staging::Staged;
use crate::media::{Clip, Input};
use crate::picture::{Bounds, Picture};
use crate::pipeline::Job;
use crate::pipeline::outputs::{Role, Staging};
use crate::pipeline::report::{ReportedEvent, clock_time};

const PAGE: &str = include_str!("review.html");
/// Seconds of footage from one thumbnail to the next.
const SPACING: f64 = 0.25;
/// How often a live run's page is written again, at most.
const REFRESH: Duration = Duration::from_secs(5);

pub struct Review<'a> {
    input: &'a Input,
    clip: Clip,
    places: Places,
    /// The folder of the clips. Without one, a video's own files are played.
    clips: Option<PathBuf>,
    /// The times of the first frame and the latest.
    span: Option<(f64, f64)>,
    /// Of the frames whose things are not yet known, and when the latest was taken.
    waiting: VecDeque<(u64, Thumbnail)>,
    taken: f64,
    /// The best so far of the event that is under way, with its things and the pixels that they cover.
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

    /// Notes a frame whose things are known, and which is in the `open` event if any.
    pub fn follow(&mut self, Followed { at, things }: &Followed, open: Option<&Event>) {
        if open.is_none_or(|event| event.start_frame == at.frame) {
            self.best = None;
        }
        if self.waiting.front().is_none_or(|waiting| waiting.0 != at.frame) {
            return;
        }
        let active = || things.iter().filter(|thing| !thing.is_resting).map(|thing| thing.shape);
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
            self.best.take().map(|(thumbnail, boxes, _)| thumbnail.jpeg(&boxes, self.clip.look, shape)).transpose()?,
        );
        Ok(())
    }

    pub fn end_take(&mut self) {
        self.taken = f64::NEG_INFINITY;
    }

    /// Whether a live run should write the page again, now that it has so many `events`.
    pub fn is_due(&self, events: usize) -> bool {
        self.written.is_none_or(|(when, then)| then < events && when.elapsed() > REFRESH)
    }

    pub fn write(&mut self, page: &Staged, events: &[ReportedEvent]) -> Result<()> {
        self.written = Some((Instant::now(), events.len()));
        let (head, foot) = PAGE.split_once("<!-- content -->").expect("the page has a place for its content");
        let (first, last) = self.span.unwrap_or_default();
        page.write_with(|out| {
            let (title, count) = (escaped(&self.input.to_string()), counted(events.len(), "event"));
            let active: f64 = events.iter().map(|reported| reported.event.end_time - reported.event.start_time).sum();
            writeln!(out, "{head}<title>{title}: {count}</title>\n<header>\n<h1>{title}</h1>")?;
            writeln!(out, "<p>{count}, which take {} of {}</p>", clock_time(active), clock_time(last - first))?;
            let (controls, foot) = foot.split_once("<!-- days -->").expect("the page has a place for its days");
            write!(out, "{controls}")?;
            let days = self.days(events);
            for (&(camera, date), day) in &days.0 {
                let names = [
                    Some(escaped(self.input.camera(camera))),
                    date.map(|date| date.strftime("%a %Y-%m-%d").to_string()),
                ];
                let name = names.into_iter().flatten().filter(|name| !name.is_empty()).collect::<Vec<_>>().join(", ");
                let gaps = if day.gaps() > 0 { format!(", {}", counted(day.gaps(), "gap")) } else { String::new() };
                writeln!(out, "<section>\n<div class=\"day\">")?;
                if days.0.len() > 1 || !name.is_empty() {
                    writeln!(
                        out,
                        "<h2><bdi>{name}</bdi> <small>{}{gaps}</small></h2>",
                        counted(day.events.len(), "event")
                    )?;
                }
                days.write_timeline(out, day, date.is_some())?;
                writeln!(out, "</div>\n<div class=\"cards\">")?;
                day.events
                    .iter()
                    .try_for_each(|&(index, _)| self.write_card(out, index, &events[index], page.target()))?;
                writeln!(out, "</div>\n</section>")?;
            }
            Ok(write!(out, "{foot}")?)
        })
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

    fn write_card(&self, out: &mut dyn Write, index: usize, reported: &ReportedEvent, page: &Path) -> Result<()> {
        let ReportedEvent { event, file, file_time, .. } = reported;
        let part = self.places.of_frame(event.start_frame);
        let (number, length) = (index + 1, event.end_time - event.start_time);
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
        write!(
            out,
            r#"<a class="event" id="e{number}" data-score="{}" data-size="{:.4}" data-length="{length:.1}"{}>"#,
            event.score,
            100.0 * event.peak_area,
            link.map(|link| format!(r#" href="{link}""#)).unwrap_or_default()
        )?;
        if let Some(jpeg) = &self.jpegs[index] {
            write!(
                out,
                r#"<img loading="lazy" alt="" src="data:image/jpeg;base64,{}">"#,
                BASE64_STANDARD.encode(jpeg)
            )?;
        }
        let clock = part.and_then(|part| part.clock_at(event.start_time));
        let (when, score) = (clock.map_or_else(|| clock_time(event.start_time), |clock| clock.plain()), event.score);
        let length = if length < 60.0 { format!("{length:.1} s") } else { clock_time(length) };
        let (name, within) = (escaped(file.rsplit('/').next().unwrap_or(file)), clock_time(*file_time));
        Ok(writeln!(
            out,
            r#"<b>{number}. {when}</b><i>{length}</i><small title="{}"><bdi>{name}</bdi> at {within}</small><small>score {score:.2}</small></a>"#,
            escaped(file)
        )?)
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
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
