//! Where a frame does not show the background, and where it may not quite.

use picture::{Bitmap, Blob, Blobs, Warp};

use crate::scene::Comparison;
use crate::scene::blocks::{self, BlockGrid};

/// How far an object's shadow and reflection may reach, as a share of its size.
const REACH: f32 = 0.4;
/// Where objects hide more than this share of a frame, some of the rest is likely to be objects too.
pub const CROWDED: f32 = 0.3;

/// Masks on the grid.
#[derive(Clone)]
pub struct Cover {
    /// The objects and their shadows, with a margin.
    pub hidden: Bitmap,
    /// Their surroundings. What differs from the background there is likely to be their doing.
    pub near: Bitmap,
}

impl Cover {
    /// A shadow with no object near it is a part of the light.
    pub fn of(objects: &Bitmap, shadows: &Bitmap, margin: usize) -> Self {
        let (width, height) = objects.size();
        let mut near = Bitmap::new(width, height);
        for blob in Blobs::of(objects).iter() {
            let own = blob.bounds();
            // A thin line, such as a wire, casts no wide shadow.
            let size = (own.longer_side() as f32).min(3.0 * (blob.area() as f32).sqrt());
            let around = own.grown(margin + (REACH * size) as usize);
            (around.top..around.bottom.min(height)).for_each(|y| near.fill(y, around.left..around.right.min(width)));
        }
        Self { hidden: near.clone().and(shadows).or(objects).dilated(margin), near }
    }

    /// How far the frame's light can be taken for that of the empty scene, up to 1. A large object shades the rest, and
    /// the camera answers it with another exposure.
    pub fn clearness(&self) -> f32 {
        (1.0 - self.hidden.fraction()).powi(6)
    }

    /// What is hidden, and in a crowded frame the small gaps that lack the model's structure. The mask has missed those.
    pub(super) fn with_misses(&self, pair: &Comparison, scale: f32) -> Bitmap {
        if self.hidden.fraction() <= CROWDED {
            return self.hidden.clone();
        }
        let (layout, covered) = (BlockGrid::of(&pair.grid), self.hidden.count());
        let blocks = blocks::compare(&pair.grid, pair.frame, pair.model, scale);
        let is_missed = |gap: Blob| {
            let own = layout.within(gap);
            own.is_empty() || blocks::agreement(own.iter().map(|&k| &blocks[k]), scale).is_some_and(|mean| mean < 0.5)
        };
        let gaps = Blobs::of(&self.hidden.clone().inverted());
        gaps.select(|gap| 4 * gap.area() < covered && is_missed(gap)).or(&self.hidden)
    }

    /// From a frame's place to the model's, of which the part that the frame does not reach is hidden.
    pub fn undone(&self, warp: Warp) -> Self {
        let clear = warp.reversed().apply(&self.hidden.clone().inverted());
        Self { hidden: clear.inverted(), near: warp.reversed().apply(&self.near) }
    }
}

/// Whether most of a small blob has the model's own colour in the frame, only darker.
pub fn is_shadow(blob: Blob, pair: &Comparison) -> bool {
    let is_shaded = |&(x, y): &(usize, usize)| {
        let [seen, known] = [pair.frame, pair.model].map(|vector| pair.colour_at(vector, x, y));
        let gain = seen[0] / known[0];
        (0.45..1.0).contains(&gain)
            && (1..3).map(|k| (seen[k] - gain * known[k]).abs()).sum::<f32>() < 3.0 + 0.04 * seen[0]
    };
    50 * blob.area() < pair.grid.cells() && 3 * blob.cells().filter(is_shaded).count() > 2 * blob.area()
}
