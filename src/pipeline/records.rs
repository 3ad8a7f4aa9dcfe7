//! What a run sums up over its frames: the report, events, boxes and the clean plate.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};

use super::report::{Report, ReportedChange};
use super::separated::Separated;
use crate::events::{Event, EventFinder, EventSettings, detections};
use crate::media::{Clip, images, staging::Staged};
use crate::picture::compose::PlateAverage;
use crate::scene::Cause;

/// The plate averages every tenth background, and forgets over about twenty of those.
const PLATE_STEP: u64 = 10;
const PLATE_FADE: f32 = 0.95;

pub struct Records<'a> {
    pub report: Report,
    clip: Clip,
    settings: EventSettings,
    events: EventFinder,
    boxes: Option<(BufWriter<File>, &'a Staged)>,
    plate: Option<(PlateAverage, &'a Staged)>,
    /// Whether the plate so far shows another view or light.
    plate_is_stale: bool,
}

/// Whether the plate uses the background of the frame at this index of the run.
pub fn plate_samples(index: u64) -> bool {
    index.is_multiple_of(PLATE_STEP)
}

impl<'a> Records<'a> {
    pub fn new(
        clip: &Clip,
        settings: &EventSettings,
        boxes: Option<&'a Staged>,
        plate: Option<&'a Staged>,
    ) -> Result<Self> {
        Ok(Self {
            report: Report::default(),
            clip: clip.clone(),
            settings: settings.clone(),
            events: EventFinder::new(settings.clone(), clip.seconds(clip.frame_ticks)),
            boxes: boxes.map(|staged| staged.create().map(|file| (BufWriter::new(file), staged))).transpose()?,
            plate: plate.map(|staged| (PlateAverage::new(clip.format), staged)),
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
        self.plate_is_stale |=
            separated.change.is_some_and(|change| matches!(change.kind, Cause::Light | Cause::Relearn));
        if let Some(((plate, _), background)) =
            self.plate.as_mut().zip(separated.background.as_ref()).filter(|_| plate_samples(self.report.frames))
        {
            plate.add(background, mask, if std::mem::take(&mut self.plate_is_stale) { 0.0 } else { PLATE_FADE });
        }
        self.report.add_frame(frame.number, mask.fraction());

        let found = detections(mask, &self.settings);
        let area =
            found.iter().map(|object| object.area).sum::<usize>() as f64 / (mask.size().0 * mask.size().1) as f64;
        self.events.observe(frame.number, self.clip.seconds(frame.time), area);
        if let Some((out, staged)) = &mut self.boxes {
            // MOTChallenge counts pixels from 1. The confidence is how much of its box the object fills.
            let lines = found.iter().try_for_each(|object| {
                let filled = object.area as f64 / (object.width * object.height) as f64;
                writeln!(
                    out,
                    "{},-1,{},{},{},{},{filled:.3},-1,-1,-1",
                    frame.number,
                    object.left + 1,
                    object.top + 1,
                    object.width,
                    object.height
                )
            });
            lines.and_then(|()| out.flush()).with_context(|| staged.trouble())?;
        }
        Ok(())
    }

    pub fn finish(mut self, events: Option<&Staged>) -> Result<Report> {
        self.report.events = self.events.finish();
        if let Some(staged) = events {
            staged.write_with(|out| write_events(out, &self.report.events, &staged.name))?;
        }
        if let Some((plate, staged)) = self.plate {
            let kind = images::still_format(&staged.name).context("the plate's name has no image format")?;
            images::write_still(staged.create()?, kind, &plate.picture(), &self.clip.look)
                .with_context(|| staged.trouble())?;
        }
        Ok(self.report)
    }
}

fn write_events(out: &mut dyn Write, events: &[Event], name: &Path) -> Result<()> {
    if !name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv")) {
        return Ok(writeln!(out, "{}", serde_json::to_string_pretty(events)?)?);
    }
    // The header is written by hand, so that a run with no events has one too.
    writeln!(out, "start_frame,end_frame,start_time,end_time,peak_area,peak_frame")?;
    let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    events.iter().try_for_each(|event| table.serialize(event))?;
    Ok(table.flush()?)
}
