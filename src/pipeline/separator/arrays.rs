//! An array's own values, split by the tracker with the paper's support rule.

use anyhow::Result;
use media::{Clip, Frame};
use model::scene::SceneChange;
use ndarray::{Array2, ArrayView2};
use picture::{Bitmap, Matte};
use subspace::Tracker;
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
    basis: Option<Array2<f64>>,
    /// The training frames, one after another.
    values: Vec<f64>,
}

impl<'a> ArrayTrainer<'a> {
    pub fn new(job: &'a Job, clip: &Clip) -> Result<Self> {
        let basis = read_basis(&job.settings, clip.format.samples())?;
        Ok(Self { job, clip: clip.clone(), basis, values: Vec::new() })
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

    fn add(&mut self, frame: Frame) {
        self.values.extend(frame.values.iter().flatten());
    }

    fn train(self) -> Result<Self::Separator> {
        let dim = self.clip.format.samples();
        let frames = ArrayView2::from_shape((self.values.len() / dim, dim), &self.values)?;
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

        let format = clip.format;
        let planes = format.planes();
        let is_outlier = |x, y| tracker.support()[(y * format.width + x) * planes..][..planes].contains(&OUTLIER);
        let mask =
            if needs.mask { Bitmap::from_fn(format.width, format.height, is_outlier) } else { Bitmap::default() };
        let levels = clip.array.as_ref().and_then(|array| array.levels).filter(|_| needs.background || needs.plate);
        let background = levels.map(|levels| levels.picture(tracker.low_rank(), format));
        let low_rank = needs.low_rank.then(|| tracker.less_sparse_part(values));
        Ok(Separated {
            frame,
            matte: needs.matte.then(|| Matte::of_mask(mask.clone())),
            mask,
            whole_mask: None,
            cues: None,
            finding: None,
            change,
            plate: background.clone().filter(|_| needs.plate).map(|plate| (plate, 1.0)),
            filled: None,
            background,
            low_rank,
            model: None,
        })
    }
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

    fn save(self) -> Result<SavedModel> {
        SavedModel::of_tracker(self.tracker, &self.clip.format, &self.job.settings)
    }
}
