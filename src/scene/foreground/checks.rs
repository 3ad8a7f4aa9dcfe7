//! Checks on the network's mask, for what it cannot see from within its own field of view.

use super::noise::Noise;
use crate::picture::{Bitmap, Blob, Blobs};
use crate::scene::comparison::Comparison;

/// The share of the picture from which a mask may hold a thing that is wider than the network can see.
const WIDE: f32 = 0.12;

/// Those of the `cells` that differ from the background by more than so many `times` their tolerance.
pub fn differing(cells: &Bitmap, pair: &Comparison, noise: &Noise, times: f32, unit: f32) -> Bitmap {
    let differs = |x, y| pair.distance_at(x, y) > times * noise.tolerance(y * pair.grid.width + x, unit);
    Bitmap::from_fn(pair.grid.width, pair.grid.height, |x, y| cells.get(x, y) && differs(x, y))
}

/// The gaps in a wide `mask` that do not show the background either. There the network has no outline to go by, and a
/// plain coat looks like a ghost. If the background learned such a patch, the thing would be eaten away from within.
pub fn holes(mask: &Bitmap, pair: &Comparison, noise: &Noise, unit: f32) -> Option<Bitmap> {
    let area = Some(mask.count()).filter(|&area| area as f32 > WIDE * pair.grid.cells() as f32)?;
    let differs =
        |&(x, y): &(usize, usize)| pair.distance_at(x, y) > 2.0 * noise.tolerance(y * pair.grid.width + x, unit);
    let is_hole = |gap: Blob| 2 * gap.area() < area && 4 * gap.cells().filter(differs).count() > 3 * gap.area();
    Some(Blobs::of(&mask.clone().inverted()).select(is_hole))
}

/// The blobs of `mask` that differ from the background by no more than its noise, both now and in their `trend`. The
/// network sees its own last output, so such a blob could keep itself alive.
pub fn phantoms(mask: &Bitmap, pair: &Comparison, noise: &Noise, trend: &[f32], unit: f32) -> Bitmap {
    const SAMPLED_RUNS: usize = 16;
    Blobs::of(mask).select(|blob| {
        let [mut usual, mut now, mut lasting] = [0.0; 3];
        for (y, run) in blob.runs.iter().step_by(blob.runs.len().div_ceil(SAMPLED_RUNS)) {
            for (x, cell) in run.clone().map(|x| (x, y * pair.grid.width + x)) {
                usual += noise.luma[cell] + unit * unit;
                now += pair.distance_at(x, *y).powi(2);
            }
            // Averaged along the row too, since a place that has been taken in from one frame keeps that frame's noise.
            let stretches = trend[y * pair.grid.width..][run.clone()].chunks(6);
            lasting += stretches.map(|cells| cells.iter().sum::<f32>().powi(2) / cells.len() as f32).sum::<f32>();
        }
        now < 5.0 * usual && lasting < 0.35 * usual
    })
}
