//! How fast each kernel is, for scripts/bench.

use std::time::{Duration, Instant};

use picture::Bitmap;

use super::kernel::Kernel;
use super::layer::TILE;
use super::weights::Networks;
use super::workspace::Workspace;

const CELLS: (usize, usize) = (384, 288);
const TIME: Duration = Duration::from_millis(200);

/// In multiply-adds a second.
pub struct Speed {
    pub kernel: &'static str,
    /// On a grid with no idle tile.
    pub reached: f64,
    /// That of its multiplying instruction alone.
    pub peak: Option<f64>,
}

pub fn speeds() -> Vec<Speed> {
    let (network, tiles) =
        (Networks::built_in().support.clone(), Bitmap::new(CELLS.0 / TILE, CELLS.1 / TILE).inverted());
    let products: usize =
        network.layers.iter().map(|layer| 64 * layer.blocks.len() * ((CELLS.0 * CELLS.1) >> (2 * layer.level))).sum();
    let mut workspace = Workspace::new(network, CELLS);
    let speed = |kernel: Kernel| {
        let reached = best_rate(|| {
            workspace.run_with(&tiles, &tiles, kernel);
            products
        });
        Speed { kernel: kernel.name, reached, peak: Some(best_rate(|| kernel.multiply())).filter(|&peak| peak > 0.0) }
    };
    Kernel::available().into_iter().map(speed).collect()
}

/// `work` returns how much it has done.
fn best_rate(mut work: impl FnMut() -> usize) -> f64 {
    let (end, mut best) = (Instant::now() + TIME, 0.0);
    while Instant::now() < end {
        let start = Instant::now();
        best = f64::max(best, work() as f64 / start.elapsed().as_secs_f64());
    }
    best
}
