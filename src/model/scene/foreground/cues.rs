//! What is known of each pixel besides whether it is foreground.

use picture::{Bitmap, Buffer, Grid, Warp};

use crate::network::{LOGIT, ZERO};
use crate::scene::Comparison;

/// The network's outputs for one frame, where the model has the view.
#[derive(Clone)]
pub struct Beliefs {
    pub objects: Vec<u8>,
    pub shadows: Bitmap,
    pub warp: Warp,
}

impl Beliefs {
    /// The output for an object, in a cell of the frame.
    #[inline]
    pub fn at(&self, &Grid { width, height, .. }: &Grid, x: usize, y: usize) -> u8 {
        if self.warp == Warp::NONE {
            return self.objects[y * width + x];
        }
        let [across, down] = self.warp.at([x as f32 - width as f32 / 2.0, y as f32 - height as f32 / 2.0]);
        let back = |at: usize, by: f32, length: usize| at.saturating_add_signed(-by.round() as isize).min(length - 1);
        self.objects[back(y, down, height) * width + back(x, across, width)]
    }
}

#[derive(Clone)]
pub struct Cues {
    pub grid: Grid,
    pub frame: Buffer,
    pub scale: f32,
    /// Absent under the paper's support rule.
    pub beliefs: Option<Beliefs>,
}

impl Cues {
    /// A pixel's luma and chroma in contrast scales, and the log odds of an object there.
    #[inline]
    pub fn at(&self, x: usize, y: usize) -> Option<([f32; 3], f32)> {
        let (pair, factor) = (Comparison { grid: self.grid, frame: &self.frame, model: &[] }, self.grid.factor);
        let [luma, u, v] = pair.colour_at(pair.frame, x / factor, y / factor);
        Some(([luma / self.scale, u / self.scale, v / self.scale], self.log_odds(x, y)?))
    }

    #[inline]
    pub fn log_odds(&self, x: usize, y: usize) -> Option<f32> {
        let output = self.beliefs.as_ref()?.at(&self.grid, x / self.grid.factor, y / self.grid.factor);
        Some((f32::from(output) - f32::from(ZERO)) / LOGIT)
    }

    /// On the grid.
    pub fn shadows(&self) -> Bitmap {
        self.beliefs.as_ref().map_or_else(
            || Bitmap::new(self.grid.width, self.grid.height),
            |beliefs| beliefs.warp.apply(&beliefs.shadows),
        )
    }
}
