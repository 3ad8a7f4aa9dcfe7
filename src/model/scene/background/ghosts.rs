//! Foreground that has stopped changing: a ghost, which is absorbed now, or an object at rest, which is absorbed later.
//!
//! A ghost is background uncovered by something that the model had learned. Its outline is an edge in the model and
//! not in the frame. An object that has come to rest is the other way round.

use picture::{Bitmap, Blob, Blobs, Bounds, Grid};
use subspace::Tracker;

use crate::scene::blocks::quantile;
use crate::scene::{Comparison, Noise};

/// The share of its cells that must be still for a blob to be.
const STILL_AS_A_WHOLE: f32 = 0.8;
/// By how many grey levels one edge must be stronger than the other.
const CLEARLY_STRONGER: f32 = 8.0;

/// A blob is no object if the frame has an edge along less than this share of its outline.
const NO_OUTLINE: f32 = 0.15;
/// Cells around a blob that are absorbed with it: its blurred edge.
pub const FRINGE: usize = 2;

/// Makes `region` of the latest frame background.
pub fn absorb(tracker: &mut Tracker<f32>, grid: &Grid, frame: &[f32], region: &Bitmap) {
    grid.spans_of(region).for_each(|span| tracker.absorb(frame, span));
}

/// How long each cell that differs from the model has looked the same.
#[derive(Clone, Debug)]
pub struct Stillness {
    /// The luma that each cell is compared with.
    pub levels: Vec<f32>,
    /// Frames for which it has kept that mode, and stayed in the mask or out of it.
    pub still_for: Vec<u32>,
    /// Frames for which it has been foreground, less those in which it changed.
    pub covered_for: Vec<u32>,
    /// All that differed from the model when it was last looked at, and the foreground among that.
    pub watched: Bitmap,
    pub objects: Bitmap,
}

impl Stillness {
    pub fn new(grid: &Grid) -> Self {
        let (none, watched) = (vec![0; grid.cells()], Bitmap::new(grid.width, grid.height));
        Self {
            levels: vec![0.0; grid.cells()],
            still_for: none.clone(),
            covered_for: none,
            objects: watched.clone(),
            watched,
        }
    }

    /// Notes a frame that came `elapsed` frames after the last one noted.
    pub fn observe(
        &mut self,
        Comparison { frame, model, .. }: &Comparison,
        changed: &Bitmap,
        objects: &Bitmap,
        noise: &Noise,
        elapsed: u32,
        scale: f32,
    ) {
        let width = changed.size().0;
        for (y, columns) in changed.all_runs() {
            for x in columns {
                let cell = y * width + x;
                if !self.watched.get(x, y) {
                    (self.levels[cell], self.still_for[cell], self.covered_for[cell]) = (frame[cell], 0, 0);
                } else if (frame[cell] - self.levels[cell]).abs()
                    > noise.tolerance(cell, scale).max(0.2 * (frame[cell] - model[cell]).abs())
                    || objects.get(x, y) != self.objects.get(x, y)
                {
                    (self.levels[cell], self.still_for[cell]) = (frame[cell], 0);
                } else {
                    self.levels[cell] += 0.25 * (frame[cell] - self.levels[cell]);
                    self.still_for[cell] = self.still_for[cell].saturating_add(elapsed);
                    self.covered_for[cell] = self.covered_for[cell].saturating_add(elapsed);
                }
            }
        }
        self.watched.clone_from(changed);
        self.objects.clone_from(objects);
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

    /// The cells that have been still for `frames`.
    pub fn still(&self, frames: u32) -> Bitmap {
        self.where_at_least(&self.still_for, frames)
    }

    /// What has been at rest for about `frames` in all. It goes as a whole, since the last sliver of an object may drop
    /// out of the mask for a moment and then have to wait all over again.
    pub fn long_at_rest(&self, frames: u32, noise: &Noise, scale: f32) -> Bitmap {
        let [due, nearly] = [frames, frames - frames / 4].map(|frames| self.where_at_least(&self.covered_for, frames));
        if due.is_empty() {
            return due;
        }
        // The inside of someone who sways looks the same all the while, but their edges do not.
        let moving = self.objects.clone().without(&nearly);
        let rim = nearly.clone().without(&nearly.eroded(1));
        let swaying = moving.eroded(1).dilated(3).and(&rim);
        // A slight sway is too narrow for that, but it keeps changing the cells just outside, and none further out.
        let [band, outside] = [(0, 2), (6, 8)].map(|(from, to)| nearly.dilated(to).without(&nearly.dilated(from)));
        let (width, height) = nearly.size();
        let change = |ring: &Bitmap, around: Bounds| {
            let in_row =
                |y| ring.runs(y).flatten().filter(move |x| around.columns().contains(x)).map(move |x| y * width + x);
            let cells = (around.top..around.bottom.min(height)).flat_map(in_row);
            quantile(cells.map(|cell| noise.mean_change[cell]), 0.6).unwrap_or(0.0)
        };
        Blobs::of(&nearly).select(|blob| {
            let around = blob.bounds().grown(8);
            2 * blob.overlap(&due) > blob.area()
                && 5 * blob.overlap(&swaying) <= blob.overlap(&rim)
                && change(&band, around) <= 2.0 * (change(&outside, around) + scale)
        })
    }

    /// The blobs that have been still as a whole for `frames`. Part of an object that still moves is not among them.
    pub fn still_blobs(&self, frames: u32) -> Bitmap {
        let still = self.still(frames);
        Blobs::of(&self.watched).select(|blob| blob.overlap(&still) as f32 >= STILL_AS_A_WHOLE * blob.area() as f32)
    }
}

/// Those of the `candidates` whose outline says that they are background. They are part of the foreground `mask`.
pub fn ghosts(candidates: &Bitmap, mask: &Bitmap, pair: &Comparison, scale: f32) -> Bitmap {
    Blobs::of(candidates).select(|blob| Outline::of(blob, mask, pair, scale).is_ghost(blob.area()))
}

/// Those of the `candidates` in which the frame still has the model's edges, as it does under another light.
pub fn see_through(candidates: &Bitmap, pair: &Comparison, scale: f32) -> Bitmap {
    let ((width, height), max) = (candidates.size(), CLEARLY_STRONGER * scale);
    Blobs::of(candidates).select(|blob| {
        let [mut seen, mut known, mut shared] = [0.0; 3];
        for (x, y) in blob.cells().filter(|(x, y)| (1..width - 1).contains(x) && (1..height - 1).contains(y)) {
            for (cell, step) in [1, width].map(|step| (y * width + x, step)) {
                // Gradients are capped, or the blob's outline would outweigh its inside.
                let [own, other] =
                    [pair.frame, pair.model].map(|luma| (luma[cell + step] - luma[cell - step]).clamp(-max, max));
                (seen, known, shared) = (seen + own * own, known + other * other, shared + own * other);
            }
        }
        // In a small blob, much may agree by chance.
        shared > (0.35 + 2.0 / (blob.area() as f32).sqrt()) * f32::sqrt(seen * known)
    })
}

/// Votes along the part of a blob's outline that borders on background.
#[derive(Default)]
pub struct Outline {
    places: usize,
    /// Places where the frame has the stronger edge.
    in_frame: usize,
    /// Places where the model has.
    in_model: usize,
}

impl Outline {
    pub fn of(blob: Blob, mask: &Bitmap, pair: &Comparison, scale: f32) -> Self {
        let ((width, height), mut outline) = (mask.size(), Self::default());
        let margin = scale * CLEARLY_STRONGER;
        for (x, y) in blob.cells() {
            for (across, down) in [(-1, 0), (1, 0), (0, -1), (0, 1)] {
                // The cell `count` steps outward, if it is in the picture and on the side of the outline expected.
                let step = |count: isize| {
                    let x = x.checked_add_signed(across * count).filter(|&x| x < width)?;
                    let y = y.checked_add_signed(down * count).filter(|&y| y < height)?;
                    (mask.get(x, y) == (count < 0)).then_some((x, y))
                };
                let Some(outside) = step(1).and_then(|_| step(2)) else { continue };
                // A mask reaches a little past its object, so the inside is where the two pictures differ most.
                let inward = (1..=3).map_while(|depth| step(-depth));
                let Some(inside) =
                    inward.max_by(|a, b| pair.distance_at(a.0, a.1).total_cmp(&pair.distance_at(b.0, b.1)))
                else {
                    continue;
                };
                let contrast = |vector| {
                    let [a, b] = [inside, outside].map(|(x, y)| pair.colour_at(vector, x, y));
                    (0..3).map(|k| (a[k] - b[k]).abs()).sum::<f32>()
                };
                let lead = contrast(pair.frame) - contrast(pair.model);
                // Noise gives the frame small edges everywhere, which an object of this contrast would far exceed.
                let miss = pair.distance_at(inside.0, inside.1);
                let margin = margin.max(0.3 * miss);
                outline.places += 1;
                outline.in_frame += usize::from(lead > margin);
                outline.in_model += usize::from(lead < -margin);
            }
        }
        outline
    }

    /// Whether the frame has an edge along a fair part of it, as it has around an object.
    pub fn is_in_frame(&self) -> bool {
        self.in_frame as f32 >= 0.4 * self.places as f32
    }

    /// Whether the model has next to none of it, so that it is not one object in place of another.
    pub fn is_only_in_frame(&self) -> bool {
        self.in_frame >= 10 * self.in_model
    }

    /// Whether enough of it is in view for a blob of this `area`, which may touch others or the border.
    pub fn is_in_view(&self, area: usize) -> bool {
        self.places >= 8 && self.places * self.places >= 4 * area
    }

    /// The log odds that it is the frame that has the object, and not the model.
    pub fn lead(&self) -> f32 {
        let doubt = 2.0 + 0.1 * self.places as f32;
        ((self.in_frame as f32 + doubt) / (self.in_model as f32 + doubt)).ln()
    }

    fn is_ghost(&self, area: usize) -> bool {
        let share = |votes: usize| votes as f32 / self.places as f32;
        self.is_in_view(area)
            && (self.in_model as f32 > 3.0 * self.in_frame as f32 || share(self.in_frame) < NO_OUTLINE)
    }
}
