//! The outputs that come from following things: events, tracks, clips and the review page.

mod clips;
mod log;
mod review;
mod thumbnails;

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::{Context, Result};

use self::clips::Clips;
use self::log::EventLog;
use self::review::Review;
use super::Job;
use super::outputs::{Role, Staging};
use super::report::ReportedEvent;
use super::separated::Separated;
use crate::events::{Detection, Event, EventFinder, Followed, Follower, Moment};
use crate::media::{Clip, Input, InputOptions};

pub struct EventOutputs<'a> {
    job: &'a Job,
    staging: &'a Staging,
    clip: Clip,
    options: InputOptions,
    follower: Follower,
    finder: EventFinder,
    events: Vec<ReportedEvent>,
    log: Option<EventLog>,
    tracks: Option<BufWriter<File>>,
    clips: Option<Clips<'a>>,
    review: Option<Review>,
}

impl<'a> EventOutputs<'a> {
    /// `options` are those that the input was opened with.
    pub fn new(job: &'a Job, staging: &'a Staging, clip: &Clip, options: &InputOptions) -> Result<Self> {
        let (settings, size) = (&job.settings.events, (clip.format.width, clip.format.height));
        let frame_duration = clip.seconds(clip.frame_ticks);
        Ok(Self {
            job,
            staging,
            clip: clip.clone(),
            options: options.clone(),
            follower: Follower::new(settings, size, frame_duration),
            finder: EventFinder::new(settings.clone(), size.0 * size.1, frame_duration),
            events: Vec::new(),
            log: staging.get(Role::Events).map(EventLog::new).transpose()?,
            tracks: staging.get(Role::Tracks).map(|staged| staged.create().map(BufWriter::new)).transpose()?,
            clips: staging.get(Role::Clips).map(|_| Clips::new(job, options)),
            review: staging.get(Role::Review).map(|_| Review::new(job, staging, clip, &options.parts)),
        })
    }

    /// `found` are the shapes of the frame's mask.
    pub fn add(&mut self, separated: &Separated, found: &[Detection]) -> Result<()> {
        let at = Moment { frame: separated.frame.number, time: self.clip.seconds(separated.frame.time) };
        if let Some(review) = &mut self.review {
            review.see(at, separated.frame.picture.as_ref().filter(|_| !found.is_empty()));
        }
        self.follower
            .observe(at, found, separated.shows_new_look())
            .iter()
            .try_for_each(|followed| self.add_followed(followed))
    }

    fn add_followed(&mut self, followed: &Followed) -> Result<()> {
        if let Some(out) = self.tracks.as_mut().filter(|_| !followed.things.is_empty()) {
            let mut lines: Vec<_> = followed.things.iter().map(|thing| (thing.identity as i64, thing.shape)).collect();
            lines.sort_by_key(|line| line.0);
            self.staging.attempt(Role::Tracks, |staged| {
                write_mot(out, self.job.mot_frame(followed.at.frame), lines).with_context(|| staged.trouble())
            })?;
        }
        self.finder.observe(followed).map_or(Ok(()), |event| self.add_event(event))?;
        if let Some(review) = &mut self.review {
            review.follow(followed, self.finder.open());
            if self.staging.is_live && review.is_due(self.events.len()) {
                self.staging.attempt(Role::Review, |staged| {
                    review.write(staged, &self.events).and_then(|()| staged.publish())
                })?;
            }
        }
        if let Some(clips) = self.clips.as_mut().filter(|_| self.staging.is_live) {
            self.staging.attempt(Role::Clips, |staged| clips.cut_until(followed.at.time, staged, &self.events))?;
            clips.release_tape(self.finder.open().map_or(followed.at.time, |event| event.start_time), &self.events);
        }
        Ok(())
    }

    fn add_event(&mut self, event: Event) -> Result<()> {
        let part = self.options.parts.at(event.start_time);
        let (file, file_time) = match (&self.job.input, &part) {
            (Input::Images(listing), _) => (listing.file_of(event.start_frame).display().to_string(), 0.0),
            // Rounded, or the difference of two times would have a tail of digits.
            (_, Some(part)) => {
                (part.path.display().to_string(), ((event.start_time - part.start).max(0.0) * 1e6).round() / 1e6)
            }
            (input, None) => (input.to_string(), event.start_time),
        };
        let time_of_day = part.and_then(|part| part.clock?.after(file_time));
        let clip = self
            .staging
            .get(Role::Clips)
            .map(|folder| folder.name.join(clips::name(self.events.len())).display().to_string());
        self.events.push(ReportedEvent { event, file, file_time, time_of_day, clip });
        self.review.iter_mut().try_for_each(Review::close_event)?;
        self.log
            .iter_mut()
            .try_for_each(|log| self.staging.attempt(Role::Events, |staged| log.add_last(staged, &self.events)))
    }

    pub fn finish(mut self, progress: &dyn super::Progress) -> Result<Vec<ReportedEvent>> {
        // A reader that has gone away takes only its own output with it.
        let unless_closed = |result: Result<()>| {
            result.or_else(|error| if super::is_closed_pipe(&error) { Ok(()) } else { Err(error) })
        };
        self.follower.finish().iter().try_for_each(|followed| unless_closed(self.add_followed(followed)))?;
        self.finder.finish().map_or(Ok(()), |event| unless_closed(self.add_event(event)))?;
        let Self { staging, events, log, clips, review, .. } = self;
        log.into_iter()
            .try_for_each(|log| unless_closed(staging.attempt(Role::Events, |staged| log.finish(staged, &events))))?;
        if let Some(mut clips) = clips {
            progress.begin("clips", Some(0));
            staging.attempt(Role::Clips, |staged| clips.cut_until(f64::INFINITY, staged, &events))?;
        }
        review
            .into_iter()
            .try_for_each(|mut review| staging.attempt(Role::Review, |staged| review.write(staged, &events)))?;
        Ok(events)
    }
}

/// Writes one frame's lines of a MOTChallenge file, each with an identity or -1.
pub fn write_mot(
    out: &mut BufWriter<File>,
    frame: u64,
    shapes: impl IntoIterator<Item = (i64, Detection)>,
) -> std::io::Result<()> {
    for (identity, shape) in shapes {
        // MOTChallenge counts pixels from 1. The confidence is how much of its box the shape fills.
        let (left, top, width, height) =
            (shape.bounds.left + 1, shape.bounds.top + 1, shape.bounds.width(), shape.bounds.height());
        writeln!(out, "{frame},{identity},{left},{top},{width},{height},{:.3},-1,-1,-1", shape.fill())?;
    }
    out.flush()
}
