//! One frame's result, as the outputs get it.

use media::Frame;
use model::scene::background::audit::Finding;
use model::scene::{Cues, SceneChange};
use picture::{Bitmap, Matte, Picture};

use super::SavedModel;

pub struct Separated {
    pub frame: Frame,
    pub mask: Bitmap,
    /// The mask as it was before it was confined to a region, if it has been.
    pub whole_mask: Option<Bitmap>,
    pub cues: Option<Cues>,
    pub change: Option<SceneChange>,
    /// What the background hides, if that is being watched.
    pub finding: Option<Finding>,
    /// These are present if they were asked for and the frames are pictures.
    pub matte: Option<Matte>,
    pub background: Option<Picture>,
    pub filled: Option<Picture>,
    /// The background at rest and in the camera's usual place, and how many times as bright the frame is.
    pub plate: Option<(Picture, f32)>,
    /// For arrays, if it was asked for: the frame less its sparse part.
    pub low_rank: Option<Vec<f64>>,
    /// The model as it stood after this frame, if it was asked for.
    pub model: Option<Box<anyhow::Result<SavedModel>>>,
}

impl Separated {
    /// Whether the light or the view was found to have changed at this frame.
    pub fn shows_new_mode(&self) -> bool {
        self.change.is_some_and(SceneChange::is_new_mode)
    }

    /// Makes everything outside `region` background.
    pub fn confine_to(&mut self, region: &Bitmap) {
        if let Some((low_rank, values)) = self.low_rank.as_mut().zip(self.frame.values.as_ref()) {
            let watched = region.to_bytes();
            let planes = values.len() / watched.len();
            (0..values.len())
                .filter(|&i| watched[i / planes] == 0 && !values[i].is_nan())
                .for_each(|i| low_rank[i] = values[i]);
        }
        self.matte = self.matte.take().map(|matte| matte.and(region));
        self.whole_mask = Some(self.mask.clone());
        self.mask = std::mem::take(&mut self.mask).and(region);
    }
}
