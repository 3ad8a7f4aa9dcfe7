//! Running a network over the tiles of one picture after another.

use std::sync::Arc;

use picture::Bitmap;
use rayon::prelude::*;

use super::band::{Band, ROWS};
use super::kernel::Kernel;
use super::layer::{COARSEST_LEVEL, Layer, Octet, TILE, ZERO};
use super::map::{Map, squares};
use super::weights::Network;
use super::window::Window;

/// A layer with fewer blocks of weights to apply is not worth handing out to other threads.
const WORTH_SHARING: usize = 30_000;

/// A network, with the memory for pictures of one size.
#[derive(Clone, Debug)]
pub struct Workspace {
    network: Arc<Network>,
    /// The input, and then each layer.
    maps: Vec<Map>,
    /// The tiles of the latest run.
    tiles: Bitmap,
}

impl Workspace {
    pub fn new(network: Arc<Network>, cells: (usize, usize)) -> Self {
        let layers = network.layers.iter().map(|layer| Map::new(cells, layer.level, layer.octets(), 0));
        let maps = std::iter::once(Map::new(cells, network.input.0, network.input.1, ZERO)).chain(layers).collect();
        Self { network, maps, tiles: Bitmap::new(cells.0.div_ceil(TILE), cells.1.div_ceil(TILE)) }
    }

    pub fn input(&self) -> &Map {
        &self.maps[0]
    }

    /// No value may exceed [`MAX_VALUE`](super::MAX_VALUE).
    pub fn input_mut(&mut self) -> &mut Map {
        &mut self.maps[0]
    }

    pub fn output(&self) -> &Map {
        &self.maps[self.maps.len() - 1]
    }

    /// Those of the latest run.
    pub fn tiles(&self) -> &Bitmap {
        &self.tiles
    }

    /// Those of all layers.
    pub fn values(&self) -> Vec<u8> {
        self.maps.iter().map(|map| map.values.as_flattened()).collect::<Vec<_>>().concat()
    }

    /// Goes on from a run on these `tiles` that left these `values`, unless they are those of another network.
    pub fn resume(&mut self, tiles: &Bitmap, mut values: &[u8]) {
        if values.len() == self.maps.iter().map(|map| map.values.as_flattened().len()).sum::<usize>() {
            for own in self.maps.iter_mut().map(|map| map.values.as_flattened_mut()) {
                own.copy_from_slice(&values[..own.len()]);
                values = &values[own.len()..];
            }
            self.tiles.clone_from(tiles);
        }
    }

    /// Computes the `fresh` ones among the `tiles`, whose input must have been written. The others keep their values
    /// in every layer, so they must have been in the run before.
    pub fn run(&mut self, tiles: &Bitmap, fresh: &Bitmap) {
        self.run_with(tiles, fresh, Kernel::chosen());
    }

    pub(super) fn run_with(&mut self, tiles: &Bitmap, fresh: &Bitmap, kernel: Kernel) {
        let levels: Vec<Level> =
            (0..=COARSEST_LEVEL).map(|level| Level::new([tiles, fresh, &self.tiles], self.input(), level)).collect();
        for index in 0..self.maps.len() {
            let (earlier, rest) = self.maps.split_at_mut(index);
            let level = &levels[rest[0].level];
            rest[0].clear(&level.left);
            if index > 0 {
                convolve(&self.network.layers[index - 1], earlier, &level.bands, &mut rest[0], kernel);
            }
        }
        self.tiles.clone_from(tiles);
    }
}

/// The work at one level.
struct Level {
    bands: Vec<Band>,
    /// The squares that only the run before had.
    left: Bitmap,
}

impl Level {
    fn new(tiles: [&Bitmap; 3], input: &Map, level: usize) -> Self {
        let [active, fresh, before] = tiles.map(|tiles| squares(tiles, level));
        let [width, height] = [input.width, input.height].map(|length| length << input.level >> level);
        // No layer is at level 0.
        let count = if level == 0 { 0 } else { height.div_ceil(ROWS) };
        let bands = (0..count).map(|index| Band::new(&fresh, level, width, index)).collect();
        Self { bands, left: before.without(&active) }
    }
}

fn convolve(layer: &Layer, maps: &[Map], bands: &[Band], out: &mut Map, kernel: Kernel) {
    let (windows, length) = (Window::all(layer, maps), ROWS * out.stride());
    let band = |(values, band): (&mut [Octet], &Band)| {
        if !band.own.is_empty() {
            kernel.apply(layer, &windows, band, values);
        }
    };
    if bands.iter().map(|band| band.own.len()).sum::<usize>() * layer.blocks.len() < WORTH_SHARING {
        out.rows_mut().chunks_mut(length).zip(bands).for_each(band);
    } else {
        out.rows_mut().par_chunks_mut(length).zip(bands).for_each(band);
    }
}
