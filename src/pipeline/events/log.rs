//! The list of events, to which each is added as soon as it has ended.

use std::fs::File;
use std::io::Write;

use anyhow::{Context, Result};
use media::staging::Staged;

use crate::pipeline::report::{ReportedEvent, as_text};

const COLUMNS: &str =
    "start_frame,end_frame,start_time,end_time,peak_area,peak_frame,file,file_time,time_of_day,clip,camera,score";

pub enum EventLog {
    Csv(File),
    JsonLines(File),
    /// A JSON array in a pipe, with each event on a line of its own.
    JsonStream(File),
    /// A JSON array in a file, which is written anew each time.
    Json,
}

impl EventLog {
    pub fn new(staged: &Staged) -> Result<Self> {
        let begun = |opening: &str| {
            let mut file = staged.create()?;
            file.write_all(opening.as_bytes()).with_context(|| staged.trouble()).map(|()| file)
        };
        let has = |extension: &str| staged.name.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension));
        Ok(if has("csv") {
            Self::Csv(begun(&format!("{COLUMNS}\n"))?)
        } else if has("jsonl") {
            Self::JsonLines(begun("")?)
        } else if staged.is_stream() {
            Self::JsonStream(begun("[\n")?)
        } else {
            write_array(staged, &[]).map(|()| Self::Json)?
        })
    }

    /// Adds the last of `events`, in one write, so that a killed run leaves no half line.
    pub fn add_last(&mut self, staged: &Staged, events: &[ReportedEvent]) -> Result<()> {
        let Some(last) = events.last() else { return Ok(()) };
        let (file, line) = match self {
            Self::Csv(file) => (file, csv_row(last)?),
            Self::JsonLines(file) => (file, format!("{}\n", serde_json::to_string(last)?).into()),
            Self::JsonStream(file) => (
                file,
                format!("{}{}\n", if events.len() > 1 { ",\n" } else { "" }, serde_json::to_string(last)?).into(),
            ),
            Self::Json if staged.is_published() => return write_array(staged, events),
            Self::Json => return Ok(()),
        };
        file.write_all(&line).with_context(|| staged.trouble())
    }

    pub fn finish(self, staged: &Staged, events: &[ReportedEvent]) -> Result<()> {
        match self {
            Self::JsonStream(mut file) => file.write_all(b"]\n").with_context(|| staged.trouble()),
            Self::Json => write_array(staged, events),
            Self::Csv(_) | Self::JsonLines(_) => Ok(()),
        }
    }
}

fn write_array(staged: &Staged, events: &[ReportedEvent]) -> Result<()> {
    staged.write_with(|out| Ok(writeln!(out, "{}", serde_json::to_string_pretty(events)?)?))
}

fn csv_row(ReportedEvent { event, file, file_time, time_of_day, clip, camera }: &ReportedEvent) -> Result<Vec<u8>> {
    let mut table = csv::WriterBuilder::new().has_headers(false).from_writer(Vec::new());
    let span =
        (event.start_frame, event.end_frame, event.start_time, event.end_time, event.peak_area, event.peak_frame);
    table.serialize((
        span,
        as_text(file),
        file_time,
        time_of_day,
        clip.as_deref().map(as_text),
        as_text(camera),
        event.score,
    ))?;
    Ok(table.into_inner()?)
}
