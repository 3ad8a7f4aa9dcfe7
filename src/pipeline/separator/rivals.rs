//! The paper's comparison methods, on an array's own values or on a video's grid.

use anyhow::{Result, bail};
use media::{Clip, Frame, interrupt};
use ndarray::{Array2, ArrayView2};
use picture::Grid;
use subspace::rivals::Rival;
use subspace::support::OUTLIER;

use super::{Needs, Separator, Trainer, arrays};
use crate::pipeline::lookahead::Cued;
use crate::pipeline::separated::Separated;
use crate::pipeline::{Job, SavedModel, budget};

/// A frame with its vector on the grid, unless it has values of its own.
pub struct Vectorised {
    frame: Frame,
    vector: Option<Vec<f64>>,
}

impl Vectorised {
    fn values(&self) -> &[f64] {
        self.vector.as_deref().or(self.frame.values.as_deref()).unwrap_or_default()
    }
}

pub struct RivalTrainer<'a> {
    job: &'a Job,
    clip: Clip,
    grid: Option<Grid>,
    count: usize,
    /// The training frames, one after another.
    values: Vec<f64>,
}

impl<'a> RivalTrainer<'a> {
    pub fn new(job: &'a Job, clip: &Clip, grid: Option<Grid>) -> Self {
        Self { job, clip: clip.clone(), grid, count: 0, values: Vec::new() }
    }
}

impl<'a> Trainer for RivalTrainer<'a> {
    type Input = Vectorised;
    type Separator = RivalSeparator;

    fn preparation(&self) -> impl Fn(Cued) -> Vectorised + Copy + Send + Sync + use<'a> {
        let grid = self.grid;
        move |Cued { frame, .. }| {
            let reduced = grid.zip(frame.picture.as_ref()).map(|(grid, picture)| grid.reduce(picture));
            Vectorised { vector: reduced.map(|vector| vector.iter().copied().map(f64::from).collect()), frame }
        }
    }

    fn frames_wanted(&self) -> usize {
        self.job.settings.tracker.training_frames(usize::MAX)
    }

    fn add(&mut self, input: Vectorised) -> Result<()> {
        self.count += 1;
        // A pipe or a bare stream does not say beforehand how many frames it has.
        if self.count.is_multiple_of(16) && self.count as u64 > self.clip.frames.unwrap_or(0) {
            budget::check_rival(self.job, self.count, input.values().len())?;
        }
        self.values.extend(input.values());
        Ok(())
    }

    fn train(self) -> Result<RivalSeparator> {
        let frames = ArrayView2::from_shape((self.count, self.values.len() / self.count), &self.values)?;
        let rival = subspace::cancellable(interrupt::flag(), || Rival::train(frames, &self.job.settings.tracker))?;
        Ok(RivalSeparator { clip: self.clip, grid: self.grid, rival })
    }

    fn load(self, _: SavedModel) -> Result<RivalSeparator> {
        bail!("only s-ReProCS has a model")
    }
}

pub struct RivalSeparator {
    clip: Clip,
    grid: Option<Grid>,
    rival: Rival,
}

impl RivalSeparator {
    fn split(&mut self, input: Vectorised, needs: Needs) -> Result<Separated> {
        let Self { clip, grid, rival } = self;
        rival.step(input.values())?;
        let Some(grid) = grid else {
            return Ok(arrays::separated(input.frame, clip, rival.low_rank(), rival.support(), needs));
        };
        let mask = grid
            .cells_with(rival.support(), OUTLIER)
            .rescaled((clip.format.width, clip.format.height), (grid.factor, 1));
        let background = (needs.background || needs.plate)
            .then(|| grid.expand(&rival.low_rank().iter().map(|&level| level as f32).collect::<Vec<_>>(), clip.format));
        Ok(Separated::plain(input.frame, mask, background, needs))
    }
}

impl Separator for RivalSeparator {
    type Input = Vectorised;
    type Tracked = Separated;

    fn stages(
        &mut self,
    ) -> (
        impl FnMut(Vectorised, Needs) -> Result<Separated> + Send,
        impl FnMut(Separated, Needs) -> Result<Separated> + Send,
    ) {
        (|input, needs| self.split(input, needs), |separated, _| Ok(separated))
    }

    fn directions(&self) -> Result<Array2<f64>> {
        Ok(arrays::in_order_of_file(self.rival.directions(), &self.clip))
    }

    fn save(self) -> Result<SavedModel> {
        bail!("only s-ReProCS has a model")
    }
}
