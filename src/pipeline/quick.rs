//! `--quick`: a first look at the key frames alone, which settles what the run need not decode.
//!
//! A copy of the model sees the key frames as a time-lapse. The stretch between two of them is left out if neither
//! shows anything. The run itself then has every frame of each visit, so its events are those of a full scan.

use std::collections::HashMap;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::Result;
use rayon::prelude::*;

use super::stages::overlap;
use super::{Job, Progress};
use crate::media::{Clip, Input, InputOptions, Key, KeyFrames};
use crate::picture::Buffer;
use crate::scene::{FrameRate, Scene};
use crate::subspace::offline::Passes;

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
    let (Input::Video(_) | Input::Recording(..), Some(mut scene)) = (&job.input, scene) else {
        job.journal.notice(format!(
            "{} is scanned in full, as --quick is for video files and the default support rule",
            job.input
        ));
        return Ok(());
    };
    progress.begin("key frames", clip.frames);
    scene.tracker.end_training();
    let grid = scene.grid;
    let mut key_frames = KeyFrames::new(job.input.paths(), clip, options);
    let mut plan = Plan { lead: training_frames as u64 + READ_AHEAD, ..Plan::default() };
    let mut look = |(key, vector): (Key, Option<Buffer>)| {
        let Some(vector) = vector else {
            job.journal.notice(format!(
                "{} is scanned in full wherever a key frame cannot be decoded alone",
                key.path.display()
            ));
            return Ok((key, false));
        };
        scene.rate = key.gap.map_or(scene.rate, |seconds| FrameRate(seconds.recip()));
        let (split, change) = scene.step(vector, &mut Passes::<_, std::io::Empty>::Online, false)?;
        Ok((key, change.is_none() && !scene.watches_any_of(&split.mask)))
    };
    overlap(
        false,
        || {
            Ok(key_frames
                .read()
                .into_par_iter()
                .map(|(key, picture)| (key, picture.map(|picture| grid.reduce(&picture))))
                .collect())
        },
        |batch| batch.into_iter().map(&mut look).collect(),
        |batch| {
            batch.into_iter().for_each(|(key, is_empty)| progress.advance(plan.add(key, is_empty)));
            Ok(true)
        },
    )?;
    options.skips.settle(plan.skips);
    Ok(())
}

#[derive(Default)]
struct Plan {
    skips: HashMap<PathBuf, Vec<Range<u64>>>,
    /// The frames after the first key frame that are still to be passed before any can be left out.
    lead: u64,
    /// The latest key frame, and whether it was empty.
    last: Option<(Key, bool)>,
    /// Whether the key frame before that showed something.
    follows_visit: bool,
    /// The stretches that have been left out in a row.
    quiet_stretches: usize,
}

impl Plan {
    /// Takes the next key frame, and returns the number of frames since the last.
    fn add(&mut self, key: Key, is_empty: bool) -> u64 {
        let Some((before, was_empty)) = self.last.replace((key.clone(), is_empty)) else { return 0 };
        // The last frames of a visit may be stored after the empty key frame that follows them.
        let ends_visit = std::mem::replace(&mut self.follows_visit, !was_empty) && key.reaches_back;
        if was_empty && is_empty && !ends_visit && key.gap.is_some() && self.lead == 0 && before.packet + 1 < key.packet
        {
            let skips = self.skips.entry(key.path.to_path_buf()).or_default();
            match skips.last_mut().filter(|_| !self.quiet_stretches.is_multiple_of(SEEN_KEYS)) {
                Some(latest) => latest.end = key.packet,
                None => skips.push(before.packet + 1..key.packet),
            }
            self.quiet_stretches += 1;
        } else {
            self.quiet_stretches = 0;
        }
        self.lead = self.lead.saturating_sub(key.frame - before.frame);
        key.frame - before.frame
    }
}
