//! From the training frames to the default model's start: its noise, and frames with nothing in front of the scene.

use rayon::prelude::*;

use super::{TrainingSet, empty_scene, shot};
use crate::picture::{Bitmap, Blob, Blobs, Buffer};
use crate::scene::background::ghosts::{FRINGE, Outline, Stillness};
use crate::scene::blocks::{Layout, SIDE, agreement, quantile};
use crate::scene::foreground::activity::Activity;
use crate::scene::foreground::noise::Noise;
use crate::scene::foreground::residuals::Comparison;
use crate::scene::foreground::restless::Unrest;
use crate::scene::foreground::segmenter::Segmenter;
use crate::scene::foreground::trails::{Sighting, Trails, Verdicts};
use crate::scene::{FrameRate, SceneSettings, contrast};
use crate::subspace::simd::vectorised;

/// Where things hide more than this share of a sample, some of the rest is likely to be things too.
const CROWDED: f32 = 0.3;
/// A cell of a sample is a stray beyond this many deviations of its noise, and this many of the sample's median misses.
const STRAY: f32 = 3.0;
const STRAY_MEDIANS: f32 = 5.0;

/// Finds the empty scene and its noise. With `clean_training`, then replaces the foreground of every sample by that
/// scene, so that someone who lingers does not become a direction of the subspace.
pub fn start(set: &mut TrainingSet, settings: &SceneSettings, rate: FrameRate) -> (Segmenter, Unrest) {
    let grid = set.grid;
    shot::keep_first_shot(set, settings);
    let gains = shot::align(set, settings);
    let units: Vec<f32> = (0..gains.len()).map(|sample| set.unit(&set.vector(sample))).collect();
    let empty = empty_scene::find(set, &gains, quantile(units.iter().copied(), 0.5).unwrap_or(1.0));
    let segmenter = Segmenter::new(grid, settings.clone(), Noise::new(&grid, &empty.variances), set.region.clone());
    let mut unrest = Unrest::new(&grid);
    if !settings.clean_training {
        return (segmenter, unrest);
    }
    let usual_unit = set.unit(&empty.vector);
    let mut cleaning = Cleaning { set, gains, usual_unit, empty: empty.vector, segmenter };
    cleaning.segmenter.noise.flatten(&grid);
    cleaning.segmenter.noise.spread(&grid);
    if settings.ghosts {
        cleaning.take_in_ghosts();
    }
    let (sightings, guarded): (Vec<_>, Vec<_>) =
        (0..cleaning.gains.len()).map(|sample| cleaning.segment(sample)).unzip();
    let step = cleaning.set.samples.step as u32;
    let verdicts = judge(&sightings, &cleaning.segmenter.noise.wild(&grid, usual_unit), step, rate);
    if settings.flicker {
        // Backward, so that the unrest is that of the first frame, which comes next.
        sightings
            .iter()
            .zip(&verdicts)
            .rev()
            .for_each(|(seen, verdicts)| unrest.observe(&grid, &seen.blobs, verdicts, step, rate));
    }
    let cover = |(sample, guarded): (usize, Bitmap)| {
        let restless = unrest.restless(&grid, &sightings[sample].blobs, &verdicts[sample]).dilated(settings.guard);
        Cover { things: guarded.without(&restless), restless }
    };
    cleaning.learn_and_clean(&guarded.into_par_iter().enumerate().map(cover).collect::<Vec<_>>());
    cleaning.segmenter.guarded = Bitmap::new(grid.width, grid.height);
    cleaning.segmenter.noise.spread(&grid);
    (cleaning.segmenter, unrest)
}

/// What is in front of the empty scene in one sample.
struct Cover {
    things: Bitmap,
    restless: Bitmap,
}

struct Cleaning<'a> {
    set: &'a mut TrainingSet,
    /// Each sample's gain.
    gains: Vec<f32>,
    usual_unit: f32,
    empty: Vec<f32>,
    segmenter: Segmenter,
}

impl Cleaning<'_> {
    /// A sample, the empty scene at its gain, and its unit.
    fn sample(&self, sample: usize) -> (Buffer, Buffer, f32) {
        let mut model = Buffer::copy_of(&self.empty);
        model.iter_mut().for_each(|level| *level *= self.gains[sample]);
        let frame = self.set.vector(sample);
        let unit = contrast::unit_against(&self.set.grid, &frame, &model).max(self.usual_unit);
        (frame, model, unit)
    }

    /// Stillness alone prefers a thing that stands for long. Where it has left, its outline gives it away.
    fn take_in_ghosts(&mut self) {
        let grid = self.set.grid;
        let mut stillness = Stillness::new(&grid);
        for sample in (0..self.gains.len()).step_by(2) {
            let (frame, model, unit) = self.sample(sample);
            let pair = Comparison { grid, frame: &frame, model: &model };
            let active = Activity::of(&pair, &self.segmenter, unit);
            let found = self.segmenter.segment(&frame, &model, &active, unit);
            // A frame that is shaken out of place is no source for the background.
            let layout = Layout::of(&grid);
            let near = found.mask.dilated(SIDE / 2);
            let clear = found.illumination.blocks.iter().enumerate().filter(|(at, _)| !layout.is_under(*at, &near));
            // What a codec leaves on a plain ground differs from frame to frame too, but is faint.
            let coarse = unit.max(2.0 * contrast::finest_unit(&self.set.format));
            if !active.is_calm && agreement(clear.map(|(_, block)| block), coarse).is_some_and(|share| share < 0.7) {
                continue;
            }
            let mask = found.mask.or(&found.stray_light);
            stillness.observe(&pair, &mask, &self.segmenter.noise, 1, unit);
            // A wide, plain thing before a textured ground can have a ghost's outline, but it moves.
            let motion = &self.set.samples.items[sample].motion;
            let calm = quantile(motion.iter().copied(), 0.2).map(|least| 1.5 * least + unit);
            let moves = |blob: Blob| {
                let moving = |calm: f32| blob.cells().filter(|&(x, y)| motion[layout.at(x, y)] > calm).count();
                100 * blob.area() > grid.cells() && calm.is_some_and(|calm| 2 * moving(calm) >= blob.area())
            };
            let is_ghost =
                |blob: Blob| !moves(blob) && Outline::of(blob, &mask, &pair, unit).is_plainly_ghost(blob.area());
            let uncovered = Blobs::of(&stillness.still(1).median()).select(is_ghost).dilated(FRINGE);
            grid.spans_of(&uncovered).flatten().for_each(|i| self.empty[i] = frame[i] / self.gains[sample]);
        }
        self.segmenter.guarded = Bitmap::new(grid.width, grid.height);
    }

    /// A sample's blobs, and all that they cover. Samples must come in order.
    fn segment(&mut self, sample: usize) -> (Sighting, Bitmap) {
        let (frame, model, unit) = self.sample(sample);
        let pair = Comparison { grid: self.set.grid, frame: &frame, model: &model };
        let active = Activity::of(&pair, &self.segmenter, unit);
        let found = self.segmenter.segment(&frame, &model, &active, unit);
        let Segmenter { shadows, noise, guarded, .. } = &mut self.segmenter;
        shadows.learn(&pair, &found.changed, unit);
        let seen = Sighting::of(&found, &pair, noise);
        noise.remember(&pair, &Activity::everywhere(&Layout::of(&pair.grid)), (0, 1));
        (seen, guarded.clone())
    }

    /// Learns the noise from all that no thing covers in each sample, and puts the empty scene in the rest.
    fn learn_and_clean(&mut self, covers: &[Cover]) {
        let (grid, mut noise) = (self.set.grid, self.segmenter.noise.clone());
        let least_noise = (2.0 * self.usual_unit).powi(2);
        let limits: Vec<f32> = noise.luma.iter().map(|noise| STRAY * (noise + least_noise).sqrt()).collect();
        // The first estimate of the noise counts as two samples.
        let mut counts = vec![2.0; grid.cells()];
        // A few at a time, so that the samples are not all held twice.
        for first in (0..covers.len()).step_by(8) {
            let samples = first..covers.len().min(first + 8);
            let mut learn = |sample: usize| {
                let ((frame, model, _), Cover { things, restless }) = (self.sample(sample), &covers[sample]);
                noise.average(
                    &Comparison { grid, frame: &frame, model: &model },
                    things,
                    restless,
                    &mut counts,
                    self.usual_unit,
                );
            };
            let clean = |sample: usize| {
                let ((mut frame, model, _), things) = (self.sample(sample), &covers[sample].things);
                grid.spans_of(things).for_each(|span| frame[span.clone()].copy_from_slice(&model[span]));
                drop_strays(&mut frame, &model, &limits);
                self.set.narrowed(if things.fraction() > CROWDED { &model } else { &frame })
            };
            let ((), cleaned): ((), Vec<_>) = rayon::join(
                || samples.clone().for_each(&mut learn),
                || samples.clone().into_par_iter().map(clean).collect(),
            );
            self.set.samples.items[samples].iter_mut().zip(cleaned).for_each(|(sample, values)| sample.values = values);
        }
        self.segmenter.noise = noise;
    }
}

/// Puts `model` wherever `frame` is further from it than that cell's limit. What the mask missed, such as a faint
/// thing or the edge of a slow one, would otherwise become a direction of the subspace, and hide such things later.
fn drop_strays(frame: &mut [f32], model: &[f32], limits: &[f32]) {
    let excesses =
        (0..limits.len()).step_by((limits.len() / 1000) | 1).map(|i| (frame[i] - model[i]).abs() / limits[i]);
    // A sample that is off everywhere shows a real change of the scene, which the subspace should learn.
    let slack = quantile(excesses, 0.5).map_or(1.0, |median| (STRAY_MEDIANS * median).max(1.0));
    vectorised! {
        for ((level, &model), limit) in frame.iter_mut().zip(model).zip(limits) {
            *level = if (*level - model).abs() > slack * limit { model } else { *level };
        }
    }
}

/// Blobs are followed backward too, so that a thing is one from its first step.
fn judge(sightings: &[Sighting], wild: &Bitmap, step: u32, rate: FrameRate) -> Vec<Verdicts> {
    let mut trails = Trails::default();
    let mut backward: Vec<Verdicts> = sightings.iter().rev().map(|seen| trails.judge(seen, wild, step, rate)).collect();
    let mut trails = Trails::default();
    let both = sightings.iter().filter_map(|seen| Some(trails.judge(seen, wild, step, rate).joined(backward.pop()?)));
    both.collect()
}
