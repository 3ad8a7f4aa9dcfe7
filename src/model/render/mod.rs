//! From a frame's result on the grid back to full size.
//!
//! It takes a picture and its [`Coarse`] result, keeps the background's [`Detail`], and gives the mask and the
//! background. Nothing flows back into `scene`, so this can run beside the tracking of later frames.

pub mod detail;
mod outline;

use picture::{Bitmap, Buffer, Picture};
use subspace::Result;
use subspace::offline::Passes;

pub use self::detail::Detail;
use self::outline::Silhouette;
use crate::scene::foreground::cues::Beliefs;
use crate::scene::{Comparison, Cues, Scene, SceneChange, Split, TrainingSet};

/// All that is needed of the model to bring one frame to full size.
pub struct Coarse {
    pub cues: Cues,
    pub change: Option<SceneChange>,
    /// The detail of a model that was trained again at this frame.
    pub fresh_detail: Option<Detail>,
    /// Present if the background was asked for.
    low_rank: Option<Buffer>,
    silhouette: Silhouette,
    covered: Bitmap,
    /// The rows of cells whose detail is to be learned: the first, and the step.
    detail_rows: Option<(usize, usize)>,
}

impl Coarse {
    /// `split` is the latest frame of `scene`.
    pub fn of(scene: &Scene, split: Split, follows_gap: bool, wants_background: bool) -> Self {
        let (Split { mut frame, scale, shift, mask, covered, change }, grid) = (split, scene.grid);
        let (fit, segmenter) = (scene.tracker.low_rank(), scene.maintenance.as_ref().map(|own| &own.segmenter));
        let needs_fit = wants_background || (grid.factor > 1 && !mask.is_empty());
        let shaken = shift.filter(|_| needs_fit).map(|shift| shift.reversed().undo(&grid, fit, &frame));
        let pair = Comparison { grid, frame: &frame, model: shaken.as_deref().unwrap_or(fit) };
        let silhouette = match segmenter {
            Some(segmenter) => Silhouette::of(&mask, &pair, &segmenter.noise, scene.pedestal, scale),
            None => Silhouette::of_whole_cells(grid, &mask),
        };
        let mut low_rank = wants_background.then(|| shaken.unwrap_or_else(|| Buffer::copy_of(fit)));
        low_rank.iter_mut().chain([&mut frame]).for_each(|vector| scene.raise_luma(vector, scene.pedestal));
        let beliefs = segmenter.map(|segmenter| Beliefs {
            objects: segmenter.history.belief.clone(),
            shadows: segmenter.shadows.clone(),
            shift: shift.unwrap_or_default(),
        });

        // Detail changes slowly, so each frame teaches one row of cells in this many. Where cells are pixels, only
        // chroma has any.
        let stripes = if grid.factor == 1 { 64 } else { 16 };
        let is_all_new = follows_gap || change.is_some_and(SceneChange::is_new_mode);
        let rows = if is_all_new { (0, 1) } else { ((scene.age % stripes) as usize, stripes as usize) };
        let (cues, detail_rows) = (Cues { grid, frame, scale, beliefs }, (!scene.frozen).then_some(rows));
        Self { cues, change, fresh_detail: None, low_rank, silhouette, covered, detail_rows }
    }

    /// Teaches `detail` what this frame shows of the background. Frames must come in order, and this before the rest.
    pub fn teach(&mut self, picture: &Picture, detail: &mut Detail) {
        if let Some(fresh) = self.fresh_detail.take() {
            *detail = fresh;
        }
        if let Some(rows) = self.detail_rows {
            detail.learn(picture, &self.cues.frame, &self.covered, self.cues.scale, rows);
        }
    }

    pub fn mask(&self, picture: &Picture, detail: &Detail) -> Bitmap {
        self.silhouette.full_size(picture, detail)
    }

    /// The low-rank picture, if it was asked for.
    pub fn background(&self, detail: &Detail) -> Option<Picture> {
        self.low_rank.as_ref().map(|vector| detail.render(vector))
    }
}

/// The detail in the pictures of the `set` that `scene` was trained on.
pub fn first_detail(scene: &Scene, set: &TrainingSet) -> Result<Detail> {
    let mut detail = Detail::new(set.format, scene.grid);
    if !scene.grid.is_exact(&set.format) {
        let mut trial = Scene { frozen: true, ..scene.clone() };
        for picture in set.pictures() {
            let Split { mut frame, covered, scale, .. } =
                trial.step(scene.grid.reduce(picture), &mut Passes::Online)?;
            scene.raise_luma(&mut frame, scene.pedestal);
            detail.learn(picture, &frame, &covered, scale, (0, 1));
        }
    }
    Ok(detail)
}

/// The latest frame's low-rank picture, in the camera's usual place.
pub fn steady_background(scene: &Scene, detail: &Detail) -> Picture {
    let mut vector = Buffer::copy_of(scene.tracker.low_rank());
    scene.raise_luma(&mut vector, scene.pedestal);
    detail.render(&vector)
}
