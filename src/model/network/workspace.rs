//! Running a network over the tiles of one picture after another.

use std::ops::Range;
use std::sync::Arc;

use picture::Bitmap;

use super::band::Bands;
use super::kernel::Kernel;
use super::layer::{COARSEST_LEVEL, Layer, Octet, TILE, ZERO};
use super::map::{Map, squares};
use super::weights::Network;
use super::window::{Sources, Window};

/// A layer with fewer blocks of weights to apply is not worth handing out to other threads.
const WORTH_SHARING: usize = 30_000;

/// A network, with the memory for pictures of one size.
#[derive(Clone, Debug)]
pub struct Workspace {
    network: Arc<Network>,
    /// The input, and then each layer.
    maps: Vec<Map>,
    /// How each layer reads them.
    windows: Vec<Vec<Window>>,
    /// The tiles of the latest run, and its positions at each level.
    tiles: Bitmap,
    bands: [Bands; COARSEST_LEVEL + 1],
}

impl Workspace {
    pub fn new(network: Arc<Network>, cells: (usize, usize)) -> Self {
        let layers = network.layers.iter().map(|layer| Map::new(cells, layer.level, layer.octets(), 0));
        let input = Map::new(cells, network.input.0, network.input.1, ZERO);
        let maps: Vec<Map> = std::iter::once(input).chain(layers).collect();
        let windows = |layer: &Layer| layer.sources.iter().map(|own| Window::new(own, &maps, layer.level)).collect();
        let (windows, tiles) =
            (network.layers.iter().map(windows).collect(), Bitmap::new(cells.0.div_ceil(TILE), cells.1.div_ceil(TILE)));
        Self { network, maps, windows, tiles, bands: Default::default() }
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
        for level in self.input().level..=COARSEST_LEVEL {
            let left = squares(&self.tiles, level).without(&squares(tiles, level));
            for (y, run) in left.all_runs() {
                self.maps.iter_mut().filter(|map| map.level == level).for_each(|map| map.clear(y, run.clone()));
            }
            if let Some(map) = self.maps[1..].iter().find(|map| map.level == level) {
                self.bands[level].fill(&squares(fresh, level), level, map.width);
            }
        }
        for (index, (layer, windows)) in self.network.layers.iter().zip(&self.windows).enumerate() {
            let (maps, rest) = self.maps.split_at_mut(index + 1);
            let (bands, stride) = (&self.bands[layer.level], rest[0].stride());
            let work = Convolution { layer, sources: Sources { windows, maps }, bands, stride, kernel };
            work.apply(0..bands.len(), rest[0].rows_mut());
        }
        self.tiles.clone_from(tiles);
    }
}

/// The work on one layer.
struct Convolution<'a> {
    layer: &'a Layer,
    sources: Sources<'a>,
    bands: &'a Bands,
    /// Octets from one row of the layer to the next.
    stride: usize,
    kernel: Kernel,
}

impl Convolution<'_> {
    /// `out` begins at the first row of the `bands`.
    fn apply(&self, bands: Range<usize>, mut out: &mut [Octet]) {
        if bands.len() > 1 && self.bands.positions(bands.clone()) * self.layer.blocks.len() >= WORTH_SHARING {
            let middle = bands.start.midpoint(bands.end);
            let [top, split] = [bands.start, middle].map(|index| self.bands.get(index).rows.start);
            let (upper, lower) = out.split_at_mut((split - top) * self.stride);
            rayon::join(|| self.apply(bands.start..middle, upper), || self.apply(middle..bands.end, lower));
            return;
        }
        for band in bands.map(|index| self.bands.get(index)) {
            let own;
            (own, out) = out.split_at_mut(band.rows.len() * self.stride);
            self.kernel.apply(self.layer, self.sources, &band, own);
        }
    }
}
