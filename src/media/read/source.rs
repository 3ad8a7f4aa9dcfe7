//! What every kind of input can do.

use std::ops::Range;
use std::sync::atomic::Ordering;

use anyhow::Result;
use picture::Picture;

use crate::{Clip, Frame, InputOptions};

/// About how many pictures a look ahead gives.
pub const GLIMPSES: usize = 8;

pub trait Source: Send {
    fn clip(&self) -> &Clip;
    /// Up to `max` further frames of one camera; none at its end.
    fn read(&mut self, max: usize) -> Result<Vec<Frame>>;
    /// A few pictures of the `count` frames `after` this one, even past `--end`. It does not change what `read` gives.
    /// A stream has none, and what cannot be read is left out.
    fn glimpses(&mut self, after: u64, count: u64) -> Vec<Picture>;
    /// At the end: where the next camera begins, if there is one.
    fn next_camera(&self) -> Option<Origin> {
        None
    }
}

/// The source's clip, with what no header states. It comes with the frames that had to be read for that.
pub fn survey_clip(source: &mut dyn Source, options: &InputOptions) -> Result<(Clip, Vec<Frame>)> {
    /// The window is chosen from a few pictures among so many.
    const FRAMES: u64 = 10_000;
    let mut clip = source.clip().clone();
    clip.metadata.is_timed = !options.is_rate_guessed.load(Ordering::Relaxed);
    let may_need_window = clip.has_pictures() && clip.metadata.colour.may_need_window(&clip.format);
    let frames = if may_need_window { source.read(1)? } else { Vec::new() };
    if let Some(first) = frames.first() {
        let pictures: Vec<Picture> =
            first.picture.clone().into_iter().chain(source.glimpses(first.number, FRAMES)).collect();
        clip.metadata.colour.fit_window(&pictures);
    }
    Ok((clip, frames))
}

/// Where a source stands in a longer recording.
#[derive(Clone, Default)]
pub struct Origin {
    pub camera: usize,
    pub segment: u32,
    /// The frames and the seconds before it.
    pub frames: u64,
    pub seconds: f64,
    /// That of the first camera, which the later ones' frames are made to fit.
    pub clip: Option<Clip>,
}

/// Up to [`GLIMPSES`] of the `indices`, evenly spread, and ending with the last.
pub fn spread(indices: Range<usize>) -> Vec<usize> {
    let count = indices.len().min(GLIMPSES);
    (1..=count).map(|k| indices.start + k * indices.len() / count - 1).collect()
}

/// The same for the `count` stills that follow the one with the number `after`, of those with these `numbers`.
pub fn spread_after(numbers: impl ExactSizeIterator<Item = u64>, after: u64, count: u64) -> Vec<usize> {
    let (all, first) = (numbers.len(), numbers.take_while(|&number| number != after).count() + 1);
    spread(first..all.min(first.saturating_add(count as usize)))
}
