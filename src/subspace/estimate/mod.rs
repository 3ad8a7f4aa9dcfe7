//! Settings for data of which nothing is known: its rank, its noise and the size of its outliers.
//!
//! The rank is not needed to begin. Each round fits the singular vectors that stand out from the rest, and clips what
//! they miss. As the outliers are clipped away, weaker directions come to stand out.

mod whole;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

pub use self::whole::estimate_whole;
use super::linalg::{eigen, sample_indices};
use super::{Error, Real, Result, Settings};

/// The most entries and frames that are looked at.
const MAX_ENTRIES: usize = 1500;
const MAX_FRAMES: usize = 300;
const MAX_ROUNDS: usize = 100;
/// What lies this many deviations from the fit is an outlier.
const OUTLYING: f64 = 6.0;
/// Misses are clipped at so many deviations. With more, outliers that all have one sign keep the fit at their mean.
const CLIPPED: f64 = 1.5;
/// A smaller share of the entries than this tells nothing of the outliers' size.
const FEW_OUTLIERS: f64 = 1e-3;

/// What some frames show of their data.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// Settings for [`separate`](crate::separate) or a [`Tracker`](crate::Tracker) that trains on as many frames.
    pub settings: Settings,
    /// The standard deviation of the dense noise.
    pub noise: f64,
    /// The share of entries that are outliers.
    pub outlier_fraction: f64,
}

/// Works out the rank, the noise and the outlier threshold from training `frames`, one a row. NaN is a missing entry.
///
/// The rank must be well below half the number of frames, and of entries in a frame.
pub fn estimate<T: Real>(frames: ArrayView2<T>) -> std::result::Result<Estimate, Error> {
    Ok(Survey::of(frames)?.estimate())
}

/// Some of the frames' entries, in some of the frames.
fn sample<T: Real>(frames: ArrayView2<T>) -> Result<Array2<f64>> {
    if frames.is_empty() || frames.iter().any(|value| value.is_infinite()) {
        return Err(Error::Input("the training frames are empty, or hold an infinite value".to_owned()));
    }
    let (rows, columns) = (sample_indices(frames.nrows(), MAX_FRAMES), sample_indices(frames.ncols(), MAX_ENTRIES));
    Ok(Array2::from_shape_fn((rows.len(), columns.len()), |(row, column)| frames[[rows[row], columns[column]]].wide()))
}

/// A robust fit to a sample of some frames.
struct Survey {
    /// The frames and the entries that were sampled from.
    shape: (usize, usize),
    fit: Array2<f64>,
    /// The fit's singular values.
    values: Vec<f64>,
    noise: f64,
    x_min: f64,
    outlier_fraction: f64,
}

impl Survey {
    fn of<T: Real>(frames: ArrayView2<T>) -> Result<Self> {
        let observed = sample(frames)?;
        let size = quantile(observed.iter().filter(|value| **value != 0.0), 0.5).unwrap_or(1.0);
        // Rounding is noise too.
        let min_noise = size * (4.0 * T::epsilon().wide()).max(1e-6);
        let (fit, values) = robust_fit(&observed, size, min_noise)?;
        let (rank, misses) = (values.len(), &observed - &fit);

        let freedom = [observed.nrows(), observed.ncols()].map(|side| 1.0 - rank as f64 / side as f64);
        let noise = (deviation(misses.iter()) / (freedom[0] * freedom[1]).sqrt()).max(min_noise);
        let outliers = || misses.iter().filter(|miss| miss.abs() > OUTLYING * noise);
        let outlier_fraction = outliers().count() as f64 / misses.len() as f64;
        // With none to go by, an outlier is anything that is not small beside the data.
        let x_min = quantile(outliers(), 0.05)
            .filter(|_| outlier_fraction > FEW_OUTLIERS)
            .unwrap_or(size)
            .max(OUTLYING * noise);
        Ok(Self { shape: frames.dim(), fit, values, noise, x_min, outlier_fraction })
    }

    fn estimate(&self) -> Estimate {
        let &Self { shape: (count, dim), ref values, noise, x_min, outlier_fraction, .. } = self;
        let (rank, (rows, columns)) = (values.len(), self.fit.dim());
        let alpha = (10 * rank).clamp(100, 2000);
        let lambda_min = values.last().map_or(0.0, |value| value * value / rows as f64 * dim as f64 / columns as f64);
        // Noise alone has a direction of this variance in any window, and more with the error of the first subspace.
        let chance =
            noise.powi(2) * ((1.0 + (dim as f64 / alpha as f64).sqrt()).powi(2) + 4.0 * dim as f64 / count as f64);
        let paper = Settings::default();
        let settings = Settings {
            t_train: count,
            rank,
            outlier_fraction: (1.5 * outlier_fraction).clamp(paper.outlier_fraction, 0.6),
            x_min,
            xi: (x_min / 15.0).max(noise * (dim as f64).sqrt()),
            omega_supp: (x_min / 2.0 - noise).max(3.0 * noise),
            alpha,
            steps: 3,
            omega_evals: if rank > 0 { paper.omega_evals.max(2.0 * chance / lambda_min) } else { paper.omega_evals },
            ..paper
        };
        Estimate { settings, noise, outlier_fraction }
    }
}

/// The low-rank part of `observed`, whose entries are of about this `size`, and its singular values.
fn robust_fit(observed: &Array2<f64>, size: f64, min_noise: f64) -> Result<(Array2<f64>, Vec<f64>)> {
    let is_tall = observed.nrows() > observed.ncols();
    let observed = if is_tall { observed.t() } else { observed.view() };
    let shape = observed.nrows() as f64 / observed.ncols() as f64;
    // Gavish and Donoho, 2014: where the singular values of noise end, as a multiple of their median.
    let edge = 0.56 * shape.powi(3) - 0.95 * shape.powi(2) + 1.82 * shape + 1.43;
    let (mut fit, mut limit, mut values) = (Array2::zeros(observed.dim()), 4.0 * size, Array1::zeros(0));
    let mut settled = 0;
    for round in 0..MAX_ROUNDS {
        // Clipping is safe while the fit is poor. Once it is good, dropping the outliers leaves it without bias.
        let is_late = settled >= 2 || round + 10 >= MAX_ROUNDS;
        let kept = |miss: f64| {
            if miss.is_nan() || (is_late && miss.abs() > 5.0 / CLIPPED * limit) {
                0.0
            } else if is_late {
                miss
            } else {
                miss.clamp(-limit, limit)
            }
        };
        let cleaned = (&observed - &fit).mapv(kept) + &fit;
        let spectrum = eigen(&cleaned.dot(&cleaned.t()))?;
        let all = spectrum.values.mapv(|value| value.max(0.0).sqrt());
        let floor =
            (edge * all[all.len() / 2]).max(2.0 * min_noise * (observed.ncols() as f64).sqrt()).max(1e-7 * all[0]);
        let standing = spectrum.vectors.slice(s![..all.iter().take_while(|&&value| value > floor).count(), ..]);
        let images = standing.dot(&cleaned);
        // A direction that lives in a few frames and a few entries is made of outliers.
        let is_spread = |&k: &usize| concentration(standing.row(k)) * concentration(images.row(k)) < 30.0;
        let mut chosen: Vec<usize> = (0..standing.nrows()).filter(is_spread).collect();
        // What is left of the outliers may stand out a little. The true directions end in a gap.
        if let Some(last) = chosen.iter().rposition(|&k| all[k] > 2.0 * all[k + 1]).filter(|_| is_late) {
            chosen.truncate(last + 1);
        }
        fit = standing.select(Axis(0), &chosen).t().dot(&images.select(Axis(0), &chosen));
        values = all.select(Axis(0), &chosen);
        let next = CLIPPED * deviation((&observed - &fit).iter()).max(min_noise);
        settled += usize::from(next > 0.97 * limit);
        // A limit that falls faster leaves the largest entries behind, as if they were outliers.
        limit = next.max(0.8 * limit);
        if settled >= 6 {
            break;
        }
    }
    Ok((if is_tall { fit.reversed_axes() } else { fit }, values.to_vec()))
}

/// 1 for a vector whose entries are all of one size, 3 for a random one, and its length for a single spike.
fn concentration(vector: ArrayView1<f64>) -> f64 {
    let energy = vector.dot(&vector);
    vector.iter().map(|entry| (entry * entry / energy).powi(2)).sum::<f64>() * vector.len() as f64
}

/// A standard deviation that outliers hardly move.
fn deviation<'a>(misses: impl ExactSizeIterator<Item = &'a f64>) -> f64 {
    let step = (misses.len() / 20_000) | 1;
    1.4826 * quantile(misses.step_by(step), 0.5).unwrap_or(0.0)
}

/// The size that a `share` of the values lie below, NaN aside.
fn quantile<'a>(values: impl Iterator<Item = &'a f64>, share: f64) -> Option<f64> {
    let mut sizes: Vec<f64> = values.filter(|value| !value.is_nan()).map(|value| value.abs()).collect();
    let place = (share * sizes.len().checked_sub(1)? as f64) as usize;
    Some(*sizes.select_nth_unstable_by(place, f64::total_cmp).1)
}
