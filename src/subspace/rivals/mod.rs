//! The methods that the paper compares with, run on any frames.
//!
//! Each gives a low-rank fit of a frame. The support is then picked by one rule for all, so that they can be compared.

mod grasta;
mod orpca;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, aview1};

pub use self::grasta::Grasta;
pub use self::orpca::Orpca;
use super::altproj::altproj;
use super::linalg::LowRank;
use super::pcp::pcp;
use super::rpca_gd::rpca_gd;
use super::support::{INLIER, MISSING, OUTLIER};
use super::training::{mean_frame, median_size};
use super::{Error, Method, Result, Settings, cancel};

/// An online method starts from an arbitrary subspace, so it goes round the training frames until it has seen so many.
const WARM_UP_FRAMES: usize = 800;
/// ORPCA's threshold falls to its own value in stages of so many of them.
const STAGE: usize = 100;
/// Under the rule for video, no miss within this many deviations of the noise is an outlier.
const OUTLYING: f64 = 5.0;

pub struct Rival {
    solver: Solver,
    omega_supp: Option<f64>,
    /// A typical entry's size. The online methods' constants are made for entries of about 1.
    size: f64,
    /// What was taken off the frames before a batch method saw them.
    mean: Array1<f64>,
    fit: Vec<f64>,
    support: Vec<u8>,
}

enum Solver {
    /// All frames' fit, and the index of the next.
    Batch(LowRank<f64>, usize),
    Grasta(Grasta),
    Orpca(Orpca),
}

impl Rival {
    /// The most memory that [`train`](Self::train) takes for `count` frames, themselves included.
    pub fn bytes(settings: &Settings, count: usize, dim: usize) -> usize {
        let copies = match settings.method {
            Method::Pcp => 10,
            Method::RpcaGd => 7,
            Method::AltProj => 4,
            _ => 2,
        };
        let gram = if matches!(settings.method, Method::Pcp | Method::RpcaGd) { 8 * count.min(dim).pow(2) } else { 0 };
        (copies * count + 4 * settings.rank + 16).saturating_mul(dim).saturating_add(gram).saturating_mul(8)
    }

    /// A batch method needs all `frames`, and an online one the first. Either then expects the frames from the first on.
    pub fn train(frames: ArrayView2<f64>, settings: &Settings) -> Result<Self> {
        settings.validate()?;
        let (count, dim) = frames.dim();
        let rank = settings.rank.min(count).min(dim);
        if rank == 0 && settings.method != Method::Pcp {
            return Err(Error::Setting(format!("rank is 0, but {} needs 1 or more", settings.method)));
        }
        let sizes = Array1::from_iter(frames.iter().step_by((frames.len() / 100_000) | 1).filter(|&&y| y != 0.0));
        let size = Some(median_size(sizes.into_iter())).filter(|&size| size > 0.0).unwrap_or(1.0);
        let lambda = |side: usize| (side as f64).sqrt().recip();
        let is_centred = settings.method == Method::RpcaGd && settings.subtract_mean;
        let mean = Array1::from(if is_centred { mean_frame(&frames) } else { vec![0.0; dim] });
        let solver = match settings.method {
            Method::AltProj => Solver::Batch(altproj(frames, rank)?, 0),
            Method::Pcp => Solver::Batch(pcp(frames, count.min(dim), lambda(count.max(dim)))?, 0),
            // It starts by setting the largest entries to 0, which in a picture would be its brightest parts.
            Method::RpcaGd => {
                Solver::Batch(rpca_gd((&frames - &mean).view(), rank, settings.outlier_fraction, 500)?, 0)
            }
            Method::Grasta => Solver::Grasta(Grasta::new(rank, dim)),
            Method::Orpca => Solver::Orpca(Orpca::new(rank, dim, (lambda(dim), lambda(dim)))),
            Method::ReProCs => return Err(Error::Setting("s-ReProCS is run by a tracker".to_owned())),
        };
        let omega_supp = settings.fixed_omega_supp();
        let mut rival = Self { solver, omega_supp, size, mean, fit: Vec::new(), support: Vec::new() };
        if !settings.method.is_batch() {
            for turn in 0..WARM_UP_FRAMES.max(count) {
                if let (Solver::Orpca(orpca), 0) = (&mut rival.solver, turn % STAGE) {
                    orpca.begin_stage(lambda(dim).powf(((turn + STAGE) as f64 / WARM_UP_FRAMES as f64).min(1.0)));
                }
                rival.next_fit(frames.row(turn % count))?;
            }
        }
        Ok(rival)
    }

    /// An online method also learns from the frame.
    fn next_fit(&mut self, frame: ArrayView1<f64>) -> Result<Array1<f64>> {
        cancel::check()?;
        let scaled = || &frame / self.size;
        Ok(match &mut self.solver {
            Solver::Batch(found, next) if *next < found.scores.ncols() => {
                *next += 1;
                found.directions.t().dot(&(&found.scores.column(*next - 1) * &found.values)) + &self.mean
            }
            Solver::Batch(..) => return Err(Error::Input("there are more frames than there were at first".to_owned())),
            Solver::Grasta(grasta) => grasta.step(scaled().view()) * self.size,
            Solver::Orpca(orpca) => orpca.step(scaled().view())? * self.size,
        })
    }

    /// Splits the next frame. NaN marks a missing entry.
    pub fn step(&mut self, frame: &[f64]) -> Result<()> {
        let fit = self.next_fit(aview1(frame))?;
        let misses = &aview1(frame) - &fit;
        let limit = self.omega_supp.unwrap_or_else(|| {
            let energy: f64 = misses.iter().filter(|miss| !miss.is_nan()).map(|miss| miss * miss).sum();
            let noise = (1.4826 * median_size(misses.iter())).max(1e-6 * self.size);
            (energy / frame.len() as f64).sqrt().max(OUTLYING * noise)
        });
        let flag = |miss: &f64| match miss.abs() {
            miss if miss.is_nan() => MISSING,
            miss if miss > limit => OUTLIER,
            _ => INLIER,
        };
        (self.fit, self.support) = (fit.to_vec(), misses.iter().map(flag).collect());
        Ok(())
    }

    /// The latest frame's fit, which has low rank.
    pub fn low_rank(&self) -> &[f64] {
        &self.fit
    }

    pub fn support(&self) -> &[u8] {
        &self.support
    }

    /// Orthonormal rows.
    pub fn directions(&self) -> Array2<f64> {
        match &self.solver {
            Solver::Batch(found, _) => found.directions.clone(),
            Solver::Grasta(grasta) => grasta.basis.clone(),
            Solver::Orpca(orpca) => orpca.basis(),
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::s;
    use testing::{distance, planted};

    use super::*;

    #[test]
    fn every_rival_finds_the_low_rank_part_at_any_scale_and_through_gaps() {
        let (low_rank, mut observed) = planted(400, 120, 4);
        observed.iter_mut().step_by(23).for_each(|value| *value = f64::NAN);
        let rivals = [Method::AltProj, Method::Pcp, Method::RpcaGd, Method::Grasta, Method::Orpca];
        for (method, scale) in rivals.into_iter().flat_map(|method| [(method, 1e-3), (method, 1e4)]) {
            let (settings, frames) =
                (Settings { method, rank: 4, x_min: 0.0, ..Settings::default() }, &observed * scale);
            let training = frames.slice(s![..if method.is_batch() { 400 } else { 200 }, ..]);
            let (mut rival, mut found) = (Rival::train(training, &settings).unwrap(), frames.clone());
            for mut row in found.rows_mut() {
                rival.step(&row.to_vec()).unwrap();
                row.assign(&aview1(rival.low_rank()));
            }
            let error = distance(&(found / scale), &low_rank);
            assert!(error < 0.1, "{method} at {scale}: {error}");
        }
    }
}
