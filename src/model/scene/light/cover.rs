//! Where a frame does not show the background, and where it may not quite.

use picture::{Bitmap, Blob, Blobs, Warp};

use crate::scene::Comparison;

/// How far an object's shadow and reflection may reach, as a share of its size.
const REACH: f32 = 0.4;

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
