//! The training frames, kept compactly.

use picture::{Bitmap, Bounds, Buffer, Format, Grid, Picture, Sample, Warp};
use serde::{Deserialize, Serialize};
use subspace::training::Frames;
use system::simd::vectorised;

use crate::scene::bars::within_bars;
use crate::scene::blocks::{BlockGrid, quantile};
use crate::scene::{Region, SceneSettings, contrast};

/// Stored values are levels times this, so that 16-bit footage loses nothing.
pub const STORED_LEVEL: f32 = 257.0;
/// The most training frames that the default rule learns from, at a low rank; more are thinned out evenly.
const MAX_SAMPLES: usize = 64;
/// The same for a crowded view, in which few frames show the background.
const MAX_CROWDED_SAMPLES: usize = 128;
/// The samples that are also kept at full size fit in this many bytes, but they are at least and at most so many.
const STILL_BYTES: usize = 60 << 20;
const STILLS: (usize, usize) = (8, 64);
/// The most of them that the plate is made from. More would not show, and each is dear.
const PLATE_STILLS: usize = 32;
/// The samples of a set that trains on its pictures themselves. They only show its range of levels.
const FEW_SAMPLES: usize = 16;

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
    pub warp: Warp,
    pub values: Vec<u16>,
    /// How much each block differs from the frame before. Empty for the first frame.
    pub motion: Vec<f32>,
    /// Where objects and their shadows have been found in it.
    #[serde(skip)]
    pub hidden: Option<Bitmap>,
}

/// A picture of the view at full size.
#[derive(Clone)]
pub struct Still {
    pub picture: Picture,
    /// From the model to the picture, in cells.
    pub warp: Warp,
    /// The model's cells in which it does not show the background.
    pub hidden: Bitmap,
    /// Whether the plate can do without it, so that it only shows how the background moves.
    pub is_spare: bool,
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
    /// Some of the samples at full size, or every frame, each with its number.
    pictures: Vec<(u64, Picture)>,
    /// Pictures from after the training frames, which may show what someone has stood in front of.
    pub glimpses: Vec<Picture>,
    /// The user's picture of the empty scene, and whether it is an error if that shows another view.
    pub plate: Option<(Picture, bool)>,
    /// Those of these two that have been needed.
    pub(super) witnesses: Vec<Still>,
}

/// The frames that have been added to a set of grey or RGB pictures, in a form that can be sent to another process.
#[derive(Serialize, Deserialize)]
pub struct TrainingProgress {
    count: usize,
    samples: Reservoir<TrainingFrame>,
    previous: Vec<f32>,
    pictures: Vec<(u64, Vec<u16>)>,
    plate: Option<Vec<u16>>,
}

impl Frames<f32> for TrainingSet {
    fn shape(&self) -> (usize, usize) {
        (if self.reads_pictures { self.pictures.len() } else { self.samples.items.len() }, self.grid.dim())
    }

    fn read(&self, frame: usize, start: usize, out: &mut [f32]) {
        if self.reads_pictures {
            self.pictures[frame].1.read_levels(start, out);
        } else {
            self.read_sample(frame, start, out);
        }
    }
}

impl TrainingSet {
    pub fn new(format: Format, grid: Grid, settings: &SceneSettings, rank: usize) -> Self {
        // The paper's recipe learns from every training frame.
        let reads_pictures = !settings.noise_support && grid.is_exact(&format) && !format.deep;
        let samples = match (settings.noise_support, reads_pictures) {
            (true, _) => MAX_SAMPLES.max(4 * rank),
            (false, false) => usize::MAX,
            (false, true) => FEW_SAMPLES,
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
            pictures: Vec::new(),
            glimpses: Vec::new(),
            plate: None,
            witnesses: Vec::new(),
        }
    }

    /// A set like this one, with no frames yet.
    pub fn emptied(&self) -> Self {
        Self {
            region: self.region.clone(),
            count: 0,
            previous: Buffer::default(),
            samples: Reservoir::new(self.samples.max, self.samples.is_staggered),
            pictures: Vec::new(),
            glimpses: Vec::new(),
            plate: self.plate.clone().map(|(picture, _)| (picture, false)),
            witnesses: Vec::new(),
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
        TrainingProgress {
            count: self.count,
            samples: self.samples.clone(),
            previous: self.previous.to_vec(),
            pictures: self.pictures.iter().map(|(number, picture)| (*number, picture.words())).collect(),
            plate: self.plate.as_ref().map(|(picture, _)| picture.words()),
        }
    }

    /// A set like this one, with those frames.
    pub fn resumed(&self, TrainingProgress { count, samples, previous, pictures, plate }: TrainingProgress) -> Self {
        let pictures =
            pictures.iter().map(|(number, levels)| (*number, Picture::from_words(self.format, levels))).collect();
        let plate = plate.map(|levels| (Picture::from_words(self.format, &levels), false));
        Self { count, samples, previous: Buffer::copy_of(&previous), pictures, plate, ..self.emptied() }
    }

    /// The most memory that a set takes.
    pub fn bytes(&self, t_train: usize) -> usize {
        t_train.min(self.samples.max.max(MAX_CROWDED_SAMPLES)) * self.grid.dim() * 2
            + t_train.min(self.max_pictures()) * self.format.bytes()
    }

    fn max_pictures(&self) -> usize {
        if self.reads_pictures { usize::MAX } else { (STILL_BYTES / self.format.bytes()).clamp(STILLS.0, STILLS.1) }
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
                warp: Warp::NONE,
                values: narrow(&vector, grid.cells(), 0.0),
                motion,
                hidden: None,
            }
        });
        self.previous = vector;
        self.count += 1;
        self.pictures.push((self.count as u64, picture.clone()));
        if !self.reads_pictures {
            self.thin_pictures();
        }
    }

    /// Keeps those of the samples. Of too many, the one goes whose neighbours are closest.
    fn thin_pictures(&mut self) {
        let samples = &self.samples.items;
        self.pictures.retain(|(number, _)| samples.binary_search_by_key(number, |sample| sample.number).is_ok());
        if self.pictures.len() > self.max_pictures() {
            let gap = |&index: &usize| self.pictures[index + 1].0 - self.pictures[index - 1].0;
            let crowded = (1..self.pictures.len() - 1).min_by_key(gap);
            self.pictures.remove(crowded.unwrap_or(0));
        }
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

    pub fn luma(&self, sample: usize, cell: usize) -> f32 {
        self.samples.items[sample].values[cell].real() / STORED_LEVEL - self.pedestal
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

    /// After training: the pictures at full size of the view that has been learned.
    pub fn into_stills(self) -> Vec<Still> {
        let count = self.pictures.len();
        let still = |(index, (number, picture)): (usize, (u64, Picture))| {
            let sample = self.samples.items.iter().find(|sample| sample.number == number)?;
            let hidden = sample.hidden.clone().unwrap_or_else(|| Bitmap::new(self.grid.width, self.grid.height));
            Some(Still { picture, warp: sample.warp, hidden, is_spare: index * PLATE_STILLS % count >= PLATE_STILLS })
        };
        self.pictures.into_iter().enumerate().filter_map(still).chain(self.witnesses).collect()
    }

    /// The cells within the bars that most samples have.
    pub fn within_bars(&self) -> Bounds {
        let count = self.samples.items.len();
        let found = [0, count / 2, count - 1].map(|sample| within_bars(&self.grid, &self.vector(sample)));
        let usual = |side: fn(&Bounds) -> usize| {
            let mut sides = found.each_ref().map(side);
            sides.sort_unstable();
            sides[1]
        };
        Bounds {
            left: usual(|own| own.left),
            top: usual(|own| own.top),
            right: usual(|own| own.right),
            bottom: usual(|own| own.bottom),
        }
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
