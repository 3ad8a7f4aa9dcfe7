//! A frame beside the model's fit to it.

use picture::Grid;

/// A frame's luma less the model's. Under a strong light the model may pass white, which no frame can show.
#[inline(always)]
pub fn luma_residual(seen: f32, known: f32) -> f32 {
    let white = if seen > 255.0 { seen } else { 255.0 };
    seen - if known > white { white } else { known }
}

#[derive(Clone, Copy)]
pub struct Comparison<'a> {
    pub grid: Grid,
    pub frame: &'a [f32],
    pub model: &'a [f32],
}

impl Comparison<'_> {
    /// A cell's luma and chroma in `vector`.
    #[inline(always)]
    pub fn colour_at(&self, vector: &[f32], x: usize, y: usize) -> [f32; 3] {
        let (grid, luma) = (&self.grid, vector[y * self.grid.width + x]);
        let u = grid.cells() + y / 2 * grid.chroma_width() + x / 2;
        if grid.colour { [luma, vector[u], vector[u + grid.chroma_cells()]] } else { [luma, 0.0, 0.0] }
    }

    /// A cell's luma and chroma, less the model's.
    #[inline(always)]
    pub fn residual_at(&self, x: usize, y: usize) -> [f32; 3] {
        let ([luma, u, v], [model_luma, model_u, model_v]) =
            (self.colour_at(self.frame, x, y), self.colour_at(self.model, x, y));
        [luma_residual(luma, model_luma), u - model_u, v - model_v]
    }

    /// How far a cell's colour is from the model's. Chroma counts half, as it is blurred over neighbours.
    #[inline(always)]
    pub fn distance_at(&self, x: usize, y: usize) -> f32 {
        let [luma, u, v] = self.residual_at(x, y);
        luma.abs() + 0.5 * (u.abs() + v.abs())
    }
}
