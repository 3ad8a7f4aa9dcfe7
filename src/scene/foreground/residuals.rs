//! The ways in which a frame can differ from the model: in brightness, in texture and in tint.

use std::ops::Range;

use crate::picture::{Blob, Grid};
use crate::subspace::simd::{least, most, vectorised};

/// A frame and the model's fit to it.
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

    /// How far the mean tint along the middle of a block is from the model's under a `gain`.
    pub fn tint_change(&self, (columns, rows): (Range<usize>, Range<usize>), gain: f32) -> f32 {
        let [_, u, v] = self.grid.spans((rows.start + rows.end) / 2, columns);
        let change = |span: Range<usize>| {
            span.clone().map(|i| self.frame[i] - gain * self.model[i]).sum::<f32>().abs() / span.len().max(1) as f32
        };
        change(u) + change(v)
    }

    /// Whether the frame is clearly brighter than the model in most of the cells of these `runs`.
    pub fn is_mostly_brighter(&self, runs: impl Iterator<Item = (usize, Range<usize>)>) -> bool {
        let cells = runs.flat_map(|(y, columns)| columns.map(move |x| y * self.grid.width + x));
        cells.map(|cell| if self.frame[cell] > 1.2 * self.model[cell] { 1 } else { -1 }).sum::<i64>() > 0
    }

    /// The share of a blob's difference from the model that is left when wide tiles are averaged. Leaves that have
    /// changed places cancel out, where a thing brings colours of its own.
    pub fn novelty(&self, blob: Blob) -> f32 {
        const TILE: usize = 32;
        let step = (blob.area() / 200).isqrt().clamp(1, 4);
        let (mut left, mut whole) = (0.0, f32::MIN_POSITIVE);
        let mut sums = vec![[0.0f32; 3]; self.grid.width.div_ceil(TILE)];
        for band in blob.runs.chunk_by(|a, b| a.0 / TILE == b.0 / TILE) {
            for (y, columns) in band.iter().filter(|(y, _)| y % step == 0) {
                for x in columns.clone().step_by(step) {
                    let [seen, known] = [self.frame, self.model].map(|vector| self.colour_at(vector, x, *y));
                    (0..3).for_each(|k| sums[x / TILE][k] += seen[k] - known[k]);
                    whole += colour_distance(seen, known);
                }
            }
            left += sums.as_flattened_mut().iter_mut().map(|sum| std::mem::take(sum).abs()).sum::<f32>();
        }
        left / whole
    }

    /// How far a cell's colour is from the model's. Chroma counts half, as it is blurred over neighbours.
    #[inline(always)]
    pub fn miss_at(&self, x: usize, y: usize) -> f32 {
        let ([luma, u, v], [model_luma, model_u, model_v]) =
            (self.colour_at(self.frame, x, y), self.colour_at(self.model, x, y));
        (luma - model_luma).abs() + 0.5 * ((u - model_u).abs() + (v - model_v).abs())
    }
}

#[inline]
pub fn colour_distance(a: [f32; 3], b: [f32; 3]) -> f32 {
    (a[0] - b[0]).abs() + (a[1] - b[1]).abs() + (a[2] - b[2]).abs()
}

/// The squared residuals of one row that a change of local brightness does not explain.
pub struct RowResiduals {
    pub texture: Vec<f32>,
    /// The model's squared gradient.
    pub slope: Vec<f32>,
    pub chroma: Vec<f32>,
    /// Below this level, ratios of brightness are noise.
    dark: f32,
}

impl RowResiduals {
    pub fn new(grid: &Grid, unit: f32) -> Self {
        let (texture, chroma) = (vec![0.0; grid.width], vec![0.0; grid.chroma_width()]);
        Self { slope: texture.clone(), texture, chroma, dark: 16.0 * unit }
    }

    /// Measures the cells of `span` in row `y`.
    pub fn measure_texture(&mut self, pair: &Comparison, y: usize, span: Range<usize>) {
        let width = pair.grid.width;
        (self.texture[0], self.texture[width - 1]) = (0.0, 0.0);
        let first = span.start.max(1);
        let Some(inner) = span.end.min(width - 1).checked_sub(first) else { return };
        let (above, below) = (y.saturating_sub(1) * width, (y + 1).min(pair.grid.height - 1) * width);
        let starts = [y * width + first, y * width + first - 1, y * width + first + 1, above + first, below + first];
        vectorised! {
            let (dark, inner) = (self.dark, inner);
            let ([here, left, right, up, down], frame, model) = (starts, pair.frame, pair.model);
            let (f, m) = (&frame[here..][..inner], &model[here..][..inner]);
            let (f_left, f_right, f_up, f_down) =
                (&frame[left..][..inner], &frame[right..][..inner], &frame[up..][..inner], &frame[down..][..inner]);
            let (m_left, m_right, m_up, m_down) =
                (&model[left..][..inner], &model[right..][..inner], &model[up..][..inner], &model[down..][..inner]);
            let (texture, slope) = (&mut self.texture[first..][..inner], &mut self.slope[first..][..inner]);
            for x in 0..inner {
                let gain = brightness_ratio(f[x], m[x], dark);
                let (across, down) = (m_right[x] - m_left[x], m_down[x] - m_up[x]);
                let miss_across = f_right[x] - f_left[x] - gain * across;
                let miss_down = f_down[x] - f_up[x] - gain * down;
                texture[x] = miss_across * miss_across + miss_down * miss_down;
                slope[x] = across * across + down * down;
            }
        }
    }

    /// `span` begins at an even column.
    pub fn measure_chroma(&mut self, pair: &Comparison, y: usize, span: Range<usize>) {
        let [luma, u, v] = pair.grid.spans(y, span.clone());
        vectorised! {
            let (dark, pairs) = (2.0 * self.dark, span.len() / 2);
            let frame = &pair.frame[luma.clone()].as_chunks::<2>().0[..pairs];
            let model = &pair.model[luma].as_chunks::<2>().0[..pairs];
            let (frame_u, model_u) = (&pair.frame[u.clone()][..pairs], &pair.model[u][..pairs]);
            let (frame_v, model_v) = (&pair.frame[v.clone()][..pairs], &pair.model[v][..pairs]);
            let out = &mut self.chroma[span.start / 2..][..pairs];
            for x in 0..pairs {
                let gain = brightness_ratio(frame[x][0] + frame[x][1], model[x][0] + model[x][1], dark);
                let (miss_u, miss_v) = (frame_u[x] - gain * model_u[x], frame_v[x] - gain * model_v[x]);
                out[x] = miss_u * miss_u + miss_v * miss_v;
            }
        }
    }
}

/// How much brighter the frame is than the model, as far as light could explain it.
#[inline(always)]
fn brightness_ratio(frame: f32, model: f32, dark: f32) -> f32 {
    least(most((frame + dark) / (most(model, 0.0) + dark), 0.5), 1.5)
}
