//! A frame's result on the grid, and its way back to full size.
//!
//! Nothing here feeds back into the model, so it runs a stage behind the tracker, on another thread.

use super::residuals::Comparison;
use super::{Bitmap, Buffer, Detail, Grid, Picture, outline};

pub struct Draft {
    pub(super) grid: Grid,
    pub(super) frame: Buffer,
    pub(super) low_rank: Buffer,
    pub(super) mask: Bitmap,
    /// Where the frame does not show the background.
    pub(super) covered: Bitmap,
    /// Each cell's smallest meaningful difference, where outlines are to be decided pixel by pixel.
    pub(super) tolerances: Option<Buffer>,
    pub(super) unit: f32,
    /// The rows of cells whose detail is to be learned: the first, and the step.
    pub(super) detail_rows: Option<(usize, usize)>,
}

impl Draft {
    /// The mask at full size. Drafts must come in order, as `detail` learns from each.
    pub fn finish(&self, picture: &Picture, detail: &mut Detail) -> Bitmap {
        if let Some(rows) = self.detail_rows {
            detail.learn(picture, &self.frame, &self.covered, self.unit, rows);
        }
        let pair = Comparison { grid: self.grid, frame: &self.frame, model: &self.low_rank };
        outline::full_size(&self.mask, picture, &pair, detail, self.tolerances.as_deref())
    }

    /// The low-rank picture at full size.
    pub fn background(&self, detail: &Detail) -> Picture {
        detail.render(&self.low_rank)
    }
}
