//! The first subspace, from the training frames.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rayon::prelude::*;
use system::simd::vectorised;

use self::Limit::{Clip, Drop};
use super::altproj::{altproj, keep_inliers};
use super::linalg::{LowRank, eigen, rows_of, sample_indices};
use super::model::Model;
use super::pcp::pcp;
use super::rpca_gd::rpca_gd;
use super::{Init, Real, Result, Settings};

/// Entries that a task fits. With a few hundred frames, their values stay in the cache.
const TILE: usize = 256;

/// In each round of a regression, the multiple of the noise from which a miss is clipped, or left out.
#[derive(Clone, Copy)]
enum Limit {
    Clip(f64),
    Drop(f64),
}

const LIMITS: &[Limit] = &[Drop(f64::INFINITY), Drop(16.0), Drop(8.0)];
/// An outlier that lingers pulls a plain fit so far that every frame misses it. Clipping leads back to the majority.
const LINGERING_LIMITS: &[Limit] =
    &[Drop(f64::INFINITY), Clip(32.0), Clip(16.0), Clip(16.0), Clip(8.0), Clip(8.0), Drop(8.0), Drop(8.0)];

/// Training frames, stored in whatever form suits their owner.
pub trait Frames<T>: Sync {
    /// The number of frames, and of entries in each.
    fn shape(&self) -> (usize, usize);
    /// Writes a frame's entries from `start` on to `out`.
    fn read(&self, frame: usize, start: usize, out: &mut [T]);
}

impl<T: Real> Frames<T> for ArrayView2<'_, T> {
    fn shape(&self) -> (usize, usize) {
        self.dim()
    }

    fn read(&self, frame: usize, start: usize, out: &mut [T]) {
        self.slice(s![frame, start..start + out.len()]).assign_to(out);
    }
}

/// What the caller knows of its data.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a, T> {
    /// The smallest difference that means anything. By default, one far below the data's size.
    pub resolution: Option<f64>,
    /// How many leading entries share an offset. By default, all.
    pub offset_entries: Option<usize>,
    /// Rows that span the first subspace, in place of learning it.
    pub basis: Option<&'a Array2<T>>,
}

pub(crate) struct Trained<T: Real> {
    pub model: Model<T>,
    pub resolution: f64,
    /// A typical entry's distance from the model.
    pub noise: f64,
}

pub(crate) fn train<T: Real>(frames: &dyn Frames<T>, settings: &Settings, hints: Hints<T>) -> Result<Trained<T>> {
    let (count, dim) = frames.shape();
    let entries = sample_indices(dim, settings.sample_rows);
    // The mean uses up one frame's worth of freedom, and a rank near the count would explain every outlier.
    let rank = settings.rank.min(if count < settings.t_train { count / 2 } else { count }).min(entries.len());
    let has_robust_mean = settings.subtract_mean && settings.init_rank > 0 && rank > 0 && hints.basis.is_none();
    let is_centred = settings.subtract_mean && !has_robust_mean;
    let mean = if is_centred { mean_frame(frames) } else { vec![T::zero(); dim] };
    let sampled = centred_sample(frames, &mean, &entries);
    let size = median_size(sampled.iter()).max(median_size(mean.iter()));
    let resolution = hints.resolution.unwrap_or(size * T::NEGLIGIBLE).max(T::min_positive_value().wide().cbrt());
    let offset_entries = if settings.anchors { hints.offset_entries.unwrap_or(dim) } else { 0 };

    if let Some(basis) = hints.basis {
        let model = Model::new(mean, &rows_of(basis), &vec![0.0; basis.nrows()], offset_entries);
        return Ok(Trained { model, resolution, noise: size });
    }
    if rank == 0 {
        let noise = median_size(sampled.iter());
        return Ok(Trained { model: Model::new(mean, &[], &[], offset_entries), resolution, noise });
    }
    let rank = if settings.init_rank > 0 { rank.min(settings.init_rank) } else { rank };
    let found = match settings.init {
        Init::AltProj => altproj(sampled.view(), rank)?,
        Init::Pcp => pcp(sampled.view(), rank, (count.max(entries.len()) as f64).sqrt().recip())?,
        Init::RpcaGd => rpca_gd(sampled.view(), rank, settings.outlier_fraction, 500)?,
    };
    let noise = 1.4826 * median_size(found.residual(sampled).iter());
    let directions = if entries.len() == dim && !has_robust_mean {
        found.directions.clone()
    } else {
        let limits = if has_robust_mean { LINGERING_LIMITS } else { LIMITS };
        fit_every_entry(frames, &mean, &found, noise.max(resolution), limits)
    };
    let (mean, directions, energies) =
        if has_robust_mean { centred(&found, directions)? } else { (mean, directions, found.values.pow2()) };
    let variances = energies.mapv(|energy| energy / count as f64 * dim as f64 / entries.len() as f64).to_vec();
    Ok(Trained { model: Model::new(mean, &rows_of(&directions), &variances, offset_entries), resolution, noise })
}

/// The mean of the low-rank frames that were `found`, and their directions and energies about it. `images` are its
/// directions at every entry, each as long as its singular value.
fn centred<T: Real>(found: &LowRank<T>, images: Array2<T>) -> Result<(Vec<T>, Array2<T>, Array1<f64>)> {
    let directions = &(images / found.values.mapv(T::of).insert_axis(Axis(1)));
    let weights = &found.scores.t() * &found.values;
    let centre = weights.sum_axis(Axis(0)) / weights.nrows() as f64;
    let deviations = weights - &centre;
    let spread = eigen(&deviations.t().dot(&deviations))?;
    let mean = centre.mapv(T::of).dot(directions).to_vec();
    Ok((mean, spread.vectors.mapv(T::of).dot(directions), spread.values.mapv(|energy| energy.max(0.0))))
}

/// The median of the sizes of some of the values, NaN aside.
pub(crate) fn median_size<'a, T: Real>(values: impl ExactSizeIterator<Item = &'a T>) -> f64 {
    let step = (values.len() / 20_000) | 1;
    let mut sizes: Vec<f64> =
        values.step_by(step).filter(|value| !value.is_nan()).map(|value| value.wide().abs()).collect();
    let middle = sizes.len() / 2;
    if sizes.is_empty() { 0.0 } else { *sizes.select_nth_unstable_by(middle, f64::total_cmp).1 }
}

pub(crate) fn mean_frame<T: Real>(frames: &dyn Frames<T>) -> Vec<T> {
    const SPAN: usize = 8 * TILE;
    let (count, dim) = frames.shape();
    let mut mean = vec![T::zero(); dim];
    mean.par_chunks_mut(SPAN).enumerate().for_each(|(tile, mean)| {
        let (mut values, mut sums, mut seen) = (mean.to_vec(), vec![0.0; mean.len()], vec![0.0f64; mean.len()]);
        for frame in 0..count {
            frames.read(frame, tile * SPAN, &mut values);
            vectorised! {
                for ((sum, seen), value) in sums.iter_mut().zip(&mut seen).zip(&values) {
                    *sum += if value.is_nan() { 0.0 } else { value.wide() };
                    *seen += if value.is_nan() { 0.0 } else { 1.0 };
                }
            }
        }
        for ((mean, sum), seen) in mean.iter_mut().zip(sums).zip(seen) {
            *mean = T::of(sum / seen.max(1.0));
        }
    });
    mean
}

fn centred_sample<T: Real>(frames: &dyn Frames<T>, mean: &[T], entries: &[usize]) -> Array2<T> {
    let mut sampled = Array2::zeros((frames.shape().0, entries.len()));
    let rows: Vec<_> = sampled.rows_mut().into_iter().collect();
    rows.into_par_iter().enumerate().for_each_init(
        || mean.to_vec(),
        |values, (frame, mut row)| {
            frames.read(frame, 0, values);
            row.iter_mut().zip(entries).for_each(|(out, &i)| *out = values[i] - mean[i]);
        },
    );
    sampled
}

/// The directions at every entry, sampled or not: a robust regression of each entry's history on the scores.
fn fit_every_entry<T: Real>(
    frames: &dyn Frames<T>,
    mean: &[T],
    found: &LowRank<T>,
    noise: f64,
    limits: &[Limit],
) -> Array2<T> {
    let (count, dim) = frames.shape();
    let scores = found.scores.mapv(T::of);
    let mut directions = Array2::zeros((scores.nrows(), dim));
    let tiles: Vec<_> = directions.axis_chunks_iter_mut(Axis(1), TILE).collect();
    tiles.into_par_iter().enumerate().for_each(|(tile, mut out)| {
        let origin = Array1::from(mean[tile * TILE..][..out.ncols()].to_vec());
        let mut observed = Array2::zeros((count, out.ncols()));
        for (frame, row) in observed.rows_mut().into_iter().enumerate() {
            frames.read(frame, tile * TILE, row.into_slice().expect("rows are contiguous"));
        }
        observed -= &origin;
        let mut cleaned = Array2::zeros(observed.dim());
        for (round, &limit) in limits.iter().enumerate() {
            if round > 0 {
                general_mat_mul(T::one(), &scores.t(), &out, T::zero(), &mut cleaned);
            }
            let fit = cleaned.as_slice_mut().expect("standard layout");
            let values = observed.as_slice().expect("standard layout");
            match limit {
                Drop(factor) => keep_inliers(fit, values, T::of(factor * noise)),
                Clip(factor) => {
                    let limit = T::of(factor * noise);
                    let known = fit.iter_mut().zip(values).filter(|(_, value)| !value.is_nan());
                    known.for_each(|(fit, &value)| *fit = value.max(*fit - limit).min(*fit + limit));
                }
            }
            general_mat_mul(T::one(), &scores, &cleaned, T::zero(), &mut out);
        }
    });
    directions
}
