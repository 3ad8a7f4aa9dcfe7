//! A mask on the grid, brought to full size, with its outline decided pixel by pixel.

use picture::{Bitmap, Format, Grid, Picture, Sample, Warp, native_sample, with_sample_type};
use system::simd::{max, min};

use super::alignment::telling_plane;
use super::plate::Plate;
use crate::scene::{Comparison, Noise};

const FAIR_SHARE: f32 = 0.3;

/// Cells inside a mask are foreground whole. In those along its outline, a pixel is foreground if it differs from
/// the background by a fair share of what the object nearby does; where that is faint, the smoothed mask decides.
pub struct Silhouette {
    grid: Grid,
    core: Bitmap,
    rim: Vec<RimCell>,
}

/// All that the model knows of a cell on either side of the outline.
struct RimCell {
    x: usize,
    y: usize,
    /// Column by column, 1 for each of the 3 x 3 cells around it that is in the mask.
    inside: [[u8; 3]; 3],
    background: [f32; 3],
    /// The difference from the background that makes a pixel foreground, and how far that can be trusted, up to 1.
    threshold: f32,
    trust: f32,
}

impl Silhouette {
    pub fn of_whole_cells(grid: Grid, mask: &Bitmap) -> Self {
        Self { grid, core: mask.clone(), rim: Vec::new() }
    }

    /// `pedestal` is what has been taken off the luma of `pair`.
    pub fn of(mask: &Bitmap, pair: &Comparison, noise: &Noise, pedestal: f32, scale: f32) -> Self {
        let grid = pair.grid;
        if grid.factor == 1 || mask.is_empty() {
            return Self::of_whole_cells(grid, mask);
        }
        let core = mask.eroded(1);
        let near = |at: usize, size: usize| [at.saturating_sub(1), at, (at + 1).min(size - 1)];
        let outline = mask.dilated(1).without(&core);
        let mut rim = Vec::with_capacity(outline.count());
        for (y, columns) in outline.all_runs() {
            let rows = near(y, grid.height).map(|y| {
                let cells = y * grid.width..(y + 1) * grid.width;
                (&mask.words()[y * mask.stride()..], &pair.frame[cells.clone()], &pair.model[cells])
            });
            // Which of three cells above each other are in the mask, and the most that those differ from the model.
            let column = |x: usize| {
                let (mut inside, mut contrast) = ([0; 3], 0.0);
                for (inside, (words, frame, model)) in inside.iter_mut().zip(rows) {
                    *inside = (words[x / 64] >> (x % 64) & 1) as u8;
                    contrast = max(contrast, f32::from(*inside) * (frame[x] - model[x]).abs());
                }
                (inside, contrast)
            };
            let (mut left, mut own) = (column(columns.start.saturating_sub(1)), column(columns.start));
            for x in columns {
                let right = column(near(x, grid.width)[2]);
                let contrast = max(max(left.1, own.1), right.1);
                let tolerance = noise.tolerance(y * grid.width + x, scale);
                let [luma, u, v] = pair.colour_at(pair.model, x, y);
                rim.push(RimCell {
                    x,
                    y,
                    inside: [left.0, own.0, right.0],
                    background: [luma + pedestal, u, v],
                    threshold: max(FAIR_SHARE * contrast, tolerance),
                    trust: (contrast / tolerance - 1.0).clamp(0.0, 1.0),
                });
                (left, own) = (own, right);
            }
        }
        Self { grid, core, rim }
    }

    /// With the plate comes the warp from it to the `picture`.
    pub fn full_size(&self, picture: &Picture, plate: Option<(&Plate, Warp)>) -> Bitmap {
        let mut full = enlarged(&self.core, &picture.format, self.grid.factor);
        if let Some(plate) = plate {
            with_sample_type!(picture.format, S => self.decide_rim::<S>(picture, plate, &mut full));
        }
        full
    }

    fn decide_rim<S: Sample>(&self, picture: &Picture, (plate, warp): (&Plate, Warp), full: &mut Bitmap) {
        let (format, side, stride) = (&picture.format, self.grid.factor, full.stride());
        let plane = telling_plane(format);
        let (level, sample_of) = (format.black_and_step(plane).1, native_sample(format, plane));
        // For each offset within a cell: the neighbour that it leans toward, and that neighbour's weight.
        let leans: Vec<(usize, f32)> = (0..side)
            .map(|offset| (offset as f32 + 0.5) / side as f32 - 0.5)
            .map(|lean| (if lean < 0.0 { 0 } else { 2 }, lean.abs()))
            .collect();
        let mut details: Vec<f32> = Vec::new();
        for cells in self.rim.chunk_by(|a, b| a.y == b.y) {
            // The plate gives the detail within a cell, and the scene's fit the cell's own level.
            details.clear();
            for cell in cells {
                let (first, corner) = (details.len(), [cell.x * side, cell.y * side]);
                let way = warp
                    .at([corner[0] as f32 - format.width as f32 / 2.0, corner[1] as f32 - format.height as f32 / 2.0]);
                let [left, top] = [0, 1].map(|k| corner[k].saturating_add_signed(-way[k].round() as isize));
                for row in (top..top + side).map(|y| plate.row(plane, y.min(format.height - 1))) {
                    details.extend((left..left + side).map(|x| row[x.min(format.width - 1)]));
                }
                let mean = details[first..].iter().sum::<f32>() / (side * side) as f32;
                details[first..].iter_mut().for_each(|detail| *detail -= mean);
            }
            for (y, &(down, weight)) in (cells[0].y * side..format.height).zip(&leans) {
                let samples = picture.row::<S>(plane, y);
                let out = &mut full.words_mut()[y * stride..][..stride];
                for (cell, details) in cells.iter().zip(details.chunks_exact(side * side)) {
                    let (background, threshold) = (sample_of(cell.background), cell.threshold * level);
                    let trust = cell.trust / threshold;
                    let mut blend = [0.0; 3];
                    for (blend, column) in blend.iter_mut().zip(&cell.inside) {
                        *blend = f32::from(column[1]) + weight * (f32::from(column[down]) - f32::from(column[1]));
                    }
                    for ((x, &(across, weight)), detail) in
                        (cell.x * side..format.width).zip(&leans).zip(&details[y % side * side..])
                    {
                        let smooth = blend[1] + weight * (blend[across] - blend[1]);
                        let miss = (samples[x].real() - background - detail).abs();
                        let vote = trust * (min(miss, 1.5 * threshold) - threshold) + (smooth - 0.5);
                        out[x / 64] |= u64::from(vote > 0.0) << (x % 64);
                    }
                }
            }
        }
    }
}

/// The pixels of the `cells`, which have this `side`.
fn enlarged(cells: &Bitmap, format: &Format, side: usize) -> Bitmap {
    if side == 1 {
        return cells.clone();
    }
    let mut full = Bitmap::new(format.width, format.height);
    for (cell_row, run) in cells.all_runs() {
        for y in cell_row * side..format.height.min((cell_row + 1) * side) {
            full.fill(y, run.start * side..format.width.min(run.end * side));
        }
    }
    full
}
