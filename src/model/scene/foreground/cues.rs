//! What is known of each pixel besides whether it is foreground.

use picture::{Bitmap, Buffer, Grid};

use super::features::LOGIT;
use crate::network::ZERO;
use crate::scene::{Comparison, Shift};

/// The network's outputs for one frame, where the model has the view.
#[derive(Clone)]
pub struct Beliefs {
    pub objects: Vec<u8>,
    pub shadows: Bitmap,
    pub shift: Shift,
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
    pub fn at(&self, x: usize, y: usize) -> Option<([f32; 3], f32)> {
        let (pair, factor) = (Comparison { grid: self.grid, frame: &self.frame, model: &[] }, self.grid.factor);
        let colour = pair.colour_at(pair.frame, x / factor, y / factor).map(|level| level / self.scale);
        Some((colour, self.log_odds(x, y)?))
    }

    pub fn log_odds(&self, x: usize, y: usize) -> Option<f32> {
        let (beliefs, (x, y)) = self.beliefs.as_ref().map(|beliefs| (beliefs, self.cell(beliefs, x, y)))?;
        Some((f32::from(beliefs.objects[y * self.grid.width + x]) - f32::from(ZERO)) / LOGIT)
    }

    /// On the grid.
    pub fn shadows(&self) -> Bitmap {
        self.beliefs.as_ref().map(|beliefs| beliefs.shift.apply(&beliefs.shadows)).unwrap_or_default()
    }

    fn cell(&self, Beliefs { shift, .. }: &Beliefs, x: usize, y: usize) -> (usize, usize) {
        let back = |at: usize, by: f32, length: usize| {
            (at / self.grid.factor).saturating_add_signed(-by.round() as isize).min(length - 1)
        };
        (back(x, shift.across, self.grid.width), back(y, shift.down, self.grid.height))
    }
}
