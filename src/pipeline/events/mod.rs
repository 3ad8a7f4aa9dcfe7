//! The outputs that come from following objects: events, tracks, clips, the reel and the review page.

mod clips;
mod days;
mod excerpts;
mod log;
mod reel;
mod review;
mod thumbnails;
mod tracks;

use anyhow::{Context, Result};
use media::{Clip, InputOptions};
use model::events::{Detection, Event, EventFinder, Followed, Follower, Moment};

use self::excerpts::Excerpts;
use self::log::EventLog;
use self::reel::Reel;
use self::review::Review;
use self::tracks::Tracks;
pub use self::tracks::write_mot;
use super::Job;
use super::occupancy::FrameSet;
use super::outputs::{Role, Staging, is_closed_pipe};
use super::report::ReportedEvent;
use super::separated::Separated;

pub struct EventOutputs<'a> {
    job: &'a Job,
    staging: &'a Staging,
    /// That of the current camera.
    clip: Clip,
    options: InputOptions,
    segment: Option<u32>,
    follower: Follower,
    finder: EventFinder,
    events: Vec<ReportedEvent>,
    /// The frames with an object that counts.
    occupied: FrameSet,
    log: Option<EventLog>,
    tracks: Option<Tracks>,
    excerpts: Option<Excerpts<'a>>,
    reel: Option<Reel>,
    review: Option<Review<'a>>,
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
            segment: None,
            follower: Follower::new(settings, size, frame_duration),
            finder: EventFinder::new(settings.clone(), size.0 * size.1, frame_duration),
            events: Vec::new(),
            occupied: FrameSet::default(),
            log: staging.get(Role::Events).map(EventLog::new).transpose()?,
            tracks: staging.get(Role::Tracks).map(Tracks::new).transpose()?,
            excerpts: job.destinations.needs_footage().then(|| Excerpts::new(job, options)),
            reel: staging
                .get(Role::Reel)
                .map(|staged| Reel::new(staged, job, clip, &options.places, staging.is_live))
                .transpose()?,
            review: staging.get(Role::Review).map(|_| Review::new(job, staging, clip, &options.places)),
        })
    }

    /// `found` are the shapes of the frame's whole mask.
    pub fn add(&mut self, separated: &Separated, found: Vec<Detection>) -> Result<()> {
        if self.segment.replace(separated.frame.segment).is_some_and(|before| before != separated.frame.segment) {
            self.end_segment(None)?;
        }
        let at = Moment { frame: separated.frame.number, time: self.clip.seconds(separated.frame.time) };
        if let Some(review) = &mut self.review {
            review.see(
                at,
                separated.frame.picture.as_ref().filter(|_| found.iter().any(|found| found.watched.is_some())),
            );
        }
        self.follower
            .observe(at, found, separated.shows_new_mode())
            .into_iter()
            .try_for_each(|followed| self.add_followed(followed))
    }

    /// Ends the tracks, the event and the margins, and goes on with the `next` camera if there is one.
    pub fn end_segment(&mut self, next: Option<&Clip>) -> Result<()> {
        self.follower.finish().into_iter().try_for_each(|followed| unless_closed(self.add_followed(followed)))?;
        self.finder.finish().map_or(Ok(()), |event| unless_closed(self.add_event(event)))?;
        self.cut_until(f64::INFINITY)?;
        self.excerpts.iter_mut().for_each(Excerpts::end_segment);
        self.review.iter_mut().for_each(Review::end_segment);
        next.into_iter().for_each(|next| self.clip.clone_from(next));
        let (format, frame_duration) = (self.clip.format, self.clip.seconds(self.clip.frame_ticks));
        self.follower = self.follower.successor(frame_duration);
        self.finder = EventFinder::new(self.job.settings.events.clone(), format.width * format.height, frame_duration);
        Ok(())
    }

    fn add_followed(&mut self, followed: Followed) -> Result<()> {
        if let Some(tracks) = &mut self.tracks {
            self.staging
                .attempt(Role::Tracks, |staged| tracks.add(&followed, self.job).with_context(|| staged.trouble()))?;
        }
        if !followed.objects.is_empty() {
            self.occupied.add(followed.at.frame, followed.at.frame);
        }
        self.finder.observe(&followed).map_or(Ok(()), |event| self.add_event(event))?;
        if let Some(review) = &mut self.review {
            review.follow(&followed, self.finder.open());
            if self.staging.is_live && review.is_due(self.events.len()) {
                self.staging.attempt(Role::Review, |staged| {
                    review.write(staged, &self.events).and_then(|()| staged.publish())
                })?;
            }
        }
        let time = followed.at.time;
        self.excerpts.iter_mut().zip([followed]).for_each(|(excerpts, followed)| excerpts.add(followed));
        self.cut_until(time)?;
        let earliest = self.finder.open().map_or(time, |event| event.start_time);
        self.excerpts.iter_mut().for_each(|excerpts| excerpts.release(earliest, &self.events));
        Ok(())
    }

    fn cut_until(&mut self, time: f64) -> Result<()> {
        let Some(excerpts) = &mut self.excerpts else { return Ok(()) };
        let output = &self.job.settings.output;
        while let Some((index, footage)) = excerpts.next_due(time, &self.events) {
            self.staging.attempt(Role::Clips, |folder| {
                clips::write(folder, (index, &footage), &self.clip, &self.options, output)
            })?;
            if let Some(reel) = &mut self.reel {
                self.staging.attempt(Role::Reel, |staged| reel.add(staged, (index, &footage), excerpts))?;
            }
        }
        Ok(())
    }

    fn add_event(&mut self, event: Event) -> Result<()> {
        let (input, part) = (&self.job.input, self.options.places.of_frame(event.start_frame));
        let clip = self.staging.get(Role::Clips).map(|folder| folder.name.join(clips::name(self.events.len())));
        self.events.push(ReportedEvent {
            file: part.as_ref().map_or_else(|| input.to_string(), |part| part.path.display().to_string()),
            file_time: part.as_ref().map_or(event.start_time, |part| part.seconds_to(event.start_time)),
            time_of_day: part.as_ref().and_then(|part| part.clock_at(event.start_time)).map(|clock| clock.exact()),
            clip: clip.map(|path| path.display().to_string()),
            camera: input.camera(part.map_or(0, |part| part.camera)).to_owned(),
            event,
        });
        self.review.iter_mut().try_for_each(|review| review.close_event(&self.events[self.events.len() - 1].event))?;
        self.log
            .iter_mut()
            .try_for_each(|log| self.staging.attempt(Role::Events, |staged| log.add_last(staged, &self.events)))
    }

    /// Returns the events, and the frames with an object that counts.
    pub fn finish(mut self) -> Result<(Vec<ReportedEvent>, FrameSet)> {
        self.end_segment(None)?;
        let Self { staging, events, occupied, log, reel, review, .. } = self;
        log.into_iter()
            .try_for_each(|log| unless_closed(staging.attempt(Role::Events, |staged| log.finish(staged, &events))))?;
        reel.into_iter().try_for_each(|reel| staging.attempt(Role::Reel, |staged| reel.finish(staged)))?;
        review
            .into_iter()
            .try_for_each(|mut review| staging.attempt(Role::Review, |staged| review.write(staged, &events)))?;
        Ok((events, occupied))
    }
}

/// A reader that has gone away takes only its own output with it.
fn unless_closed(result: Result<()>) -> Result<()> {
    result.or_else(|error| if is_closed_pipe(&error) { Ok(()) } else { Err(error) })
}
