//! Offline s-ReProCS: further passes over the frames, on the supports that the online pass found.
//!
//! The frames between two completed updates form a segment, whose basis spans the subspaces on both sides of its
//! change. Supports and segments go to the caller's storage, so memory does not grow with the number of frames.

use std::io::{self, BufWriter, Read, Seek, Write};

use ndarray::Array2;
use ndarray_linalg::InverseC;

use super::linalg::rows_of;
use super::model::Model;
use super::projection::Observed;
use super::support::{MISSING, OUTLIER};
use super::{Change, Real, Result, Settings, Tracker};

/// A file, or its like in memory.
pub trait Storage: Read + Write + Seek + Send + 'static {}

impl<S: Read + Write + Seek + Send + 'static> Storage for S {}

/// How a tracker goes through its frames: once, or several times.
pub enum Passes<T: Real> {
    Online,
    Offline(Box<Offline<T>>),
}

impl<T: Real> Passes<T> {
    /// The passes that `settings` ask for. `storage` is called only for offline mode.
    pub fn new<S: Storage>(settings: &Settings, storage: impl FnMut() -> io::Result<S>) -> Result<Self> {
        Ok(if settings.offline { Self::Offline(Box::new(Offline::new(storage)?)) } else { Self::Online })
    }

    /// Splits the next frame of the current pass, leaving the result in `tracker`. Only the first pass finds changes.
    pub fn advance(&mut self, tracker: &mut Tracker<T>, frame: &Observed<T>) -> Result<Option<Change>> {
        self.advance_with(tracker, frame, |_| {})
    }

    /// The same, but `widen` gets the support once it is picked, and may mark further entries as missing.
    pub fn advance_with(
        &mut self,
        tracker: &mut Tracker<T>,
        frame: &Observed<T>,
        widen: impl Fn(&mut [u8]),
    ) -> Result<Option<Change>> {
        match self {
            Self::Online => tracker.advance(frame, widen),
            Self::Offline(offline) => offline.advance(tracker, frame, widen),
        }
    }

    /// Ends a pass. The frames must then be given again from the first.
    pub fn rewind(&mut self, tracker: &Tracker<T>) -> Result<()> {
        match self {
            Self::Online => Ok(()),
            Self::Offline(offline) => offline.rewind(tracker),
        }
    }
}

/// Runs a tracker over the same frames several times: online first, then on known supports.
pub struct Offline<T: Real> {
    supports: Box<dyn Storage>,
    segments: Box<dyn Storage>,
    /// Where this pass writes the segments for the next.
    next_segments: Box<dyn Storage>,
    /// 0 is the online pass.
    pass: usize,
    /// Frames of the current segment: all, and those still to come.
    length: u64,
    remaining: u64,
    refit: Option<Refit<T>>,
}

impl<T: Real> Offline<T> {
    fn new<S: Storage>(mut storage: impl FnMut() -> io::Result<S>) -> Result<Self> {
        let mut storage = || storage().map(|storage| Box::new(storage) as Box<dyn Storage>);
        let (supports, segments, next_segments) = (storage()?, storage()?, storage()?);
        Ok(Self { supports, segments, next_segments, pass: 0, length: 0, remaining: 0, refit: None })
    }

    fn advance(
        &mut self,
        tracker: &mut Tracker<T>,
        frame: &Observed<T>,
        widen: impl Fn(&mut [u8]),
    ) -> Result<Option<Change>> {
        if self.pass == 0 {
            let change = tracker.advance(frame, widen)?;
            self.supports.write_all(&pack(&tracker.projection.support))?;
            self.length += 1;
            if let Some(model) = tracker.completed.take() {
                write_segment(&mut self.next_segments, std::mem::take(&mut self.length), &model)?;
            }
            return Ok(change);
        }
        if self.remaining == 0 {
            let model;
            (self.length, model) = read_segment(&mut self.segments, tracker.model.dim())?;
            self.remaining = self.length;
            self.refit = (self.pass < tracker.settings.offline_passes).then(|| Refit::new(&model));
            tracker.replace_model(model);
        }
        let mut packed = vec![0; frame.values.len().div_ceil(8)];
        self.supports.read_exact(&mut packed)?;
        for (i, (flag, value)) in tracker.projection.support.iter_mut().zip(frame.values).enumerate() {
            *flag = if value.is_nan() { MISSING } else { packed[i / 8] >> (i % 8) & 1 };
        }
        widen(&mut tracker.projection.support);
        tracker.projection.split_on_known_support(&tracker.model, frame.values)?;
        self.remaining -= 1;
        if let Some(refit) = &mut self.refit {
            refit.add(tracker, frame.values);
            if self.remaining == 0 {
                write_segment(&mut self.next_segments, self.length, &refit.improve(&tracker.model)?)?;
            }
        }
        Ok(None)
    }

    fn rewind(&mut self, tracker: &Tracker<T>) -> Result<()> {
        if self.pass == 0 && self.length > 0 {
            write_segment(&mut self.next_segments, self.length, &tracker.updater.spanning_model(&tracker.model))?;
        }
        std::mem::swap(&mut self.segments, &mut self.next_segments);
        for storage in [&mut self.supports, &mut self.segments, &mut self.next_segments] {
            storage.rewind()?;
        }
        self.pass += 1;
        Ok(())
    }
}

/// The least-squares refit of a segment's basis to its improved frames, gathered one frame at a time.
struct Refit<T> {
    /// `Σ a a'`.
    moments: Array2<f64>,
    /// `Σ a (l - P a)'`.
    pull: Array2<T>,
    residual: Vec<T>,
}

impl<T: Real> Refit<T> {
    fn new(model: &Model<T>) -> Self {
        let (rank, dim) = model.basis.dim();
        Self { moments: Array2::zeros((rank, rank)), pull: Array2::zeros((rank, dim)), residual: vec![T::zero(); dim] }
    }

    fn add(&mut self, tracker: &Tracker<T>, frame: &[T]) {
        let projection = &tracker.projection;
        projection.write_low_rank(frame, &projection.fit, &mut self.residual);
        for (k, &coefficient) in projection.coefficients.iter().enumerate() {
            self.moments.row_mut(k).scaled_add(coefficient, &projection.coefficients);
            self.pull.row_mut(k).scaled_add(T::of(coefficient), &ndarray::aview1(&self.residual));
        }
    }

    fn improve(&self, model: &Model<T>) -> Result<Model<T>> {
        // The ridge leaves alone a direction that this segment's frames never use.
        let ridge = self.moments.diag().sum() * T::NEGLIGIBLE;
        if !ridge.is_normal() {
            return Ok(model.clone());
        }
        let inverse = (&self.moments + Array2::<f64>::eye(self.moments.nrows()) * ridge).invc()?;
        let directions = model.basis.clone() + inverse.mapv(T::of).dot(&self.pull);
        Ok(Model::new(model.mean.clone(), &rows_of(&directions), &vec![0.0; directions.nrows()], 0))
    }
}

fn pack(support: &[u8]) -> Vec<u8> {
    support
        .chunks(8)
        .map(|flags| flags.iter().rev().fold(0, |byte, &flag| byte << 1 | u8::from(flag == OUTLIER)))
        .collect()
}

fn write_segment<T: Real>(storage: &mut impl Write, length: u64, model: &Model<T>) -> io::Result<()> {
    let mut out = BufWriter::new(storage);
    out.write_all(bytemuck::bytes_of(&[length, model.basis.nrows() as u64]))?;
    for row in [vec![model.mean.as_slice()], rows_of(&model.basis)].concat() {
        out.write_all(bytemuck::cast_slice(row))?;
    }
    out.flush()
}

fn read_segment<T: Real>(storage: &mut impl Read, dim: usize) -> io::Result<(u64, Model<T>)> {
    let mut header = [0u64; 2];
    storage.read_exact(bytemuck::bytes_of_mut(&mut header))?;
    let [length, rank] = header;
    let (mut mean, mut basis) = (vec![T::zero(); dim], Array2::zeros((rank as usize, dim)));
    storage.read_exact(bytemuck::cast_slice_mut(&mut mean))?;
    storage.read_exact(bytemuck::cast_slice_mut(basis.as_slice_mut().expect("standard layout")))?;
    Ok((
        length,
        Model { mean, basis, variances: vec![0.0; rank as usize], offset_entries: 0, earlier_means: Vec::new() },
    ))
}
