//! One frame's result, as the outputs get it.

use media::Frame;
use model::scene::background::audit::Finding;
use model::scene::{Cues, SceneChange};
use picture::{Bitmap, Matte, Picture};
use subspace::support::{INLIER, OUTLIER};

use super::SavedModel;
use super::separator::Needs;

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
    /// For arrays, if it was asked for: the fit that has low rank, and the support.
    pub low_rank: Option<(Vec<f64>, Vec<u8>)>,
    /// The model as it stood after this frame, if it was asked for.
    pub model: Option<Box<anyhow::Result<SavedModel>>>,
}

impl Separated {
    /// The result of a method that knows nothing of objects.
    pub fn plain(frame: Frame, mask: Bitmap, background: Option<Picture>, needs: Needs) -> Self {
        Self {
            frame,
            matte: needs.matte.then(|| Matte::of_mask(mask.clone())),
            mask,
            whole_mask: None,
            cues: None,
            finding: None,
            change: None,
            plate: background.clone().filter(|_| needs.plate).map(|plate| (plate, 1.0)),
            filled: None,
            background,
            low_rank: None,
            model: None,
        }
    }

    /// Whether the light or the view was found to have changed at this frame.
    pub fn shows_new_mode(&self) -> bool {
        self.change.is_some_and(SceneChange::is_new_mode)
    }

    /// Makes everything outside `region` background.
    pub fn confine_to(&mut self, region: &Bitmap) {
        if let Some((_, support)) = &mut self.low_rank {
            let watched = region.to_bytes();
            let planes = support.len() / watched.len();
            let unwatched =
                support.iter_mut().enumerate().filter(|(i, flag)| watched[i / planes] == 0 && **flag == OUTLIER);
            unwatched.for_each(|(_, flag)| *flag = INLIER);
        }
        self.matte = self.matte.take().map(|matte| matte.and(region));
        self.whole_mask = Some(self.mask.clone());
        self.mask = std::mem::take(&mut self.mask).and(region);
    }
}
