//! Looking ahead at the start of a segment, so that the model can be checked before any of its frames is judged.

use std::collections::VecDeque;

use anyhow::Result;
use media::{Clip, Frame, spool};
use picture::Picture;

/// How far it looks, in seconds and at least in frames, and how many of those frames the model is shown.
const SECONDS: f64 = 5.0;
const FEWEST_FRAMES: usize = 16;
const SAMPLES: usize = 15;

/// A frame. If it is the first after a gap, it comes with some of the pictures from it on.
pub struct Cued {
    pub frame: Frame,
    pub preview: Vec<Picture>,
}

#[derive(Default)]
pub struct Lookahead {
    frames: VecDeque<Frame>,
    /// That of the latest frame that was given out.
    segment: Option<u32>,
}

impl Lookahead {
    /// Up to `max` frames of one segment, from those that `read` gives. With `stops_at_gap`, none of another segment.
    pub fn next_batch(
        &mut self,
        clip: &Clip,
        max: usize,
        stops_at_gap: bool,
        mut read: impl FnMut() -> Result<Vec<Frame>>,
    ) -> Result<Vec<Cued>> {
        if self.frames.is_empty() && max > 0 {
            self.frames.extend(read()?);
        }
        let Some(segment) = self.frames.front().map(|frame| frame.segment).filter(|_| max > 0) else {
            return Ok(Vec::new());
        };
        let mut preview = Vec::new();
        if self.segment.is_some_and(|before| before != segment) {
            if stops_at_gap {
                return Ok(Vec::new());
            }
            let wanted =
                ((SECONDS * clip.fps()) as usize).min(spool::MEMORY_BYTES / clip.format.bytes()).max(FEWEST_FRAMES);
            while self.frames.len() < wanted && self.frames.back().is_some_and(|last| last.segment == segment) {
                let more = read()?;
                if more.is_empty() {
                    break;
                }
                self.frames.extend(more);
            }
            let count = self.frames.iter().take(wanted).take_while(|frame| frame.segment == segment).count();
            let places = (0..count.min(SAMPLES)).map(|sample| sample * count / count.min(SAMPLES));
            preview = places.filter_map(|place| self.frames[place].picture.clone()).collect();
        }
        self.segment = Some(segment);
        let count = self.frames.iter().take(max).take_while(|frame| frame.segment == segment).count();
        Ok(self.frames.drain(..count).map(|frame| Cued { frame, preview: std::mem::take(&mut preview) }).collect())
    }
}
