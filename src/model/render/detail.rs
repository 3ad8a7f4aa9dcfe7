//! The background's detail within each cell of the grid, which brings the model back to full size.

use picture::{Bitmap, Format, Grid, Picture, Sample, with_sample_type};
use rayon::prelude::*;
use system::simd::vectorised;

/// For each sample, the background less the mean of its cell, averaged over frames in which the cell was clear.
#[derive(Clone, Debug)]
pub struct Detail {
    pub format: Format,
    pub grid: Grid,
    pub planes: Vec<DetailPlane>,
}

#[derive(Clone, Debug)]
pub struct DetailPlane {
    pub samples: Vec<f32>,
    /// Each cell's value when it was last seen clear, and how many frames its detail averages.
    pub seen: Vec<f32>,
    pub counts: Vec<u8>,
}

impl Detail {
    pub fn new(format: Format, grid: Grid) -> Self {
        // Where every cell is one sample, there is no detail.
        let exact = grid.is_exact(&format);
        let plane = |plane: usize| {
            let ((width, height), (across, down)) = (format.plane_size(plane), grid.cell_size(&format, plane));
            let cells = width.div_ceil(across) * height.div_ceil(down);
            DetailPlane { samples: vec![0.0; width * height], seen: vec![0.0; cells], counts: vec![0; cells] }
        };
        Self { format, grid, planes: (0..if exact { 0 } else { format.planes() }).map(plane).collect() }
    }

    /// Learns from every `step`-th row of cells from `first`, except under `covered`.
    pub fn learn(
        &mut self,
        picture: &Picture,
        vector: &[f32],
        covered: &Bitmap,
        scale: f32,
        (first, step): (usize, usize),
    ) {
        const LONGEST_AVERAGE: u8 = 8;
        let (format, grid) = (self.format, self.grid);
        for (plane, DetailPlane { samples, seen, counts }) in self.planes.iter_mut().enumerate() {
            let (width, (across, down)) = (format.plane_size(plane).0, grid.cell_size(&format, plane));
            let side = if format.is_chroma(plane) { 2 } else { 1 };
            let rows: Vec<_> = samples
                .chunks_mut(width * down)
                .zip(seen.chunks_mut(width.div_ceil(across)).zip(counts.chunks_mut(width.div_ceil(across))))
                .enumerate()
                .skip(first)
                .step_by(step)
                .collect();
            rows.into_par_iter().with_min_len(50_000usize.div_ceil(width * down)).for_each(|(cell_row, (samples, (seen, counts)))| {
                let cells = grid.native_cells(vector, &format, plane, cell_row);
                let mut rates = vec![1.0; cells.len()];
                for y in cell_row * side..grid.height.min((cell_row + 1) * side) {
                    covered.runs(y).for_each(|run| rates[run.start / side..run.end.div_ceil(side)].fill(0.0));
                }
                vectorised! {
                    let jump = 12.0 * scale * format.black_and_step(plane).1;
                    for (((rate, last), count), &cell) in rates.iter_mut().zip(seen).zip(counts).zip(&cells) {
                        // A cell that has changed outright shows something else now, so its average starts again.
                        let next = if (cell - *last).abs() > jump { 1 } else { (*count).min(LONGEST_AVERAGE - 1) + 1 };
                        (*last, *count) = if *rate > 0.0 { (cell, next) } else { (*last, *count) };
                        *rate /= f32::from(next);
                    }
                }
                let (cells, rates) = (stretch(cells, across), stretch(rates, across));
                for (y, samples) in (cell_row * down..).zip(samples.chunks_exact_mut(width)) {
                    with_sample_type!(format, S => vectorised! {
                        for (((detail, sample), cell), rate) in samples.iter_mut().zip(picture.row::<S>(plane, y)).zip(&cells).zip(&rates) {
                            *detail += rate * (sample.real() - cell - *detail);
                        }
                    });
                }
            });
        }
    }

    /// Takes `other`'s detail for the cells of `region`.
    pub fn copy_from(&mut self, other: &Self, region: &Bitmap) {
        let side = self.grid.factor;
        for (plane, (own, theirs)) in self.planes.iter_mut().zip(&other.planes).enumerate() {
            let ((width, height), (across, down)) = (self.format.plane_size(plane), self.format.subsampling(plane));
            for (y, run) in (0..height).flat_map(|y| region.runs(y * down / side).map(move |run| (y, run))) {
                let span =
                    y * width + run.start * side / across..y * width + width.min((run.end * side).div_ceil(across));
                own.samples[span.clone()].copy_from_slice(&theirs.samples[span]);
            }
        }
    }

    /// One row of a plane's detail, unless there is none.
    pub fn row(&self, plane: usize, y: usize) -> Option<&[f32]> {
        let width = self.format.plane_size(plane).0;
        self.planes.get(plane).map(|plane| &plane.samples[y * width..][..width])
    }

    /// The picture that `vector` stands for, with this detail.
    pub fn render(&self, vector: &[f32]) -> Picture {
        with_sample_type!(self.format, S => {
            Picture::from_planes(self.format, (0..self.format.planes()).map(|plane| self.render_plane::<S>(vector, plane)).collect())
        })
    }

    fn render_plane<S: Sample>(&self, vector: &[f32], plane: usize) -> Vec<S> {
        let ((width, height), (across, down)) =
            (self.format.plane_size(plane), self.grid.cell_size(&self.format, plane));
        let mut samples = vec![S::default(); width * height];
        let rows = samples.par_chunks_mut(width * down).enumerate().with_min_len(100_000usize.div_ceil(width * down));
        rows.for_each(|(cell_row, rows)| {
            let cells = stretch(self.grid.native_cells(vector, &self.format, plane, cell_row), across);
            for (y, out) in (cell_row * down..).zip(rows.chunks_exact_mut(width)) {
                vectorised!(match self.row(plane, y) {
                    Some(detail) => out
                        .iter_mut()
                        .zip(&cells)
                        .zip(detail)
                        .for_each(|((out, cell), detail)| *out = S::nearest(cell + detail)),
                    None => out.iter_mut().zip(&cells).for_each(|(out, &cell)| *out = S::nearest(cell)),
                });
            }
        });
        samples
    }
}

/// Repeats each value `times`.
fn stretch(values: Vec<f32>, times: usize) -> Vec<f32> {
    fn repeat<const N: usize>(values: &[f32]) -> Vec<f32> {
        values.iter().map(|&value| [value; N]).collect::<Vec<_>>().into_flattened()
    }
    match times {
        1 => values,
        2 => repeat::<2>(&values),
        3 => repeat::<3>(&values),
        4 => repeat::<4>(&values),
        _ => values.iter().flat_map(|&value| std::iter::repeat_n(value, times)).collect(),
    }
}
