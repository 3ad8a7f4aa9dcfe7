//! The memory that a run needs, worked out before any of it is taken.

use anyhow::Result;
use media::{Clip, spool};
use model::network::Networks;
use model::scene::TrainingSet;
use model::subtractor::budget::{Demand, check_demands, tracker_demands};
use picture::Grid;

use super::Job;
use super::separator::works_on_pictures;

/// Frames that pass from one stage to the next at a time.
pub fn batch_length(clip: &Clip) -> usize {
    let bytes = clip.format.samples() * if clip.array.is_some() { 32 } else { 1 << usize::from(clip.format.deep) };
    ((24 << 20) / bytes).clamp(2, 12)
}

pub fn check(job: &Job, clip: &Clip) -> Result<()> {
    let (tracker, format) = (&job.settings.tracker, &clip.format);
    let training = if job.model.is_some() {
        0
    } else {
        tracker.t_train.min(clip.frames.map_or(usize::MAX, |frames| frames as usize + 1))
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
    let pictures = batch_length(clip) * (4 + 2 * sequences) + 40 + 30 * sequences;

    let has_matte = works_on_pictures(clip, &job.settings) && job.settings.scene.noise_support;
    let matte = usize::from(has_matte) * Networks::MATTE_BYTES_A_PIXEL * format.width * format.height;

    let mut demands = tracker_demands(tracker, training, stored, dim, number);
    demands.push(Demand {
        bytes: pictures * format.bytes() + matte + (32 + 5 * batch_length(clip)) * dim * number,
        remedy: "ask for fewer outputs",
    });
    check_demands(&demands, if clip.array.is_some() { "" } else { ", or shrink the frames with --scale" })
}
