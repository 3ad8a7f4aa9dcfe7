//! The training frames, kept compactly.

use picture::{Buffer, Format, Grid, Picture, Sample, with_sample_type};
use serde::{Deserialize, Serialize};
use subspace::training::Frames;
use system::simd::vectorised;

use crate::scene::blocks::{BlockGrid, quantile};
use crate::scene::{Region, SceneSettings, Shift, contrast};

/// Stored values are levels times this, so that 16-bit footage loses nothing.
pub const STORED_LEVEL: f32 = 257.0;
/// The most training frames that the default rule learns from, at a low rank; more are thinned out evenly.
const MAX_SAMPLES: usize = 64;
/// The same for a crowded view, in which few frames show the background.
const MAX_CROWDED_SAMPLES: usize = 128;
/// The most training pictures that are kept at full size.
const MAX_PICTURES: usize = 16;

/// Footage that spans this many levels or more has grey levels of the usual size.
const USUAL_RANGE: f32 = 200.0;

/// Items thinned out evenly as they come, without knowing how many there will be.
#[derive(Clone, Serialize, Deserialize)]
pub struct Reservoir<T> {
    pub items: Vec<T>,
    max: usize,
    /// Every `step`-th frame is kept.
    pub step: usize,
    is_staggered: bool,
}

impl<T> Reservoir<T> {
    fn new(max: usize, is_staggered: bool) -> Self {
        Self { items: Vec::new(), max, step: 1, is_staggered }
    }

    fn map<U>(&self, convert: impl Fn(&T) -> U) -> Reservoir<U> {
        Reservoir {
            items: self.items.iter().map(convert).collect(),
            max: self.max,
            step: self.step,
            is_staggered: self.is_staggered,
        }
    }

    fn offer(&mut self, index: usize, item: impl FnOnce() -> T) {
        if index.is_multiple_of(self.step) && self.items.len() == self.max {
            self.halve();
        }
        if index % self.step == self.place_in(index / self.step, self.step) {
            self.items.push(item());
        }
    }

    fn halve(&mut self) {
        let pairs = std::mem::take(&mut self.items).into_iter().enumerate();
        self.items =
            pairs.filter(|&(index, _)| index % 2 == self.place_in(index / 2, 2)).map(|(_, item)| item).collect();
        self.step *= 2;
    }

    /// Which of the `size` members of a `group` is kept.
    fn place_in(&self, group: usize, size: usize) -> usize {
        // Even steps would see only some phases of a motion that repeats. The golden ratio has no period.
        if self.is_staggered { ((group as f64 * 0.618_034).fract() * size as f64) as usize } else { 0 }
    }
}

/// A training frame's vector.
#[derive(Clone, Serialize, Deserialize)]
pub struct TrainingFrame {
    /// From 1.
    pub number: u64,
    /// How far it has been moved to steady it.
    pub shift: Shift,
    pub values: Vec<u16>,
    /// How much each block differs from the frame before. Empty for the first frame.
    pub motion: Vec<f32>,
}

#[derive(Clone)]
pub struct TrainingSet {
    pub format: Format,
    pub grid: Grid,
    pub region: Region,
    pub count: usize,
    /// The level that counts as black. It is taken off the luma that is read from here.
    pub pedestal: f32,
    /// Whether the pictures are the vectors already, so that all of them serve and no copy is needed.
    reads_pictures: bool,
    pub samples: Reservoir<TrainingFrame>,
    previous: Buffer,
    pictures: Reservoir<Picture>,
}

/// The frames that have been added to a set of grey or RGB pictures, in a form that can be sent to another process.
#[derive(Serialize, Deserialize)]
pub struct TrainingProgress {
    count: usize,
    samples: Reservoir<TrainingFrame>,
    previous: Vec<f32>,
    pictures: Reservoir<Vec<u16>>,
}

impl Frames<f32> for TrainingSet {
    fn shape(&self) -> (usize, usize) {
        (if self.reads_pictures { self.pictures.items.len() } else { self.samples.items.len() }, self.grid.dim())
    }

    fn read(&self, frame: usize, start: usize, out: &mut [f32]) {
        if self.reads_pictures {
            self.pictures.items[frame].read_levels(start, out);
        } else {
            self.read_sample(frame, start, out);
        }
    }
}

impl TrainingSet {
    pub fn new(format: Format, grid: Grid, settings: &SceneSettings, rank: usize) -> Self {
        // The paper's recipe learns from every training frame.
        let reads_pictures = !settings.noise_support && grid.is_exact(&format) && !format.deep;
        let (samples, pictures) = match (settings.noise_support, reads_pictures) {
            (true, _) => (MAX_SAMPLES.max(4 * rank), MAX_PICTURES),
            (false, false) => (usize::MAX, MAX_PICTURES),
            (false, true) => (MAX_PICTURES, usize::MAX),
        };
        Self {
            format,
            grid,
            region: Region::whole(&grid),
            count: 0,
            pedestal: 0.0,
            reads_pictures,
            previous: Buffer::default(),
            samples: Reservoir::new(samples, settings.noise_support),
            pictures: Reservoir::new(pictures, false),
        }
    }

    /// A set like this one, with no frames yet.
    pub fn emptied(&self) -> Self {
        Self {
            region: self.region.clone(),
            count: 0,
            previous: Buffer::default(),
            samples: Reservoir::new(self.samples.max, self.samples.is_staggered),
            pictures: Reservoir::new(self.pictures.max, self.pictures.is_staggered),
            ..*self
        }
    }

    /// A copy with at most so many samples.
    pub fn thinned(&self, max: usize) -> Self {
        let mut copy = self.clone();
        while copy.samples.items.len() > max {
            copy.samples.halve();
        }
        copy
    }

    pub fn progress(&self) -> TrainingProgress {
        let levels = |picture: &Picture| with_sample_type!(self.format, S => picture.interleaved::<S>().into_iter().map(|level| level.real() as u16).collect());
        TrainingProgress {
            count: self.count,
            samples: self.samples.clone(),
            previous: self.previous.to_vec(),
            pictures: self.pictures.map(levels),
        }
    }

    /// A set like this one, with those frames.
    pub fn resumed(&self, TrainingProgress { count, samples, previous, pictures }: TrainingProgress) -> Self {
        let picture = |levels: &Vec<u16>| {
            with_sample_type!(self.format, S => {
                let samples: Vec<S> = levels.iter().map(|&level| S::nearest(level.into())).collect();
                Picture::from_interleaved(self.format, &samples, self.format.planes())
            })
        };
        Self { count, samples, previous: Buffer::copy_of(&previous), pictures: pictures.map(picture), ..self.emptied() }
    }

    /// The most memory that a set takes.
    pub fn bytes(&self, t_train: usize) -> usize {
        t_train.min(self.samples.max.max(MAX_CROWDED_SAMPLES)) * self.grid.dim() * 2
            + t_train.min(self.pictures.max) * self.format.bytes()
    }

    pub fn add(&mut self, picture: &Picture, vector: Buffer) {
        let grid = self.grid;
        if self.count == MAX_SAMPLES && self.is_crowded() {
            self.samples.max = self.samples.max.max(MAX_CROWDED_SAMPLES);
        }
        self.samples.offer(self.count, || {
            let changes: Vec<f32> = vector[..grid.cells()]
                .iter()
                .zip(self.previous.iter())
                .map(|(now, before)| (now - before).abs())
                .collect();
            let motion = if changes.is_empty() { changes } else { BlockGrid::of(&grid).means(&changes) };
            TrainingFrame {
                number: self.count as u64 + 1,
                shift: Shift::default(),
                values: narrow(&vector, grid.cells(), 0.0),
                motion,
            }
        });
        self.pictures.offer(self.count, || picture.clone());
        self.previous = vector;
        self.count += 1;
    }

    /// Whether objects sweep over a quarter of the view in most samples. Leaves and ripples change it less.
    fn is_crowded(&self) -> bool {
        let motions = self.samples.items.iter().filter_map(|sample| quantile(sample.motion.iter().copied(), 0.75));
        quantile(motions, 0.5).is_some_and(|motion| motion > 20.0 * self.scale(&self.previous))
    }

    /// Fills `out` with a sample's entries from `start` on.
    pub fn read_sample(&self, sample: usize, start: usize, out: &mut [f32]) {
        self.widen(&self.samples.items[sample].values[start..], start, out);
    }

    pub fn vector(&self, sample: usize) -> Buffer {
        self.widened(&self.samples.items[sample].values)
    }

    pub fn widened(&self, stored: &[u16]) -> Buffer {
        let mut vector = Buffer::dirty(stored.len());
        self.widen(stored, 0, &mut vector);
        vector
    }

    pub fn narrowed(&self, vector: &[f32]) -> Vec<u16> {
        narrow(vector, self.grid.cells(), self.pedestal)
    }

    /// The contrast scale of a `vector` of this footage.
    pub fn scale(&self, vector: &[f32]) -> f32 {
        contrast::scale(&self.grid, |cell| vector[cell]).max(contrast::min_scale(&self.format))
    }

    fn widen(&self, stored: &[u16], start: usize, out: &mut [f32]) {
        let (luma, chroma) = out.split_at_mut(self.grid.cells().saturating_sub(start).min(out.len()));
        vectorised! {
            let pedestal = self.pedestal;
            luma.iter_mut().zip(stored).for_each(|(out, value)| *out = value.real() * (1.0 / STORED_LEVEL) - pedestal);
            let stored = &stored[luma.len()..];
            chroma.iter_mut().zip(stored).for_each(|(out, value)| *out = value.real() * (1.0 / STORED_LEVEL) - 128.0);
        }
    }

    /// The full-size pictures that were kept.
    pub fn pictures(&self) -> impl Iterator<Item = &Picture> {
        self.pictures.items.iter().take(self.count.div_ceil(self.pictures.step))
    }

    /// Sets the pedestal, and returns the resolution of this footage: less than 1 where it uses little of its range.
    pub fn calibrate(&mut self) -> f32 {
        let cells = self.grid.cells();
        let step = (cells * self.samples.items.len() / 20_000) | 1;
        let mut values: Vec<u16> =
            self.samples.items.iter().flat_map(|sample| sample.values[..cells].iter().step_by(step)).copied().collect();
        values.sort_unstable();
        let (low, high) = (values[values.len() / 100].real(), values[values.len() * 99 / 100].real());
        if self.format.deep && low > 2.0 * (high - low) {
            // A thermal camera's zero is far below its scene, where shares of brightness would mean nothing.
            self.pedestal = (low - 0.25 * (high - low)) / STORED_LEVEL;
        }
        // 8-bit footage has quantisation and compression noise of its own, however dark it is.
        let (range, finest) = if self.format.deep { (high - low, 1.0 / STORED_LEVEL) } else { (high, 0.4) };
        (range / STORED_LEVEL / USUAL_RANGE).clamp(finest, 1.0)
    }
}

fn narrow(vector: &[f32], cells: usize, pedestal: f32) -> Vec<u16> {
    let mut stored = vec![0; vector.len()];
    let (luma, chroma) = stored.split_at_mut(cells);
    for (out, values, zero) in [(luma, vector, pedestal), (chroma, &vector[cells..], 128.0)] {
        vectorised!(
            out.iter_mut().zip(values).for_each(move |(out, value)| *out = u16::nearest((value + zero) * STORED_LEVEL))
        );
    }
    stored
}
