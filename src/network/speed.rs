//! How fast each kernel is, for scripts/bench.

use std::time::Instant;

use super::kernel::Kernel;
use super::layer::TILE;
use super::weights::Network;
use super::workspace::Workspace;
use crate::picture::Bitmap;

const CELLS: (usize, usize) = (384, 288);
const RUNS: usize = 60;

/// Each kernel's name, and its multiply-adds a second on a grid with no idle tile, at the best of some runs.
pub fn speeds() -> Vec<(&'static str, f64)> {
    let (network, tiles) = (Network::built_in(), Bitmap::new(CELLS.0 / TILE, CELLS.1 / TILE).inverted());
    let products: usize =
        network.layers.iter().map(|layer| 64 * layer.blocks.len() * ((CELLS.0 * CELLS.1) >> (2 * layer.level))).sum();
    let mut workspace = Workspace::new(network, CELLS);
    let mut speed = |kernel: Kernel| {
        let start = Instant::now();
        workspace.run_with(&tiles, kernel);
        products as f64 / start.elapsed().as_secs_f64()
    };
    Kernel::available()
        .into_iter()
        .map(|kernel| (kernel.name, (0..RUNS).map(|_| speed(kernel)).fold(0.0, f64::max)))
        .collect()
}
