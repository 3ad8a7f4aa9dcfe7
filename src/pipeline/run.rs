//! One run, from its checks to its finished files.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use media::arrays::npy;
use media::recording::packet_buffer::PacketBuffer;
use media::{InputOptions, Journal, interrupt};
use picture::{Bitmap, Grid};
use rayon::prelude::*;
use subspace::Method;

use super::feed::Feed;
use super::lookahead::Cued;
use super::outputs::{Role, Staging, is_closed_pipe};
use super::records::Records;
use super::report::{Report, Timings};
use super::separated::Separated;
use super::separator::{
    ArrayTrainer, Needs, PictureTrainer, RivalTrainer, Separator, Trainer, uses_networks, works_on_pictures,
};
use super::sequences::Sequences;
use super::stages::{Stopwatch, overlap};
use super::{Job, Progress, SavedModel, Usage, budget, fitting, plate, quick, region};

/// With fewer frames than this, what is background cannot be told from what passes.
const SHORTEST_TRAINING: usize = 10;

/// Returns the report. It counts no frames, and nothing is written, if the run was interrupted before the first.
pub fn run(mut job: Job, progress: &dyn Progress) -> Result<Report> {
    let start = Instant::now();
    let staging = Staging::new(&job)?;
    let input = &job.settings.input;
    let (timeout, journal) = (Duration::from_secs_f64(input.timeout), job.journal.clone());
    let needs_footage = job.destinations.needs_footage();
    let options = InputOptions {
        span: job.span,
        scale: job.scale,
        rate: input.rate(),
        is_insecure: input.insecure,
        timeout,
        reconnects: input.reconnects,
        channel: job.channel,
        variable: job.variable.clone(),
        frame_size: job.frame_size,
        packet_buffer: (job.input.is_video() && (needs_footage || job.sound)).then(|| PacketBuffer::new(needs_footage)),
        heeds_interrupt: true,
        journal,
        ..InputOptions::default()
    };
    let mut feed = Feed::open(&job.input, options.clone())?;
    let clip = feed.clip.clone();
    job.settings.count_in_seconds(clip.fps());
    budget::check(&job, &clip)?;
    fitting::announce(&job, &clip);
    let estimated = fitting::estimate(&mut job, &clip, &options)?;

    let grid =
        works_on_pictures(&clip, &job.settings).then(|| Grid::new(&clip.format, job.settings.scene.model_pixels));
    let networks = uses_networks(&clip, &job.settings);
    if job.settings.scene.sensitivity != 1.0 && !networks {
        job.journal
            .notice("sensitivity has no effect on the paper's support rule, which this run uses; set omega_supp");
    }
    if job.plate.is_some() && !networks {
        bail!(Usage(
            "--from-plate needs pictures and the default support rule, and this run uses the paper's".to_owned()
        ));
    }
    let mut first_plate = job.plate.as_ref().map(|path| plate::read(path, &clip)).transpose()?;
    let roi = region::watched(&job, &clip)?;
    resume(&staging, &mut feed)?;
    staging.publish_growing()?;
    let mut saved = job.model.take();
    let mut sequences = Sequences::open(&staging, &job, &clip, &options)?;
    let mut records = Records::new(&job, &staging, &clip, &options)?;

    let mut outputs =
        Outputs { roi: roi.as_ref(), staging: &staging, sequences: &mut sequences, records: &mut records, failures: 0 };
    let mut run = Run { job: &job, feed, progress, stopwatch: Stopwatch::default() };
    let mut training_frames = 0;
    let pipe_closed = loop {
        let (clip, is_first) = (run.feed.clip.clone(), outputs.records.report.frames == 0);
        let saved = saved.take();
        let outcome = match grid {
            _ if job.settings.tracker.method != Method::ReProCs => {
                run.separate(RivalTrainer::new(&job, &clip, grid), saved, &mut outputs)?
            }
            Some(grid) => {
                let needs = outputs.sequences.needs();
                let trainer = PictureTrainer::new(&job, &clip, grid, (roi.as_ref(), first_plate.take()), needs)?;
                run.separate(trainer, saved, &mut outputs)?
            }
            None => run.separate(ArrayTrainer::new(&job, &clip, &options)?, saved, &mut outputs)?,
        };
        training_frames = if is_first { outcome.training_frames } else { training_frames };
        outputs.sequences.take_sound(None)?;
        outputs.records.end_camera()?;
        let Some(feed) = run.feed.next_camera()?.filter(|_| !outcome.pipe_closed) else { break outcome.pipe_closed };
        let to = &job.destinations;
        if [&job.model_file, &job.plate, &to.model, &to.basis, &to.plate].into_iter().any(Option::is_some) {
            job.journal.notice("a loaded model, a saved one, the basis and the plate are those of the first camera");
        }
        outputs.records.begin_camera(&feed.clip)?;
        run.feed = feed;
        if outputs.records.report.frames == 0 {
            resume(&staging, &mut run.feed)?;
        }
    };
    if records.report.frames == 0 {
        return nothing_to_do(&job);
    }
    run.stopwatch
        .time("write", || sequences.finish())
        .or_else(|error| if is_closed_pipe(&error) { Ok(()) } else { Err(error) })?;

    if grid.is_none() {
        fitting::check(&job, &records.report, training_frames);
    }
    let (recorded, entries, total_seconds) =
        (records.finish(interrupt::requested() || pipe_closed)?, job.journal.entries(), start.elapsed().as_secs_f64());
    let report = Report {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        input: job.input.to_string(),
        width: clip.format.width,
        height: clip.format.height,
        fps: clip.fps(),
        fps_is_guessed: options.is_rate_guessed.load(Ordering::Relaxed),
        training_frames,
        networks,
        threads: rayon::current_num_threads(),
        interrupted: interrupt::requested() || pipe_closed,
        notices: [entries.warnings, entries.notices].concat(),
        estimated,
        damage: entries.damage,
        settings: serde_json::to_value(&job.settings)?,
        timings: Timings {
            total_seconds,
            ms_per_frame: 1e3 * total_seconds / recorded.frames as f64,
            stage_seconds: run.stopwatch.into_seconds(),
        },
        ..recorded
    };
    staging.attempt(Role::Report, |staged| {
        staged.write_with(|out| Ok(writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?))
    })?;
    staging.commit(report.interrupted, &job.journal)?;
    Ok(report)
}

/// With `--start`, tells the outputs at which frame they begin, unless that lies beyond this camera.
fn resume(staging: &Staging, feed: &mut Feed) -> Result<()> {
    let first = feed.options.span.start.map_or(Ok(None), |_| feed.first_number())?;
    first.map_or(Ok(()), |number| staging.resume_at(number))
}

fn nothing_to_do(job: &Job) -> Result<Report> {
    ensure!(interrupt::requested(), "no frame of {} lies between --start and --end", job.input);
    Ok(Report { interrupted: true, ..Report::default() })
}

/// Where a run's results go.
struct Outputs<'a, 'staging> {
    roi: Option<&'a Bitmap>,
    staging: &'staging Staging,
    sequences: &'a mut Sequences<'staging>,
    records: &'a mut Records<'staging>,
    /// How many outputs had failed when the user was last told.
    failures: usize,
}

#[derive(Default)]
struct RunOutcome {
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
    fn separate<T: Trainer>(
        &mut self,
        trainer: T,
        saved: Option<SavedModel>,
        outputs: &mut Outputs,
    ) -> Result<RunOutcome> {
        let (frames_before, changes_before) = (outputs.records.report.frames, outputs.records.report.changes.len());
        let prepare = trainer.preparation();
        let Some((mut separator, training_frames)) = self.first_model(trainer, saved)? else {
            return Ok(RunOutcome::default());
        };
        if !self.job.settings.input.at_once {
            self.feed.look_for_cuts();
        }
        if self.job.quick {
            let Self { job, feed, progress, stopwatch } = self;
            stopwatch.time("keys", || {
                quick::plan(job, &feed.clip, &feed.options, separator.scout(), training_frames, *progress)
            })?;
        }
        let passes = separator.preliminary_passes();
        for pass in 1..=passes {
            let note_changes = |batch: Vec<Separated>| {
                batch.iter().for_each(|separated| outputs.records.add_change(separated));
                Ok(true)
            };
            self.track(&format!("pass {pass}"), prepare, &mut separator, |_| Needs::default(), note_changes)?;
            if !separator.rewind()? {
                outputs.records.report.changes.truncate(changes_before);
            }
            self.feed.rewind(pass < passes)?;
        }

        let always = outputs.sequences.needs();
        let has_plate = self.job.destinations.plate.is_some();
        let mut model_is_due = self.model_refreshes(outputs.staging);
        let needs =
            move |index| Needs { plate: has_plate && plate::is_offered(index), model: model_is_due(index), ..always };
        let (mut pipe_closed, journal) = (false, &self.job.journal);
        self.track("separating", prepare, &mut separator, needs, |batch| {
            pipe_closed = !outputs.write(batch)?;
            Ok(!pipe_closed && outputs.are_any_left(journal))
        })?;
        if frames_before == 0 && outputs.records.report.frames > 0 {
            outputs.staging.attempt(Role::Basis, |staged| {
                let directions = separator.directions()?;
                let rows = directions.columns().into_iter().map(|entry| entry.to_vec());
                npy::write_rows(staged.create()?, directions.nrows(), rows).with_context(|| staged.trouble())
            })?;
            outputs.staging.attempt(Role::Model, |staged| staged.write_with(|out| separator.save()?.write(out)))?;
        }
        Ok(RunOutcome { training_frames, pipe_closed })
    }

    /// Tells for each frame's index whether a live run saves its model there. Both the clock and the footage count.
    fn model_refreshes(&self, staging: &Staging) -> impl FnMut(u64) -> bool + Send + use<> {
        let seconds = self.job.settings.output.model_interval;
        let is_on =
            staging.is_live && seconds > 0.0 && staging.get(Role::Model).is_some_and(|staged| !staged.is_stream());
        let frames = ((seconds * self.feed.clip.fps()) as u64).max(50);
        let mut last = (Instant::now(), 0);
        move |index| {
            let is_due = is_on && (last.0.elapsed().as_secs_f64() >= seconds || index - last.1 >= frames);
            last = if is_due { (Instant::now(), index) } else { last };
            is_due
        }
    }

    /// The loaded model, or a trained one, with the number of its training frames. `None` if there are no frames.
    fn first_model<T: Trainer>(
        &mut self,
        mut trainer: T,
        saved: Option<SavedModel>,
    ) -> Result<Option<(T::Separator, usize)>> {
        let (offline, t_train) = (self.job.settings.tracker.offline, trainer.frames_wanted());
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
            count += 1;
            trainer.add(input)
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
        self.stopwatch.time("decode", || trainer.look_ahead(|frames| self.feed.glimpses(frames)))?;
        let separator = self.stopwatch.time("train", || trainer.train())?;
        self.feed.rewind(offline)?;
        Ok(Some((separator, count)))
    }

    /// Sends every frame through both stages of `separator`. `needs` is asked about each frame's index.
    fn track<S: Separator>(
        &mut self,
        phase: &str,
        prepare: impl Fn(Cued) -> S::Input + Copy + Send + Sync,
        separator: &mut S,
        needs: impl FnMut(u64) -> Needs + Send,
        mut write: impl FnMut(Vec<Separated>) -> Result<bool> + Send,
    ) -> Result<()> {
        let (mut track, mut finish) = separator.stages();
        let mut all_needs = (0..).map(needs);
        let work = move |input| {
            let needs = all_needs.next().unwrap_or_default();
            Ok((track(input, needs)?, needs))
        };
        self.pass((phase, "track"), usize::MAX, prepare, work, |batch| {
            write(batch.into_iter().map(|(tracked, needs)| finish(tracked, needs)).collect::<Result<_>>()?)
        })
    }

    /// Sends up to `limit` frames through `prepare` and `work`, and the results to `write`.
    fn pass<A: Send, B: Send>(
        &mut self,
        (phase, stage): (&str, &str),
        limit: usize,
        prepare: impl Fn(Cued) -> A + Copy + Send + Sync,
        mut work: impl FnMut(A) -> Result<B> + Send,
        mut write: impl FnMut(Vec<B>) -> Result<bool> + Send,
    ) -> Result<()> {
        let Self { feed, progress, stopwatch, .. } = self;
        progress
            .begin(phase, [feed.clip.frames, (limit < usize::MAX).then_some(limit as u64)].into_iter().flatten().min());
        overlap(
            feed.is_live(),
            || stopwatch.time("decode", || feed.next_batch(limit)),
            |frames| stopwatch.time("reduce", || frames.into_par_iter().map(prepare).collect()),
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
        if !batch.is_empty() {
            self.staging.note_frames();
        }
        for model in batch.iter_mut().filter_map(|separated| separated.model.take()) {
            self.staging.attempt(Role::Model, |staged| {
                staged.write_with(|out| (*model)?.write(out)).and_then(|()| staged.publish())
            })?;
        }
        if let Some(roi) = self.roi {
            batch.iter_mut().for_each(|separated| separated.confine_to(roi));
        }
        // Before the clips let go of it.
        batch.last().map_or(Ok(()), |last| self.sequences.take_sound(Some(last.frame.number)))?;
        let (written, recorded) = rayon::join(
            || self.sequences.write(&batch),
            || batch.iter().try_for_each(|separated| self.records.add(separated, self.roi)),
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

    /// Tells of outputs that have just failed, and returns whether any has not.
    fn are_any_left(&mut self, journal: &Journal) -> bool {
        let failures = self.staging.failures();
        let are_any_left = failures.len() < self.staging.outputs.len();
        if std::mem::replace(&mut self.failures, failures.len()) < failures.len() && are_any_left {
            journal.warning(format!("{}; the other outputs go on", failures.join("; ")));
        }
        are_any_left
    }
}
