//! One method on one synthetic problem.

use std::io::Cursor;
use std::time::Instant;

use anyhow::Result;
use ndarray::{Array1, Array2, ArrayView1, aview1, s};
use serde::Serialize;
use subspace::altproj::altproj;
use subspace::linalg::subspace_error;
use subspace::offline::Passes;
use subspace::pcp::pcp;
use subspace::rivals::{Grasta, Orpca};
use subspace::rpca_gd::rpca_gd;
use subspace::{Settings, Tracker};

use super::synth::{CHANGE_TIMES, Problem, RANK, Support, TRAINING_FRAMES, Truth};

/// The paper's alpha: it samples the errors, and runs the batch methods, at the last frame but one of each window.
const WINDOW: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    Online,
    OfflineOnePass,
    Offline,
    Grasta,
    Orpca,
    Pcp,
    AltProj,
    RpcaGd,
}

impl Method {
    pub const RIVALS: [Self; 5] = [Self::Pcp, Self::RpcaGd, Self::AltProj, Self::Grasta, Self::Orpca];

    pub fn name(self) -> &'static str {
        match self {
            Self::Online => "s-ReProCS",
            Self::OfflineOnePass => "offline, 1 pass",
            Self::Offline => "offline",
            Self::Grasta => "GRASTA",
            Self::Orpca => "ORPCA",
            Self::Pcp => "PCP",
            Self::AltProj => "AltProj",
            Self::RpcaGd => "RPCA-GD",
        }
    }
}

#[derive(Clone, Copy, Serialize)]
pub struct Measurement {
    pub frame: usize,
    pub subspace_error: f64,
    /// `|l^ - l|^2 / |l|^2`.
    pub low_rank_error: f64,
}

/// How the online tracker did at what its theorem promises.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Checks {
    pub frames_with_wrong_support: usize,
    pub missed_changes: usize,
    pub false_detections: usize,
    pub longest_delay: usize,
}

pub struct Trial {
    pub method: Method,
    /// The subspace error of every frame after training. Empty for batch methods, which have only the samples.
    pub errors: Vec<f64>,
    pub samples: Vec<Measurement>,
    pub seconds: f64,
    pub checks: Option<Checks>,
    /// The last estimate and truth that were compared, since a tracker's seldom change.
    cached: Option<(Array2<f64>, usize, f64)>,
}

impl Trial {
    fn new(method: Method, seconds: f64) -> Self {
        Self { method, errors: Vec::new(), samples: Vec::new(), seconds, checks: None, cached: None }
    }

    fn time<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.seconds += start.elapsed().as_secs_f64();
        result
    }

    fn record(
        &mut self,
        problem: &Problem,
        t: usize,
        basis: ndarray::ArrayView2<f64>,
        low_rank: ArrayView1<f64>,
        truth: &Truth,
    ) -> Result<()> {
        if t <= TRAINING_FRAMES {
            return Ok(());
        }
        let error = match &self.cached {
            Some((estimate, changes, error)) if *changes == Problem::changes_by(t) && *estimate == basis => *error,
            _ => {
                let error = subspace_error(&basis.to_owned(), problem.basis(t))?;
                self.cached.insert((basis.to_owned(), Problem::changes_by(t), error)).2
            }
        };
        self.errors.push(error);
        if is_sampled(t) {
            let low_rank_error = (&low_rank - &truth.low_rank).pow2().sum() / truth.low_rank.pow2().sum();
            self.samples.push(Measurement { frame: t, subspace_error: error, low_rank_error });
        }
        Ok(())
    }
}

fn is_sampled(t: usize) -> bool {
    t > TRAINING_FRAMES && (t + 1).is_multiple_of(WINDOW)
}

/// s-ReProCS online, after one offline pass, and after all of them.
pub fn reprocs(problem: &Problem, settings: &Settings) -> Result<Vec<Trial>> {
    let mut settings = settings.clone();
    settings.offline = true;
    let training = problem.observed(settings.t_train.min(problem.frames));
    let mut trial = Trial::new(Method::Online, 0.0);
    let mut tracker = trial.time(|| Tracker::fit(&training.view(), training.nrows(), &settings, Default::default()))?;
    let mut passes = Passes::new(&settings, || Ok(Cursor::new(Vec::new())))?;
    let (mut trials, mut checks, mut detections) = (Vec::new(), Checks::default(), Vec::new());

    for pass in 0..=settings.offline_passes {
        let reported = pass <= 1 || pass == settings.offline_passes;
        for t in 1..=problem.frames {
            let truth = problem.frame(t);
            let frame = truth.observed().to_vec();
            let change =
                trial.time(|| tracker.check(&frame).and_then(|observed| passes.advance(&mut tracker, &observed)))?;
            detections.extend(change.map(|_| t));
            if reported {
                let step = trial.time(|| tracker.latest_step(&frame, change));
                trial.record(problem, t, tracker.basis().t(), aview1(&step.low_rank), &truth)?;
                let exact =
                    step.sparse.iter().zip(&truth.sparse).all(|(found, wanted)| (*found == 0.0) == (*wanted == 0.0));
                checks.frames_with_wrong_support += usize::from(pass == 0 && t > TRAINING_FRAMES && !exact);
            }
        }
        trial.time(|| passes.rewind(&tracker))?;
        if reported {
            let next = if pass == 0 && settings.offline_passes > 1 { Method::OfflineOnePass } else { Method::Offline };
            let seconds = trial.seconds;
            trials.push(std::mem::replace(&mut trial, Trial::new(next, seconds)));
        }
    }
    for change in CHANGE_TIMES.into_iter().filter(|&change| change + 2 * settings.alpha <= problem.frames) {
        let delay = detections
            .iter()
            .filter_map(|detected| detected.checked_sub(change))
            .find(|&delay| delay <= 2 * settings.alpha);
        checks.missed_changes += usize::from(delay.is_none());
        checks.longest_delay = checks.longest_delay.max(delay.unwrap_or(0));
    }
    let mut causes: Vec<usize> =
        detections.iter().map(|&t| Problem::changes_by(t)).filter(|&changes| changes > 0).collect();
    causes.dedup();
    checks.false_detections = detections.len() - causes.len();
    trials[0].checks = Some(checks);
    Ok(trials)
}

/// A comparison method, with the parameters that the paper gives it.
pub fn rival(problem: &Problem, method: Method) -> Result<Trial> {
    let mut trial = Trial::new(method, 0.0);
    let lambda = (problem.n as f64).sqrt().recip();
    if matches!(method, Method::Grasta | Method::Orpca) {
        let mut grasta = Grasta::new(RANK, problem.n);
        // Feng, Xu and Yan give both weights as 1/sqrt(n).
        let mut orpca = Orpca::new(RANK, problem.n, (lambda, lambda));
        for t in 1..=problem.frames {
            let truth = problem.frame(t);
            let frame = truth.observed();
            let (low_rank, basis) = match method {
                Method::Grasta => (trial.time(|| grasta.step(frame.view())), grasta.basis.clone()),
                _ => (trial.time(|| orpca.step(frame.view()))?, orpca.basis()),
            };
            trial.record(problem, t, basis.view(), low_rank.view(), &truth)?;
        }
        return Ok(trial);
    }
    let frames = problem.observed(problem.frames);
    // The most that any row or column holds. A random support needs room above its mean of 0.2.
    let outlier_fraction = if problem.support == Support::Bernoulli { 0.25 } else { 0.2 };
    for t in (1..=problem.frames).filter(|&t| is_sampled(t)) {
        let (so_far, rank) = (frames.slice(s![..t, ..]), RANK + Problem::changes_by(t));
        let found = trial.time(|| match method {
            // The paper says 1/sqrt(n). Once there are more frames than n, PCP's own rule is this.
            Method::Pcp => pcp(so_far, rank, (problem.n.max(t) as f64).sqrt().recip()),
            Method::AltProj => altproj(so_far, rank),
            _ => rpca_gd(so_far, rank, outlier_fraction, 60),
        })?;
        let last: Array1<f64> = (&found.scores.column(t - 1) * &found.values).dot(&found.directions);
        trial.record(problem, t, found.directions.view(), last.view(), &problem.frame(t))?;
    }
    trial.errors.clear();
    Ok(trial)
}
