//! A frame's result on the grid, and its way back to full size.
//!
//! Nothing here feeds back into the model, so it runs a stage behind the tracker, on another thread.

use crate::picture::{Bitmap, Buffer, Picture};
use crate::scene::background::detail::Detail;
use crate::scene::foreground::{cues::Cues, outline::Silhouette};

pub struct CoarseSplit {
    pub cues: Cues,
    /// Present if it was asked for.
    pub low_rank: Option<Buffer>,
    pub mask: Bitmap,
    pub silhouette: Silhouette,
    /// Where the frame does not show the background.
    pub covered: Bitmap,
    /// The rows of cells whose detail is to be learned: the first, and the step.
    pub detail_rows: Option<(usize, usize)>,
}

impl CoarseSplit {
    /// Teaches `detail` what this frame shows of the background. Frames must come in order.
    pub fn teach(&self, picture: &Picture, detail: &mut Detail) {
        if let Some(rows) = self.detail_rows {
            detail.learn(picture, &self.cues.frame, &self.covered, self.cues.unit, rows);
        }
    }

    /// The mask at full size.
    pub fn mask(&self, picture: &Picture, detail: &Detail) -> Bitmap {
        self.silhouette.full_size(picture, detail)
    }

    /// The low-rank picture at full size, if it was asked for.
    pub fn background(&self, detail: &Detail) -> Option<Picture> {
        self.low_rank.as_ref().map(|vector| detail.render(vector))
    }
}
