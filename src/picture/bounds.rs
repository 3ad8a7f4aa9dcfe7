//! Upright rectangles of pixels.

use std::ops::Range;

/// Pixels count from 0. `right` and `bottom` are the first column and row outside.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Bounds {
    pub left: usize,
    pub top: usize,
    pub right: usize,
    pub bottom: usize,
}

impl Bounds {
    #[inline]
    pub fn columns(&self) -> Range<usize> {
        self.left..self.right
    }

    #[inline]
    pub fn rows(&self) -> Range<usize> {
        self.top..self.bottom
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.columns().len()
    }

    #[inline]
    pub fn height(&self) -> usize {
        self.rows().len()
    }

    #[inline]
    pub fn area(&self) -> usize {
        self.width() * self.height()
    }

    #[inline]
    pub fn longer_side(&self) -> usize {
        self.width().max(self.height())
    }

    #[inline]
    pub fn centre(&self) -> [f32; 2] {
        [(self.left + self.right) as f32 / 2.0, (self.top + self.bottom) as f32 / 2.0]
    }

    /// Larger by `margin` on every side, though not past column or row 0.
    #[inline]
    pub fn grown(&self, margin: usize) -> Self {
        Self {
            left: self.left.saturating_sub(margin),
            top: self.top.saturating_sub(margin),
            right: self.right + margin,
            bottom: self.bottom + margin,
        }
    }

    /// How far it has moved to become `later`. Only a shift of both opposite sides counts, so growing is not moving.
    #[inline]
    pub fn way_to(&self, later: &Self) -> f32 {
        let shift = |from: Range<usize>, to: Range<usize>| {
            let forward = to.start.saturating_sub(from.start).min(to.end.saturating_sub(from.end));
            let backward = from.start.saturating_sub(to.start).min(from.end.saturating_sub(to.end));
            (forward + backward) as f32
        };
        shift(self.columns(), later.columns()).hypot(shift(self.rows(), later.rows()))
    }

    /// The smallest that holds both.
    #[inline]
    pub fn joined(&self, other: &Self) -> Self {
        let (left, top) = (self.left.min(other.left), self.top.min(other.top));
        Self { left, top, right: self.right.max(other.right), bottom: self.bottom.max(other.bottom) }
    }

    #[inline]
    pub fn shared(&self, other: &Self) -> Option<Self> {
        let (left, top) = (self.left.max(other.left), self.top.max(other.top));
        let (right, bottom) = (self.right.min(other.right), self.bottom.min(other.bottom));
        (left < right && top < bottom).then_some(Self { left, top, right, bottom })
    }

    #[inline]
    pub fn shared_area(&self, other: &Self) -> usize {
        let across = self.right.min(other.right).saturating_sub(self.left.max(other.left));
        across * self.bottom.min(other.bottom).saturating_sub(self.top.max(other.top))
    }
}
