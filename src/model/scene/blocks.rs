//! Two pictures compared block by block, in brightness and in structure.
//!
//! Light changes a block's brightness and keeps its structure, which is the pattern of its gradients. An object hides
//! the structure. Every decision about light, cuts and new modes rests on this one comparison.

use std::ops::Range;

use picture::{Bitmap, Blob, Grid};
use system::simd::vectorised;

use crate::network::TILE;

/// Cells along the side of a block.
pub const SIDE: usize = TILE;
/// Gradients are differences over this many cells, and only every such row is read.
const SPAN: usize = 2;

/// The blocks of a grid. Those on the right and at the bottom may be smaller than the rest.
#[derive(Clone, Copy)]
pub struct BlockGrid {
    pub across: usize,
    pub down: usize,
    pub width: usize,
    height: usize,
}

impl BlockGrid {
    pub fn of(grid: &Grid) -> Self {
        Self {
            across: grid.width.div_ceil(SIDE),
            down: grid.height.div_ceil(SIDE),
            width: grid.width,
            height: grid.height,
        }
    }

    pub fn count(&self) -> usize {
        self.across * self.down
    }

    /// The block that holds a cell.
    pub fn at(&self, x: usize, y: usize) -> usize {
        y / SIDE * self.across + x / SIDE
    }

    /// A block's columns and rows of cells.
    pub fn cells(&self, block: usize) -> (Range<usize>, Range<usize>) {
        let (left, top) = (block % self.across * SIDE, block / self.across * SIDE);
        (left..self.width.min(left + SIDE), top..self.height.min(top + SIDE))
    }

    /// One bit for each block: whether any of its cells is in `mask`.
    pub fn touched_by(&self, mask: &Bitmap) -> Bitmap {
        mask.rescaled((self.across, self.down), (1, SIDE))
    }

    /// Whether a block's middle is in `mask`.
    pub fn is_under(&self, block: usize, mask: &Bitmap) -> bool {
        let (columns, rows) = self.cells(block);
        mask.get((columns.start + columns.end) / 2, (rows.start + rows.end) / 2)
    }

    /// The blocks whose middle is in `blob`.
    pub fn within(&self, blob: Blob) -> Vec<usize> {
        let middles = blob.runs.iter().filter(|(y, _)| y % SIDE == SIDE / 2);
        middles
            .flat_map(|(y, columns)| columns.clone().filter(|x| x % SIDE == SIDE / 2).map(|x| self.at(x, *y)))
            .collect()
    }

    /// For each block, the mean of the `values` within `radius`.
    pub fn blurred(&self, values: &[f32], radius: usize) -> Vec<f32> {
        let (mut along, mut blurred) = (Vec::with_capacity(values.len()), vec![0.0; values.len()]);
        for row in values.chunks_exact(self.across) {
            let spans = (0..self.across).map(|x| &row[reach(x, radius, self.across)]);
            along.extend(spans.map(|span| span.iter().sum::<f32>() / span.len() as f32));
        }
        for (y, out) in blurred.chunks_exact_mut(self.across).enumerate() {
            let rows = reach(y, radius, self.down);
            for row in rows.clone() {
                out.iter_mut().zip(&along[row * self.across..]).for_each(|(sum, value)| *sum += value);
            }
            out.iter_mut().for_each(|sum| *sum /= rows.len() as f32);
        }
        blurred
    }

    /// For each block, the value that a `share` of the `values` within `radius` lie below. None may be negative.
    pub fn ranked(&self, values: &[f32], radius: usize, share: f32) -> Vec<f32> {
        // Such numbers are in the order of their bits, which compare faster.
        let bits: Vec<u32> = values.iter().map(|value| value.abs().to_bits()).collect();
        let (mut ranked, mut near) = (Vec::with_capacity(values.len()), Vec::new());
        for y in 0..self.down {
            for x in 0..self.across {
                near.clear();
                reach(y, radius, self.down)
                    .for_each(|y| near.extend_from_slice(&bits[y * self.across..][reach(x, radius, self.across)]));
                let rank = (share * (near.len() - 1) as f32 + 0.5) as usize;
                ranked.push(f32::from_bits(*near.select_nth_unstable(rank).1));
            }
        }
        ranked
    }

    /// Each block's mean of one value a cell, from every other row.
    pub fn means(&self, values: &[f32]) -> Vec<f32> {
        let sums = self.sum_rows(
            #[inline(always)]
            |y, [sums]| {
                sums.iter_mut().zip(&values[y * self.width..][..self.width]).for_each(|(sum, value)| *sum += value);
            },
        );
        sums.into_flattened()
    }

    /// Each block's means of `N` values, which `add` adds up column by column for every other row.
    #[inline(always)]
    fn sum_rows<const N: usize>(&self, add: impl Fn(usize, &mut [Vec<f32>; N])) -> Vec<[f32; N]> {
        let mut means = vec![[0.0; N]; self.count()];
        let mut columns = [(); N].map(|()| vec![0.0; self.across * SIDE]);
        for top in (0..self.height).step_by(SIDE) {
            let rows = (top..self.height.min(top + SIDE)).step_by(SPAN);
            vectorised! {
                columns.iter_mut().for_each(|sums| sums.fill(0.0));
                for y in rows.clone() {
                    add(y, &mut columns);
                }
                for (index, left) in (0..self.width).step_by(SIDE).enumerate() {
                    let share = 1.0 / (rows.len() * SIDE.min(self.width - left)) as f32;
                    means[self.at(left, top)] = std::array::from_fn(|k| share * total(&columns[k].as_chunks().0[index]));
                }
            }
        }
        means
    }
}

/// The blocks within `radius` of one, along a side of this `length`.
fn reach(at: usize, radius: usize, length: usize) -> Range<usize> {
    at.saturating_sub(radius)..length.min(at + radius + 1)
}

/// The sum over a block's columns, in the order that vector instructions take.
#[inline(always)]
pub fn total(&[a, b, c, d, e, f, g, h]: &[f32; SIDE]) -> f32 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// One block of a frame and of a model.
#[derive(Clone, Copy)]
pub struct Block {
    /// The frame's brightness over the model's.
    pub gain: f32,
    /// Mean squared gradients, and the mean product of the two.
    pub frame_energy: f32,
    pub model_energy: f32,
    pub shared: f32,
}

impl Block {
    /// Near 1 where the structure is the same, and near 0 where it is unrelated.
    pub fn correlation(&self) -> f32 {
        self.shared / (self.frame_energy * self.model_energy).sqrt().max(1e-12)
    }

    pub fn keeps_structure(&self) -> bool {
        self.shared > 0.0 && self.shared * self.shared > 0.5 * self.frame_energy * self.model_energy
    }

    /// The energy that the frame would have if only the light had changed.
    pub fn relit_energy(&self) -> f32 {
        self.gain * self.gain * self.model_energy
    }

    /// The mean squared gradient that the gain does not explain.
    pub fn new_edges(&self) -> f32 {
        self.frame_energy - 2.0 * self.gain * self.shared + self.relit_energy()
    }
}

/// Below this many contrast scales, ratios of brightness are noise.
pub const DARK: f32 = 4.0;

pub fn compare(grid: &Grid, frame: &[f32], model: &[f32], scale: f32) -> Vec<Block> {
    let width = grid.width;
    let means = BlockGrid::of(grid).sum_rows(
        #[inline(always)]
        |y, [frame_level, model_level, frame_energy, model_energy, shared]| {
            let (here, below) = (y * width, (y + SPAN).min(grid.height - 1) * width);
            frame_level.iter_mut().zip(&frame[here..][..width]).for_each(|(sum, level)| *sum += level);
            model_level.iter_mut().zip(&model[here..][..width]).for_each(|(sum, level)| *sum += level);
            let inner = width.saturating_sub(SPAN);
            let right = if inner > 0 { here + SPAN } else { here };
            let (f, f_right, f_down) = (&frame[here..][..inner], &frame[right..][..inner], &frame[below..][..inner]);
            let (m, m_right, m_down) = (&model[here..][..inner], &model[right..][..inner], &model[below..][..inner]);
            let (frame_energy, model_energy, shared) =
                (&mut frame_energy[..inner], &mut model_energy[..inner], &mut shared[..inner]);
            for x in 0..inner {
                let (f_across, f_down) = (f_right[x] - f[x], f_down[x] - f[x]);
                let (m_across, m_down) = (m_right[x] - m[x], m_down[x] - m[x]);
                frame_energy[x] += f_across * f_across + f_down * f_down;
                model_energy[x] += m_across * m_across + m_down * m_down;
                shared[x] += f_across * m_across + f_down * m_down;
            }
        },
    );
    let block = |[frame_level, model_level, frame_energy, model_energy, shared]: [f32; 5]| {
        let gain = (frame_level.max(0.0) + DARK * scale) / (model_level.max(0.0) + DARK * scale);
        Block { gain, frame_energy, model_energy, shared }
    };
    means.into_iter().map(block).collect()
}

/// The mean correlation of the blocks in which either picture has structure, unless too few have any.
pub fn agreement<'a>(blocks: impl Iterator<Item = &'a Block> + Clone, scale: f32) -> Option<f32> {
    let structured = blocks.clone().filter(|block| block.frame_energy.max(block.model_energy) > (6.0 * scale).powi(2));
    let count = structured.clone().count();
    (count > blocks.count() / 10).then(|| structured.map(Block::correlation).sum::<f32>() / count as f32)
}

/// Whether the frame lacks much of the model's structure all over, as when it is out of focus or its codec is starved.
pub fn is_blurred(grid: &Grid, frame: &[f32], model: &[f32], scale: f32) -> bool {
    let blocks = compare(grid, frame, model, scale);
    let structured = blocks.iter().filter(|block| block.model_energy > (3.0 * scale).powi(2));
    quantile(structured.map(|block| block.frame_energy / block.relit_energy()), 0.5).is_some_and(|kept| kept < 0.6)
}

/// The value that a `share` of the `values` lie below.
pub fn quantile(values: impl Iterator<Item = f32>, share: f32) -> Option<f32> {
    let mut values: Vec<f32> = values.collect();
    let rank = (share * values.len().checked_sub(1)? as f32).round() as usize;
    Some(*values.select_nth_unstable_by(rank, f32::total_cmp).1)
}

/// How much of the weaker picture's structure is there in the stronger, over those `blocks` that have any: near 1
/// under another light, which may add structure of its own, and near 0 where one picture hides the other.
pub fn survival<'a>(blocks: impl Iterator<Item = &'a Block>, scale: f32) -> f32 {
    let (mut found, mut possible) = (0.0, 1.0);
    for block in blocks {
        let (weaker, stronger) =
            (block.frame_energy.min(block.model_energy), block.frame_energy.max(block.model_energy));
        if stronger > (3.0 * scale).powi(2) {
            // Where one picture is nearly plain, it has little to share, and any further likeness is chance.
            let relit = block.relit_energy();
            let max = 2.0 * (relit.min(block.frame_energy) / relit.max(block.frame_energy)).sqrt();
            found += block.correlation().min(max).max(-max);
            possible += (weaker / stronger).sqrt();
        }
    }
    found / possible
}
