//! The whole method on an array in memory.

use std::io::Cursor;

use ndarray::{Array2, ArrayView2, aview1, s};

use super::offline::Passes;
use super::{Change, Error, Real, Settings, Tracker, cancel};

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

/// Trains on the first `t_train` rows of `frames` and splits every row, offline if the settings say so.
///
/// NaN marks a missing entry. With `basis` (n x r), the tracker starts from its span instead of learning one.
pub fn separate<T: Real>(
    frames: ArrayView2<T>,
    settings: &Settings,
    basis: Option<ArrayView2<T>>,
) -> Result<Separation<T>, Error> {
    let mut tracker = Tracker::checked(frames.slice(s![..settings.t_train.min(frames.nrows()), ..]), settings, basis)?;
    let mut passes = Passes::new(settings, || Ok(Cursor::new(Vec::new())))?;
    let last_pass = settings.preliminary_passes();
    let mut result =
        Separation { low_rank: Array2::zeros(frames.dim()), sparse: Array2::zeros(frames.dim()), changes: Vec::new() };
    for pass in 0..=last_pass {
        for (index, row) in frames.rows().into_iter().enumerate() {
            cancel::check()?;
            let frame = row.to_vec();
            let observed = tracker.check(&frame)?;
            result.changes.extend(passes.advance(&mut tracker, &observed)?);
            if pass == last_pass {
                let step = tracker.latest_step(&frame, None);
                result.low_rank.row_mut(index).assign(&aview1(&step.low_rank));
                result.sparse.row_mut(index).assign(&aview1(&step.sparse));
            }
        }
        passes.rewind(&tracker)?;
    }
    Ok(result)
}
