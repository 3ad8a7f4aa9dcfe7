//! The training frames: kept compactly, cleared of what passes through them, and handed to the tracker.

use ndarray::ArrayView2;

use crate::picture::{Bitmap, Format, Grid, Picture, Sample};
use crate::scene::SceneSettings;
use crate::scene::background::ghosts::{FRINGE, Stillness, absorb};
use crate::scene::background::illumination::Structure;
use crate::scene::foreground::noise::Noise;
use crate::scene::foreground::residuals::Comparison;
use crate::scene::foreground::segmenter::Segmenter;
use crate::scene::initialisation::empty_scene;
use crate::subspace::simd::vectorised;
use crate::subspace::training::{Frames, Hints};
use crate::subspace::{Observed, Result, Settings, Tracker};

/// Stored values are levels times this, so that 16-bit footage loses nothing.
const STORED_LEVEL: f32 = 257.0;
/// The most training frames that the default rule learns from, at a low rank; more are thinned out evenly.
const MOST_SAMPLES: usize = 32;
/// The most training pictures that are kept at full size.
const MOST_PICTURES: usize = 16;

/// In grey levels: looks further apart than the first are unrelated, and those within the second are the same.
const ANOTHER_LOOK: f32 = 12.0;
const SAME_LOOK: f32 = 6.0;
/// Footage that spans this many levels or more has grey levels of the usual size.
const USUAL_RANGE: f32 = 200.0;

/// Items thinned out evenly as they come, without knowing how many there will be.
struct Reservoir<T> {
    items: Vec<T>,
    most: usize,
    /// Every `step`-th frame is kept.
    step: usize,
}

impl<T> Reservoir<T> {
    fn new(most: usize) -> Self {
        Self { items: Vec::new(), most, step: 1 }
    }

    fn offer(&mut self, index: usize, item: impl FnOnce() -> T) {
        if index.is_multiple_of(self.step) && self.items.len() == self.most {
            self.items = std::mem::take(&mut self.items).into_iter().step_by(2).collect();
            self.step *= 2;
        }
        if index.is_multiple_of(self.step) {
            self.items.push(item());
        }
    }
}

pub struct TrainingSet {
    pub format: Format,
    pub grid: Grid,
    pub count: usize,
    /// The level that counts as black. It is taken off the luma that is read from here.
    pub pedestal: f32,
    /// Whether the pictures are the vectors already, so that all of them serve and no copy is needed.
    reads_pictures: bool,
    samples: Reservoir<Vec<u16>>,
    pictures: Reservoir<Picture>,
}

impl Frames<f32> for TrainingSet {
    fn shape(&self) -> (usize, usize) {
        (if self.reads_pictures { self.pictures.items.len() } else { self.samples.items.len() }, self.grid.dim())
    }

    fn read(&self, frame: usize, start: usize, out: &mut [f32]) {
        if self.reads_pictures {
            self.pictures.items[frame].read_levels(start, out);
        } else {
            self.widen(&self.samples.items[frame][start..], start, out);
        }
    }
}

impl TrainingSet {
    pub fn new(format: Format, grid: Grid, settings: &SceneSettings, rank: usize) -> Self {
        // The paper's recipe learns from every training frame.
        let reads_pictures = !settings.noise_support && grid.is_exact(&format) && !format.deep;
        let (samples, pictures) = match (settings.noise_support, reads_pictures) {
            (true, _) => (MOST_SAMPLES.max(4 * rank), MOST_PICTURES),
            (false, false) => (usize::MAX, MOST_PICTURES),
            (false, true) => (MOST_PICTURES, usize::MAX),
        };
        Self {
            format,
            grid,
            count: 0,
            pedestal: 0.0,
            reads_pictures,
            samples: Reservoir::new(samples),
            pictures: Reservoir::new(pictures),
        }
    }

    /// The most memory that a set takes.
    pub fn bytes(&self, t_train: usize) -> usize {
        t_train.min(self.samples.most) * self.grid.dim() * 2 + t_train.min(self.pictures.most) * self.format.bytes()
    }

    pub fn add(&mut self, picture: &Picture, vector: &[f32]) {
        let cells = self.grid.cells();
        self.samples.offer(self.count, || narrow(vector, cells, 0.0));
        self.pictures.offer(self.count, || picture.clone());
        self.count += 1;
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

    /// Sets the pedestal, and returns one grey level of this footage: less than 1 where it uses little of its range.
    pub fn calibrate(&mut self) -> f32 {
        let cells = self.grid.cells();
        let step = (cells * self.samples.items.len() / 20_000) | 1;
        let mut values: Vec<u16> =
            self.samples.items.iter().flat_map(|sample| sample[..cells].iter().step_by(step)).copied().collect();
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

    /// Ends the training at a cut, if there is one: a model of two views would fit neither.
    pub fn end_at_cut(&mut self, unit: f32) {
        const SHORTEST_SHOT: usize = 10;
        let structure = |sample: &Vec<u16>| Structure::of(&self.grid, |i| sample[i].real() / STORED_LEVEL);
        let structures: Vec<Structure> = self.samples.items.iter().map(structure).collect();
        let agree = |a: usize, b: usize| structures[a].agreement(&structures[b], unit).unwrap_or(1.0);
        let is_cut = |&k: &usize| {
            let usual = agree(k - 2, k - 1).min(agree(k, k + 1));
            usual > 0.4 && (k..structures.len()).all(|later| agree(k - 1, later).max(agree(0, later)) < 0.3 * usual)
        };
        let first = SHORTEST_SHOT.div_ceil(self.samples.step).max(2);
        if let Some(cut) = (first..structures.len().saturating_sub(1)).find(is_cut) {
            self.samples.items.truncate(cut);
            self.count = (cut - 1) * self.samples.step + 1;
        }
    }

    /// Finds the empty scene and its noise. With `clean_training`, then replaces the foreground of every training
    /// frame by that scene, so that someone who lingers does not become a direction of the subspace.
    pub fn find_empty_scene(&mut self, settings: &SceneSettings, tracking: &Settings, unit: f32) -> Result<Segmenter> {
        let (grid, dim) = (self.grid, self.grid.dim());
        let level = |levels: f32| (levels * unit * STORED_LEVEL).ceil() as u16;
        let look = empty_scene::commonest_look(&self.samples.items, &grid, level(ANOTHER_LOOK));
        let (empty, deviations) = empty_scene::settle(&self.samples.items, &look, level(SAME_LOOK));
        let variances: Vec<f32> = deviations.iter().map(|deviation| (deviation / STORED_LEVEL).powi(2)).collect();
        let mut segmenter = Segmenter::new(grid, settings.clone(), Noise::new(&grid, &variances, unit));
        if !settings.clean_training {
            return Ok(segmenter);
        }

        let mut frame = vec![0.0; dim];
        self.widen(&empty, 0, &mut frame);
        let plain =
            Settings { rank: 0, subtract_mean: true, anchors: true, predict_support: false, ..tracking.clone() };
        let hints = Hints { resolution: Some(unit.into()), offset_entries: Some(grid.cells()), basis: None };
        let mut tracker = Tracker::fit(
            &ArrayView2::from(ndarray::aview1(&frame).insert_axis(ndarray::Axis(0))),
            usize::MAX,
            &plain,
            hints,
        )?;
        let count = self.samples.items.len();
        if settings.ghosts {
            let mut stillness = Stillness::new(&grid);
            for index in 0..count {
                self.read(index, 0, &mut frame);
                tracker.advance(&Observed { values: &frame, has_missing: false }, &mut segmenter)?;
                stillness.observe(&frame, &segmenter.mask, &segmenter.noise, 1);
                let pair = Comparison { grid, frame: &frame, model: tracker.low_rank() };
                let ghosts = stillness.ghosts(&stillness.still(1).median(), &pair, unit);
                absorb(&mut tracker, &grid, &frame, &ghosts.dilated(FRINGE));
            }
        }
        for index in 0..count {
            self.read(index, 0, &mut frame);
            tracker.advance(&Observed { values: &frame, has_missing: false }, &mut segmenter)?;
            let pair = Comparison { grid, frame: &frame, model: tracker.low_rank() };
            segmenter.noise.learn(&pair, &segmenter.guarded, 2.0 / (index + 16) as f32, (index % 2, 2));
            for span in grid.spans_of(&segmenter.guarded) {
                frame[span.clone()].copy_from_slice(&tracker.low_rank()[span]);
            }
            self.samples.items[index] = narrow(&frame, grid.cells(), self.pedestal);
        }
        segmenter.mask = Bitmap::new(grid.width, grid.height);
        Ok(segmenter)
    }
}

fn narrow(vector: &[f32], cells: usize, pedestal: f32) -> Vec<u16> {
    let mut stored = vec![0; vector.len()];
    vectorised! {
        for (i, (out, value)) in stored.iter_mut().zip(vector).enumerate() {
            *out = u16::nearest((value + if i < cells { pedestal } else { 128.0 }) * STORED_LEVEL);
        }
    }
    stored
}
