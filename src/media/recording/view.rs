//! Whether two pictures are of one view, whatever the light.

use picture::Picture;

/// The size of the grey pictures that are compared.
pub const SIZE: (usize, usize) = (64, 48);

/// A picture's edges, across and down.
pub struct View(Vec<f32>);

impl View {
    /// From 8-bit grey of that [`SIZE`].
    pub fn of(picture: &Picture) -> Self {
        let level = |x: usize, y: usize| f32::from(picture.row::<u8>(0, y)[x]);
        // A burnt-in clock or logo lies along the top or the bottom, and is alike in all cameras of one make.
        let places = (5..SIZE.1 - 7).flat_map(|y| (0..SIZE.0 - 2).map(move |x| (x, y)));
        let edges = places.flat_map(|(x, y)| [level(x + 2, y) - level(x, y), level(x, y + 2) - level(x, y)]);
        // The root keeps the edge of a shadow from outweighing all the rest.
        Self(edges.map(|edge| edge.abs().sqrt().copysign(edge)).collect())
    }

    /// A picture with no edges may be of any view.
    pub fn may_be(&self, other: &Self) -> bool {
        let dot = |a: &Self, b: &Self| a.0.iter().zip(&b.0).map(|(a, b)| a * b).sum::<f32>() / a.0.len() as f32;
        let (own, theirs) = (dot(self, self), dot(other, other));
        own.min(theirs) < 0.5 || dot(self, other) > 0.3 * (own * theirs).sqrt()
    }
}
