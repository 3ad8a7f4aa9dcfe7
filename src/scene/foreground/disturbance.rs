//! What is wrong with a frame as a whole: a key frame's noise, shake that is left over, or blur.
//!
//! These are measured in the blocks that nothing covers, and widen what every cell is allowed in that one frame.

use crate::picture::{Bitmap, Grid};
use crate::scene::Region;
use crate::scene::blocks::{Block, Layout, quantile};

/// A block has edges if its gradients reach this many units.
const EDGE: f32 = 15.0;

#[derive(Clone, Copy)]
pub struct Disturbance {
    /// How many times the usual noise the frame has, as a variance. At least 1.
    pub noise_factor: f32,
    /// The share of their energy by which the model's edges are off.
    pub edge_error: f32,
    /// The energy of the frame's edges over that of the model's. It is well below 1 in a blurred frame.
    pub sharpness: f32,
}

impl Disturbance {
    pub const NONE: Self = Self { noise_factor: 1.0, edge_error: 0.0, sharpness: 1.0 };

    /// `usual` is each block's noise of texture, and `covered` is where things are expected.
    pub fn of(grid: &Grid, blocks: &[Block], usual: &[f32], covered: &Bitmap, region: &Region, unit: f32) -> Self {
        let layout = Layout::of(grid);
        let is_clear = |&index: &usize| {
            !layout.is_under(index, covered)
                && (blocks[index].keeps_structure() || (blocks[index].gain - 1.0).abs() < 0.1)
        };
        let clear: Vec<usize> = region.blocks.iter().copied().filter(is_clear).collect();
        let mut found = Self::NONE;
        if 3 * clear.len() <= region.blocks.len() {
            return found;
        }
        let surprise = quantile(clear.iter().map(|&index| blocks[index].surprise(usual[index], unit)), 0.35);
        found.noise_factor = surprise.map_or(1.0, |surprise| (1.5 * surprise).clamp(1.0, 9.0));

        let edges: Vec<usize> =
            clear.into_iter().filter(|&index| blocks[index].model_energy > (EDGE * unit).powi(2)).collect();
        // Where a few edges are gone altogether, they were things that have left.
        let are_in_place = 2 * edges.iter().filter(|&&index| blocks[index].correlation() > 0.4).count() > edges.len();
        if edges.len() > (region.blocks.len() / if are_in_place { 25 } else { 6 }).max(12) {
            let errors =
                edges.iter().map(|&index| (blocks[index].new_edges() - usual[index]) / blocks[index].model_energy);
            found.edge_error = quantile(errors, 0.5).map_or(0.0, |error| error.clamp(0.0, 1.0));
            let sharpness =
                edges.iter().map(|&index| blocks[index]).map(|block| block.frame_energy / block.relit_energy());
            found.sharpness = quantile(sharpness, 0.6).filter(|_| are_in_place).unwrap_or(1.0);
        }
        found
    }

    pub fn is_marked(&self) -> bool {
        self.edge_error > 0.15 || self.noise_factor > 2.0
    }

    /// The variance that this adds to each block. A codec spreads an edge's error over the blocks around it.
    pub fn block_errors(&self, grid: &Grid, blocks: &[Block]) -> Vec<f32> {
        if self.edge_error < 0.03 {
            return vec![0.0; blocks.len()];
        }
        let errors: Vec<f32> = blocks.iter().map(|block| 0.15 * self.edge_error * block.model_energy).collect();
        Layout::of(grid).blurred(&errors, 1)
    }
}
