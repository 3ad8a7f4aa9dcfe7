//! A frame's result on the grid, and its way back to full size.
//!
//! Nothing here feeds back into the model, so it runs a stage behind the tracker, on another thread.

use crate::picture::{Bitmap, Buffer, Grid, Picture};
use crate::scene::background::detail::Detail;
use crate::scene::foreground::outline;
use crate::scene::foreground::residuals::Comparison;

pub struct CoarseSplit {
    pub grid: Grid,
    pub frame: Buffer,
    /// Unless the background was asked for, it holds only in the mask and the cells beside it.
    pub low_rank: Buffer,
    pub mask: Bitmap,
    /// Where the frame does not show the background.
    pub covered: Bitmap,
    /// The smallest meaningful difference of each cell along the outline, if that is to be decided pixel by pixel.
    pub tolerances: Option<Buffer>,
    pub unit: f32,
    /// The rows of cells whose detail is to be learned: the first, and the step.
    pub detail_rows: Option<(usize, usize)>,
}

impl CoarseSplit {
    /// Teaches `detail` what this frame shows of the background. Frames must come in order.
    pub fn teach(&self, picture: &Picture, detail: &mut Detail) {
        if let Some(rows) = self.detail_rows {
            detail.learn(picture, &self.frame, &self.covered, self.unit, rows);
        }
    }

    /// The mask at full size.
    pub fn mask(&self, picture: &Picture, detail: &Detail) -> Bitmap {
        let pair = Comparison { grid: self.grid, frame: &self.frame, model: &self.low_rank };
        outline::full_size(&self.mask, picture, &pair, detail, self.tolerances.as_deref())
    }

    /// The low-rank picture at full size.
    pub fn background(&self, detail: &Detail) -> Picture {
        detail.render(&self.low_rank)
    }
}
