//! The whole method on an array in memory.

use std::io::Cursor;

use ndarray::{Array2, ArrayView2, Axis, aview1, s};

use super::linalg::sample_indices;
use super::offline::Passes;
use super::rivals::Rival;
use super::support::{INLIER, MISSING, OUTLIER};
use super::{Change, Error, Method, Real, Settings, Tracker, cancel};

/// A sequence of frames, split. Both parts have one frame a row.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Separation<T> {
    /// The frames less their sparse parts, with missing entries filled in.
    pub low_rank: Array2<T>,
    /// The outliers: exactly 0 off the support.
    pub sparse: Array2<T>,
    /// The changes of subspace, in order.
    pub changes: Vec<Change>,
}

/// Which of the two parts gets a frame's dense noise. By default it is the low-rank one, which is the paper's y - x.
#[derive(Clone, Copy, Default)]
pub struct Parts {
    pub low_rank_is_fit: bool,
    pub sparse_is_residual: bool,
}

impl Parts {
    /// The low-rank part of a `frame`, which has this `fit` and this `support`.
    pub fn low_rank<T: Real>(self, frame: &[T], fit: &[T], support: &[u8]) -> Vec<T> {
        let entries = frame.iter().zip(fit).zip(support);
        entries.map(|((&y, &l), &flag)| if flag == INLIER && !self.low_rank_is_fit { y } else { l }).collect()
    }

    /// Its sparse part.
    pub fn sparse<T: Real>(self, frame: &[T], fit: &[T], support: &[u8]) -> Vec<T> {
        let is_sparse = |flag: u8| if self.sparse_is_residual { flag != MISSING } else { flag == OUTLIER };
        let entries = frame.iter().zip(fit).zip(support);
        entries.map(|((&y, &l), &flag)| if is_sparse(flag) { y - l } else { T::zero() }).collect()
    }

    pub(crate) fn of<T: Real>(self, frame: &[T], fit: &[T], support: &[u8]) -> [Vec<T>; 2] {
        [self.low_rank(frame, fit, support), self.sparse(frame, fit, support)]
    }
}

/// Trains on `t_train` rows of `frames` and splits every row, offline or by another method if the settings say so.
///
/// NaN marks a missing entry. With `basis` (n x r), the tracker starts from its span instead of learning one.
pub fn separate<T: Real>(
    frames: ArrayView2<T>,
    settings: &Settings,
    basis: Option<ArrayView2<T>>,
) -> Result<Separation<T>, Error> {
    separate_into(Parts::default(), frames, settings, basis)
}

pub fn separate_into<T: Real>(
    parts: Parts,
    frames: ArrayView2<T>,
    settings: &Settings,
    basis: Option<ArrayView2<T>>,
) -> Result<Separation<T>, Error> {
    let count = settings.training_frames(frames.nrows());
    let is_spread = settings.spread_training && settings.method == Method::ReProCs;
    let spread = is_spread.then(|| frames.select(Axis(0), &sample_indices(frames.nrows(), count)));
    let training = spread.as_ref().map_or(frames.slice(s![..count, ..]), |spread| spread.view());
    let mut result =
        Separation { low_rank: Array2::zeros(frames.dim()), sparse: Array2::zeros(frames.dim()), changes: Vec::new() };
    let mut keep = |index: usize, [low_rank, sparse]: [Vec<T>; 2]| {
        result.low_rank.row_mut(index).assign(&aview1(&low_rank));
        result.sparse.row_mut(index).assign(&aview1(&sparse));
    };
    if settings.method != Method::ReProCs {
        if basis.is_some() {
            return Err(Error::Setting(format!("{} finds its own basis, so none can be given", settings.method)));
        }
        if frames.is_empty() || frames.iter().any(|value| value.is_infinite()) {
            return Err(Error::Input("the frames are empty, or hold an infinite value".to_owned()));
        }
        let mut rival = Rival::train(training.mapv(T::wide).view(), settings)?;
        for (index, row) in frames.rows().into_iter().enumerate() {
            let frame = row.mapv(T::wide).to_vec();
            rival.step(&frame)?;
            let both = parts.of(&frame, rival.low_rank(), rival.support());
            keep(index, both.map(|part| part.into_iter().map(T::of).collect()));
        }
        return Ok(result);
    }
    let mut tracker = Tracker::checked(training, settings, basis)?;
    let mut passes = Passes::new(settings, || Ok(Cursor::new(Vec::new())))?;
    let (last_pass, mut changes) = (settings.preliminary_passes(), Vec::new());
    for pass in 0..=last_pass {
        for (index, row) in frames.rows().into_iter().enumerate() {
            cancel::check()?;
            let frame = row.to_vec();
            let observed = tracker.check(&frame)?;
            changes.extend(passes.advance(&mut tracker, &observed)?);
            if pass == last_pass {
                keep(index, parts.of(&frame, tracker.low_rank(), tracker.support()));
            }
        }
        passes.rewind(&tracker)?;
    }
    Ok(Separation { changes, ..result })
}
