//! An array as a source of frames: plain vectors, or a stack of images.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use picture::limits::check_frame_size;
use picture::{Channels, Format, Picture};

use super::array_file::ArrayFile;
use super::options::InputOptions;
use super::source::{Source, spread_after};
use crate::arrays::{Element, Layout};
use crate::clip::Levels;
use crate::{ArrayInfo, Clip, Frame};

/// With fewer entries, nobody would take those for the frames.
const FEWEST_TO_TURN: usize = 10;

/// An array whose frames are read one at a time.
pub struct Stack {
    pub element: Element,
    pub frames: usize,
    pub layout: Layout,
    /// The frames' numbers and their times in ticks, unless they count from 1 at a steady rate.
    pub places: Option<Vec<(u64, i64)>>,
    /// It takes a pass over all frames, so a file that is opened again keeps it.
    pub survey: Arc<OnceLock<Survey>>,
    pub read: Box<dyn FnMut(usize) -> Result<Vec<f64>> + Send>,
}

impl Stack {
    fn number(&self, index: usize) -> u64 {
        self.places.as_ref().map_or(index as u64 + 1, |places| places[index].0)
    }

    fn time(&self, index: usize, clip: &Clip) -> i64 {
        self.places.as_ref().map_or(index as i64 * clip.frame_ticks, |places| places[index].1)
    }
}

pub struct ArraySource {
    clip: Clip,
    stack: Stack,
    wanted: Range<usize>,
}

impl ArraySource {
    pub fn of_file(file: &ArrayFile, options: &InputOptions) -> Result<Self> {
        let stack = file.open(options)?;
        // Time means nothing to plain vectors.
        let rate = match stack.layout.sides() {
            Some(_) => options.rate_or_guess(&file.path.display().to_string()),
            None => options.rate_or_quiet_guess(),
        };
        Self::open(stack, Clip::at_rate(rate), options)
    }

    /// `clip` has its rate and its metadata.
    pub fn open(mut stack: Stack, clip: Clip, options: &InputOptions) -> Result<Self> {
        ensure!(options.scale.is_none(), "--scale does not apply to arrays, or to TIFFs of floats or signed numbers");
        let (element, is_stack) = (stack.element, stack.layout.sides().is_some());
        let [height, width, planes] = stack.layout.sides().unwrap_or([1, stack.layout.frame_shape[0], 1]);
        let channels = if planes == 3 { Channels::Rgb } else { Channels::Grey };
        if is_stack {
            check_frame_size(width, height)?;
        }
        let plain = element.kind == 'u' && element.bytes <= 2;
        let Survey { range, first_missing, looks_turned } = match stack.survey.get() {
            Some(known) => known.clone(),
            None if plain && is_stack => Survey::default(),
            None => {
                let found = Survey::of(&mut stack)?;
                stack.survey.get_or_init(|| found).clone()
            }
        };
        let levels = if plain {
            Levels::PLAIN
        } else {
            // Black stays at 0 unless values go below it, or lie too far above it for 16 bits to tell them apart.
            let black =
                if range.start < 0.0 || range.start > 15.0 * (range.end - range.start) { range.start } else { 0.0 };
            Levels { black, step: ((range.end - black) / 65_535.0).max(f64::MIN_POSITIVE) }
        };

        let format = Format { width, height, channels, deep: !plain || element.bytes == 2, full_range: true };
        let mut clip = Clip { format, native_size: (width, height), ..clip };
        let wanted = options
            .span
            .indices_within(stack.frames, |index| (stack.number(index), clip.seconds(stack.time(index, &clip))));
        let output = if element.bytes <= 2 || (element.kind, element.bytes) == ('f', 4) {
            Element::SINGLE
        } else {
            Element::DOUBLE
        };
        clip.frames = Some(wanted.len() as u64);
        clip.array = Some(ArrayInfo {
            layout: stack.layout.clone(),
            output,
            first_missing,
            looks_turned,
            levels: is_stack.then_some(levels),
        });
        Ok(Self { clip, stack, wanted })
    }
}

#[derive(Clone, Default)]
pub struct Survey {
    range: Range<f64>,
    first_missing: Option<u64>,
    looks_turned: bool,
}

impl Survey {
    /// Infinite values are refused here, before any work.
    fn of(stack: &mut Stack) -> Result<Self> {
        let (mut range, mut first_missing) = (f64::MAX..f64::MIN, None);
        let may_be_turned =
            stack.layout.sides().is_none() && (FEWEST_TO_TURN..stack.frames).contains(&stack.layout.frame_shape[0]);
        let (mut previous, mut across, mut along) = (Vec::new(), 0.0, 0.0);
        for index in 0..stack.frames {
            let frame = (stack.read)(index)?;
            for (entry, &value) in frame.iter().enumerate() {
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
                first_missing = first_missing.or(value.is_nan().then(|| stack.number(index)));
                range = range.start.min(value)..range.end.max(value);
            }
            if may_be_turned {
                (across, along) = (across + roughness(&frame, &frame[1..]), along + roughness(&frame, &previous));
                previous = frame;
            }
        }
        ensure!(range.start <= range.end, "every value in it is NaN");
        // A pixel changes less from frame to frame than it differs from its neighbour.
        Ok(Self { range, first_missing, looks_turned: 1.3 * across < along })
    }
}

/// The mean root of the differences. The root keeps outliers from deciding it.
fn roughness(values: &[f64], others: &[f64]) -> f64 {
    let steps = values.iter().zip(others).map(|(own, other)| (own - other).abs().sqrt());
    steps.filter(|step| !step.is_nan()).sum::<f64>() / others.len().max(1) as f64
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
                time: self.stack.time(index, &self.clip),
                segment: 0,
                picture,
                values: Some(values),
            })
        };
        self.wanted.by_ref().take(max).map(frame).collect()
    }

    fn glimpses(&mut self, after: u64, count: u64) -> Vec<Picture> {
        let levels = self.clip.array.as_ref().and_then(|array| array.levels);
        let indices = spread_after((0..self.stack.frames).map(|index| self.stack.number(index)), after, count);
        let picture = |index: usize| Some(levels?.picture(&(self.stack.read)(index).ok()?, self.clip.format));
        indices.into_iter().filter_map(picture).collect()
    }
}
