//! The paper's synthetic experiment: trials, averaged, beside the published figures.

use anyhow::Result;
use rayon::prelude::*;
use serde::Serialize;
use subspace::Settings;

use super::synth::{Problem, Support};
use super::trial::{self, Checks, Measurement, Method, Trial};
use super::{published, tables};
use crate::pipeline::Progress;

/// The comparison methods need no more to show their nature, and the batch ones are slow.
const LARGEST_FOR_RIVALS: usize = 500;

pub struct Plan {
    /// Each a dimension and a kind of support.
    pub cases: Vec<(usize, Support)>,
    pub frames: usize,
    pub first_seed: u64,
    pub trials: u64,
    pub rival_trials: u64,
    pub settings: Settings,
}

#[derive(Serialize)]
pub struct MethodRow {
    pub n: usize,
    pub support: Support,
    pub method: Method,
    pub trials: usize,
    /// The mean subspace error over all frames after training. Batch methods have none.
    pub error: Option<f64>,
    /// The same, sampled once a window as in the paper.
    pub sampled_error: f64,
    pub paper_error: Option<f64>,
    pub ms_per_frame: f64,
    pub paper_ms_per_frame: Option<f64>,
    pub checks: Option<Checks>,
    pub samples: Vec<Measurement>,
}

impl MethodRow {
    pub fn case(&self) -> String {
        format!("n = {}{}", self.n, if self.support == Support::Bernoulli { ", Bernoulli" } else { "" })
    }
}

pub fn run(plan: &Plan, progress: &dyn Progress) -> Result<Vec<MethodRow>> {
    let mut rows = Vec::new();
    for &(n, support) in &plan.cases {
        let rivals = Method::RIVALS.into_iter().filter(|_| n <= LARGEST_FOR_RIVALS);
        let rivals = rivals.flat_map(|method| (0..plan.rival_trials).map(move |index| (Some(method), index)));
        let tasks: Vec<(Option<Method>, u64)> = rivals.chain((0..plan.trials).map(|index| (None, index))).collect();
        progress.begin(&format!("n = {n}"), Some((tasks.len() * plan.frames) as u64));
        let run_task = |&(rival, index): &(Option<Method>, u64)| {
            let problem = Problem::new(n, support, plan.first_seed.wrapping_add(index), plan.frames);
            let trials = alone(|| match rival {
                Some(method) => trial::rival(&problem, method).map(|trial| vec![trial]),
                None => trial::reprocs(&problem, &plan.settings),
            });
            progress.advance(plan.frames as u64);
            trials
        };
        let trials: Vec<Trial> =
            tasks.par_iter().with_max_len(1).map(run_task).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
        for method in [Method::Online, Method::OfflineOnePass, Method::Offline]
            .into_iter()
            .chain(Method::RIVALS.into_iter().rev())
        {
            let own: Vec<&Trial> = trials.iter().filter(|trial| trial.method == method).collect();
            rows.extend((!own.is_empty()).then(|| average(n, support, &own, plan.frames)));
        }
    }
    Ok(rows)
}

/// Runs `work` on one thread that takes no other task meanwhile, so that its time is its own.
fn alone<R: Send>(work: impl FnOnce() -> Result<R> + Send) -> Result<R> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    std::thread::scope(|scope| scope.spawn(|| pool.install(work)).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

fn average(n: usize, support: Support, trials: &[&Trial], frames: usize) -> MethodRow {
    let (method, published) = (trials[0].method, published::figures(n, support, trials[0].method));
    let sample = |(index, first): (usize, &Measurement)| Measurement {
        frame: first.frame,
        subspace_error: mean(trials.iter().map(|trial| trial.samples[index].subspace_error)),
        low_rank_error: mean(trials.iter().map(|trial| trial.samples[index].low_rank_error)),
    };
    let samples: Vec<Measurement> = trials[0].samples.iter().enumerate().map(sample).collect();
    MethodRow {
        n,
        support,
        method,
        trials: trials.len(),
        error: (!trials[0].errors.is_empty())
            .then(|| mean(trials.iter().flat_map(|trial| trial.errors.iter().copied()))),
        sampled_error: mean(samples.iter().map(|sample| sample.subspace_error)),
        paper_error: published.map(|figures| figures.0),
        ms_per_frame: mean(trials.iter().map(|trial| 1e3 * trial.seconds / frames as f64)),
        paper_ms_per_frame: published.map(|figures| figures.1),
        checks: trials.iter().filter_map(|trial| trial.checks).reduce(|a, b| Checks {
            frames_with_wrong_support: a.frames_with_wrong_support + b.frames_with_wrong_support,
            missed_changes: a.missed_changes + b.missed_changes,
            false_detections: a.false_detections + b.false_detections,
            longest_delay: a.longest_delay.max(b.longest_delay),
        }),
        samples,
    }
}

pub fn table(rows: &[MethodRow]) -> String {
    let error = |value: Option<f64>| {
        value.map_or("-".to_owned(), |value| if value < 0.01 { format!("{value:.2e}") } else { format!("{value:.3}") })
    };
    let time = |value: Option<f64>| value.map_or("-".to_owned(), |value| format!("{value:.3}"));
    let mut out = String::new();
    for case in rows.chunk_by(|a, b| a.case() == b.case()) {
        let header = [&case[0].case(), "trials", "error", "sampled", "paper", "ms/frame", "paper ms"]
            .map(str::to_owned)
            .to_vec();
        let lines = case.iter().map(|row| {
            let errors = [row.error, Some(row.sampled_error), row.paper_error].map(error);
            let times = [Some(row.ms_per_frame), row.paper_ms_per_frame].map(time);
            [format!("  {}", row.method.name()), row.trials.to_string()]
                .into_iter()
                .chain(errors)
                .chain(times)
                .collect()
        });
        out += &tables::aligned(&[header].into_iter().chain(lines).collect::<Vec<_>>());
        if let Some(Checks { frames_with_wrong_support, missed_changes, false_detections, longest_delay }) =
            case[0].checks
        {
            out += &format!(
                "  frames with a wrong support: {frames_with_wrong_support}; changes missed: {missed_changes}; \
                 false detections: {false_detections}; longest delay: {longest_delay} frames\n"
            );
        }
        out += "\n";
    }
    out + "error: mean subspace error over all frames after training. sampled: once a window, as in the paper.\n\
           Times are on one thread; the paper's are from other hardware.\n"
}
