//! A clip for each event: after the run for files, and as soon as its footage has come for a live input.

use anyhow::{Context, Result};

use crate::media::staging::Staged;
use crate::media::{Container, Content, Encoding, InputOptions, cut_clip};
use crate::pipeline::outputs::CLIP_NAMES;
use crate::pipeline::{Job, report::ReportedEvent};

/// The file name of the clip of the event at `index`.
pub fn name(index: usize) -> String {
    CLIP_NAMES.name(index as u64 + 1)
}

pub struct Clips<'a> {
    job: &'a Job,
    options: InputOptions,
    /// How many events have their clip.
    done: usize,
}

impl<'a> Clips<'a> {
    pub fn new(job: &'a Job, options: &InputOptions) -> Self {
        Self { job, options: options.clone(), done: 0 }
    }

    /// Cuts the clips that end by `time`.
    pub fn cut_until(&mut self, time: f64, folder: &Staged, events: &[ReportedEvent]) -> Result<()> {
        let output = &self.job.settings.output;
        let encoding = Encoding {
            container: Container::Mp4,
            content: Content::Pictures,
            prefix: "",
            crf: output.crf(),
            preset: output.encoder_preset(),
            is_live: false,
        };
        let parts = self.options.tape.as_ref().map_or(&self.options.parts, |tape| &tape.segments);
        while let Some(ReportedEvent { event, .. }) =
            events.get(self.done).filter(|next| next.event.end_time + output.clip_margin < time)
        {
            let span = ((event.start_time - output.clip_margin).max(0.0), event.end_time + output.clip_margin);
            let (path, shown) = (folder.path().join(name(self.done)), folder.name.join(name(self.done)));
            // After a failure no more are cut, and none holds on to the tape.
            let next = std::mem::replace(&mut self.done, usize::MAX) + 1;
            cut_clip(&path, &self.job.input, parts, span, &self.options, &encoding)
                .with_context(|| format!("cannot write {}", shown.display()))?;
            self.done = next;
        }
        Ok(())
    }

    /// Lets go of the live footage that no clip will need. No further event begins before `time`.
    pub fn release_tape(&self, time: f64, events: &[ReportedEvent]) {
        let earliest = events.get(self.done).map_or(time, |next| next.event.start_time);
        self.options.tape.iter().for_each(|tape| tape.forget_before(earliest - self.job.settings.output.clip_margin));
    }
}
