//! The memory that a run needs, worked out before any of it is taken.

use anyhow::Result;

use super::{Job, separator::works_on_pictures};
use crate::media::{Clip, limits::check_memory, spool};
use crate::picture::Grid;
use crate::scene::TrainingSet;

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
    let sampled = if tracker.sample_rows == 0 { dim } else { dim.min(tracker.sample_rows) };
    let window = tracker.window_frames();
    let to = &job.destinations;
    let sequences =
        [&to.background, &to.foreground].into_iter().flatten().count() + 4 * usize::from(to.preview.is_some());
    // Batches in flight, the decoder's references, the detail, and about 30 pictures inside each encoder.
    let pictures = batch_length(clip) * (4 + 2 * sequences) + 20 + 30 * sequences;

    let parts = [
        (stored + 4 * training * sampled * number, "lower --train-frames"),
        (window * dim * number + 12 * 8 * (window + tracker.rank).pow(2), "lower alpha"),
        // An update holds the old basis, the new one, and the new one made orthonormal.
        (3 * (tracker.rank + tracker.directions + 2) * dim * number, "lower --rank"),
        (pictures * format.bytes() + (32 + 5 * batch_length(clip)) * dim * number, "ask for fewer outputs"),
    ];
    let (_, remedy) = parts.iter().max_by_key(|part| part.0).unwrap_or(&parts[0]);
    let shrink = if clip.array.is_some() { "" } else { ", or shrink the frames with --scale" };
    check_memory(parts.iter().map(|part| part.0).sum(), &format!("{remedy}{shrink}"))
}
