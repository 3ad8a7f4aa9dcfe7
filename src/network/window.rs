//! Where a kernel reads and writes.

use super::layer::Octet;
use super::map::{Map, Position};

/// How a layer reads one of its sources.
pub struct Window<'a> {
    pub values: &'a [Octet],
    /// The octets under the kernel, counted from the source's first. They rise.
    pub offsets: Vec<usize>,
    /// Octets from one of the source's positions to the next, across and down.
    steps: [usize; 2],
    /// 1 if the source is coarser than the layer.
    halving: usize,
}

impl<'a> Window<'a> {
    pub fn new(map: &'a Map, side: usize, level: usize) -> Self {
        // A centred kernel begins in the map's border.
        let first = if side == 3 { 0 } else { map.stride() + map.octets };
        let row = |row: usize| (0..side * map.octets).map(move |octet| first + row * map.stride() + octet);
        let steps = [map.octets, map.stride()].map(|step| step << level.saturating_sub(map.level));
        Self {
            values: &map.values,
            offsets: (0..side).flat_map(row).collect(),
            steps,
            halving: map.level.saturating_sub(level),
        }
    }

    #[inline(always)]
    pub fn corner(&self, [x, y]: Position) -> usize {
        (x as usize >> self.halving) * self.steps[0] + (y as usize >> self.halving) * self.steps[1]
    }

    /// Whether the source has all the values under the kernel at `position`.
    pub fn reaches(&self, position: Position) -> bool {
        self.offsets.last().is_some_and(|last| self.corner(position) + last < self.values.len())
    }
}

/// Some whole rows of a layer's map.
pub struct Rows<'a> {
    pub values: &'a mut [Octet],
    pub first: usize,
    pub stride: usize,
}

impl Rows<'_> {
    #[inline(always)]
    pub fn place(&self, [x, y]: Position, octets: usize) -> usize {
        (y as usize - self.first) * self.stride + x as usize * octets
    }
}
