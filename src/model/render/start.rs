//! The first plate of a view, from pictures that may all have objects in them.

use picture::{Bitmap, Buffer, Field, Format, Grid, Picture, Sample, with_sample_type};
use rayon::prelude::*;
use system::simd::{max, min, vectorised};

use super::plate::{BAND, MEMORY, Plate, steadied};
use crate::scene::Cover;
use crate::scene::foreground::noise::exceeding;
use crate::scene::foreground::noise::floor;
use crate::scene::light::{Light, unlit};
use crate::scene::{Comparison, Scene, Still};

/// How often the mean is weighted anew, each time with less of what lies far from it.
const ROUNDS: usize = 2;
/// The weights of a cell that is near an object, of one that is unlike the scene's model, and of one that is hidden.
/// They count only where no better picture shows the place, and the model itself only where none does at all.
const NEAR: f32 = 0.3;
const UNLIKE: f32 = 0.02;
const HIDDEN: f32 = 0.05;
const MODEL: f32 = 0.002;

/// A picture in the plate's place.
pub struct Steadied {
    picture: Picture,
    /// On the grid, and in the plate's light.
    pub unlit: Buffer,
    pub cover: Cover,
    light: Light,
    /// Up to 1, for a picture that lost nothing by being moved.
    sharpness: f32,
    /// For each cell, how far it can be taken for the background.
    weights: Vec<f32>,
    is_spare: bool,
}

/// The plate of the view that `scene` has just learned from the `stills`, and those as they lie on it.
pub fn first_plate(scene: &Scene, format: Format, stills: Vec<Still>) -> (Plate, Vec<Steadied>) {
    let (grid, mean) = (scene.grid, scene.raised(scene.tracker.mean()));
    let scale = scene.scale_of(&mean);
    let none = Bitmap::new(grid.width, grid.height);
    let variances =
        scene.maintenance.as_ref().map_or_else(|| vec![0.0; grid.cells()], |own| own.segmenter.noise.luma.clone());
    let in_pixels = |still: &Still| still.warp.scaled(grid.factor as f32);
    let landmarks = stills
        .iter()
        .filter(|still| !still.is_spare)
        .min_by_key(|still| still.hidden.count())
        .filter(|_| scene.may_shake())
        .map(|clearest| {
            let picture = steadied(&clearest.picture, in_pixels(clearest));
            let mut variances = variances.clone();
            clearest.hidden.all_runs().for_each(|(y, run)| variances[y * grid.width..][run].fill(f32::INFINITY));
            Plate::of_picture(&picture, grid, variances).landmarks
        });
    let steady = |still: Still| {
        let hidden = (&still.warp.apply(&still.hidden), grid.factor);
        let warp =
            landmarks.as_ref().map_or(in_pixels(&still), |own| own.warp_to(&still.picture, in_pixels(&still), hidden));
        let beyond = warp.reversed().scaled((grid.factor as f32).recip()).apply(&none.clone().inverted()).inverted();
        let (picture, mut cover) = (steadied(&still.picture, warp), Cover::of(&still.hidden, &none, 0));
        cover.hidden = cover.hidden.or(&beyond.dilated(1));
        let between = [warp.across, warp.down].map(|way| (way - way.round()).abs());
        let (frame, sharpness) =
            (grid.reduce(&picture), (1.0 + 6.0 * (between[0].powi(2) + between[1].powi(2))).powi(-2));
        let pair = Comparison { grid, frame: &frame, model: &mean };
        let light =
            if still.is_spare { Light::unchanged(grid) } else { Light::between(&pair, &variances, &cover, scale) };
        Steadied { picture, unlit: frame, cover, light, sharpness, weights: Vec::new(), is_spare: still.is_spare }
    };
    let mut samples: Vec<Steadied> = stills.into_par_iter().map(steady).collect();
    // Where the scene's model is a patchwork of lights, each sample's light has the same bumps.
    let lights = samples.iter().filter(|own| !own.is_spare).map(|own| (&own.light, own.cover.clearness()));
    let mean = Light::mean(grid, lights).on(&mean);
    samples.par_iter_mut().for_each(|Steadied { unlit, cover, light, weights, is_spare, .. }| {
        let frame = std::mem::take(unlit);
        *light = Light::between(&Comparison { grid, frame: &frame, model: &mean }, &variances, cover, scale);
        *unlit = light.off(&frame);
        if !*is_spare {
            *weights = self::weights(&Comparison { grid, frame: unlit, model: &mean }, &variances, cover, scale);
        }
    });
    let used: Vec<&Steadied> = samples.iter().filter(|own| !own.is_spare).collect();
    let planes = (0..format.planes()).map(|plane| robust_mean(&used, scene, (&format, plane), &mean, scale));
    let mut plate = Plate::new(format, grid, planes.collect(), variances.clone());
    measure(&mut plate, &used, &variances, scale);
    plate.refresh();
    (plate, samples)
}

/// `pair.model` is the scene's.
fn weights(pair: &Comparison, variances: &[f32], cover: &Cover, scale: f32) -> Vec<f32> {
    let (Grid { width, height, .. }, hidden) = (pair.grid, &cover.hidden);
    // The noise of a place that shadows often cross is theirs, so near an object it is not believed.
    let shaded = exceeding(&cover.near, pair, &vec![0.0; width * height], 1.2, scale);
    let unlike = exceeding(&cover.near.clone().inverted(), pair, variances, 1.0, scale).or(&shaded).dilated(1);
    let mut weights = vec![1.0; width * height];
    for (cells, factor) in
        [(&unlike, UNLIKE), (&cover.near, NEAR), (hidden, HIDDEN), (&unlike.clone().and(hidden), 0.0)]
    {
        cells.all_runs().for_each(|(y, run)| weights[y * width..][run].iter_mut().for_each(|weight| *weight *= factor));
    }
    weights
}

/// One plane of the plate. `mean` is the scene's.
fn robust_mean(
    samples: &[&Steadied],
    scene: &Scene,
    (format, plane): (&Format, usize),
    mean: &[f32],
    scale: f32,
) -> Vec<f32> {
    let ((width, height), grid) = (format.plane_size(plane), scene.grid);
    let (fallback, noise) = (grid.field(mean, format, plane), 4.0 * scale * format.black_and_step(plane).1);
    let fields_of = |sample: &&Steadied| -> [Field; 3] {
        let [gains, offsets] = sample.light.fields(format, plane);
        [gains, offsets, grid.field_of_weights(&sample.weights, format, plane)]
    };
    let fields: Vec<[Field; 3]> = samples.par_iter().map(fields_of).collect();
    let mut levels = vec![0.0; width * height];
    levels.par_chunks_mut(BAND * width).enumerate().for_each(|(band, rows)| {
        let mut fields: Vec<_> = fields.iter().map(|fields| fields.each_ref().map(|field| field.rows(width))).collect();
        let (mut fallback, mut values) = (fallback.rows(width), vec![0.0; (samples.len() + 1) * width]);
        let mut weights = vec![MODEL; values.len()];
        for (y, row) in (band * BAND..).zip(rows.chunks_exact_mut(width)) {
            values[samples.len() * width..].iter_mut().zip(fallback.at(y)).for_each(|(value, level)| *value = level);
            let lines = values.chunks_exact_mut(width).zip(weights.chunks_exact_mut(width));
            for ((sample, [gains, offsets, own]), (values, weights)) in samples.iter().zip(&mut fields).zip(lines) {
                let (shares, sharpness) = (weights.iter_mut().zip(own.at(y)), sample.sharpness);
                vectorised!(shares.for_each(move |(weight, share)| *weight = sharpness * share));
                with_sample_type!(format, S => {
                    let cells = values.iter_mut().zip(sample.picture.row::<S>(plane, y)).zip(gains.at(y)).zip(offsets.at(y));
                    vectorised!(cells.for_each(|(((out, sample), gain), offset)| *out = unlit(sample.real(), gain, offset)));
                });
            }
            settle(&values, &weights, noise, row);
        }
    });
    levels
}

/// For each column of `values`, the weighted mean of those that lie together. Unlike a median, it has all the gain of
/// averaging, and it leaves out specks that lie all to one side, such as bright particles.
fn settle(values: &[f32], weights: &[f32], noise: f32, out: &mut [f32]) {
    const LANES: usize = 128;
    let width = out.len();
    for (left, means) in (0..).step_by(LANES).zip(out.chunks_mut(LANES)) {
        let lines =
            || values.chunks_exact(width).zip(weights.chunks_exact(width)).map(|(a, b)| (&a[left..], &b[left..]));
        means.copy_from_slice(&values[values.len() - width + left..][..means.len()]);
        let mut sharpness = [0.0; LANES];
        for _ in 0..=ROUNDS {
            let [mut totals, mut sums, mut squares] = [[0.0; LANES]; 3];
            vectorised! {
                for (values, weights) in lines() {
                    let (values, weights) = (&values[..means.len()], &weights[..means.len()]);
                    for x in 0..means.len().min(LANES) {
                        let miss = values[x] - means[x];
                        let share = max(1.0 - miss * miss * sharpness[x], 0.001);
                        let weight = weights[x] * share * share;
                        totals[x] += weight;
                        sums[x] += weight * miss;
                        squares[x] += weight * miss * miss;
                    }
                }
                for (x, mean) in means.iter_mut().enumerate().take(LANES) {
                    let step = sums[x] / totals[x];
                    *mean += step;
                    sharpness[x] = (5.0 * max(squares[x] / totals[x] - step * step, 0.0) + 4.0 * noise * noise).recip();
                }
            }
        }
    }
}

/// Finds each cell's count and variance. No sample counts for more than a few times the scene's own `variances`.
fn measure(plate: &mut Plate, samples: &[&Steadied], variances: &[f32], scale: f32) {
    let (cells, floor) = (plate.grid.cells(), floor(scale));
    let (mut totals, mut squares) = (vec![0.0; cells], vec![0.0; cells]);
    for Steadied { unlit, weights, cover, .. } in samples {
        // What differs near an object is no sign that the background moves.
        let mut limits: Vec<f32> = variances.iter().map(|variance| 9.0 * (variance + floor)).collect();
        cover.near.all_runs().for_each(|(y, run)| limits[y * plate.grid.width..][run].fill(1.5 * floor));
        let levels = unlit.iter().zip(&plate.vector).zip(weights).zip(limits);
        let cells = totals.iter_mut().zip(&mut squares).zip(levels);
        vectorised!(cells.for_each(|((total, square), (((seen, known), weight), limit))| {
            *total += weight;
            *square += weight * min((seen - known).powi(2), limit);
        }));
    }
    plate.counts = totals.iter().map(|&total| (total.round() as u8).min(MEMORY)).collect();
    plate.variances = squares
        .iter()
        .zip(totals)
        .map(|(square, total)| square / max(total, 1.0 + samples.len() as f32 / 4.0))
        .collect();
}
