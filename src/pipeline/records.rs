//! What a run sums up over its frames: the report, boxes, events and the clean plate.

use std::fs::File;
use std::io::BufWriter;

use anyhow::{Context, Result};

use super::events::{EventOutputs, write_mot};
use super::outputs::{Role, Staging};
use super::report::{Report, ReportedChange};
use super::separated::Separated;
use super::{Job, Progress};
use crate::events::detections;
use crate::media::{Clip, InputOptions, images};
use crate::picture::compose::PlateAverage;

/// The plate averages every tenth background, and forgets over about twenty of those.
const PLATE_STEP: u64 = 10;
const PLATE_FADE: f32 = 0.95;

pub struct Records<'a> {
    pub report: Report,
    job: &'a Job,
    staging: &'a Staging,
    clip: Clip,
    events: EventOutputs<'a>,
    boxes: Option<BufWriter<File>>,
    plate: Option<PlateAverage>,
    /// Whether the plate so far shows another view or light.
    plate_is_stale: bool,
}

/// Whether the plate uses the background of the frame at this index of the run.
pub fn plate_samples(index: u64) -> bool {
    index.is_multiple_of(PLATE_STEP)
}

impl<'a> Records<'a> {
    pub fn new(job: &'a Job, staging: &'a Staging, clip: &Clip, options: &InputOptions) -> Result<Self> {
        Ok(Self {
            report: Report::default(),
            job,
            staging,
            clip: clip.clone(),
            events: EventOutputs::new(job, staging, clip, options)?,
            boxes: staging.get(Role::Boxes).map(|staged| staged.create().map(BufWriter::new)).transpose()?,
            plate: staging.get(Role::Plate).map(|_| PlateAverage::new(clip.format)),
            plate_is_stale: false,
        })
    }

    pub fn add_change(&mut self, separated: &Separated) {
        let (frame, time) = (separated.frame.number, self.clip.seconds(separated.frame.time));
        self.report.changes.extend(separated.change.map(|change| ReportedChange { frame, time, change }));
    }

    pub fn add(&mut self, separated: &Separated) -> Result<()> {
        let Separated { frame, mask, .. } = separated;
        self.add_change(separated);
        self.plate_is_stale |= separated.shows_new_look();
        if let Some((plate, background)) =
            self.plate.as_mut().zip(separated.background.as_ref()).filter(|_| plate_samples(self.report.frames))
        {
            plate.add(background, mask, if std::mem::take(&mut self.plate_is_stale) { 0.0 } else { PLATE_FADE });
        }
        self.report.add_frame(frame.number, self.clip.seconds(frame.time), mask.fraction());

        let found = detections(mask, &self.job.settings.events);
        let followed = self.events.add(separated, &found);
        if let Some(out) = &mut self.boxes {
            let shapes = found.into_iter().map(|shape| (-1, shape));
            self.staging.attempt(Role::Boxes, |staged| {
                write_mot(out, self.job.mot_frame(frame.number), shapes).with_context(|| staged.trouble())
            })?;
        }
        followed
    }

    pub fn finish(mut self, progress: &dyn Progress) -> Result<Report> {
        self.report.events = self.events.finish(progress)?;
        if let Some(plate) = self.plate {
            self.staging.attempt(Role::Plate, |staged| {
                let kind = images::still_format(&staged.name).context("the plate's name has no image format")?;
                images::write_still(staged.create()?, kind, &plate.picture(), &self.clip.look)
                    .with_context(|| staged.trouble())
            })?;
        }
        Ok(self.report)
    }
}
