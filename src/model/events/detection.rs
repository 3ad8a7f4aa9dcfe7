//! The separate shapes of a mask, and what each looks like.

use picture::{Bitmap, Blob, Blobs, Bounds};
use serde::{Deserialize, Serialize};

use super::settings::EventSettings;

/// About so many rows of a shape are looked at.
const SAMPLED_RUNS: usize = 24;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Shape {
    pub bounds: Bounds,
    /// In pixels.
    pub area: usize,
    /// The mean column and row of its pixels, and their variances across, down and together.
    pub centroid: [f32; 2],
    pub spread: [f32; 3],
}

impl Shape {
    /// One whose pixels are spread evenly over its box.
    pub fn even(bounds: Bounds, area: usize) -> Self {
        let [across, down] = [bounds.width(), bounds.height()].map(|side| ((side * side) as f32 - 1.0) / 12.0);
        Self { bounds, area, centroid: bounds.centre().map(|middle| middle - 0.5), spread: [across, down, 0.0] }
    }

    fn of_runs(runs: impl Iterator<Item = Bounds>) -> Option<Self> {
        let mut runs = runs.peekable();
        // Moments about the first run, so that they stay small.
        let (first, mut sums) = (*runs.peek()?, [0.0; 6]);
        let mut bounds = first;
        for run in runs {
            let length = run.width() as i32 as f64;
            let x = f64::from(run.left as i32 - first.left as i32) + 0.5 * (length - 1.0);
            let y = f64::from(run.top as i32 - first.top as i32);
            let terms = [1.0, x, y, x * x + (length * length - 1.0) * (1.0 / 12.0), y * y, x * y];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += length * term);
            bounds = bounds.joined(&run);
        }
        let [_, x, y, xx, yy, xy] = sums.map(|sum| sum / sums[0]);
        Some(Self {
            bounds,
            area: sums[0] as usize,
            centroid: [first.left as f64 + x, first.top as f64 + y].map(|middle| middle as f32),
            spread: [xx - x * x, yy - y * y, xy - x * y].map(|moment| moment as f32),
        })
    }

    /// Of its long axis, in degrees from 0 to 180, counter-clockwise from the rows as the picture is seen.
    pub fn angle(&self) -> f32 {
        let [across, down, together] = self.spread;
        (180.0 - 0.5 * (2.0 * together).atan2(across - down).to_degrees()) % 180.0
    }

    /// The share of its box that it fills.
    pub fn fill(&self) -> f64 {
        self.area as f64 / self.bounds.area() as f64
    }

    /// The side of a square of its area.
    pub fn size(&self) -> f32 {
        (self.area as f32).sqrt()
    }

    pub fn joined(self, other: Self) -> Self {
        let (area, share) = (self.area + other.area, other.area as f32 / (self.area + other.area) as f32);
        let [across, down] = [0, 1].map(|k| other.centroid[k] - self.centroid[k]);
        let apart = [across * across, down * down, across * down];
        Self {
            bounds: self.bounds.joined(&other.bounds),
            area,
            centroid: [self.centroid[0] + share * across, self.centroid[1] + share * down],
            spread: [0, 1, 2]
                .map(|k| self.spread[k] + share * (other.spread[k] - self.spread[k] + (1.0 - share) * apart[k])),
        }
    }

    /// Its part within `bounds`, if its pixels were spread evenly.
    pub fn within(self, bounds: &Bounds) -> Option<Self> {
        let bounds = self.bounds.shared(bounds)?;
        Some(Self::even(bounds, (self.area * bounds.area()).div_ceil(self.bounds.area())))
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Detection {
    pub shape: Shape,
    /// Its part in the watched region.
    pub watched: Option<Shape>,
    /// The mean luma and chroma of its upper half, and then of its lower.
    pub colours: [f32; 6],
    /// The network's mean log odds that it is an object, over the part that it takes for one.
    pub log_odds: f32,
}

impl Detection {
    /// A shape that is wholly watched, and of which nothing else is known.
    pub fn plain(shape: Shape) -> Self {
        Self { shape, watched: Some(shape), colours: [0.0; 6], log_odds: 3.0 }
    }

    pub fn joined(self, other: Self) -> Self {
        let share = other.shape.area as f32 / (self.shape.area + other.shape.area) as f32;
        Self {
            shape: self.shape.joined(other.shape),
            watched: self.watched.into_iter().chain(other.watched).reduce(Shape::joined),
            log_odds: self.log_odds + share * (other.log_odds - self.log_odds),
            ..self
        }
    }
}

/// The shapes of a mask that are neither too small nor too large.
pub fn shapes(mask: &Bitmap, settings: &EventSettings) -> Vec<Shape> {
    detections(mask, None, settings, |_, _| None).into_iter().map(|found| found.shape).collect()
}

/// The same, with their parts in the `region`. `cue` gives a pixel's colour and log odds, if they are known.
pub fn detections(
    mask: &Bitmap,
    region: Option<&Bitmap>,
    settings: &EventSettings,
    cue: impl Fn(usize, usize) -> Option<([f32; 3], f32)>,
) -> Vec<Detection> {
    let pixels = (mask.size().0 * mask.size().1) as f64;
    let detect = |blob: Blob| {
        let runs = blob.runs.iter().map(|(y, run)| run_bounds(*y, run.clone()));
        let shape = Shape::of_runs((blob.area() as f64 >= settings.min_area * pixels).then_some(runs)?)?;
        let watched = region.map_or(Some(shape), |region| watched_part(blob, region));
        let is_too_large = watched.is_some_and(|part| part.area as f64 > settings.max_area * pixels);
        (!is_too_large).then(|| {
            let plain = Detection { watched, ..Detection::plain(shape) };
            appearance(blob, &cue).map_or(plain, |(colours, log_odds)| Detection { colours, log_odds, ..plain })
        })
    };
    Blobs::of(mask).iter().filter_map(detect).collect()
}

fn run_bounds(y: usize, run: std::ops::Range<usize>) -> Bounds {
    Bounds { left: run.start, top: y, right: run.end, bottom: y + 1 }
}

fn watched_part(blob: Blob, region: &Bitmap) -> Option<Shape> {
    let part = Shape::of_runs(blob.runs.iter().flat_map(|(y, own)| {
        region.runs(*y).filter_map(move |run| run_bounds(*y, run).shared(&run_bounds(*y, own.clone())))
    }))?;
    // An outline trembles, so what is only next to the region strays into it. In a thumbnail, a pixel is more than that.
    let side = region.size().0.max(region.size().1);
    let slack = usize::from(side >= 160) + side / 320;
    (2 * part.area >= blob.area() || part.area > slack * part.bounds.longer_side()).then_some(part)
}

fn appearance(blob: Blob, cue: impl Fn(usize, usize) -> Option<([f32; 3], f32)>) -> Option<([f32; 6], f32)> {
    let (middle, mut sums, mut weights) = (blob.bounds().centre()[1], [0.0; 6], [0.0; 2]);
    let (mut log_odds, mut believed) = (0.0, 0.0);
    for (y, run) in blob.runs.iter().step_by(blob.runs.len().div_ceil(SAMPLED_RUNS)) {
        let (half, weight) = (usize::from(*y as f32 >= middle), run.len() as f32);
        for quarter in 1..4 {
            let (colour, own) = cue(run.start + quarter * run.len() / 4, *y)?;
            sums[3 * half..].iter_mut().zip(colour).for_each(|(sum, level)| *sum += weight * level);
            weights[half] += weight;
            // An outline reaches into cells that are mostly background, and a tiny object is nearly all outline.
            if own > 0.0 {
                (believed, log_odds) = (believed + weight, log_odds + weight * own);
            }
        }
    }
    Some((std::array::from_fn(|k| sums[k] / f32::max(weights[k / 3], 1.0)), log_odds / f32::max(believed, 1.0)))
}
