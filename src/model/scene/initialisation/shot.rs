//! Making the training frames comparable: one mode of one view, at one gain and in one place.

use std::ops::Range;

use picture::{Buffer, Grid, Warp};
use rayon::prelude::*;

use super::training_set::{STORED_LEVEL, TrainingSet};
use crate::scene::background::modes::{SHORTEST_SHOT, is_another_view};
use crate::scene::blocks::{self, quantile};
use crate::scene::{Light, Region, SceneSettings, contrast, registration};

/// Keeps only the samples of the first shot, which ends at a cut or a lasting change of light. A model of two modes
/// would fit neither, and the later one is learned when its frames come again. Blank frames are left out too.
pub fn keep_first_shot(set: &mut TrainingSet, settings: &SceneSettings) {
    let count = set.samples.items.len();
    let scales: Vec<f32> = (0..count)
        .into_par_iter()
        .map(|index| contrast::scale(&set.grid, |cell| f32::from(set.samples.items[index].values[cell]) / STORED_LEVEL))
        .collect();
    let usual = quantile(scales.iter().copied(), 0.5).unwrap_or(0.0);
    let mut scales = scales.into_iter();
    set.samples.items.retain(|_| scales.next().is_some_and(|scale| scale >= 0.1 * usual));

    let count = set.samples.items.len();
    let distance = |a: usize, b: usize| {
        let [a, b] = [a, b].map(|index| &set.samples.items[index].values);
        set.region.sample(4000).map(|cell| f32::from(a[cell].abs_diff(b[cell]))).sum::<f32>()
    };
    let usual_step = quantile((1..count).map(|index| distance(index - 1, index)), 0.5).unwrap_or(0.0);
    let differ = |a: usize, b: usize| {
        // On open water, no two frames share their structure.
        if distance(a, b) < 3.0 * usual_step {
            return false;
        }
        let [before, after] = [a, b].map(|index| set.vector(index));
        let scale = set.scale(&before).max(set.scale(&after));
        (settings.relearn_seconds > 0.0 && is_another_view(&set.grid, &set.region, &after, &before, scale))
            || (settings.lights && is_relit(&set.grid, &set.region, &after, &before, scale))
    };
    let jumps: Vec<bool> = (0..count).into_par_iter().map(|index| index > 0 && differ(index - 1, index)).collect();
    let shortest = SHORTEST_SHOT.div_ceil(set.samples.step).max(3);
    let runs = jumps.chunk_by(|_, &jump| !jump).scan(0, |end, run| {
        *end += run.len();
        Some(*end - run.len()..*end)
    });
    let mut shots = runs.filter(|run| run.len() >= shortest);
    let Some(first) = shots.next() else { return };
    let middle = |shot: &Range<usize>| (shot.start + shot.end) / 2;
    let next = shots.find(|shot| differ(middle(&first), middle(shot)) && differ(first.start, shot.end - 1));
    if let Some(next) = next {
        set.samples.items.truncate(next.start);
    }
}

/// Whether much of the picture keeps its structure under a gain that the rest does not share.
fn is_relit(grid: &Grid, region: &Region, frame: &[f32], model: &[f32], scale: f32) -> bool {
    let blocks = blocks::compare(grid, frame, model, scale);
    let gains = || {
        region.blocks.iter().map(|&block| blocks[block]).filter(|block| block.keeps_structure()).map(|block| block.gain)
    };
    let spread = quantile(gains(), 0.9).zip(quantile(gains(), 0.1)).map_or(1.0, |(high, low)| high / low);
    10 * gains().count() > region.blocks.len() && spread > 1.4
}

/// Moves every sample to the camera's usual place, and takes off any uneven light. Returns the gain of each against a
/// typical one, and that light.
pub fn align(set: &mut TrainingSet, settings: &SceneSettings) -> (Vec<f32>, Vec<Option<Light>>) {
    let (grid, count) = (set.grid, set.samples.items.len());
    let reference = typical_sample(set);
    let scale = set.scale(&reference);
    let warp = |index| {
        let frame = settings.shake.then(|| set.vector(index))?;
        let warp = registration::find(&grid, &frame, &reference, scale, contrast::min_scale(&set.format))?;
        (!is_crowds_move(&grid, warp, &frame, &reference, scale)).then_some(warp)
    };
    let found: Vec<Option<Warp>> = (0..count).into_par_iter().map(warp).collect();
    let is_shake = !is_drift(&grid, &found);
    let warps: Vec<Warp> = found.into_iter().map(|warp| warp.filter(|_| is_shake).unwrap_or_default()).collect();
    let usual = |part: fn(&Warp) -> f32| quantile(warps.iter().map(part), 0.5).unwrap_or(0.0);
    let home = Warp {
        across: usual(|warp| warp.across),
        down: usual(|warp| warp.down),
        zoom: usual(|warp| warp.zoom),
        turn: usual(|warp| warp.turn),
    };
    let reference = home.reversed().undo(&grid, &reference, &reference);

    let place = |(index, warp): (usize, &Warp)| {
        let warp = if *warp == home { Warp::NONE } else { home.reversed().then(*warp) };
        let moved = (warp != Warp::NONE).then(|| warp.undo(&grid, &set.vector(index), &reference));
        let (is_moved, frame) = (moved.is_some(), moved.unwrap_or_else(|| set.vector(index)));
        let blocks = blocks::compare(&grid, &frame, &reference, scale / 10.0);
        let gains = blocks.iter().filter(|block| block.correlation() > 0.85).map(|block| block.gain);
        let gain = quantile(gains.clone(), 0.5).filter(|_| 20 * gains.count() > blocks.len());
        let light = gain
            .filter(|_| settings.lights && settings.clean_training)
            .and_then(|gain| Light::of_blocks(grid, &blocks).beyond(gain));
        let stored = light
            .as_ref()
            .map(|light| light.off(&frame))
            .or(is_moved.then_some(frame))
            .map(|vector| set.narrowed(&vector));
        ((stored, warp), (gain.unwrap_or(1.0), light))
    };
    let (moved, (gains, lights)): (Vec<_>, (Vec<f32>, Vec<_>)) = warps.par_iter().enumerate().map(place).unzip();
    for (sample, (moved, warp)) in set.samples.items.iter_mut().zip(moved) {
        sample.warp = warp;
        sample.values = moved.unwrap_or_else(|| std::mem::take(&mut sample.values));
    }
    let usual = quantile(gains.iter().copied(), 0.5).unwrap_or(1.0);
    (gains.into_iter().map(|gain| gain / usual).collect(), lights)
}

/// Whether the shifts keep going one way, as objects on a belt or in a current do. A shaking camera comes back.
fn is_drift(grid: &Grid, warps: &[Option<Warp>]) -> bool {
    // What has drifted out of the search's reach is found at its limit, where it no longer seems to move.
    let at_limit = warps.iter().flatten().filter(|warp| registration::is_at_limit(**warp, grid)).count();
    let steps: Vec<[f32; 2]> = warps
        .windows(2)
        .filter_map(|pair| pair[0].zip(pair[1]).map(|(a, b)| [b.across - a.across, b.down - a.down]))
        .collect();
    let is_usual =
        |axis: usize, sign: f32| 4 * steps.iter().filter(|step| sign * step[axis] > 0.5).count() > 3 * steps.len();
    let is_one_way = [0, 1].into_iter().any(|axis| is_usual(axis, 1.0) || is_usual(axis, -1.0));
    steps.len() >= 8 && (is_one_way || 4 * at_limit > 3 * warps.iter().flatten().count())
}

/// Whether a fair part of the view was in place before `shift`, so that objects have moved and not the camera.
fn is_crowds_move(grid: &Grid, warp: Warp, frame: &[f32], reference: &[f32], scale: f32) -> bool {
    let moved = warp.undo(grid, frame, frame);
    let [before, after] = [frame, &moved].map(|frame| blocks::compare(grid, frame, reference, scale));
    let were_in_place = before
        .iter()
        .zip(after)
        .filter(|(before, after)| before.keeps_structure() && after.correlation() < before.correlation() - 0.25);
    12 * were_in_place.count() > before.len()
}

/// Of a few samples, the one that shares the most structure with the others.
fn typical_sample(set: &TrainingSet) -> Buffer {
    let count = set.samples.items.len();
    let mut few: Vec<Buffer> = (0..count).rev().step_by(count.div_ceil(6)).map(|index| set.vector(index)).collect();
    let shared = |own: &Buffer| -> usize {
        let compare = |other: &Buffer| blocks::compare(&set.grid, own, other, 1.0);
        few.iter().flat_map(compare).filter(blocks::Block::keeps_structure).count()
    };
    let best = few.par_iter().map(shared).enumerate().max_by_key(|&(index, shared)| (shared, index));
    few.swap_remove(best.map_or(0, |best| best.0))
}
