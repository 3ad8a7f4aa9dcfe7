//! An array as a source of frames: plain vectors, or a stack of images.

use std::ops::Range;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use picture::limits::check_frame_size;
use picture::{Channels, Format, GUESSED_RATE, Picture};

use super::options::InputOptions;
use super::source::{Source, spread_after};
use crate::clip::Levels;
use crate::npy::{Element, Reader};
use crate::{ArrayInfo, Clip, DisplayInfo, Frame};

/// An array whose frames are read one at a time.
pub struct Stack {
    pub element: Element,
    pub shape: Vec<usize>,
    /// Those of the frames, unless they count from 1.
    pub numbers: Option<Vec<u64>>,
    pub read: Box<dyn FnMut(usize) -> Result<Vec<f64>> + Send>,
}

impl Stack {
    fn number(&self, index: usize) -> u64 {
        self.numbers.as_ref().map_or(index as u64 + 1, |numbers| numbers[index])
    }
}

pub struct ArraySource {
    clip: Clip,
    stack: Stack,
    wanted: Range<usize>,
}

impl ArraySource {
    pub fn of_npy(path: &Path, options: &InputOptions) -> Result<Self> {
        let mut reader = Reader::open(path)?;
        let (element, shape) = (reader.element, reader.shape.clone());
        // Time means nothing to plain vectors.
        let rate = if shape.len() > 2 {
            options.rate_or_guess(&path.display().to_string())
        } else {
            options.rate.unwrap_or(GUESSED_RATE)
        };
        Self::open(
            Stack { element, shape, numbers: None, read: Box::new(move |index| reader.frame(index)) },
            rate,
            options,
        )
    }

    pub fn open(mut stack: Stack, rate: f64, options: &InputOptions) -> Result<Self> {
        ensure!(options.scale.is_none(), "--scale does not apply to arrays, or to TIFFs of floats or signed numbers");
        let (element, shape) = (stack.element, stack.shape.clone());
        let (width, height, channels) = match shape[1..] {
            [length] => (length, 1, Channels::Grey),
            [height, width] | [height, width, 1] => (width, height, Channels::Grey),
            [height, width, 3] => (width, height, Channels::Rgb),
            _ => bail!("its shape is {shape:?}, but must be frames x n, frames x height x width, or that x 3"),
        };
        let is_stack = shape.len() > 2;
        if is_stack {
            check_frame_size(width, height)?;
        }
        let plain = element.kind == 'u' && element.bytes <= 2;
        let (range, has_missing) = if plain { (0.0..0.0, false) } else { survey(&mut stack)? };
        let levels = if plain {
            Levels::PLAIN
        } else {
            // Black stays at 0 unless values go below it, or lie too far above it for 16 bits to tell them apart.
            let black =
                if range.start < 0.0 || range.start > 15.0 * (range.end - range.start) { range.start } else { 0.0 };
            Levels { black, step: ((range.end - black) / 65_535.0).max(f64::MIN_POSITIVE) }
        };

        let format = Format { width, height, channels, deep: !plain || element.bytes == 2, full_range: true };
        let mut clip = Clip::of_stills(format, DisplayInfo::default(), rate, 0);
        let wanted = clip.indices_within(options.span, shape[0], |index| stack.number(index));
        let output = if element.bytes <= 2 || (element.kind, element.bytes) == ('f', 4) {
            Element::SINGLE
        } else {
            Element::DOUBLE
        };
        clip.frames = Some(wanted.len() as u64);
        clip.array = Some(ArrayInfo {
            frame_shape: shape[1..].to_vec(),
            output,
            has_missing,
            levels: is_stack.then_some(levels),
        });
        Ok(Self { clip, stack, wanted })
    }
}

/// The range of the values, and whether any is missing. Infinite ones are refused here, before any work.
fn survey(stack: &mut Stack) -> Result<(Range<f64>, bool)> {
    let (mut range, mut has_missing) = (f64::MAX..f64::MIN, false);
    for index in 0..stack.shape[0] {
        for (entry, value) in (stack.read)(index)?.into_iter().enumerate() {
            ensure!(
                !value.is_infinite(),
                "frame {} holds an infinite value, at entry {entry}; mark a missing one with NaN",
                index + 1
            );
            ensure!(
                value.is_nan() || value.abs() < 1e100,
                "frame {} holds {value:e}, past the limit of 1e100",
                index + 1
            );
            has_missing |= value.is_nan();
            range = range.start.min(value)..range.end.max(value);
        }
    }
    ensure!(range.start <= range.end, "every value in it is NaN");
    Ok((range, has_missing))
}

impl Source for ArraySource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, max: usize) -> Result<Vec<Frame>> {
        let levels = self.clip.array.as_ref().and_then(|array| array.levels);
        let frame = |index: usize| {
            let values = (self.stack.read)(index)?;
            let picture = levels.map(|levels| levels.picture(&values, self.clip.format));
            Ok(Frame {
                number: self.stack.number(index),
                time: index as i64 * self.clip.frame_ticks,
                segment: 0,
                picture,
                values: Some(values),
            })
        };
        self.wanted.by_ref().take(max).map(frame).collect()
    }

    fn glimpses(&mut self, after: u64, count: u64) -> Vec<Picture> {
        let levels = self.clip.array.as_ref().and_then(|array| array.levels);
        let indices = spread_after((0..self.stack.shape[0]).map(|index| self.stack.number(index)), after, count);
        let picture = |index: usize| Some(levels?.picture(&(self.stack.read)(index).ok()?, self.clip.format));
        indices.into_iter().filter_map(picture).collect()
    }
}
