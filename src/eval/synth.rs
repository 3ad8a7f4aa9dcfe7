//! The paper's synthetic data: a subspace that turns twice, and outliers that pace or fall at random.

use std::path::Path;

use anyhow::{Context, Result};
use media::arrays::npy;
use media::staging::{Wanted, commit_all, stage_all};
use ndarray::{Array1, Array2, s};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::Serialize;
use subspace::linalg::{orthonormalise, rows_of};

pub const RANK: usize = 5;
pub const TRAINING_FRAMES: usize = 500;
pub const FRAMES: usize = 8000;
/// t_j: the first frame of each new subspace, counted from 1.
pub const CHANGE_TIMES: [usize; 2] = [1000, 4300];
const ANGLES_IN_DEGREES: [f64; 2] = [30.0, 30.3];
/// The square root of the condition number f.
const SPREAD: f64 = 4.0;
/// tau: the frames that the object takes to go one way.
const SWEEP: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Support {
    MovingObject,
    Bernoulli,
}

#[derive(Serialize)]
pub struct Problem {
    pub n: usize,
    pub support: Support,
    pub seed: u64,
    pub frames: usize,
    /// P_0, P_1 and P_2, one direction a row.
    #[serde(skip)]
    bases: Vec<Array2<f64>>,
}

pub struct Truth {
    pub low_rank: Array1<f64>,
    pub sparse: Array1<f64>,
}

impl Truth {
    pub fn observed(&self) -> Array1<f64> {
        &self.low_rank + &self.sparse
    }
}

impl Problem {
    pub fn new(n: usize, support: Support, seed: u64, frames: usize) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let gaussian = Array2::<f64>::from_shape_simple_fn((RANK + 2, n), || rng.sample(StandardNormal));
        let q = orthonormalise(&rows_of(&gaussian), n).0;
        let mut bases = vec![q.slice(s![..RANK, ..]).to_owned()];
        for (j, angle) in ANGLES_IN_DEGREES.map(f64::to_radians).into_iter().enumerate() {
            let mut next = bases[j].clone();
            next.row_mut(RANK - 1).assign(&(&bases[j].row(RANK - 1) * angle.cos() + &q.row(RANK + j) * angle.sin()));
            bases.push(next);
        }
        Self { n, support, seed, frames, bases }
    }

    /// How many changes there have been by frame `t`.
    pub fn changes_by(t: usize) -> usize {
        CHANGE_TIMES.iter().filter(|&&change| change <= t).count()
    }

    pub fn basis(&self, t: usize) -> &Array2<f64> {
        &self.bases[Self::changes_by(t)]
    }

    /// Frame `t`, counted from 1. Each has a random stream of its own, so frames can be made in any order.
    pub fn frame(&self, t: usize) -> Truth {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        rng.set_stream(t as u64);
        let coefficients =
            Array1::from_shape_fn(RANK, |k| rng.random_range(-1.0..1.0) * if k < RANK - 2 { SPREAD } else { 1.0 });
        let training = t <= TRAINING_FRAMES;
        let support: Vec<usize> = match self.support {
            Support::Bernoulli => (0..self.n).filter(|_| rng.random_bool(if training { 0.02 } else { 0.2 })).collect(),
            Support::MovingObject => {
                // s, and beta = c_0 tau. In training the object's path is longer than the frame, and wraps around.
                let (length, pause, phase) =
                    if training { (self.n / 20, 2, t - 1) } else { (self.n / 10, 20, t - 1 - TRAINING_FRAMES) };
                let phase = phase % (2 * SWEEP);
                let place = phase.min(2 * SWEEP - 1 - phase) / pause;
                (place * length..(place + 1) * length).map(|i| i % self.n).collect()
            }
        };
        let mut sparse = Array1::zeros(self.n);
        support.into_iter().for_each(|i| sparse[i] = rng.random_range(10.0..25.0));
        Truth { low_rank: coefficients.dot(self.basis(t)), sparse }
    }

    /// The first `count` frames as observed, one a row.
    pub fn observed(&self, count: usize) -> Array2<f64> {
        let mut frames = Array2::zeros((count, self.n));
        frames.rows_mut().into_iter().zip(1..).for_each(|(mut row, t)| row.assign(&self.frame(t).observed()));
        frames
    }

    /// Writes the data and its ground truth into `folder`.
    pub fn write(&self, folder: &Path, overwrite: bool) -> Result<()> {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
        let paths =
            ["y.npy", "l.npy", "x.npy", "p0.npy", "p1.npy", "p2.npy", "truth.json"].map(|name| folder.join(name));
        let staged = stage_all(&paths.each_ref().map(|path| Wanted::file("the output", path)), &[], overwrite)?;
        let write = |index: usize, columns: usize, rows: &mut dyn Iterator<Item = Array1<f64>>| {
            npy::write_rows(staged[index].create()?, columns, rows.map(|row| row.to_vec()))
                .with_context(|| staged[index].trouble())
        };
        let truths = || (1..=self.frames).map(|t| self.frame(t));
        write(0, self.n, &mut truths().map(|truth| truth.observed()))?;
        write(1, self.n, &mut truths().map(|truth| truth.low_rank))?;
        write(2, self.n, &mut truths().map(|truth| truth.sparse))?;
        for (j, basis) in self.bases.iter().enumerate() {
            write(3 + j, RANK, &mut basis.columns().into_iter().map(|column| column.to_owned()))?;
        }
        let mut description = serde_json::to_value(self)?;
        description["rank"] = RANK.into();
        description["t_train"] = TRAINING_FRAMES.into();
        description["change_times"] = CHANGE_TIMES[..Self::changes_by(self.frames)].into();
        staged[6].write_with(|out| Ok(writeln!(out, "{description:#}")?))?;
        commit_all(staged)
    }
}
