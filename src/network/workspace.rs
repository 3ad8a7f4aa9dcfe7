//! Running a network over the tiles of one picture after another.

use std::sync::Arc;

use rayon::prelude::*;

use super::kernel::{self, BATCH, Window};
use super::layer::{INPUTS, Layer, Octet, TILE, ZERO};
use super::map::{Map, Positions};
use super::weights::Network;
use crate::picture::Bitmap;

/// Rows that a task handles.
const BAND: usize = 8;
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
        let maps = std::iter::once(Map::new(cells, 0, INPUTS / 8, ZERO)).chain(layers).collect();
        Self { network, maps, tiles: Bitmap::new(cells.0.div_ceil(TILE), cells.1.div_ceil(TILE)) }
    }

    pub fn input(&self) -> &Map {
        &self.maps[0]
    }

    /// No value may exceed [`MOST`](super::MOST).
    pub fn input_mut(&mut self) -> &mut Map {
        &mut self.maps[0]
    }

    pub fn output(&self) -> &Map {
        &self.maps[self.maps.len() - 1]
    }

    /// The input must have been written in all of the `tiles`.
    pub fn run(&mut self, tiles: &Bitmap) {
        self.run_with(tiles, kernel::apply);
    }

    pub(super) fn run_with(&mut self, tiles: &Bitmap, kernel: impl Kernel) {
        for index in 0..self.maps.len() {
            let (earlier, rest) = self.maps.split_at_mut(index);
            let positions = Positions::of(tiles, rest[0].level);
            rest[0].clear(&Positions::of(&self.tiles, rest[0].level).without(&positions));
            if index > 0 {
                convolve(&self.network.layers[index - 1], earlier, &positions, &mut rest[0], kernel);
            }
        }
        self.tiles.clone_from(tiles);
    }
}

pub(super) trait Kernel: Fn(&Layer, &[Window], &mut [Octet], [usize; BATCH]) + Copy + Sync {}
impl<F: Fn(&Layer, &[Window], &mut [Octet], [usize; BATCH]) + Copy + Sync> Kernel for F {}

fn convolve(layer: &Layer, maps: &[Map], positions: &Positions, out: &mut Map, kernel: impl Kernel) {
    let under_kernel = |map: &Map, side: usize| -> Vec<usize> {
        (0..side).flat_map(|row| (0..side * map.octets).map(move |octet| row * map.stride() + octet)).collect()
    };
    let offsets: Vec<_> = layer.sources.iter().map(|source| under_kernel(&maps[source.map], source.side)).collect();
    let (stride, octets) = (out.stride(), out.octets);
    let band = |(band, rows): (usize, &mut [Octet])| {
        let mut places = Vec::new();
        for y in band * BAND..band * BAND + rows.len() / stride {
            positions.runs(y).for_each(|run| places.extend(run.map(|x| (x, y))));
        }
        let Some(&last) = places.last() else { return };
        places.resize(places.len().next_multiple_of(BATCH), last);
        let sources = layer.sources.iter().zip(&offsets);
        let mut windows: Vec<Window> =
            sources.map(|(source, offsets)| Window { values: &maps[source.map].values, offsets, corners: [0; BATCH] }).collect();
        for batch in places.as_chunks::<BATCH>().0 {
            for (window, source) in windows.iter_mut().zip(&layer.sources) {
                let map = &maps[source.map];
                // The map's border is where a centred kernel begins.
                let corner = |at: usize| (at << layer.level >> map.level) + usize::from(source.side < 3);
                window.corners = batch.map(|(x, y)| corner(y) * map.stride() + corner(x) * map.octets);
            }
            kernel(layer, &windows, rows, batch.map(|(x, y)| y % BAND * stride + x * octets));
        }
    };
    if positions.count() * layer.blocks.len() < WORTH_SHARING {
        out.rows_mut().chunks_mut(BAND * stride).enumerate().for_each(band);
    } else {
        out.rows_mut().par_chunks_mut(BAND * stride).enumerate().for_each(band);
    }
}
