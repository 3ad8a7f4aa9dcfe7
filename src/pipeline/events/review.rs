//! The review page: one HTML file with a timeline, and a thumbnail for each event.

use std::collections::VecDeque;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::clips;
use super::thumbnails::Thumbnail;
use crate::events::{Event, Followed, Moment};
use crate::media::parts::Parts;
use crate::media::staging::Staged;
use crate::media::{Clip, Input, Look};
use crate::picture::{Bounds, Picture};
use crate::pipeline::Job;
use crate::pipeline::outputs::{Role, Staging};
use crate::pipeline::report::{ReportedEvent, clock_time, round_step};

const PAGE: &str = include_str!("review.html");
/// Seconds of footage from one thumbnail to the next.
const SPACING: f64 = 0.25;
/// How often a live run's page is written again, at most.
const REFRESH: Duration = Duration::from_secs(5);

pub struct Review {
    title: String,
    look: Look,
    parts: Parts,
    /// The folder of the clips; without one, whether the input's own files can be played instead.
    clips: Option<PathBuf>,
    plays_input: bool,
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

impl Review {
    pub fn new(job: &Job, staging: &Staging, clip: &Clip, parts: &Parts) -> Self {
        Self {
            title: job.input.to_string(),
            look: clip.look,
            parts: parts.clone(),
            clips: staging.get(Role::Clips).map(|folder| folder.target().to_owned()),
            plays_input: matches!(job.input, Input::Video(_) | Input::Recording(..)),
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

    pub fn close_event(&mut self) -> Result<()> {
        self.jpegs.push(self.best.take().map(|(thumbnail, boxes, _)| thumbnail.jpeg(&boxes, self.look)).transpose()?);
        Ok(())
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
            let (title, count) = (escaped(&self.title), events.len());
            let active: f64 = events.iter().map(|reported| reported.event.end_time - reported.event.start_time).sum();
            let noun = if count == 1 { "event" } else { "events" };
            writeln!(out, "{head}<title>{title}: {count} {noun}</title>\n<header>\n<h1>{title}</h1>")?;
            writeln!(out, "<p>{count} {noun}, which take {} of {}</p>", clock_time(active), clock_time(last - first))?;
            self.write_timeline(out, events)?;
            writeln!(out, "</header>\n<main>")?;
            (0..count).try_for_each(|index| self.write_card(out, index, &events[index], page.target()))?;
            Ok(write!(out, "</main>{foot}")?)
        })
    }

    fn write_timeline(&self, out: &mut dyn Write, events: &[ReportedEvent]) -> Result<()> {
        let (first, last) = self.span.unwrap_or_default();
        let percent = |seconds: f64| 100.0 * seconds / (last - first).max(1e-3);
        writeln!(out, r#"<nav aria-label="timeline">"#)?;
        for (number, ReportedEvent { event, .. }) in (1..).zip(events) {
            let (left, width) = (percent(event.start_time - first), percent(event.end_time - event.start_time));
            let time = clock_time(event.start_time);
            writeln!(
                out,
                r##"<a href="#e{number}" title="{number}: {time}" tabindex="-1" style="left:{left:.3}%;width:{width:.3}%"></a>"##
            )?;
        }
        let step = round_step(last - first);
        for tick in
            (0..).map(|count| ((first / step).ceil() + f64::from(count)) * step).take_while(|&tick| tick <= last)
        {
            writeln!(out, r#"<span style="left:{:.3}%">{}</span>"#, percent(tick - first), clock_time(tick))?;
        }
        Ok(writeln!(out, "</nav>")?)
    }

    fn write_card(&self, out: &mut dyn Write, index: usize, reported: &ReportedEvent, page: &Path) -> Result<()> {
        let ReportedEvent { event, file, file_time, time_of_day, .. } = reported;
        let (number, length) = (index + 1, event.end_time - event.start_time);
        let link = match (&self.clips, self.parts.at(event.start_time).filter(|_| self.plays_input)) {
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
            r#"<a class="event" id="e{number}"{}>"#,
            link.map(|link| format!(r#" href="{link}""#)).unwrap_or_default()
        )?;
        if let Some(jpeg) = &self.jpegs[index] {
            write!(
                out,
                r#"<img loading="lazy" alt="" src="data:image/jpeg;base64,{}">"#,
                BASE64_STANDARD.encode(jpeg)
            )?;
        }
        let when = match time_of_day {
            Some(time) => format!("{}{}", time[..19].replace('T', " "), if time.ends_with('Z') { " UTC" } else { "" }),
            None => clock_time(event.start_time),
        };
        let length = if length < 60.0 { format!("{length:.1} s") } else { clock_time(length) };
        let (name, within) = (escaped(file.rsplit('/').next().unwrap_or(file)), clock_time(*file_time));
        Ok(writeln!(
            out,
            r#"<b>{number}. {when}</b><i>{length}</i><small title="{}"><bdi>{name}</bdi> at {within}</small></a>"#,
            escaped(file)
        )?)
    }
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
