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
use super::separated::Separated;
use super::separator::{ArrayTrainer, Needs, PictureTrainer, Separator, Trainer, works_on_pictures};
use super::stages::{Stopwatch, overlap};
use super::{Job, Progress, SavedModel, budget};
use crate::media::staging::Staged;
use crate::media::{Frame, InputOptions, images, interrupt};
use crate::picture::{Bitmap, Format, Grid};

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
    let saved = job.model.take();
    let mut sequences =
        Sequences::open(&staging, &job, &clip, job.settings.scene.guard * grid.map_or(1, |grid| grid.factor))?;
    let mut records = Records::new(&clip, &job.settings.events, staging.get(Role::Boxes), staging.get(Role::Plate))?;

    let outputs = Outputs { roi, sequences: &mut sequences, records: &mut records, model: staging.get(Role::Model) };
    let mut run = Run { job: &job, feed, progress, stopwatch: Stopwatch::default() };
    let Outcome { training_frames, pipe_closed } = match grid {
        Some(grid) => run.separate(PictureTrainer::new(&job, &clip, grid)?, saved, outputs)?,
        None => run.separate(ArrayTrainer::new(&job, &clip)?, saved, outputs)?,
    };
    if records.report.frames == 0 {
        return nothing_to_do(&job);
    }
    run.stopwatch
        .time("write", || sequences.finish())
        .or_else(|error| if is_closed_pipe(&error) { Ok(()) } else { Err(error) })?;

    let (recorded, entries, total_seconds) =
        (records.finish(staging.get(Role::Events))?, job.journal.entries(), start.elapsed().as_secs_f64());
    let report = Report {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        input: job.input.to_string(),
        width: clip.format.width,
        height: clip.format.height,
        fps: clip.fps(),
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

/// Where a run's results go.
struct Outputs<'a, 'staging> {
    roi: Option<Bitmap>,
    sequences: &'a mut Sequences<'staging>,
    records: &'a mut Records<'staging>,
    model: Option<&'a Staged>,
}

#[derive(Default)]
struct Outcome {
    training_frames: usize,
    /// Whether the run ended because the reader of an output went away.
    pipe_closed: bool,
}

struct Run<'a> {
    job: &'a Job,
    feed: Feed,
    progress: &'a dyn Progress,
    stopwatch: Stopwatch,
}

impl Run<'_> {
    /// Trains or loads a model, and sends every frame through it.
    fn separate<T: Trainer>(&mut self, trainer: T, saved: Option<SavedModel>, mut outputs: Outputs) -> Result<Outcome> {
        let prepare = trainer.preparation();
        let Some((mut separator, training_frames)) = self.first_model(trainer, saved)? else {
            return Ok(Outcome::default());
        };
        let passes = separator.preliminary_passes();
        for pass in 1..=passes {
            let note_changes = |batch: Vec<Separated>| {
                batch.iter().for_each(|separated| outputs.records.add_change(separated));
                Ok(true)
            };
            self.track(&format!("pass {pass}"), prepare, &mut separator, |_| Needs::default(), note_changes)?;
            if !separator.rewind()? {
                outputs.records.report.changes.clear();
            }
            self.feed.rewind(pass < passes)?;
        }

        let always = outputs.sequences.needs();
        let has_plate = self.job.destinations.plate.is_some();
        let needs = |index| Needs { background: always.background || (has_plate && plate_samples(index)), ..always };
        let mut pipe_closed = false;
        self.track("separating", prepare, &mut separator, needs, |batch| {
            pipe_closed = !outputs.write(batch)?;
            Ok(!pipe_closed)
        })?;
        if let Some(staged) = outputs.model.filter(|_| outputs.records.report.frames > 0) {
            staged.write_with(|out| separator.save()?.write(out))?;
        }
        Ok(Outcome { training_frames, pipe_closed })
    }

    /// The loaded model, or a trained one, with the number of its training frames. `None` if there are no frames.
    fn first_model<T: Trainer>(
        &mut self,
        mut trainer: T,
        saved: Option<SavedModel>,
    ) -> Result<Option<(T::Separator, usize)>> {
        let crate::Settings { offline, t_train, .. } = self.job.settings.tracker;
        if offline || saved.is_none() {
            self.feed.remember(if offline { usize::MAX } else { t_train });
        }
        if let Some(saved) = saved {
            let name = self.job.model_file.clone().unwrap_or_default();
            let separator = trainer.load(saved).with_context(|| format!("cannot use the model {}", name.display()))?;
            return Ok(Some((separator, 0)));
        }
        let prepare = trainer.preparation();
        let mut count = 0;
        let add = |input| {
            trainer.add(input);
            count += 1;
            Ok(())
        };
        self.pass(("reading", "train"), t_train, prepare, add, |_| Ok(true))?;
        if count == 0 {
            return Ok(None);
        }
        if count < t_train.min(SHORTEST_TRAINING) {
            self.job.journal.notice(format!(
                "the clip is too short to learn from: it has {count} of the {SHORTEST_TRAINING} frames that would do"
            ));
        }
        self.progress.begin("training", Some(0));
        let separator = self.stopwatch.time("train", || trainer.train())?;
        self.feed.rewind(offline)?;
        Ok(Some((separator, count)))
    }

    /// Sends every frame through both stages of `separator`. `needs` is asked about each frame's index.
    fn track<S: Separator>(
        &mut self,
        phase: &str,
        prepare: impl Fn(Frame) -> S::Input + Copy + Send + Sync,
        separator: &mut S,
        needs: impl Fn(u64) -> Needs + Send,
        mut write: impl FnMut(Vec<Separated>) -> Result<bool> + Send,
    ) -> Result<()> {
        let (mut track, mut finish) = separator.stages();
        let mut all_needs = (0..).map(needs);
        let work = move |input| {
            let needs = all_needs.next().unwrap_or_default();
            Ok((track(input, needs)?, needs))
        };
        self.pass((phase, "track"), usize::MAX, prepare, work, |batch| {
            write(batch.into_iter().map(|(tracked, needs)| finish(tracked, needs)).collect())
        })
    }

    /// Sends up to `limit` frames through `prepare` and `work`, and the results to `write`.
    fn pass<A: Send, B: Send>(
        &mut self,
        (phase, stage): (&str, &str),
        limit: usize,
        prepare: impl Fn(Frame) -> A + Copy + Send + Sync,
        mut work: impl FnMut(A) -> Result<B> + Send,
        mut write: impl FnMut(Vec<B>) -> Result<bool> + Send,
    ) -> Result<()> {
        let Self { feed, progress, stopwatch, .. } = self;
        progress
            .begin(phase, [feed.clip.frames, (limit < usize::MAX).then_some(limit as u64)].into_iter().flatten().min());
        overlap(
            feed.is_live(),
            || {
                let frames = stopwatch.time("decode", || feed.next_batch(limit))?;
                Ok(stopwatch.time("reduce", || frames.into_par_iter().map(prepare).collect()))
            },
            |batch: Vec<A>| stopwatch.time(stage, || batch.into_iter().map(&mut work).collect()),
            |batch| {
                progress.advance(batch.len() as u64);
                stopwatch.time("write", || write(batch))
            },
        )
    }
}

impl Outputs<'_, '_> {
    /// Returns false if the reader of an output went away.
    fn write(&mut self, mut batch: Vec<Separated>) -> Result<bool> {
        if let Some(roi) = &self.roi {
            batch.iter_mut().for_each(|separated| separated.confine_to(roi));
        }
        let (written, recorded) = rayon::join(
            || self.sequences.write(&batch),
            || batch.iter().try_for_each(|separated| self.records.add(separated)),
        );
        let mut is_wanted = true;
        for result in [written, recorded] {
            match result {
                Err(error) if is_closed_pipe(&error) => is_wanted = false,
                other => other?,
            }
        }
        Ok(is_wanted)
    }
}
