//! Where a frame lies on the plate, to a small fraction of a pixel. The scene's model knows it only to one of a cell.

use picture::{Bitmap, Channels, Format, Picture, Plane, Sample, Warp, with_sample_type};

use super::plate::Plate;
use crate::scene::contrast;
use crate::scene::registration::{Edge, Freedom, misfit, refined};

/// The picture is divided this many times across and down. Each part gives at most one landmark, the best of so many
/// places each way.
const PARTS: usize = 16;
const TRIED: usize = 6;
/// The light on a landmark is measured this many pixels to either side of it.
const BESIDE: usize = 2;
/// A landmark's smallest gradient in contrast scales, and in deviations of its cell.
const MIN_EDGE: [f32; 2] = [10.0, 5.0];
/// The misfit from which a warp may have settled on the wrong edges.
const LOST: f32 = 0.3;
/// A move of fewer pixels than this is not worth the blur of undoing it.
const MIN_MOVE: f32 = 0.15;

/// Places on the plate's strong, still edges.
#[derive(Clone, Default)]
pub struct Landmarks {
    edges: Vec<Edge>,
    marks: Vec<Mark>,
}

#[derive(Clone, Copy)]
struct Mark {
    pixel: [usize; 2],
    /// The way across the edge, the level on it, and the sum of those on its two sides.
    step: [f32; 2],
    level: f32,
    sides: f32,
}

/// The plane that is most like luma.
pub fn telling_plane(format: &Format) -> usize {
    usize::from(format.channels == Channels::Rgb)
}

impl Landmarks {
    pub fn of(plate: &Plate) -> Self {
        let (Format { width, height, .. }, plane) = (plate.format, telling_plane(&plate.format));
        let ((black, step), side) = (plate.format.black_and_step(plane), plate.grid.factor);
        let scale = contrast::scale(&plate.grid, |cell| plate.vector[cell]).max(contrast::min_scale(&plate.format));
        let level = |x: usize, y: usize| (plate.planes[plane][y * width + x] - black) / step;
        let gradient = |[x, y]: [usize; 2]| [level(x + 1, y) - level(x - 1, y), level(x, y + 1) - level(x, y - 1)];
        let clarity = |pixel: [usize; 2]| {
            let deviation = plate.variances[pixel[1] / side * plate.grid.width + pixel[0] / side].sqrt();
            let [across, down] = gradient(pixel);
            (across.abs() + down.abs()) / (MIN_EDGE[0] * scale).max(MIN_EDGE[1] * deviation)
        };
        let [columns, rows] = [width, height].map(|length| {
            let inner = length.saturating_sub(2 * BESIDE);
            (0..PARTS * TRIED)
                .filter(|_| inner >= PARTS)
                .map(|k| BESIDE + k * inner / (PARTS * TRIED))
                .collect::<Vec<_>>()
        });
        let best_of = |(rows, columns): (&[usize], &[usize])| {
            let pixels = rows.iter().flat_map(|&y| columns.iter().map(move |&x| [x, y]));
            let (best, pixel @ [x, y]) =
                pixels.map(|pixel| (clarity(pixel), pixel)).max_by(|a, b| a.0.total_cmp(&b.0))?;
            let gradient = gradient(pixel);
            let [across, down] = if gradient[0].abs() > gradient[1].abs() { [BESIDE, 0] } else { [0, BESIDE] };
            let sides = level(x - across, y - down) + level(x + across, y + down);
            let mark = Mark { pixel, step: [across as f32, down as f32], level: level(x, y), sides };
            (best > 1.0).then(|| (Edge::new(pixel, (width, height), gradient), mark))
        };
        let parts = rows.chunks(TRIED).flat_map(|rows| columns.chunks(TRIED).map(move |columns| (rows, columns)));
        let (edges, marks) = parts.filter_map(best_of).unzip();
        Self { edges, marks }
    }

    /// The warp from the plate to `picture`, from a `guess` that is right to about a pixel. The cells that are `hidden`
    /// in the picture have sides of `factor` pixels.
    pub fn warp_to(&self, picture: &Picture, guess: Warp, (hidden, factor): (&Bitmap, usize)) -> Warp {
        with_sample_type!(picture.format, S => self.warp_in::<S>(picture, guess, (hidden, factor)))
    }

    fn warp_in<S: Sample>(&self, picture: &Picture, guess: Warp, (hidden, factor): (&Bitmap, usize)) -> Warp {
        let (format, plane) = (picture.format, telling_plane(&picture.format));
        let ((black, step), Plane { values, size, stride }) = (format.black_and_step(plane), picture.plane::<S>(plane));
        let level = |[x, y]: [f32; 2]| {
            let (left, top) = (x as i32, y as i32);
            let is_inside = x >= 0.0 && y >= 0.0 && (left as usize) < size.0 - 1 && (top as usize) < size.1 - 1;
            is_inside.then(|| {
                let along =
                    |at: usize| values[at].real() + (x - left as f32) * (values[at + 1].real() - values[at].real());
                let first = top as usize * stride + left as usize;
                let (above, below) = (along(first), along(first + stride));
                (above + (y - top as f32) * (below - above) - black) / step
            })
        };
        let miss = |index: usize, [across, down]: [f32; 2]| {
            let Mark { pixel, step, level: known, sides } = self.marks[index];
            let [x, y] = [pixel[0] as f32 + across, pixel[1] as f32 + down];
            let seen = level([x, y]).filter(|_| !hidden.get(x as usize / factor, y as usize / factor))?;
            let beside = level([x - step[0], y - step[1]])? + level([x + step[0], y + step[1]])?;
            (beside > 0.25 * sides).then(|| known - seen * sides / beside)
        };
        // With so few, what the scene's model has taken for a move is more likely that of objects.
        if self.edges.len() < PARTS {
            return Warp::NONE;
        }
        let scored = |warp: Warp| (misfit(warp, &self.edges, miss), warp);
        let (mut own, mut found) = scored(refined(guess, &self.edges, miss, Freedom::All));
        // Fine detail leads astray from a pixel away, and the guess is only right to a part of a cell.
        if own > LOST && factor > 1 && guess != Warp::NONE {
            let step = factor as f32 / 3.0;
            let near = (0..25).map(|k| Warp {
                across: guess.across + step * (k % 5 - 2) as f32,
                down: guess.down + step * (k / 5 - 2) as f32,
                ..guess
            });
            let start = near.map(scored).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(guess, |best| best.1);
            let other = scored(refined(start, &self.edges, miss, Freedom::All));
            (own, found) = if other.0 < own { other } else { (own, found) };
        }
        let is_far = guess.reach(size) >= 1.0;
        if found.reach(size) > MIN_MOVE && own < 0.9 * misfit(Warp::NONE, &self.edges, miss) {
            found
        } else if is_far && own > 0.9 * misfit(guess, &self.edges, miss) {
            // The landmarks tell nothing, as in a blurred frame.
            guess
        } else {
            Warp::NONE
        }
    }
}
