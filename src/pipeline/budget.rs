//! The memory that a run needs, worked out before any of it is taken.

use anyhow::{Context, Result};
use media::{Clip, spool};
use model::network::Networks;
use model::scene::TrainingSet;
use model::subtractor::budget::{Demand, check_demands, tracker_demands};
use picture::Grid;

use super::Job;
use super::separator::{uses_networks, works_on_pictures};
use super::stages::IN_FLIGHT;

/// Frames that pass from one stage to the next at a time. The fewer, the likelier that they are still in the cache, but
/// each thread needs one where pictures are decoded or encoded side by side.
pub fn batch_length(clip: &Clip) -> usize {
    let bytes = clip.format.samples() * if clip.array.is_some() { 32 } else { 1 << usize::from(clip.format.deep) };
    ((12 << 20) / bytes).clamp(1, rayon::current_num_threads().min(8))
}

pub fn check(job: &Job, clip: &Clip) -> Result<()> {
    let (tracker, format) = (&job.settings.tracker, &clip.format);
    let all = clip.frames.map(|frames| frames as usize + 1);
    let training = match job.model {
        Some(_) => 0,
        None if tracker.method.is_batch() => all.unwrap_or(0),
        None => tracker.t_train.min(all.unwrap_or(usize::MAX)),
    };
    let (dim, number, stored) = if works_on_pictures(clip, &job.settings) {
        let grid = Grid::new(format, job.settings.scene.model_pixels);
        let spooled = (training * format.bytes()).min(spool::MEMORY_BYTES);
        (grid.dim(), 4, TrainingSet::new(*format, grid, &job.settings.scene, tracker.rank).bytes(training) + spooled)
    } else {
        (format.samples(), 8, training * format.samples() * 8)
    };
    let to = &job.destinations;
    let sequences =
        [&to.background, &to.foreground].into_iter().flatten().count() + 4 * usize::from(to.preview.is_some());
    // Batches in flight, the decoder's references, the plate and its glimpses, and about 30 pictures inside each encoder.
    let pictures = batch_length(clip) * (IN_FLIGHT + 2 + 2 * sequences) + 40 + 30 * sequences;

    let has_matte = uses_networks(clip, &job.settings);
    let matte = usize::from(has_matte) * Networks::MATTE_BYTES_A_PIXEL * format.width * format.height;

    let mut demands = tracker_demands(tracker, training, stored, dim, number);
    demands.push(Demand {
        bytes: pictures * format.bytes() + matte + (32 + 2 * IN_FLIGHT * batch_length(clip)) * dim * number,
        remedy: "ask for fewer outputs",
    });
    refuse_excess(job, &demands, clip.array.is_none())
}

/// For a comparison method that has been given so many frames.
pub fn check_rival(job: &Job, frames: usize, dim: usize) -> Result<()> {
    refuse_excess(job, &tracker_demands(&job.settings.tracker, frames, 0, dim, 8), true)
}

fn refuse_excess(job: &Job, demands: &[Demand], can_scale: bool) -> Result<()> {
    check_demands(demands, if can_scale { ", or shrink the frames with --scale" } else { "" })
        .with_context(|| format!("cannot separate {}", job.input))
}
