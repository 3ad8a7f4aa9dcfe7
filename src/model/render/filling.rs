//! The frame itself, with its objects and their shadows replaced by the background.

use picture::{Bitmap, Blobs, Grid, Picture, Sample, with_sample_type};
use system::simd::vectorised;

use super::plate::BAND;
use crate::scene::background::ghosts::Outline;
use crate::scene::blocks::{BlockGrid, SIDE};
use crate::scene::foreground::noise::exceeding;
use crate::scene::{Comparison, Cover};

/// The cells over which a patch fades out, and the radius of the mean in which a faint shadow is looked for.
const FEATHER: usize = 1;
const SOFTNESS: usize = 2;
/// How much darker than the background a shadow is: in contrast scales, and in deviations of its cell.
const SHADE: [f32; 2] = [1.5, 1.5];
/// The share of the picture from which something that the mask lacks may be an object.
const MISSED: f32 = 0.002;
/// Grain beyond this many contrast scales is not grain.
const COARSEST: f32 = 12.0;

pub struct Filling<'a> {
    pub grid: Grid,
    pub picture: &'a Picture,
    /// The picture on the grid.
    pub frame: &'a [f32],
    pub background: &'a Picture,
    /// The frame's objects and shadows, the margin around them, and the cells in which they are to be removed.
    pub mask: &'a Bitmap,
    pub shadows: &'a Bitmap,
    pub guard: usize,
    pub watched: &'a Bitmap,
    pub variances: &'a [f32],
    pub scale: f32,
}

impl Filling<'_> {
    /// The frame's `number` varies the grain.
    pub fn picture(&self, number: u64) -> Picture {
        let Self { grid, picture, background, .. } = *self;
        let format = picture.format;
        let known = grid.reduce(background);
        let cover = self.cover(&Comparison { grid, frame: self.frame, model: &known });
        if cover.hidden.is_empty() {
            return picture.clone();
        }
        let residuals: Vec<f32> =
            self.frame[..grid.cells()].iter().zip(&known[..]).map(|(seen, known)| seen - known).collect();
        let patches = self.patches(&cover, &residuals);
        let mut shares = vec![0.0; grid.cells()];
        patches.all_runs().for_each(|(y, run)| shares[y * grid.width..][run].fill(1.0));
        let shares = box_mean(&shares, grid.width, FEATHER);
        let fields: Vec<_> = (0..format.planes()).map(|plane| grid.field_of_weights(&shares, &format, plane)).collect();
        let (touched, swatches) = (patches.dilated(FEATHER + 2), self.swatches(&residuals, &patches));
        with_sample_type!(format, S => Picture::from_bands(format, BAND, |plane, top, rows: &mut [S]| {
            let (width, (across, down)) = (format.plane_size(plane).0, format.subsampling(plane));
            let (mut shares, mut grain) = (fields[plane].rows(width), vec![0.0; width]);
            for (y, row) in (top..).zip(rows.chunks_exact_mut(width)) {
                row.copy_from_slice(picture.row(plane, y));
                for run in touched.runs(y * down / grid.factor) {
                    let columns = run.start * grid.factor / across..width.min((run.end * grid.factor).div_ceil(across));
                    self.write_grain::<S>(&swatches, number, (plane, y, columns.clone()), &mut grain);
                    let behind = background.row::<S>(plane, y)[columns.clone()].iter().zip(&grain[columns.clone()]);
                    let samples = row[columns.clone()].iter_mut().zip(behind).zip(shares.within(y, columns));
                    vectorised!(samples.for_each(|((out, (known, grain)), share)| {
                        // Two grains that are mixed by their shares would come out smoother than either.
                        let own = (1.0 - share) * (out.real() - known.real());
                        *out = S::nearest(known.real() + own + (share * (2.0 - share)).sqrt() * grain);
                    }));
                }
            }
        }))
    }

    /// The plate does not take in an object at rest as soon as the scene's model may, so it shows what the mask lacks.
    fn cover(&self, pair: &Comparison) -> Cover {
        let unlike = exceeding(self.watched, pair, self.variances, 1.5, self.scale).tidied();
        let missed = Blobs::of(&unlike).select(|blob| {
            blob.area() as f32 > MISSED * self.grid.cells() as f32
                && 2 * blob.overlap(self.mask) < blob.area()
                && Outline::of(blob, &unlike, pair, self.scale).lead() > 1.0
        });
        Cover::of(&missed.or(self.mask).and(self.watched), self.shadows, self.guard)
    }

    /// What is hidden, and what is joined to that and is darker than the background or plainly unlike it.
    fn patches(&self, Cover { hidden, near }: &Cover, residuals: &[f32]) -> Bitmap {
        let width = self.grid.width;
        let mut outside = residuals.to_vec();
        hidden.all_runs().for_each(|(y, run)| outside[y * width..][run].fill(0.0));
        let soft = box_mean(&outside, width, SOFTNESS);
        let differs = |x: usize, y: usize| {
            let (residual, deviation) = (soft[y * width + x], self.variances[y * width + x].sqrt());
            (-residual).max(0.5 * residual) > (SHADE[0] * self.scale).max(SHADE[1] * deviation)
        };
        let (shaded, beside) = (near.clone().without(hidden).filtered(differs), hidden.dilated(SOFTNESS + 1));
        Blobs::of(&shaded).select(|blob| blob.overlap(&beside) > 0).dilated(SOFTNESS).or(hidden)
    }

    /// The corners of some whole, clear blocks in which the frame differs from the background by its noise alone.
    fn swatches(&self, residuals: &[f32], patches: &Bitmap) -> Vec<(usize, usize)> {
        let (layout, side, format) = (BlockGrid::of(&self.grid), SIDE * self.grid.factor, self.picture.format);
        let energies = layout.means(&residuals.iter().map(|residual| residual * residual).collect::<Vec<_>>());
        let (touched, mut clear) = (layout.touched_by(patches), Vec::new());
        for (x, y) in (0..format.height / side).flat_map(|y| (0..format.width / side).map(move |x| (x, y))) {
            clear.extend((!touched.get(x, y)).then(|| (energies[y * layout.across + x].to_bits(), x * side, y * side)));
        }
        clear.sort_unstable();
        // The calmest may be clipped, and the liveliest have edges or movement.
        clear[clear.len() / 5..clear.len() / 2].iter().map(|&(_, x, y)| (x, y)).collect()
    }

    /// The frame's own noise, from the `swatches`, for some `columns` of a row.
    fn write_grain<S: Sample>(
        &self,
        swatches: &[(usize, usize)],
        number: u64,
        (plane, y, columns): (usize, usize, std::ops::Range<usize>),
        out: &mut [f32],
    ) {
        let (format, side) = (self.picture.format, SIDE * self.grid.factor);
        let ((across, down), limit) =
            (format.subsampling(plane), COARSEST * self.scale * format.black_and_step(plane).1);
        let (wide, tall) = (side / across, side / down);
        for tile in (columns.start / wide..columns.end.div_ceil(wide)).filter(|_| !swatches.is_empty()) {
            let mixed = (number ^ (tile as u64) << 20 ^ ((y / tall) as u64) << 40).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let (left, top) = swatches[(mixed ^ mixed >> 29) as usize % swatches.len()];
            let [seen, known] = [self.picture, self.background]
                .map(|picture| &picture.row::<S>(plane, top / down + y % tall)[left / across..][..wide]);
            for ((out, seen), known) in out[tile * wide..].iter_mut().zip(seen).zip(known) {
                *out = (seen.real() - known.real()).clamp(-limit, limit);
            }
        }
    }
}

/// The mean within `radius` each way. The border repeats.
fn box_mean(values: &[f32], width: usize, radius: usize) -> Vec<f32> {
    let (height, share) = (values.len() / width, ((2 * radius + 1).pow(2) as f32).recip());
    let (mut means, mut line) = (vec![0.0; values.len()], vec![0.0; width + 2 * radius]);
    for (y, out) in means.chunks_exact_mut(width).enumerate() {
        line.fill(0.0);
        vectorised! {
            for row in (y..=y + 2 * radius).map(|row| row.saturating_sub(radius).min(height - 1)) {
                line[radius..].iter_mut().zip(&values[row * width..][..width]).for_each(|(sum, value)| *sum += value);
            }
            let (first, last) = (line[radius], line[radius + width - 1]);
            line[..radius].fill(first);
            line[radius + width..].fill(last);
            for start in 0..=2 * radius {
                out.iter_mut().zip(&line[start..]).for_each(|(mean, sum)| *mean += sum);
            }
            out.iter_mut().for_each(|mean| *mean *= share);
        }
    }
    means
}
