//! Where a frame does not show the background, and where it may not quite.

use picture::{Bitmap, Blobs, Warp};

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
