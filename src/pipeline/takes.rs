//! Looking ahead at the start of a take, so that the model can be checked before any of its frames is judged.

use std::collections::VecDeque;

use anyhow::Result;

use crate::media::{Clip, Frame, spool};
use crate::picture::Picture;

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
    take: Option<u32>,
}

impl Lookahead {
    /// Up to `most` frames of one take, from those that `read` gives. With `stops_at_gap`, none of another take.
    pub fn next_batch(
        &mut self,
        clip: &Clip,
        most: usize,
        stops_at_gap: bool,
        mut read: impl FnMut() -> Result<Vec<Frame>>,
    ) -> Result<Vec<Cued>> {
        if self.frames.is_empty() && most > 0 {
            self.frames.extend(read()?);
        }
        let Some(take) = self.frames.front().map(|frame| frame.take).filter(|_| most > 0) else {
            return Ok(Vec::new());
        };
        let mut preview = Vec::new();
        if self.take.is_some_and(|before| before != take) {
            if stops_at_gap {
                return Ok(Vec::new());
            }
            let wanted =
                ((SECONDS * clip.fps()) as usize).min(spool::MEMORY_BYTES / clip.format.bytes()).max(FEWEST_FRAMES);
            while self.frames.len() < wanted && self.frames.back().is_some_and(|last| last.take == take) {
                let more = read()?;
                if more.is_empty() {
                    break;
                }
                self.frames.extend(more);
            }
            let count = self.frames.iter().take(wanted).take_while(|frame| frame.take == take).count();
            let places = (0..count.min(SAMPLES)).map(|sample| sample * count / count.min(SAMPLES));
            preview = places.filter_map(|place| self.frames[place].picture.clone()).collect();
        }
        self.take = Some(take);
        let count = self.frames.iter().take(most).take_while(|frame| frame.take == take).count();
        Ok(self.frames.drain(..count).map(|frame| Cued { frame, preview: std::mem::take(&mut preview) }).collect())
    }
}
