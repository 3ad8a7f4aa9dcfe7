//! `--quick`: a first look at the key frames alone, which settles what the run need not decode.
//!
//! A copy of the model sees the key frames as a time-lapse. The stretch between two of them is left out if neither
//! shows anything. The run itself then has every frame of each visit, so its events are those of a full scan.

use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::Result;
use media::{Clip, InputOptions, Key, KeyFrames};
use model::scene::{FrameRate, Scene};
use picture::{Bitmap, Blobs, Bounds, Buffer};
use rayon::prelude::*;
use subspace::offline::Passes;

use super::stages::overlap;
use super::{Job, Progress};

/// Of the key frames in a quiet time, the run's own model sees one in this many, so that it follows the daylight.
const SEEN_KEYS: usize = 8;
/// The most frames that may have been read beyond the training frames, whatever the number of threads.
const READ_AHEAD: u64 = 64;

/// Settles `options.skips`. `scene` is the run's first model, if it has one that can tell an empty picture.
pub fn plan(
    job: &Job,
    clip: &Clip,
    options: &InputOptions,
    scene: Option<Scene>,
    training_frames: usize,
    progress: &dyn Progress,
) -> Result<()> {
    let Some(mut scene) = scene.filter(|_| job.input.is_video() && !job.input.is_live()) else {
        job.journal.notice(format!(
            "{} is scanned in full, as --quick is for video files and the default support rule",
            job.input
        ));
        return Ok(());
    };
    progress.begin("key frames", clip.frames);
    scene.tracker.end_training();
    let grid = scene.grid;
    let mut key_frames = KeyFrames::new(job.input.streams(options.origin.camera).into(), clip, options);
    let (mut keys, mut outside, mut segment) = (Vec::<(Key, bool)>::new(), Vec::new(), None);
    let mut judge = |(key, vector): (Key, Option<Buffer>)| {
        let Some(vector) = vector else {
            job.journal.notice(format!(
                "{} is scanned in full wherever a key frame cannot be decoded alone",
                key.path.display()
            ));
            return Ok((key, false));
        };
        scene.rate = key.gap.map_or(scene.rate, |seconds| FrameRate(seconds.recip()));
        if segment.replace(key.segment).is_some_and(|before| before != key.segment) {
            scene.resume_after_gap(vec![vector.clone()]);
        }
        let split = scene.step(vector, &mut Passes::Online)?;
        let is_quiet = scene.watched().is_some_and(|watched| is_quiet(&split.mask, watched, &mut outside));
        Ok((key, split.change.is_none() && is_quiet))
    };
    overlap(
        false,
        || Ok(key_frames.read()),
        |batch| {
            batch.into_par_iter().map(|(key, picture)| (key, picture.map(|picture| grid.reduce(&picture)))).collect()
        },
        |batch| batch.into_iter().map(&mut judge).collect(),
        |batch| {
            for (key, is_empty) in batch {
                progress.advance(keys.last().map_or(0, |last| key.frame - last.0.frame));
                keys.push((key, is_empty));
            }
            Ok(true)
        },
    )?;
    let margin = if job.destinations.needs_footage() { job.settings.output.clip_margin } else { 0.0 };
    options.skips.settle(skips(&keys, training_frames as u64 + READ_AHEAD, margin));
    Ok(())
}

/// Whether nothing is in the `watched` cells, and what is `outside` them is where it was at the last key frame.
/// Anything else may have crossed the region between the two.
fn is_quiet(mask: &Bitmap, watched: &Bitmap, outside: &mut Vec<Bounds>) -> bool {
    let before = std::mem::replace(outside, Blobs::of(mask).iter().map(|blob| blob.bounds()).collect());
    let are_among = |some: &[Bounds], others: &[Bounds]| {
        some.iter().all(|own| others.iter().any(|other| 2 * own.shared_area(other) > own.area().max(other.area())))
    };
    mask.clone().and(watched).is_empty() && are_among(&before, outside) && are_among(outside, &before)
}

/// From each key frame and whether it is empty. The first `lead` frames are kept, and `margin` seconds around a visit.
fn skips(keys: &[(Key, bool)], lead: u64, margin: f64) -> HashMap<PathBuf, Vec<Range<u64>>> {
    // A visit lies between the empty key frames on either side of it.
    let time = |index: usize| keys[index.min(keys.len() - 1)].0.time;
    let busy = (0..keys.len()).filter(|&index| !keys[index].1);
    let busy: Vec<Range<f64>> =
        busy.map(|index| time(index.saturating_sub(1)) - margin..time(index + 1) + margin).collect();
    let (mut skips, mut quiet_stretches) = (HashMap::<PathBuf, Vec<Range<u64>>>::new(), 0_usize);
    for (index, pair) in keys.windows(2).enumerate() {
        let [(before, was_empty), (key, is_empty)] = pair else { continue };
        let next_visit = busy.get(busy.partition_point(|visit| visit.end <= before.time));
        // The last frames of a visit may be stored after the empty key frame that follows them.
        let ends_visit = index > 0 && !keys[index - 1].1 && key.reaches_back;
        let is_quiet = *was_empty && *is_empty && !ends_visit && next_visit.is_none_or(|visit| visit.start >= key.time);
        if is_quiet && key.gap.is_some() && before.frame - keys[0].0.frame >= lead && before.packet + 1 < key.packet {
            let skips = skips.entry(key.path.to_path_buf()).or_default();
            match skips.last_mut().filter(|_| !quiet_stretches.is_multiple_of(SEEN_KEYS)) {
                Some(latest) => latest.end = key.packet,
                None => skips.push(before.packet + 1..key.packet),
            }
            quiet_stretches += 1;
        } else {
            quiet_stretches = 0;
        }
    }
    skips
}
