//! `--files`: a row for each file of the input.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Result;
use media::Input;
use media::recording::places::{Part, Places};
use media::staging::Staged;
use serde::Serialize;

use super::occupancy::FrameSet;
use super::report::{ReportedEvent, as_text};

#[derive(Serialize)]
struct FileRow {
    file: String,
    camera: String,
    date: Option<String>,
    /// In seconds.
    length: Option<f64>,
    events: Option<usize>,
    /// Users delete what is empty, so it is left blank wherever there is doubt.
    empty: Option<bool>,
    unreadable: bool,
}

/// The frames that a run has scanned.
pub struct Scanned<'a> {
    /// Inclusive, in order, and at least one.
    pub frame_ranges: &'a [[u64; 2]],
    /// When the last one ends, in seconds.
    pub end: f64,
    /// Whether the run stopped before the input did.
    pub is_cut_short: bool,
    /// Those that show an object, and those that may.
    pub occupied: FrameSet,
    pub doubtful: FrameSet,
}

impl Scanned<'_> {
    /// Whether none of these frames was left out. A file's first frame is the first that was decoded, so what was left
    /// out just before may have been its own.
    fn has_no_gap(&self, first: u64, last: u64) -> bool {
        let index = self.frame_ranges.partition_point(|range| range[1] < last);
        self.frame_ranges.get(index).is_some_and(|range| range[0] < first || index == 0)
    }
}

pub fn write(
    staged: &Staged,
    input: &Input,
    places: &Places,
    scanned: &Scanned,
    events: &[ReportedEvent],
) -> Result<()> {
    let rows = rows(input, places, scanned, events);
    staged.write_with(|out| {
        if staged.name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json")) {
            return Ok(writeln!(out, "{}", serde_json::to_string_pretty(&rows)?)?);
        }
        let mut table = csv::Writer::from_writer(out);
        for row in rows {
            table.serialize(FileRow { file: as_text(&row.file), camera: as_text(&row.camera), ..row })?;
        }
        Ok(table.flush()?)
    })
}

fn rows(input: &Input, places: &Places, scanned: &Scanned, events: &[ReportedEvent]) -> Vec<FileRow> {
    let (mut parts, paths) = (places.parts(), input.files());
    if parts.is_empty() {
        parts.extend(paths.first().map(|path| Part { path: path.clone(), first_frame: 1, ..Part::default() }));
    }
    let (first_scanned, last_scanned) =
        (scanned.frame_ranges[0][0], scanned.frame_ranges[scanned.frame_ranges.len() - 1][1]);
    let indices: HashMap<&Path, usize> = parts.iter().enumerate().map(|(index, part)| (&*part.path, index)).collect();
    let row = |(index, path): (usize, &std::path::PathBuf)| {
        let file = input.recording().map(|recording| &recording.files[index]);
        let mut row = FileRow {
            file: path.display().to_string(),
            camera: input.camera(file.map_or(0, |file| file.camera)).to_owned(),
            date: file.and_then(|file| file.clock).map(|clock| clock.exact()),
            length: file.and_then(|file| file.seconds),
            events: None,
            empty: None,
            unreadable: places.is_unreadable(path),
        };
        let Some((part, next)) = indices.get(&**path).map(|&index| (&parts[index], parts.get(index + 1))) else {
            return row;
        };
        let (first, last) = (part.first_frame, next.map_or(last_scanned, |next| next.first_frame - 1));
        if first <= last_scanned && last >= first_scanned {
            let begun = events.partition_point(|reported| reported.event.start_frame <= last);
            let count = begun - events[..begun].partition_point(|reported| reported.event.end_frame < first);
            let is_whole = first >= first_scanned && last <= last_scanned && (next.is_some() || !scanned.is_cut_short);
            row.length = is_whole.then(|| part.seconds_to(next.map_or(scanned.end, |next| next.start))).or(row.length);
            // The numbers of pictures may have gaps of their own.
            let is_all_seen = is_whole
                && (!input.is_video() || scanned.has_no_gap(first, last))
                && !row.unreadable
                && !places.is_partly_seen(path);
            let is_occupied = count > 0 || scanned.occupied.has_any_of(first, last);
            let is_known = is_occupied || (is_all_seen && !scanned.doubtful.has_any_of(first, last));
            (row.events, row.empty) = (Some(count), is_known.then_some(!is_occupied));
        }
        FileRow { date: part.clock.map(|clock| clock.exact()), ..row }
    };
    paths.iter().enumerate().map(row).collect()
}
