//! The part of the view that is watched. Decisions about light and cuts look at nothing else.

use picture::{Bitmap, Bounds, Grid};

use super::blocks::BlockGrid;

#[derive(Clone, Debug)]
pub struct Region {
    pub cells: Bitmap,
    /// The blocks that are wholly watched, or failing any, partly.
    pub blocks: Vec<usize>,
    /// The cells that show the scene at all, and no black bar or burnt-in strip.
    pub view: Bounds,
}

impl Region {
    pub fn whole(grid: &Grid) -> Self {
        Self::of_cells(grid, Bitmap::new(grid.width, grid.height).inverted())
    }

    /// From a mask at full size. A cell is watched if its first pixel is.
    pub fn of_pixels(grid: &Grid, pixels: &Bitmap) -> Self {
        Self::of_cells(
            grid,
            Bitmap::from_fn(grid.width, grid.height, |x, y| pixels.get(x * grid.factor, y * grid.factor)),
        )
    }

    /// With this `view`. Only its part in that is watched, unless it has none.
    pub fn within(self, grid: &Grid, view: Bounds) -> Self {
        let mut inside = Bitmap::new(grid.width, grid.height);
        view.rows().for_each(|y| inside.fill(y, view.columns()));
        let cells = inside.and(&self.cells);
        Self { view, ..if cells.is_empty() || cells == self.cells { self } else { Self::of_cells(grid, cells) } }
    }

    fn of_cells(grid: &Grid, cells: Bitmap) -> Self {
        let layout = BlockGrid::of(grid);
        let share = |block: usize| {
            let (columns, rows) = layout.cells(block);
            rows.clone().map(|y| cells.count_in(y, columns.clone())).sum::<usize>() as f32
                / (columns.len() * rows.len()) as f32
        };
        let mut blocks: Vec<usize> = (0..layout.count()).filter(|&block| share(block) == 1.0).collect();
        if blocks.is_empty() {
            blocks = (0..layout.count()).filter(|&block| share(block) > 0.0).collect();
        }
        Self { cells, blocks, view: Bounds { left: 0, top: 0, right: grid.width, bottom: grid.height } }
    }

    /// The share of the region that `mask` covers.
    pub fn share_under(&self, mask: &Bitmap) -> f32 {
        mask.clone().and(&self.cells).count() as f32 / self.cells.count().max(1) as f32
    }

    /// The share of its blocks that pass `test`.
    pub fn share_of_blocks(&self, test: impl Fn(usize) -> bool) -> f32 {
        self.blocks.iter().filter(|&&block| test(block)).count() as f32 / self.blocks.len().max(1) as f32
    }

    /// About `count` of its cells, spread evenly.
    pub fn sample(&self, count: usize) -> impl Iterator<Item = usize> + Clone {
        let (width, height) = self.cells.size();
        (0..width * height)
            .step_by((self.cells.count() / count) | 1)
            .filter(move |cell| self.cells.get(cell % width, cell / width))
    }
}
