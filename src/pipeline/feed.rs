//! One camera's frames, which can be gone through again: training frames get outputs too, and offline mode has passes.

use std::collections::VecDeque;

use anyhow::{Context, Result};
use media::spool::Spool;
use media::{Clip, Frame, Input, InputOptions, Position, Source, Span, interrupt, survey_clip};
use picture::Picture;

use super::budget::batch_length;
use super::lookahead::{Cued, Lookahead};

/// Past this, decoding a file's training frames twice is about as fast as keeping them, and spares memory and disk.
const MAX_SPOOLED_BYTES: usize = 160 << 20;
/// With so many training frames, a model is better without those that follow a gap.
const ENOUGH_BEFORE_GAP: usize = 50;
/// A look ahead goes through the next frames: one for so many training frames, and at most so many. It keeps a few.
const NEAR_SHARE: usize = 4;
const MAX_NEAR: usize = 60;
const NEAR_GLIMPSES: usize = 6;

pub struct Feed {
    pub clip: Clip,
    input: Input,
    pub options: InputOptions,
    source: Option<Box<dyn Source>>,
    spool: Option<Spool>,
    recording: bool,
    /// Frames taken from the spool or the source in this pass, and frames given out.
    position: usize,
    given: usize,
    /// The number and the segment of the latest of those.
    latest: Option<(u64, u32)>,
    lookahead: Lookahead,
    finds_jumps: bool,
    /// Frames that were read from the source before their turn.
    ahead: VecDeque<Frame>,
}

impl Feed {
    pub fn open(input: &Input, options: InputOptions) -> Result<Self> {
        let mut source = input.open(&options)?;
        let (clip, ahead) = survey_clip(&mut *source, &options).with_context(|| format!("cannot read {input}"))?;
        Ok(Self {
            clip,
            input: input.clone(),
            options,
            source: Some(source),
            spool: None,
            recording: false,
            position: 0,
            given: 0,
            latest: None,
            lookahead: Lookahead::default(),
            finds_jumps: false,
            ahead: ahead.into(),
        })
    }

    /// At the end: the feed of the next camera, if there is one.
    pub fn next_camera(&mut self) -> Result<Option<Self>> {
        let Some(origin) = self.source.take().and_then(|source| source.next_camera()) else { return Ok(None) };
        self.spool = None;
        self.restart_packet_buffer(true);
        (!interrupt::requested())
            .then(|| Self::open(&self.input, InputOptions { origin, ..self.options.clone() }))
            .transpose()
    }

    fn restart_packet_buffer(&self, is_recording: bool) {
        self.options.packet_buffer.iter().for_each(|packet_buffer| packet_buffer.restart(is_recording));
    }

    pub fn is_live(&self) -> bool {
        self.input.is_live()
    }

    /// Before any frame is taken: the number of the first.
    pub fn first_number(&mut self) -> Result<Option<u64>> {
        if let Some(source) = self.source.as_mut().filter(|_| self.ahead.is_empty()) {
            self.ahead.extend(source.read(1).with_context(|| format!("cannot read {}", self.input))?);
        }
        Ok(self.ahead.front().map(|frame| frame.number))
    }

    /// Announces that the next `frames` will be wanted again.
    pub fn remember(&mut self, frames: usize) {
        let frames = frames.min(self.clip.frames.map_or(usize::MAX, |all| all as usize + 1));
        let cheap = self.clip.array.is_none() && frames.saturating_mul(self.clip.format.bytes()) <= MAX_SPOOLED_BYTES;
        self.recording = self.is_live() || cheap;
        self.spool = self.recording.then(|| Spool::new(&self.clip));
        if !self.recording {
            self.restart_packet_buffer(false);
        }
    }

    /// After a pass for training, if the input is a file: a few pictures of the `count` frames that follow. They are
    /// closest together at first, where the frames are decoded for the next pass in any case.
    pub fn glimpses(&mut self, count: u64) -> Result<Vec<Picture>> {
        let Some((latest, segment)) = self.latest.filter(|_| !self.is_live()) else { return Ok(Vec::new()) };
        let near = (count as usize).min(self.given / NEAR_SHARE).min(MAX_NEAR);
        let (mut pictures, mut seen, mut last) = (Vec::new(), 0, latest);
        let mut take = |frames: Vec<Frame>| {
            let before = seen;
            for frame in frames.into_iter().take_while(|frame| frame.segment == segment).take(near - seen) {
                (seen, last) = (seen + 1, frame.number);
                pictures.extend(
                    frame.picture.filter(|_| seen.is_multiple_of(near.div_ceil(NEAR_GLIMPSES))).map(|own| own.packed()),
                );
            }
            (seen > before && seen < near, seen, last)
        };
        let limit = self.given + near;
        let mut state = (self.position == self.given, 0, latest);
        while state.0 {
            state = take(self.read(limit)?);
        }
        // A run that stops at `--end` must start as one that goes on, so that its model can be resumed.
        if self.options.span.end.is_some() && self.position < limit {
            let span = Span { start: Some(Position::Frame(state.2 + 1)), end: None };
            let (journal, places) = Default::default();
            let options = InputOptions { span, journal, places, packet_buffer: None, ..self.options.clone() };
            let Ok(mut beyond) = self.input.open(&options) else { return Ok(pictures) };
            while state.1 < near && {
                state = take(beyond.read(1).unwrap_or_default());
                state.0
            } {}
            pictures.extend(beyond.glimpses(state.2, count - state.1 as u64).into_iter().filter(|_| state.1 == near));
        } else if let Some(source) = self.source.as_mut().filter(|_| state.1 == near) {
            pictures.extend(source.glimpses(state.2, count - near as u64));
        }
        Ok(pictures)
    }

    /// Before a pass: from it on, a frame at which a file may cut comes with a preview.
    pub fn look_for_cuts(&mut self) {
        self.finds_jumps = !self.is_live();
        self.lookahead = Lookahead::new(self.finds_jumps);
    }

    /// Goes back to the first frame. `again` says whether there will be yet another pass.
    pub fn rewind(&mut self, again: bool) -> Result<()> {
        (self.position, self.given, self.lookahead) = (0, 0, Lookahead::new(self.finds_jumps));
        self.recording &= again;
        if self.spool.is_none() {
            // Dropped first, so that two decoders never hold memory at once.
            self.source = None;
            self.ahead.clear();
            self.restart_packet_buffer(!again);
            self.source = (!interrupt::requested()).then(|| self.input.open(&self.options)).transpose()?;
        }
        Ok(())
    }

    /// The next frames, all of one segment; none at the end. A pass for training has a `limit`.
    pub fn next_batch(&mut self, limit: usize) -> Result<Vec<Cued>> {
        let (mut lookahead, clip) = (std::mem::take(&mut self.lookahead), self.clip.clone());
        let (max, stops_at_gap) =
            (batch_length(&clip).min(limit - self.given), limit < usize::MAX && self.given >= ENOUGH_BEFORE_GAP);
        let batch = lookahead.next_batch(&clip, max, stops_at_gap, || self.read(limit))?;
        (self.lookahead, self.given) = (lookahead, self.given + batch.len());
        self.latest = batch.last().map(|cued| (cued.frame.number, cued.frame.segment)).or(self.latest);
        Ok(batch)
    }

    fn read(&mut self, limit: usize) -> Result<Vec<Frame>> {
        let spooled = self.spool.as_ref().filter(|spool| self.position < spool.frames());
        let max =
            if self.is_live() && spooled.is_none() { 1 } else { batch_length(&self.clip) }.min(limit - self.position);
        let frames = match (spooled, &mut self.source) {
            (Some(spool), _) => {
                (self.position..spool.frames()).take(max).map(|index| spool.get(index)).collect::<Result<_>>()?
            }
            (None, Some(source)) if max > 0 && !interrupt::requested() => {
                let mut frames: Vec<Frame> = self.ahead.drain(..max.min(self.ahead.len())).collect();
                if frames.len() < max {
                    frames.extend(
                        source.read(max - frames.len()).with_context(|| format!("cannot read {}", self.input))?,
                    );
                }
                self.spool = self.spool.take().filter(|_| self.recording);
                if let Some(spool) = &mut self.spool {
                    // Keeping a frame costs about as much as decoding the next.
                    let early = if self.input.is_live() { 0 } else { max.saturating_sub(self.ahead.len()) };
                    let (next, kept) = rayon::join(
                        || source.read(early),
                        || frames.iter_mut().try_for_each(|frame| spool.push(frame)),
                    );
                    self.ahead.extend(kept.and(next.with_context(|| format!("cannot read {}", self.input)))?);
                }
                frames
            }
            _ => Vec::new(),
        };
        self.position += frames.len();
        Ok(frames)
    }
}
