//! One run, from its checks to its finished files.

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;

use super::feed::Feed;
use super::outputs::{Role, Sequences, Staging};
use super::records::{Records, plate_samples};
use super::report::{Report, Timings};
use super::separator::{Model, Prepared, Separator, Tracked, Trainee, read_basis, works_on_pictures};
use super::stages::{Stopwatch, overlap};
use super::{Job, Progress, SavedModel, budget};
use crate::media::{InputOptions, images, interrupt};
use crate::scene::{Bitmap, Format, Grid};

/// With fewer frames than this, what is background cannot be told from what passes.
const SHORTEST_TRAINING: usize = 10;

/// Returns the report. It counts no frames, and nothing is written, if the run was interrupted before the first.
pub fn run(mut job: Job, progress: &dyn Progress) -> Result<Report> {
    let start = Instant::now();
    let staging = Staging::new(&job)?;
    let input = &job.settings.input;
    let (timeout, journal) = (Duration::from_secs_f64(input.timeout), job.journal.clone());
    let options = InputOptions {
        span: job.span,
        scale: job.scale,
        still_rate: input.fps,
        timeout,
        reconnects: input.reconnects,
        journal,
    };
    let feed = Feed::open(&job.input, options)?;
    let clip = feed.clip.clone();
    budget::check(&job, &clip).with_context(|| format!("cannot separate {}", job.input))?;

    let grid =
        works_on_pictures(&clip, &job.settings).then(|| Grid::new(&clip.format, job.settings.scene.model_pixels));
    if job.settings.scene.sensitivity != 1.0 && (grid.is_none() || !job.settings.scene.noise_support) {
        job.journal
            .notice("sensitivity has no effect on the paper's support rule, which this run uses; set omega_supp");
    }
    let roi = job.roi.as_deref().map(|path| read_roi(path, &clip.format, &job)).transpose()?;
    let loaded = job.model.take().map(|saved| saved.into_model(&clip, &job.settings)).transpose();
    let loaded = loaded
        .with_context(|| format!("cannot use the model {}", job.model_file.clone().unwrap_or_default().display()))?;
    let mut sequences =
        Sequences::open(&staging, &job, &clip, job.settings.scene.guard * grid.map_or(1, |grid| grid.factor))?;
    let mut records = Records::new(&clip, &job.settings.events, staging.get(Role::Boxes), staging.get(Role::Plate))?;

    let mut run = Run { job: &job, feed, grid, progress, stopwatch: Stopwatch::default() };
    let Some((model, training_frames)) = run.first_model(loaded)? else { return nothing_to_do(&job) };
    let mut separator = Separator::new(model, &clip, &job.settings, job.freeze)?;
    run.preliminary_passes(&mut separator, &mut records)?;
    let pipe_closed = run.last_pass(&mut separator, roi.as_ref(), &mut sequences, &mut records)?;
    if records.report.frames == 0 {
        return nothing_to_do(&job);
    }
    run.stopwatch
        .time("write", || sequences.finish())
        .or_else(|error| if is_closed_pipe(&error) { Ok(()) } else { Err(error) })?;
    if let Some(staged) = staging.get(Role::Model) {
        staged.write_with(|out| SavedModel::new(separator.model, &clip, &job.settings)?.write(out))?;
    }

    let (recorded, entries, total_seconds) =
        (records.finish(staging.get(Role::Events))?, job.journal.entries(), start.elapsed().as_secs_f64());
    let report = Report {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        input: job.input.to_string(),
        width: clip.format.width,
        height: clip.format.height,
        fps: f64::from(clip.rate.0) / f64::from(clip.rate.1),
        training_frames,
        threads: rayon::current_num_threads(),
        interrupted: interrupt::requested() || pipe_closed,
        notices: entries.notices,
        damage: entries.damage,
        settings: serde_json::to_value(&job.settings)?,
        timings: Timings {
            total_seconds,
            ms_per_frame: 1e3 * total_seconds / recorded.frames as f64,
            stage_seconds: run.stopwatch.into_seconds(),
        },
        ..recorded
    };
    if let Some(staged) = staging.get(Role::Report) {
        staged.write_with(|out| Ok(writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?))?;
    }
    staging.commit()?;
    Ok(report)
}

fn nothing_to_do(job: &Job) -> Result<Report> {
    ensure!(interrupt::requested(), "no frame of {} lies between --start and --end", job.input);
    Ok(Report { interrupted: true, ..Report::default() })
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<std::io::Error>())
        .any(|cause| cause.kind() == ErrorKind::BrokenPipe)
}

/// White is watched. A picture of another size is stretched over the frame.
fn read_roi(path: &Path, format: &Format, job: &Job) -> Result<Bitmap> {
    let image = images::read_grey(path)?;
    let (width, height) = (image.width() as usize, image.height() as usize);
    if (width, height) != (format.width, format.height) && job.scale.is_none() {
        job.journal.notice(format!(
            "{} is {width}x{height}, and is stretched to the frames' {}x{}",
            path.display(),
            format.width,
            format.height
        ));
    }
    let nearest = |at: usize, from: usize, to: usize| ((2 * at + 1) * to / (2 * from)) as u32;
    let roi = Bitmap::from_fn(format.width, format.height, |x, y| {
        image[(nearest(x, format.width, width), nearest(y, format.height, height))][0] >= 128
    });
    if roi.count() == 0 {
        job.journal.notice(format!("{} has no white, so nothing is watched", path.display()));
    }
    Ok(roi)
}

struct Run<'a> {
    job: &'a Job,
    feed: Feed,
    /// Absent when the model works on an array's own values.
    grid: Option<Grid>,
    progress: &'a dyn Progress,
    stopwatch: Stopwatch,
}

impl Run<'_> {
    /// Sends up to `limit` frames through `work`, and its results to `write`.
    fn pass<B: Send>(
        &mut self,
        (phase, stage): (&str, &str),
        limit: usize,
        mut work: impl FnMut(Prepared) -> Result<B> + Send,
        mut write: impl FnMut(Vec<B>) -> Result<bool> + Send,
    ) -> Result<()> {
        let Self { feed, grid, progress, stopwatch, .. } = self;
        progress
            .begin(phase, [feed.clip.frames, (limit < usize::MAX).then_some(limit as u64)].into_iter().flatten().min());
        overlap(
            feed.is_live(),
            || {
                let frames = stopwatch.time("decode", || feed.next_batch(limit))?;
                Ok(stopwatch
                    .time("reduce", || frames.into_par_iter().map(|frame| Prepared::new(frame, *grid)).collect()))
            },
            |batch: Vec<Prepared>| stopwatch.time(stage, || batch.into_iter().map(&mut work).collect()),
            |batch| {
                progress.advance(batch.len() as u64);
                stopwatch.time("write", || write(batch))
            },
        )
    }

    /// The loaded model, or a trained one, with the number of its training frames. `None` if there are no frames.
    fn first_model(&mut self, loaded: Option<Model>) -> Result<Option<(Model, usize)>> {
        let (settings, clip) = (&self.job.settings, self.feed.clip.clone());
        let (offline, t_train) = (settings.tracker.offline, settings.tracker.t_train);
        if offline || loaded.is_none() {
            self.feed.remember(if offline { usize::MAX } else { t_train });
        }
        if let Some(model) = loaded {
            return Ok(Some((model, 0)));
        }
        let basis = read_basis(settings, self.grid.map_or(clip.format.samples(), |grid| grid.dim()))?;
        let (mut trainee, mut count) = (Trainee::new(&clip, self.grid, settings), 0);
        let add = |prepared| {
            trainee.add(&prepared);
            count += 1;
            Ok(())
        };
        self.pass(("reading", "train"), t_train, add, |_| Ok(true))?;
        if count == 0 {
            return Ok(None);
        }
        if count < t_train.min(SHORTEST_TRAINING) {
            self.job.journal.notice(format!(
                "the clip is too short to learn from: it has {count} of the {SHORTEST_TRAINING} frames that would do"
            ));
        }
        self.progress.begin("training", Some(0));
        let model = self.stopwatch.time("train", || trainee.train(&clip, settings, basis))?;
        self.feed.rewind(offline)?;
        Ok(Some((model, count)))
    }

    fn preliminary_passes(&mut self, separator: &mut Separator, records: &mut Records) -> Result<()> {
        for pass in 1..=separator.preliminary_passes {
            let (track, mut finish) = separator.stages(|_| false);
            let note_changes = |batch: Vec<Tracked>| {
                batch.into_iter().for_each(|tracked| records.add_change(&finish(tracked)));
                Ok(true)
            };
            self.pass((&format!("pass {pass}"), "track"), usize::MAX, track, note_changes)?;
            drop(finish);
            if !separator.rewind()? {
                records.report.changes.clear();
            }
            self.feed.rewind(pass < separator.preliminary_passes)?;
        }
        Ok(())
    }

    /// Returns whether it ended because the reader of an output went away.
    fn last_pass(
        &mut self,
        separator: &mut Separator,
        roi: Option<&Bitmap>,
        sequences: &mut Sequences,
        records: &mut Records,
    ) -> Result<bool> {
        let (always, for_plate) = (sequences.need_backgrounds(), self.job.destinations.plate.is_some());
        let (track, mut finish) = separator.stages(move |index| always || (for_plate && plate_samples(index)));
        let mut pipe_closed = false;
        let write = |batch: Vec<Tracked>| {
            let mut batch: Vec<_> = batch.into_iter().map(&mut finish).collect();
            if let Some(roi) = roi {
                batch.iter_mut().for_each(|separated| separated.confine_to(roi));
            }
            let (written, recorded) = rayon::join(
                || sequences.write(&batch),
                || batch.iter().try_for_each(|separated| records.add(separated)),
            );
            for result in [written, recorded] {
                match result {
                    Err(error) if is_closed_pipe(&error) => pipe_closed = true,
                    other => other?,
                }
            }
            Ok(!pipe_closed)
        };
        self.pass(("separating", "track"), usize::MAX, track, write)?;
        Ok(pipe_closed)
    }
}
