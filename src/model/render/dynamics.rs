//! Background that moves, such as a curtain: a subspace of its own, on the cells that keep changing.
//!
//! The scene's subspace is small, and is kept from learning anything bold, so that it hides no object. This one is
//! only shown. AltProj starts it at the rank that the footage has, and s-ReProCS tracks it.

use ndarray::{Array2, Axis};
use picture::{Bitmap, Blobs, Buffer, Grid};
use subspace::linalg::{eigen, sample_indices};
use subspace::support::{INLIER, OUTLIER};
use subspace::training::Hints;
use subspace::{Observed, Result, Settings, Tracker};

use super::plate::{Plate, Sighting};
use super::start::Steadied;

/// The most directions, as a multiple of the scene's rank.
const RANK_FACTOR: usize = 6;
/// A cell is dynamic if it varies by this many contrast scales.
const MIN_DEVIATION: f32 = 2.0;
/// The share of the picture that must be.
const MIN_SHARE: f32 = 0.004;
/// What the subspace leaves of each entry, in contrast scales.
const NOISE: f32 = 5.0;
/// The frames that a subspace is started from, when cells become dynamic later on.
const TRAINING_FRAMES: usize = 48;

#[derive(Clone)]
pub struct Dynamics {
    /// Those of the tracker, with the highest rank that it may have.
    pub settings: Settings,
    /// The cells in which the plate varied when it was last started, and those of them that it follows.
    pub varied: Bitmap,
    pub cells: Bitmap,
    /// Absent if their changes have no pattern.
    pub tracker: Option<Tracker<f32>>,
    /// The cells of the next start, and what the frames so far show of them.
    pub next: Option<(Bitmap, Vec<Vec<f32>>)>,
}

impl Dynamics {
    /// With nothing learned. `scene` has the settings of the scene's tracker.
    pub fn new(grid: &Grid, scene: &Settings) -> Self {
        let mut settings = scene.clone();
        (settings.rank, settings.t_train) = ((RANK_FACTOR * scene.rank).min(TRAINING_FRAMES / 2), TRAINING_FRAMES);
        (settings.alpha, settings.window_stride, settings.memory) = (8, 1, 200);
        (settings.anchors, settings.subtract_mean, settings.deletion) = (true, true, true);
        (settings.predict_support, settings.offline, settings.change_times) = (false, false, Vec::new());
        let none = Bitmap::new(grid.width, grid.height);
        Self { settings, varied: none.clone(), cells: none, tracker: None, next: None }
    }

    /// Starts from the `samples` that `plate` was made of.
    pub fn start(&mut self, plate: &Plate, samples: &[Steadied], scale: f32) -> Result<()> {
        let cells = varying(&plate.grid, &plate.variances, scale);
        let frames = samples.iter().map(|own| gathered(&plate.grid, &cells, &own.unlit, &own.cover.hidden)).collect();
        self.train(plate, cells, frames, scale)
    }

    /// Forgets all, for another view or light.
    pub fn forget(&mut self, grid: &Grid) {
        let none = Bitmap::new(grid.width, grid.height);
        (self.varied, self.cells, self.tracker, self.next) = (none.clone(), none, None, None);
    }

    /// Makes ready to start again if the `plate` has come to vary in other places.
    pub fn review(&mut self, plate: &Plate, scale: f32) {
        let cells = varying(&plate.grid, &plate.variances, scale);
        let differing =
            cells.clone().without(&self.varied).count().max(self.varied.clone().without(&cells).count() / 2);
        if self.next.is_none() && 3 * differing > self.varied.count() && self.settings.rank > 0 {
            self.next = Some((cells, Vec::new()));
        }
    }

    /// What is to be added to the lit `plate` for the frame that has been `seen`, if anything.
    pub fn fit(&mut self, plate: &Plate, seen: &Sighting) -> Result<Option<Buffer>> {
        let (grid, Some(tracker)) = (plate.grid, &mut self.tracker) else { return Ok(None) };
        let values = gathered(&grid, &self.cells, &seen.light.off(&seen.frame), &seen.cover.hidden);
        split(tracker, &values, seen.scale)?;
        let mut moved = scattered(&grid, &self.cells, tracker.low_rank(), &plate.vector);
        moved.iter_mut().zip(&plate.vector).for_each(|(level, still)| *level -= still);
        Ok(Some(moved))
    }

    /// Learns from the frame that has been `seen`.
    pub fn learn(&mut self, plate: &Plate, seen: &Sighting) -> Result<()> {
        let (grid, unlit) = (plate.grid, seen.light.off(&seen.frame));
        if let Some(tracker) = &mut self.tracker {
            let values = gathered(&grid, &self.cells, &unlit, &seen.cover.hidden);
            split(tracker, &values, seen.scale)?;
            tracker.learn(&values)?;
        }
        self.next
            .iter_mut()
            .for_each(|(cells, frames)| frames.push(gathered(&grid, cells, &unlit, &seen.cover.hidden)));
        match self.next.take_if(|(_, frames)| frames.len() >= TRAINING_FRAMES) {
            Some((cells, frames)) => self.train(plate, cells, frames, seen.scale),
            None => Ok(()),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.tracker.is_none() && self.next.is_none()
    }

    /// The `frames` have the entries of the cells that have `varied`.
    fn train(&mut self, plate: &Plate, varied: Bitmap, frames: Vec<Vec<f32>>, scale: f32) -> Result<()> {
        let (grid, none) = (plate.grid, Bitmap::new(plate.grid.width, plate.grid.height));
        let lasting =
            if varied.is_empty() { plate.variances.clone() } else { lasting_variances(plate, &varied, &frames) };
        (self.cells, self.tracker) =
            (two_sided(plate, &varying(&grid, &lasting, scale).and(&varied), &varied, &frames), None);
        let narrowed =
            |frame: Vec<f32>| gathered(&grid, &self.cells, &scattered(&grid, &varied, &frame, &plate.vector), &none);
        let mut frames: Vec<Vec<f32>> = frames.into_iter().filter(|_| !self.cells.is_empty()).map(narrowed).collect();
        self.varied = varied;
        // The plate stands in where no frame shows the background.
        frames.push(gathered(&grid, &self.cells, &plate.vector, &none));
        let shape = (frames.len(), frames[0].len());
        let frames = Array2::from_shape_vec(shape, frames.concat()).expect("the frames have one length");
        let mut settings = self.settings.clone();
        settings.rank = settings.rank.min(needed_rank(&frames, scale)?);
        // With a fixed xi, one frame's fit does not depend on whether the last one was asked for.
        settings.xi = f64::from(NOISE * scale) * (shape.1 as f64).sqrt();
        if settings.rank > 0 {
            let hints = Hints { resolution: Some(scale.into()), offset_entries: Some(self.cells.count()), basis: None };
            self.tracker = Some(Tracker::fit(&frames.view(), 0, &settings, hints)?);
        }
        Ok(())
    }
}

/// The paper's ProjCS. What the mask hides is missing, and what it has missed is found as outliers.
fn split(tracker: &mut Tracker<f32>, values: &[f32], scale: f32) -> Result<()> {
    const OUTLYING: f32 = 120.0;
    let l1 = tracker.l1_step(values)?;
    let (support, fit) = tracker.support_mut();
    for ((flag, value), fit) in support.iter_mut().zip(values).zip(fit) {
        *flag = if (value - fit).abs() > OUTLYING * scale { OUTLIER } else { INLIER };
    }
    tracker.least_squares(&Observed { values, has_missing: true }, l1)
}

/// How many directions of the `frames` stand out from their noise, and could be seen.
fn needed_rank(frames: &Array2<f32>, scale: f32) -> Result<usize> {
    if frames.ncols() == 0 {
        return Ok(0);
    }
    let mut sample = frames.select(Axis(1), &sample_indices(frames.ncols(), 2048)).mapv(f64::from);
    for mut entry in sample.columns_mut() {
        let seen = || entry.iter().filter(|value| !value.is_nan());
        let mean = seen().sum::<f64>() / seen().count() as f64;
        entry.mapv_inplace(|value| if value.is_nan() { 0.0 } else { value - mean });
    }
    let variances = eigen(&(sample.dot(&sample.t()) / sample.len() as f64))?.values;
    let floor = (2.0 * variances[3 * variances.len() / 4]).max((0.3 * f64::from(scale)).powi(2));
    Ok(variances.iter().take(frames.nrows() / 2).filter(|&&variance| variance > floor).count())
}

/// For each cell, the variance that it shares with its neighbours at least in every part of the `frames`, which have the
/// entries of some `cells`. Noise is not shared. Background moves all the time, where an object that the mask has
/// missed only passes through.
fn lasting_variances(plate: &Plate, cells: &Bitmap, frames: &[Vec<f32>]) -> Vec<f32> {
    const PARTS: usize = 3;
    let (grid, inner) = (plate.grid, plate.grid.cells() - plate.grid.width);
    let mut lasting = vec![f32::INFINITY; grid.cells()];
    for part in frames.chunks(frames.len().div_ceil(PARTS).max(1)) {
        let mut moments = vec![[0.0f32; 4]; grid.cells()];
        for frame in part {
            let frame = scattered(&grid, cells, frame, &plate.vector);
            let miss = |cell: usize| frame[cell] - plate.vector[cell];
            for cell in grid.spans_of(cells).flatten().filter(|&cell| cell < inner) {
                let (own, beside) = (miss(cell), 0.5 * (miss(cell + 1) + miss(cell + grid.width)));
                let terms = [1.0, own, beside, own * beside];
                moments[cell].iter_mut().zip(terms).filter(|_| !terms[3].is_nan()).for_each(|(sum, term)| *sum += term);
            }
        }
        for (least, [count, own, beside, product]) in lasting.iter_mut().zip(moments) {
            let shared = (product - own * beside / count.max(1.0)) / count.max(1.0);
            *least = least.min(shared);
        }
    }
    lasting
}

/// Those blobs of `cells` in which the `frames` are not nearly always darker than the plate, or brighter. That would be
/// shadows, or objects of one kind that keep crossing the place. The frames have the entries of the cells that `varied`.
fn two_sided(plate: &Plate, cells: &Bitmap, varied: &Bitmap, frames: &[Vec<f32>]) -> Bitmap {
    let (grid, mut energies) = (plate.grid, vec![[0.0; 2]; plate.grid.cells()]);
    for frame in frames.iter().filter(|_| !cells.is_empty()) {
        for (cell, level) in entries(&grid, varied).flatten().take_while(|&entry| entry < grid.cells()).zip(frame) {
            let miss = level - plate.vector[cell];
            energies[cell][usize::from(miss > 0.0)] += if miss.is_nan() { 0.0 } else { miss * miss };
        }
    }
    Blobs::of(cells).select(|blob| {
        let [darker, brighter] =
            [0, 1].map(|side| blob.cells().map(|(x, y)| energies[y * grid.width + x][side]).sum::<f32>());
        darker.min(brighter) > 0.12 * darker.max(brighter)
    })
}

/// The cells in and around the places with large `variances`. They come in squares of four, which share their chroma.
fn varying(&Grid { width, height, .. }: &Grid, variances: &[f32], scale: f32) -> Bitmap {
    let min = (MIN_DEVIATION * scale).powi(2);
    let varying = Bitmap::from_fn(width, height, |x, y| variances[y * width + x] > min).median();
    let (wide, mut cells) = (varying.eroded(1).dilated(7), Bitmap::new(width, height));
    for (y, run) in wide.all_runs().filter(|(y, _)| y % 2 == 0 && varying.fraction() > MIN_SHARE) {
        (y..height.min(y + 2)).for_each(|y| cells.fill(y, run.start & !1..run.end.next_multiple_of(2).min(width)));
    }
    cells
}

/// Where the `cells` are in a vector: all their luma, and then their chroma.
pub fn entries(grid: &Grid, cells: &Bitmap) -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..3).flat_map(move |plane| {
        cells
            .all_runs()
            .filter(move |(y, _)| plane == 0 || y % 2 == 0)
            .map(move |(y, run)| grid.spans(y, run)[plane].clone())
    })
}

/// The entries of `vector` for the `cells`, with NaN for those that are `hidden`.
fn gathered(grid: &Grid, cells: &Bitmap, vector: &[f32], hidden: &Bitmap) -> Vec<f32> {
    let (mut vector, mut values) = (Buffer::copy_of(vector), Vec::with_capacity(2 * cells.count()));
    grid.spans_of(hidden).for_each(|span| vector[span].fill(f32::NAN));
    entries(grid, cells).for_each(|span| values.extend_from_slice(&vector[span]));
    values
}

/// `vector`, with `values` for the entries of the `cells`.
fn scattered(grid: &Grid, cells: &Bitmap, mut values: &[f32], vector: &[f32]) -> Buffer {
    let mut vector = Buffer::copy_of(vector);
    for span in entries(grid, cells) {
        vector[span.clone()].copy_from_slice(values.split_off(..span.len()).unwrap_or_default());
    }
    vector
}
