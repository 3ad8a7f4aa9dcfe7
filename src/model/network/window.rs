//! Where a kernel reads.

use super::band::Band;
use super::layer::{LayerInput, Octet};
use super::map::Map;

/// How a layer reads one of its sources.
#[derive(Clone, Debug)]
pub struct Window {
    /// The source, among the maps.
    map: usize,
    /// Those of each of the source's positions.
    pub octets: usize,
    /// The octets under the kernel, counted from its place's first. They rise, and there is at least one.
    pub offsets: Vec<usize>,
    /// 0 if the source is finer than the layer, 1 if it is as fine, and 2 if it is coarser.
    scale: usize,
}

impl Window {
    /// For a layer at this `level`.
    pub fn new(&LayerInput { map: index, side }: &LayerInput, maps: &[Map], level: usize) -> Self {
        let map = &maps[index];
        // A centred kernel begins in the map's border.
        let first = if side == 3 { 0 } else { map.stride() + map.octets };
        let row = |row: usize| (0..side * map.octets).map(move |octet| first + row * map.stride() + octet);
        let offsets = (0..side).flat_map(row).collect();
        Self { map: index, octets: map.octets, offsets, scale: map.level + 1 - level }
    }

    #[inline(always)]
    pub fn values<'a>(&self, maps: &'a [Map]) -> &'a [Octet] {
        &maps[self.map].values
    }

    /// Where the kernel lies in the source, for each of the band's positions.
    #[inline(always)]
    pub fn places<'a>(&self, band: &Band<'a>) -> &'a [u32] {
        band.places[self.scale]
    }

    /// Whether the source has all the values under the kernel, all over the `band`.
    pub fn reaches(&self, band: &Band, maps: &[Map]) -> bool {
        let furthest = band.furthest[self.scale] * self.octets;
        self.places(band).len() == band.own().len()
            && self.offsets.last().is_some_and(|last| furthest + last < self.values(maps).len())
    }
}

/// All that a layer reads.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub windows: &'a [Window],
    pub maps: &'a [Map],
}
