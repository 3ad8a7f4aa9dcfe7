//! Where a kernel reads and writes.

use super::band::{Band, Positions};
use super::layer::{Layer, LayerInput, Octet};
use super::map::Map;

/// How a layer reads one of its sources.
pub struct Window<'a> {
    pub values: &'a [Octet],
    /// Those of each of the source's positions.
    pub octets: usize,
    /// The octets under the kernel, counted from its place's first. They rise, and there is at least one.
    pub offsets: Vec<usize>,
    /// 0 if the source is finer than the layer, 1 if it is as fine, and 2 if it is coarser.
    scale: usize,
}

impl<'a> Window<'a> {
    pub fn all(layer: &Layer, maps: &'a [Map]) -> Vec<Self> {
        layer.sources.iter().map(|&LayerInput { map, side }| Self::new(&maps[map], side, layer.level)).collect()
    }

    fn new(map: &'a Map, side: usize, level: usize) -> Self {
        // A centred kernel begins in the map's border.
        let first = if side == 3 { 0 } else { map.stride() + map.octets };
        let row = |row: usize| (0..side * map.octets).map(move |octet| first + row * map.stride() + octet);
        let offsets = (0..side).flat_map(row).collect();
        Self { values: &map.values, octets: map.octets, offsets, scale: map.level + 1 - level }
    }

    /// Where the kernel lies in the source, for each of the band's positions.
    #[inline(always)]
    pub fn places<'b>(&self, band: &'b Band) -> &'b Positions {
        &band.sources[self.scale]
    }

    /// Whether the source has all the values under the kernel, all over the `band`.
    pub fn reaches(&self, band: &Band) -> bool {
        let places = self.places(band);
        places.len() == band.own.len()
            && self.offsets.last().is_some_and(|last| places.furthest() * self.octets + last < self.values.len())
    }
}
