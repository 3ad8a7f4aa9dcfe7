//! From a frame's segmentation to the tracker's support: the entries that it neither fits nor learns from.

use subspace::support::{INLIER, OUTLIER};

use super::noise::differing;
use crate::scene::background::ghosts::FRINGE;
use crate::scene::{Comparison, Segmentation, Segmenter};

/// The share of the picture from which a mask may hold an object that is wider than the network can see.
const WIDE: f32 = 0.12;

/// With `hides_ghosts`, faint ghosts are left out too. Offline mode must find them, and cannot once the tracker has
/// learned them.
pub fn mark(
    support: &mut [u8],
    Segmenter { grid, noise, guarded, .. }: &Segmenter,
    found: &Segmentation,
    pair: &Comparison,
    scale: f32,
    hides_ghosts: bool,
) {
    support.fill(INLIER);
    // What is far off would pull the whole fit: a ghost, or a part of a wide object that the network has missed.
    let suspects = if found.mask.fraction() > WIDE { found.mask.clone().inverted() } else { found.ghosts.clone() };
    if !suspects.is_empty() {
        let is_unusual = |x, y| pair.distance_at(x, y) > 1.5 * noise.high_change[y * grid.width + x];
        let far = differing(&suspects, pair, noise, 2.0, scale).filtered(is_unusual).median();
        let far = if hides_ghosts { far.or(&found.ghosts) } else { far };
        grid.spans_of(&far.dilated(FRINGE)).for_each(|span| support[span].fill(OUTLIER));
    }
    grid.spans_of(guarded).for_each(|span| support[span].fill(OUTLIER));
}
