//! One frame's result, as the outputs get it.

use std::fs::File;

use anyhow::Result;

use crate::media::{Clip, Frame};
use crate::scene::{Bitmap, Detail, Draft, Picture, SceneChange};
use crate::subspace::{Tracker, offline::Offline, support::OUTLIER};

pub struct Separated {
    pub frame: Frame,
    pub mask: Bitmap,
    pub change: Option<SceneChange>,
    /// The low-rank picture, if it was asked for and the frames are pictures.
    pub background: Option<Picture>,
    /// For arrays, if it was asked for: the frame less its sparse part.
    pub low_rank: Option<Vec<f64>>,
}

impl Separated {
    /// Brings the scene's result to full size. For a stack of images, it also splits the array's own values.
    pub fn finish_picture(&mut self, draft: &Draft, detail: &mut Detail, clip: &Clip, with_background: bool) {
        let Some(picture) = &self.frame.picture else { return };
        self.mask = draft.finish(picture, detail);
        self.background = with_background.then(|| draft.background(detail));
        let levels = clip.array.as_ref().and_then(|array| array.levels);
        if let Some(((levels, background), values)) =
            levels.zip(self.background.as_ref()).zip(self.frame.values.as_ref())
        {
            let (filling, covered, planes) = (levels.values(background), self.mask.to_bytes(), clip.format.planes());
            self.low_rank =
                Some((0..values.len()).map(|i| if covered[i / planes] > 0 { filling[i] } else { values[i] }).collect());
        }
    }

    /// Splits an array's frame by the paper's support rule.
    pub fn split_values(
        &mut self,
        tracker: &mut Tracker<f64>,
        offline: Option<&mut Offline<f64, File>>,
        clip: &Clip,
        with_background: bool,
    ) -> Result<()> {
        let (values, format) = (self.frame.values.as_deref().unwrap_or_default(), clip.format);
        let (observed, mut rule) = (tracker.check(values)?, tracker.threshold_rule());
        let change = match offline {
            Some(offline) => offline.advance(tracker, &observed, &mut rule)?,
            None => tracker.advance(&observed, &mut rule)?,
        };
        self.change = change.map(SceneChange::from);
        let (support, planes) = (tracker.support(), format.planes());
        let is_outlier = |x, y| support[(y * format.width + x) * planes..][..planes].contains(&OUTLIER);
        self.mask = Bitmap::from_fn(format.width, format.height, is_outlier);
        if with_background {
            self.low_rank = Some(tracker.latest_step(values, None).low_rank);
            let levels = clip.array.as_ref().and_then(|array| array.levels);
            self.background = levels.map(|levels| levels.picture(tracker.low_rank(), format));
        }
        Ok(())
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
        self.mask = std::mem::take(&mut self.mask).and(region);
    }
}
