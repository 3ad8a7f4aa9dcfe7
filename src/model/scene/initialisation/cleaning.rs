//! From the training frames to the default model's start: its noise, and frames with nothing in front of the scene.

use picture::{Bitmap, Buffer};
use rayon::prelude::*;
use subspace::Result;
use system::simd::vectorised;

use super::training_set::TrainingSet;
use super::{empty_scene, lingerers, shot};
use crate::scene::blocks::{BlockGrid, SIDE, quantile};
use crate::scene::foreground::noise::floor;
use crate::scene::light::CROWDED;
use crate::scene::{
    Comparison, FrameContext, FrameOrigin, FrameRate, Light, Noise, SceneSettings, Segmenter, State, contrast,
};

/// How often the samples may be masked and the empty scene made again.
const ROUNDS: usize = 5;
/// Where objects hide this share, the whole sample is left out.
const BURIED: f32 = 0.7;

/// Finds the empty scene and its noise. With `clean_training`, then replaces the foreground of every sample by that
/// scene, so that someone who lingers does not become a direction of the subspace.
pub fn start(set: &mut TrainingSet, settings: &SceneSettings, rate: FrameRate) -> Result<Segmenter> {
    let grid = set.grid;
    shot::keep_first_shot(set, settings);
    let (gains, lights) = shot::align(set, settings);
    let scales: Vec<f32> = (0..gains.len()).map(|sample| set.scale(&set.vector(sample))).collect();
    let mut empty = empty_scene::find(set, &gains, quantile(scales.into_iter(), 0.5).unwrap_or(1.0));
    let (luma, chroma) = empty.variances.split_at(grid.cells());
    let (u, v) = chroma.split_at(grid.chroma_cells());
    let mut noise = Noise::new(luma.to_vec(), u.iter().zip(v).map(|(u, v)| u + v).collect());
    let scale = set.scale(&empty.vector);
    let lag = (rate.lag() as usize / set.samples.step).min(gains.len() / 3).max(1);
    if gains.len() > lag {
        noise.measure_changes(gains.len() - lag, scale, |sample, first, changes| {
            let mut later = changes.to_vec();
            set.read_sample(sample, first, changes);
            set.read_sample(sample + lag, first, &mut later);
            let [own, next] = [sample, sample + lag].map(|sample| gains[sample].recip());
            changes.iter_mut().zip(later).for_each(|(level, later)| *level = (own * *level - next * later).abs());
        });
    }
    // If all the view changes far more than the scene does where it shows, that change is something in front of it.
    let [change, variance] = [&noise.median_change, &noise.luma].map(|levels| in_calm_parts(levels));
    if change > 3.0 * (variance.sqrt() + scale) {
        noise = Noise::new(noise.luma, noise.chroma);
    }
    let cleans = settings.clean_training || set.plate.is_some();
    if cleans {
        lingerers::remove(set, &gains, (&mut empty.vector, &mut noise), settings)?;
    }
    let mut segmenter = Segmenter::new(grid, settings.clone(), noise, set.region.clone());
    if cleans {
        let mut cleaning = Cleaning { set, gains, scale, empty: empty.vector };
        let none = Bitmap::new(grid.width, grid.height);
        let (mut covers, mut doubtful) = (vec![none.clone(); cleaning.gains.len()], none.inverted());
        for _ in 0..ROUNDS {
            cleaning.segment(&segmenter, &doubtful, &mut covers, rate);
            // The next round looks only where the scene has changed.
            doubtful = cleaning.remake(&covers, &doubtful, &mut segmenter.noise).dilated(2 * SIDE);
            if doubtful.is_empty() {
                break;
            }
        }
        cleaning.clean(&covers, &lights, &segmenter.noise);
        set.samples.items.iter_mut().zip(covers).for_each(|(sample, cover)| sample.hidden = Some(cover));
    }
    Ok(segmenter)
}

/// A low quantile of a level of noise that each cell has.
fn in_calm_parts(levels: &[f32]) -> f32 {
    quantile(levels.iter().step_by(17).copied(), 0.3).unwrap_or(0.0)
}

struct Cleaning<'a> {
    set: &'a mut TrainingSet,
    /// Each sample's gain.
    gains: Vec<f32>,
    scale: f32,
    empty: Vec<f32>,
}

/// Each entry's weighted moments about the empty scene.
struct Moments {
    weights: Vec<f32>,
    sums: Vec<f32>,
    squares: Vec<f32>,
}

impl Moments {
    fn mean_and_variance(&self, entry: usize) -> (f32, f32) {
        let weight = self.weights[entry].max(f32::MIN_POSITIVE);
        let mean = self.sums[entry] / weight;
        (mean, (self.squares[entry] / weight - mean * mean).max(0.0))
    }
}

impl Cleaning<'_> {
    /// A sample, and the empty scene at its gain.
    fn sample(&self, sample: usize) -> (Buffer, Buffer) {
        let (mut model, gain) = (Buffer::dirty(self.empty.len()), self.gains[sample]);
        vectorised!(model.iter_mut().zip(&self.empty).for_each(|(level, empty)| *level = gain * empty));
        (self.set.vector(sample), model)
    }

    /// Brings the `covers`, which have each sample's objects and their shadows, up to date within `region`.
    fn segment(&self, segmenter: &Segmenter, region: &Bitmap, covers: &mut [Bitmap], rate: FrameRate) {
        /// Samples that are masked one after another, each with the history of those before it.
        const SERIES: usize = 32;
        let (grid, rate) = (self.set.grid, FrameRate(rate.0 / self.set.samples.step as f64));
        let in_view = BlockGrid::of(&grid).touched_by(region).dilated(2);
        let length = covers.len().div_ceil(covers.len().div_ceil(SERIES).max(1)).max(1);
        covers.par_chunks_mut(length).enumerate().for_each(|(series, covers)| {
            let mut segmenter = segmenter.clone();
            for (sample, hidden) in (series * length..).zip(covers) {
                let ((frame, model), item) = (self.sample(sample), &self.set.samples.items[sample]);
                let pair = Comparison { grid, frame: &frame, model: &model };
                let scale = contrast::scale_against(&grid, &frame, &model).max(self.scale);
                let origin = FrameOrigin { frame: item.number, warp: item.warp, is_sample: true };
                let mut activity = segmenter.activity(&pair, scale, false);
                activity.tiles = activity.tiles.and(&in_view);
                segmenter.segment(&pair, &activity, FrameContext { origin, rate, scale, state: State::Steady });
                *hidden = std::mem::take(hidden).without(region).or(&region.clone().and(&segmenter.guarded));
            }
        });
    }

    /// Over the `cells` of each sample. A residual counts for less the further it is beyond its entry's `reach`.
    fn moments(&self, cells: &[Bitmap], reach: &[f32]) -> Moments {
        let grid = self.set.grid;
        let [mut weights, mut sums, mut squares] = [(); 3].map(|()| vec![0.0; grid.dim()]);
        let mut values = vec![0.0; grid.width];
        for (y, plane) in
            (0..grid.height).flat_map(|y| (0..if y % 2 == 0 { 3 } else { 1 }).map(move |plane| (y, plane)))
        {
            for (sample, cells) in cells.iter().enumerate() {
                for span in cells.runs(y).map(|run| grid.spans(y, run)[plane].clone()) {
                    let (values, factor) = (&mut values[..span.len()], self.gains[sample].recip());
                    self.set.read_sample(sample, span.start, values);
                    let totals =
                        weights[span.clone()].iter_mut().zip(&mut sums[span.clone()]).zip(&mut squares[span.clone()]);
                    let cells = values.iter().zip(&self.empty[span.clone()]).zip(&reach[span]);
                    vectorised! {
                        for (((weights, sum), square), ((value, empty), reach)) in totals.zip(cells) {
                            let residual = factor * value - empty;
                            let weight = 1.0 / (1.0 + (residual / reach).powi(4));
                            *weights += weight;
                            *sum += weight * residual;
                            *square += weight * residual * residual;
                        }
                    }
                }
            }
        }
        Moments { weights, sums, squares }
    }

    /// Makes the empty scene and its noise again within `region`, from what the samples leave uncovered. Returns the
    /// cells that this changes clearly.
    fn remake(&mut self, covers: &[Bitmap], region: &Bitmap, noise: &mut Noise) -> Bitmap {
        let (grid, scale) = (self.set.grid, self.scale);
        // What sways slowly, as a curtain does, goes much further in all than from one frame to the next.
        let calm = in_calm_parts(&noise.median_change);
        let reach = |(variance, change): (&f32, &f32)| {
            4.0 * (variance.sqrt().max(*change + 6.0 * (change - 1.5 * calm).max(0.0)) + scale)
        };
        let mut reaches: Vec<f32> = noise.luma.iter().zip(&noise.median_change).map(reach).collect();
        (0..2).for_each(|_| reaches.extend(noise.chroma.iter().map(|variance| reach((variance, &0.0)))));
        // Where a mask covers nearly everything, its gaps are more likely missed objects than background.
        let clear = |cover: &Bitmap| {
            if cover.fraction() > BURIED { Bitmap::new(grid.width, grid.height) } else { region.clone().without(cover) }
        };
        let shown = self.moments(&covers.iter().map(clear).collect::<Vec<_>>(), &reaches);

        let mut changed = Bitmap::new(grid.width, grid.height);
        for entry in (0..grid.dim()).filter(|&entry| shown.weights[entry] >= 1.0) {
            let (shift, variance) = shown.mean_and_variance(entry);
            self.empty[entry] += shift;
            if entry < grid.cells() && shift * shift > variance + floor(scale) {
                changed.set(entry % grid.width, entry / grid.width);
            }
        }
        let variance = |entry: usize| (shown.weights[entry] >= 3.0).then(|| shown.mean_and_variance(entry).1);
        noise.luma.iter_mut().enumerate().for_each(|(cell, old)| *old = variance(cell).unwrap_or(*old));
        for (u, old) in (grid.cells()..).zip(&mut noise.chroma) {
            *old = variance(u).zip(variance(u + grid.chroma_cells())).map_or(*old, |(u, v)| u + v);
        }
        changed.median()
    }

    /// Puts the empty scene wherever a sample does not show it, and gives each sample its uneven light back.
    fn clean(&mut self, covers: &[Bitmap], lights: &[Option<Light>], noise: &Noise) {
        let limits: Vec<f32> = (0..noise.luma.len()).map(|cell| noise.tolerance(cell, self.scale)).collect();
        // A few at a time, so that the samples are not all held twice.
        for first in (0..covers.len()).step_by(8) {
            let samples = first..covers.len().min(first + 8);
            let clean = |sample: usize| {
                let ((mut frame, model), hidden) = (self.sample(sample), &covers[sample]);
                self.set.grid.spans_of(hidden).for_each(|span| frame[span.clone()].copy_from_slice(&model[span]));
                drop_strays(&mut frame, &model, &limits);
                let cleaned = if hidden.fraction() > CROWDED { model } else { frame };
                self.set.narrowed(&lights[sample].as_ref().map(|light| light.on(&cleaned)).unwrap_or(cleaned))
            };
            let cleaned: Vec<_> = samples.clone().into_par_iter().map(clean).collect();
            self.set.samples.items[samples].iter_mut().zip(cleaned).for_each(|(sample, values)| sample.values = values);
        }
    }
}

/// Puts `model` wherever `frame` is further from it than that cell's limit. What the mask missed, such as a faint
/// object or the edge of a slow one, would otherwise become a direction of the subspace, and hide such objects later.
fn drop_strays(frame: &mut [f32], model: &[f32], limits: &[f32]) {
    let excesses =
        (0..limits.len()).step_by((limits.len() / 1000) | 1).map(|i| (frame[i] - model[i]).abs() / limits[i]);
    // A sample that is off everywhere shows a real change of the scene, which the subspace should learn.
    let slack = quantile(excesses, 0.5).map_or(1.0, |median| (5.0 * median).max(1.0));
    vectorised! {
        for ((level, &model), limit) in frame.iter_mut().zip(model).zip(limits) {
            *level = if (*level - model).abs() > slack * limit { model } else { *level };
        }
    }
}
