//! Looking ahead at the start of a segment or a shot, so that the model can be checked before any of its frames is judged.

use std::collections::VecDeque;

use anyhow::Result;
use media::{Clip, Frame};
use model::subtractor::camera::{Break, Preview};
use picture::{Picture, Sample, with_sample_type};

/// How far it looks after a gap and after a jump, in seconds and at most in bytes.
const AFTER_GAP: (f64, usize) = (5.0, 160 << 20);
const AFTER_JUMP: (f64, usize) = (2.0, 48 << 20);
/// The frames that it looks through at least, and how many of them the model is shown.
const FEWEST_FRAMES: usize = 16;
const SAMPLES: usize = 15;
/// The places, across and down, at which one frame is compared with the next.
const PLACES: usize = 24;

/// A frame. If it is the first after a gap or a jump, it comes with some of the pictures from it on.
pub struct Cued {
    pub frame: Frame,
    pub preview: Option<Preview>,
}

#[derive(Default)]
pub struct Lookahead {
    /// Each with whether the picture jumps at it, as it does at a cut.
    frames: VecDeque<(Frame, bool)>,
    /// That of the latest frame that was given out.
    segment: Option<u32>,
    /// Absent unless jumps are looked for.
    jumps: Option<Jumps>,
}

impl Lookahead {
    pub fn new(finds_jumps: bool) -> Self {
        Self { jumps: finds_jumps.then(Jumps::default), ..Self::default() }
    }

    /// Up to `max` frames of one segment, from those that `read` gives. With `stops_at_gap`, none of another segment.
    pub fn next_batch(
        &mut self,
        clip: &Clip,
        max: usize,
        stops_at_gap: bool,
        mut read: impl FnMut() -> Result<Vec<Frame>>,
    ) -> Result<Vec<Cued>> {
        if self.frames.is_empty() && max > 0 {
            self.extend(read()?);
        }
        let Some((segment, jumps)) =
            self.frames.front().map(|(frame, jumps)| (frame.segment, *jumps)).filter(|_| max > 0)
        else {
            return Ok(Vec::new());
        };
        let follows_gap = self.segment.is_some_and(|before| before != segment);
        if follows_gap && stops_at_gap {
            return Ok(Vec::new());
        }
        let mut preview = None;
        if follows_gap || jumps {
            let (after, (seconds, bytes)) =
                if follows_gap { (Break::Gap, AFTER_GAP) } else { (Break::Jump, AFTER_JUMP) };
            let wanted = ((seconds * clip.fps()) as usize).min(bytes / clip.format.bytes()).max(FEWEST_FRAMES);
            while self.frames.len() < wanted && self.ahead(wanted, follows_gap) == self.frames.len() {
                let more = read()?;
                if more.is_empty() {
                    break;
                }
                self.extend(more);
            }
            let frames = self.ahead(wanted, follows_gap);
            let places = (0..frames.min(SAMPLES)).map(|sample| sample * frames / frames.min(SAMPLES));
            let pictures = places.filter_map(|place| self.frames[place].0.picture.clone()).collect();
            preview = Some(Preview { after, pictures, frames });
        }
        self.segment = Some(segment);
        let count = self.ahead(max, false);
        Ok(self.frames.drain(..count).map(|(frame, _)| Cued { frame, preview: preview.take() }).collect())
    }

    fn extend(&mut self, frames: Vec<Frame>) {
        for frame in frames {
            let jumps = self.jumps.as_mut().zip(frame.picture.as_ref()).is_some_and(|(own, picture)| own.at(picture));
            self.frames.push_back((frame, jumps));
        }
    }

    /// How many frames, up to `max`, come before the next gap, and before the next jump unless it `passes_jumps`.
    fn ahead(&self, max: usize, passes_jumps: bool) -> usize {
        let segment = self.frames[0].0.segment;
        let later = self.frames.iter().take(max).skip(1);
        1 + later.take_while(|(frame, jumps)| frame.segment == segment && (passes_jumps || !jumps)).count()
    }
}

/// Tells at little cost where there may be a cut. The model decides whether there is.
#[derive(Default)]
struct Jumps {
    /// Some samples of the latest frame, and how far they were from those before.
    samples: Vec<f32>,
    step: f32,
}

impl Jumps {
    /// The first frame counts as a jump, since it need not show what the model knows.
    fn at(&mut self, picture: &Picture) -> bool {
        let (format, place) = (picture.format, |k: usize, length: usize| (2 * k + 1) * length / (2 * PLACES));
        let samples: Vec<f32> = with_sample_type!(format, S => {
            let rows = (0..PLACES).map(|k| picture.row::<S>(0, place(k, format.height)));
            rows.flat_map(|row| (0..PLACES).map(move |k| row[place(k, format.width)].real())).collect()
        });
        let spread: f32 = samples.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        let step: f32 = samples.iter().zip(&self.samples).map(|(now, before)| (now - before).abs()).sum();
        let is_jump = self.samples.is_empty() || step > 0.4 * spread + 2.0 * self.step;
        // A recorder may repeat frames, so one calm step is not the measure.
        (self.samples, self.step) = (samples, step.max(0.7 * self.step));
        is_jump
    }
}
