//! An array's own values, split by the tracker with the paper's support rule.

use anyhow::Result;
use media::arrays::{Layout, TimeAxis};
use media::{ArrayInfo, Clip, Frame, InputOptions};
use model::scene::SceneChange;
use ndarray::{Array2, ArrayView2, aview1};
use picture::Bitmap;
use subspace::Tracker;
use subspace::linalg::sample_indices;
use subspace::offline::Passes;
use subspace::support::OUTLIER;
use subspace::training::Hints;
use system::files::scratch_file;

use super::{Needs, Separator, Trainer, read_basis};
use crate::pipeline::lookahead::Cued;
use crate::pipeline::separated::Separated;
use crate::pipeline::{Job, SavedModel};

pub struct ArrayTrainer<'a> {
    job: &'a Job,
    clip: Clip,
    options: InputOptions,
    basis: Option<Array2<f64>>,
    /// The training frames, one after another.
    values: Vec<f64>,
}

impl<'a> ArrayTrainer<'a> {
    pub fn new(job: &'a Job, clip: &Clip, options: &InputOptions) -> Result<Self> {
        let basis = read_basis(&job.settings, clip.format.samples())?;
        let basis = basis.map(|basis| reordered(basis, clip, Layout::restored));
        Ok(Self { job, clip: clip.clone(), options: options.clone(), basis, values: Vec::new() })
    }

    fn into_separator(self, mut tracker: Tracker<f64>) -> Result<ArraySeparator<'a>> {
        let settings = &self.job.settings.tracker;
        tracker.set_frozen(self.job.freeze);
        tracker.set_offline(settings.offline);
        Ok(ArraySeparator { job: self.job, clip: self.clip, tracker, passes: Passes::new(settings, scratch_file)? })
    }
}

impl<'a> Trainer for ArrayTrainer<'a> {
    type Input = Frame;
    type Separator = ArraySeparator<'a>;

    fn preparation(&self) -> impl Fn(Cued) -> Frame + Copy + Send + Sync + use<'a> {
        |cued| cued.frame
    }

    fn frames_wanted(&self) -> usize {
        if self.job.settings.input.at_once {
            self.job.journal.notice("at_once has no effect on an array of values");
        }
        self.job.settings.tracker.t_train
    }

    fn add(&mut self, frame: Frame) -> Result<()> {
        if !self.job.settings.tracker.spread_training {
            self.values.extend(frame.values.iter().flatten());
        }
        Ok(())
    }

    fn train(self) -> Result<Self::Separator> {
        let dim = self.clip.format.samples();
        let first = ArrayView2::from_shape((self.values.len() / dim, dim), &self.values)?;
        let is_spread = self.job.settings.tracker.spread_training;
        let spread = is_spread.then(|| training_frames(self.job, &self.options, true)).transpose()?;
        let frames = spread.as_ref().map_or(first, |spread| spread.view());
        let hints = Hints { basis: self.basis.as_ref(), ..Hints::default() };
        let tracker = Tracker::fit(&frames, frames.nrows(), &self.job.settings.tracker, hints)?;
        self.into_separator(tracker)
    }

    fn load(self, saved: SavedModel) -> Result<Self::Separator> {
        let tracker = saved.into_tracker(&self.clip.format, &self.job.settings)?;
        self.into_separator(tracker)
    }
}

pub struct ArraySeparator<'a> {
    job: &'a Job,
    clip: Clip,
    tracker: Tracker<f64>,
    passes: Passes<f64>,
}

impl ArraySeparator<'_> {
    fn split(&mut self, frame: Frame, needs: Needs) -> Result<Separated> {
        let Self { tracker, clip, passes, .. } = self;
        let values = frame.values.as_deref().unwrap_or_default();
        let observed = tracker.check(values)?;
        let change = passes.advance(tracker, &observed)?.map(SceneChange::from);

        let separated = separated(frame, clip, tracker.low_rank(), tracker.support(), needs);
        Ok(Separated { change, ..separated })
    }
}

/// The result for an array's `frame`, which has this `fit` and this `support`.
pub fn separated(frame: Frame, clip: &Clip, fit: &[f64], support: &[u8], needs: Needs) -> Separated {
    let (format, planes) = (clip.format, clip.format.planes());
    let is_outlier = |x, y| support[(y * format.width + x) * planes..][..planes].contains(&OUTLIER);
    let mask = if needs.mask { Bitmap::from_fn(format.width, format.height, is_outlier) } else { Bitmap::default() };
    let levels = clip.array.as_ref().and_then(|array| array.levels).filter(|_| needs.background || needs.plate);
    let low_rank = needs.low_rank.then(|| (fit.to_vec(), support.to_vec()));
    Separated { low_rank, ..Separated::plain(frame, mask, levels.map(|levels| levels.picture(fit, format)), needs) }
}

/// `t_train` frames of an array, one a row: its first, or some that are `spread` throughout it.
pub fn training_frames(job: &Job, options: &InputOptions, spread: bool) -> Result<Array2<f64>> {
    let mut source = job.input.open(options)?;
    let (all, dim) = (source.clip().frames.unwrap_or(0) as usize, source.clip().format.samples());
    let count = job.settings.tracker.t_train.min(all);
    let (wanted, mut values) = (sample_indices(if spread { all } else { count }, count), Vec::new());
    for index in 0..wanted.last().map_or(0, |last| last + 1) {
        let frame = source.read(1)?.pop().and_then(|frame| frame.values);
        values.extend(frame.filter(|_| wanted.binary_search(&index).is_ok()).into_iter().flatten());
    }
    Ok(Array2::from_shape_vec((count, dim), values)?)
}

/// A basis has its entries in the order in which the input's file has a frame's.
pub fn in_order_of_file(directions: Array2<f64>, clip: &Clip) -> Array2<f64> {
    reordered(directions, clip, Layout::stored)
}

fn reordered(mut directions: Array2<f64>, clip: &Clip, order: fn(&Layout, Vec<f64>, bool) -> Vec<f64>) -> Array2<f64> {
    if let Some(ArrayInfo { layout, .. }) = &clip.array {
        for mut row in directions.rows_mut() {
            let entries = order(layout, row.to_vec(), layout.time_axis == Some(TimeAxis::Last));
            row.assign(&aview1(&entries));
        }
    }
    directions
}

impl Separator for ArraySeparator<'_> {
    type Input = Frame;
    type Tracked = Separated;

    fn preliminary_passes(&self) -> usize {
        self.job.settings.tracker.preliminary_passes()
    }

    fn stages(
        &mut self,
    ) -> (impl FnMut(Frame, Needs) -> Result<Separated> + Send, impl FnMut(Separated, Needs) -> Result<Separated> + Send)
    {
        (|frame, needs| self.split(frame, needs), |separated, _| Ok(separated))
    }

    fn rewind(&mut self) -> Result<bool> {
        self.passes.rewind(&self.tracker)?;
        Ok(true)
    }

    fn directions(&self) -> Result<Array2<f64>> {
        Ok(in_order_of_file(self.tracker.settled_directions()?, &self.clip))
    }

    fn save(self) -> Result<SavedModel> {
        SavedModel::of_tracker(self.tracker, &self.clip.format, &self.job.settings)
    }
}
