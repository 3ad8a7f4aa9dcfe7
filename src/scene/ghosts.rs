//! Foreground that has stopped changing: a ghost to take in now, or a thing that stays, to take in later.
//!
//! A ghost is background uncovered by something that the model had learned. Its outline is an edge in the model and
//! not in the frame. A thing that has come to rest is the other way round.

use serde::{Deserialize, Serialize};

use super::blobs::Blob;
use super::noise::Noise;
use super::residuals::{Comparison, colour_distance};
use super::{Bitmap, Blobs, Grid, tune};

/// How long each cell of the foreground has looked the same.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stillness {
    /// The luma that each cell is compared with.
    looks: Vec<f32>,
    /// Frames for which it has kept that look.
    still_for: Vec<u32>,
    /// Frames for which it has been foreground, less those in which it changed.
    covered_for: Vec<u32>,
    watched: Bitmap,
}

impl Stillness {
    pub fn new(grid: &Grid) -> Self {
        let watched = Bitmap::new(grid.width, grid.height);
        Self {
            looks: vec![0.0; grid.cells()],
            still_for: vec![0; grid.cells()],
            covered_for: vec![0; grid.cells()],
            watched,
        }
    }

    pub fn fits(&self, grid: &Grid) -> bool {
        [self.looks.len(), self.still_for.len(), self.covered_for.len()] == [grid.cells(); 3]
            && self.watched.has_size(grid.width, grid.height)
    }

    /// Notes a frame that came `elapsed` frames after the last one noted.
    pub fn observe(&mut self, frame: &[f32], mask: &Bitmap, noise: &Noise, elapsed: u32) {
        let width = mask.size().0;
        for (y, columns) in mask.all_runs() {
            for x in columns {
                let cell = y * width + x;
                if !self.watched.get(x, y) {
                    (self.looks[cell], self.still_for[cell], self.covered_for[cell]) = (frame[cell], 0, 0);
                } else if (frame[cell] - self.looks[cell]).abs() > noise.tolerance(cell) {
                    (self.looks[cell], self.still_for[cell]) = (frame[cell], 0);
                } else {
                    self.looks[cell] += 0.25 * (frame[cell] - self.looks[cell]);
                    self.still_for[cell] = self.still_for[cell].saturating_add(elapsed);
                    self.covered_for[cell] = self.covered_for[cell].saturating_add(elapsed);
                }
            }
        }
        self.watched.clone_from(mask);
    }

    fn where_at_least(&self, counts: &[u32], frames: u32) -> Bitmap {
        let (width, height) = self.watched.size();
        let mut found = Bitmap::new(width, height);
        for (y, columns) in self.watched.all_runs() {
            let mut start = columns.start;
            for alike in counts[y * width..][columns].chunk_by(|a, b| (*a >= frames) == (*b >= frames)) {
                if alike[0] >= frames {
                    found.fill(y, start..start + alike.len());
                }
                start += alike.len();
            }
        }
        found
    }

    /// The foreground that has been at rest for `frames` in all.
    pub fn long_at_rest(&self, frames: u32) -> Bitmap {
        self.where_at_least(&self.covered_for, frames)
    }

    /// The foreground that has been still for `frames`, and whose outline says that it is background.
    pub fn ghosts(&self, pair: &Comparison, noise: &Noise, frames: u32) -> Bitmap {
        let still = self.where_at_least(&self.still_for, frames).median();
        Blobs::of(&still).select(|blob| Outline::of(blob, &self.watched, pair, noise).is_ghost(blob.area()))
    }
}

/// Votes along the part of a blob's outline that borders on background.
#[derive(Default)]
struct Outline {
    places: usize,
    /// Places where the frame has the stronger edge.
    in_frame: usize,
    /// Places where the model has.
    in_model: usize,
}

impl Outline {
    fn of(blob: Blob, mask: &Bitmap, pair: &Comparison, noise: &Noise) -> Self {
        let (width, height) = mask.size();
        let mut outline = Self::default();
        let (reach, out) = (tune!("reach", 1.0) as isize, tune!("out", 2.0) as isize);
        for (y, columns) in blob.runs {
            for x in columns.clone() {
                for (across, down) in [(-1, 0), (1, 0), (0, -1), (0, 1)] {
                    let step = |count: isize| {
                        let x = x.checked_add_signed(across * count).filter(|&x| x < width)?;
                        Some((x, y.checked_add_signed(down * count).filter(|&y| y < height)?))
                    };
                    let is_clear = |&(x, y): &(usize, usize)| !mask.get(x, y);
                    let Some((outside, inside)) = step(1)
                        .filter(is_clear)
                        .and_then(|_| step(out).filter(is_clear).zip(step(-reach).filter(|at| !is_clear(at))))
                    else {
                        continue;
                    };
                    let contrast = |vector: &[f32]| {
                        colour_distance(
                            pair.colour_at(vector, inside.0, inside.1),
                            pair.colour_at(vector, outside.0, outside.1),
                        )
                    };
                    let (lead, margin) = (contrast(pair.frame) - contrast(pair.model), noise.unit * tune!("gm", 8.0));
                    outline.places += 1;
                    outline.in_frame += usize::from(lead > margin);
                    outline.in_model += usize::from(lead < -margin);
                }
            }
        }
        outline
    }

    fn is_ghost(&self, area: usize) -> bool {
        let enough = self.places >= 8 && self.places as f32 >= tune!("gp", 1.5) * (area as f32).sqrt();
        enough
            && (self.in_model as f32 > tune!("gr", 2.0) * self.in_frame as f32
                || (self.in_frame as f32) < tune!("gn", 0.15) * self.places as f32)
    }
}
