//! Looking up each event's footage as soon as all of it has been read, for its clip and for the reel.

use std::collections::VecDeque;

use anyhow::Result;
use media::recording::packet_buffer::SOUND_LEAD;
use media::{Footage, InputOptions};
use model::events::{Event, Followed};

use crate::pipeline::Job;
use crate::pipeline::report::ReportedEvent;

pub struct Excerpts<'a> {
    job: &'a Job,
    options: InputOptions,
    /// The frames of this segment that an excerpt may still need.
    recent: VecDeque<Followed>,
    /// How many events have had theirs.
    done: usize,
}

impl<'a> Excerpts<'a> {
    pub fn new(job: &'a Job, options: &InputOptions) -> Self {
        Self { job, options: options.clone(), recent: VecDeque::new(), done: 0 }
    }

    pub fn add(&mut self, followed: Followed) {
        self.recent.push_back(followed);
    }

    pub fn frame(&self, number: u64) -> Option<&Followed> {
        self.recent.get(self.recent.binary_search_by_key(&number, |frame| frame.at.frame).ok()?)
    }

    /// The index and the footage of the next event, if its margin has passed by `time`.
    pub fn next_due(&mut self, time: f64, events: &[ReportedEvent]) -> Option<(usize, Result<Footage>)> {
        let margin = self.job.settings.output.clip_margin;
        let Event { start_frame, end_frame, start_time, end_time, .. } = events.get(self.done)?.event;
        if time <= end_time + margin + SOUND_LEAD {
            return None;
        }
        let times = start_time - margin - 1e-4..=end_time + margin + 1e-4;
        let stills = || {
            self.recent
                .iter()
                .map(|frame| (frame.at.frame, frame.at.time))
                .filter(|frame| times.contains(&frame.1))
                .collect()
        };
        let footage = Footage::find(&self.job.input, &self.options, start_frame..=end_frame, margin, stills);
        self.done += 1;
        Some((self.done - 1, footage))
    }

    /// Lets go of what no excerpt will need. No further event begins before `time`.
    pub fn release(&mut self, time: f64, events: &[ReportedEvent]) {
        let earliest = events.get(self.done).map_or(time, |next| next.event.start_time)
            - self.job.settings.output.clip_margin
            - 1e-3;
        self.options.packet_buffer.iter().for_each(|packet_buffer| packet_buffer.forget_before(earliest));
        self.recent.drain(..self.recent.partition_point(|frame| frame.at.time < earliest));
    }

    pub fn end_segment(&mut self) {
        self.recent.clear();
    }
}
