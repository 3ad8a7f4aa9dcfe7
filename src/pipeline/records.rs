//! What a run sums up over its frames: the report, boxes, events and the clean plate.

use std::fs::File;
use std::io::BufWriter;

use anyhow::{Context, Result};
use media::recording::places::Places;
use media::{Clip, InputOptions, stills};
use model::events::{detections, shapes};
use picture::Bitmap;

use super::events::{EventOutputs, write_mot};
use super::occupancy::Occupancy;
use super::outputs::{Role, Staging};
use super::plate::PlateChoice;
use super::report::{Report, ReportedChange};
use super::separated::Separated;
use super::{Job, files};

pub struct Records<'a> {
    pub report: Report,
    job: &'a Job,
    staging: &'a Staging,
    /// That of the current camera.
    clip: Clip,
    places: Places,
    is_first_camera: bool,
    events: EventOutputs<'a>,
    occupancy: Option<Occupancy>,
    boxes: Option<BufWriter<File>>,
    plate: PlateChoice,
}

impl<'a> Records<'a> {
    pub fn new(job: &'a Job, staging: &'a Staging, clip: &Clip, options: &InputOptions) -> Result<Self> {
        Ok(Self {
            report: Report::default(),
            job,
            staging,
            clip: clip.clone(),
            places: options.places.clone(),
            is_first_camera: true,
            events: EventOutputs::new(job, staging, clip, options)?,
            occupancy: staging.get(Role::Files).map(|_| Occupancy::default()),
            boxes: staging.get(Role::Boxes).map(|staged| staged.create().map(BufWriter::new)).transpose()?,
            plate: PlateChoice::default(),
        })
    }

    pub fn add_change(&mut self, separated: &Separated) {
        let (frame, time) = (separated.frame.number, self.clip.seconds(separated.frame.time));
        self.report.changes.extend(separated.change.map(|change| ReportedChange { frame, time, change }));
    }

    pub fn begin_camera(&mut self, clip: &Clip) -> Result<()> {
        (self.clip, self.is_first_camera) = (clip.clone(), self.report.frames == 0);
        self.occupancy.iter_mut().for_each(Occupancy::begin_camera);
        self.events.end_segment(Some(clip))
    }

    /// Nothing of the last camera's footage is needed after this.
    pub fn end_camera(&mut self) -> Result<()> {
        self.events.end_segment(None)
    }

    pub fn add(&mut self, separated: &Separated, region: Option<&Bitmap>) -> Result<()> {
        let Separated { frame, mask, .. } = separated;
        self.add_change(separated);
        self.occupancy.iter_mut().for_each(|occupancy| occupancy.add(separated));
        separated.plate.iter().filter(|_| self.is_first_camera).for_each(|plate| self.plate.offer(plate));
        self.report.add_frame(frame.number, self.clip.seconds(frame.time), mask.fraction());

        let (settings, cue) = (&self.job.settings.events, |x, y| separated.cues.as_ref()?.at(x, y));
        let followed = self
            .events
            .add(separated, detections(separated.whole_mask.as_ref().unwrap_or(mask), region, settings, cue));
        if let Some(out) = &mut self.boxes {
            let shapes = shapes(mask, settings).into_iter().map(|shape| (-1, shape));
            self.staging.attempt(Role::Boxes, |staged| {
                write_mot(out, self.job.mot_frame(frame.number), shapes).with_context(|| staged.trouble())
            })?;
        }
        followed
    }

    /// `is_interrupted` says whether the run has stopped before its end.
    pub fn finish(mut self, is_interrupted: bool) -> Result<Report> {
        let occupied;
        (self.report.events, occupied) = self.events.finish()?;
        self.staging.attempt(Role::Files, |staged| {
            let Report { frame_ranges, time_range, events, .. } = &self.report;
            let last_frame = frame_ranges[frame_ranges.len() - 1][1];
            let end = time_range.map_or(0.0, |range| range[1]) + self.clip.seconds(self.clip.frame_ticks);
            let is_cut_short = is_interrupted || self.job.span.is_after(last_frame + 1, end);
            let doubtful = self.occupancy.unwrap_or_default().doubtful;
            let scanned = files::Scanned { frame_ranges, end, is_cut_short, occupied, doubtful };
            files::write(staged, &self.job.input, &self.places, &scanned, events)
        })?;
        if let Some(plate) = self.plate.picture() {
            self.staging.attempt(Role::Plate, |staged| {
                stills::write_still(staged.create()?, &staged.name, plate, &self.clip).with_context(|| staged.trouble())
            })?;
        }
        Ok(self.report)
    }
}
