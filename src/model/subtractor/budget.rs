//! The memory that a model needs, worked out before any of it is taken.

use anyhow::Result;
use subspace::rivals::Rival;
use subspace::{Method, Settings};
use system::memory::check_memory;

pub struct Demand {
    pub bytes: usize,
    /// What would make it smaller.
    pub remedy: &'static str,
}

/// For a tracker of `dim` entries of `number` bytes each, whose `training` frames are kept in `stored` bytes.
pub fn tracker_demands(settings: &Settings, training: usize, stored: usize, dim: usize, number: usize) -> Vec<Demand> {
    if settings.method != Method::ReProCs {
        let remedy = match settings.method.is_batch() {
            true => "this method holds all frames at once, so give it fewer or use an online one",
            false => "lower --train-frames (t_train)",
        };
        return vec![Demand { bytes: Rival::bytes(settings, training, dim), remedy }];
    }
    let sampled = if settings.sample_rows == 0 { dim } else { dim.min(settings.sample_rows) };
    let window = settings.window_frames();
    vec![
        Demand { bytes: stored + 4 * training * sampled * number, remedy: "lower --train-frames (t_train)" },
        Demand { bytes: window * dim * number + 12 * 8 * (window + settings.rank).pow(2), remedy: "lower alpha" },
        // An update holds the old basis, the new one, and the new one made orthonormal.
        Demand { bytes: 3 * (settings.rank + settings.directions + 2) * dim * number, remedy: "lower --rank" },
    ]
}

/// Refuses what does not fit, with the remedy of the largest demand and then the `alternative`.
pub fn check_demands(demands: &[Demand], alternative: &str) -> Result<()> {
    let remedy = demands.iter().max_by_key(|demand| demand.bytes).map_or("", |demand| demand.remedy);
    check_memory(demands.iter().map(|demand| demand.bytes).sum(), &format!("{remedy}{alternative}"))
}
