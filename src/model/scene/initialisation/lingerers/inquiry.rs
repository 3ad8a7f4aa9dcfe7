//! The empty scene while it is being corrected, and how a witness is compared with it and copied into it.

use picture::{Bitmap, Blob, Blobs, Buffer, Picture, Warp};

use crate::scene::background::gaps;
use crate::scene::background::ghosts::{FRINGE, Outline};
use crate::scene::background::modes::is_another_view;
use crate::scene::blocks::{SIDE, quantile};
use crate::scene::foreground::noise::exceeding;
use crate::scene::light::is_shadow;
use crate::scene::{Comparison, Cover, Light, Noise, TrainingSet, contrast, registration};

/// The contrast scales by which an object differs from its background, at least. Clouds and shade differ by less.
const BOLD: f32 = 26.0;

pub struct Inquiry<'a> {
    pub set: &'a TrainingSet,
    /// Each sample's gain.
    pub gains: &'a [f32],
    pub empty: &'a mut [f32],
    pub noise: &'a mut Noise,
    /// The variances of the noise, but none far above the usual. A lingerer's own swaying must not hide them.
    pub calm: Vec<f32>,
    /// The cells from which an object has been taken. Most samples may show it, so they have no vote there.
    pub cleared: Bitmap,
    pub scale: f32,
}

impl<'a> Inquiry<'a> {
    pub fn new(set: &'a TrainingSet, gains: &'a [f32], empty: &'a mut [f32], noise: &'a mut Noise) -> Self {
        let usual = 2.0 * quantile(noise.luma.iter().step_by(17).copied(), 0.5).unwrap_or(0.0);
        let (scale, calm) = (set.scale(empty), noise.luma.iter().map(|variance| variance.min(usual)).collect());
        Self { set, gains, empty, noise, calm, cleared: Bitmap::new(set.grid.width, set.grid.height), scale }
    }

    /// A picture's vector in the place and the light of the empty scene, and the warp from that to the picture.
    /// `None` if it shows another view.
    pub fn aligned(&self, picture: &Picture, may_have_moved: bool) -> Option<(Buffer, Warp)> {
        let (TrainingSet { grid, region, pedestal, format, .. }, scale) = (self.set, self.scale);
        let mut vector = grid.reduce(picture);
        vector[..grid.cells()].iter_mut().for_each(|luma| *luma -= pedestal);
        let lit = gaps::relit(grid, self.empty, &vector, scale);
        let warp = may_have_moved
            .then(|| registration::find(grid, &lit, self.empty, scale, contrast::min_scale(format)))
            .flatten();
        let vector = warp.map_or_else(|| Buffer::copy_of(&lit), |warp| warp.undo(grid, &lit, &lit));
        let is_same_view = !is_another_view(grid, region, &vector, self.empty, scale);
        is_same_view.then(|| (Light::broadly(&self.against(&vector), scale).on(&vector), warp.unwrap_or_default()))
    }

    /// A sample at the gain of the empty scene.
    pub fn sample(&self, sample: usize) -> Buffer {
        let (mut vector, factor) = (self.set.vector(sample), self.gains[sample].recip());
        vector.iter_mut().for_each(|level| *level *= factor);
        vector
    }

    /// That of some samples, evenly spread.
    pub fn median(&self) -> Vec<f32> {
        let (all, count) = (self.gains.len(), self.gains.len().min(11));
        gaps::median(&(0..count).map(|k| self.sample((2 * k + 1) * all / (2 * count))).collect::<Vec<_>>())
    }

    /// The empty scene is the frame here, since it is what may have an object.
    pub fn against<'b>(&'b self, witness: &'b [f32]) -> Comparison<'b> {
        Comparison { grid: self.set.grid, frame: self.empty, model: witness }
    }

    /// An object that is like the background in places would come in pieces, so small gaps are closed.
    pub fn unlike(&self, pair: &Comparison, variances: &[f32]) -> Bitmap {
        let all = Bitmap::new(pair.grid.width, pair.grid.height).inverted();
        exceeding(&all, pair, variances, 1.0, self.scale).tidied()
    }

    /// Takes the blobs in which `witness` is unlike the empty scene by these `variances`, and `is_better`. That is also
    /// told the [lead](Outline::lead) of their outline. Returns their cells.
    pub fn take_where(
        &mut self,
        witness: &[f32],
        variances: &[f32],
        is_better: impl Fn(Blob, &Comparison, f32) -> bool,
    ) -> Bitmap {
        let (pair, cleared) = (self.against(witness), self.cleared.dilated(2 * FRINGE));
        let unlike = self.unlike(&pair, variances).without(&cleared);
        let better = Blobs::of(&unlike)
            .select(|blob| is_better(blob, &pair, Outline::of(blob, &unlike, &pair, self.scale).lead()));
        let taken = better.dilated(2 * FRINGE).without(&unlike.without(&better)).without(&cleared);
        self.copy(&taken, witness);
        taken
    }

    /// Puts `witness` in place of the `objects` and their shadows. It does not show the empty scene in the other
    /// `unknown` cells.
    pub fn replace(&mut self, objects: &Bitmap, witness: &[f32], unknown: &Bitmap) {
        if objects.is_empty() {
            return;
        }
        let (pair, near) = (self.against(witness), Cover::of(objects, objects, 0).near);
        let gone = Blobs::of(unknown)
            .select(|blob| 2 * blob.overlap(&near) > blob.area() && is_shadow(blob, &pair))
            .or(objects);
        let taken = gone.dilated(2 * FRINGE).without(&unknown.clone().without(&gone));
        self.copy(&taken, witness);
        self.quieten(&taken);
        self.cleared = gone.or(&self.cleared);
    }

    fn copy(&mut self, cells: &Bitmap, vector: &[f32]) {
        self.set.grid.spans_of(cells).for_each(|span| self.empty[span.clone()].copy_from_slice(&vector[span]));
    }

    /// The noise of these `cells` was an object's own, so they get that of their surroundings.
    pub fn quieten(&mut self, cells: &Bitmap) {
        let (grid, noise, around) = (self.set.grid, &mut *self.noise, cells.dilated(SIDE).without(cells));
        let quieten = |levels: &mut [f32], entry: &dyn Fn(usize, usize) -> usize| {
            let beside = around.all_runs().flat_map(|(y, run)| run.step_by(4).map(move |x| (x, y)));
            let usual = quantile(beside.map(|(x, y)| levels[entry(x, y)]), 0.5).unwrap_or(0.0);
            cells.all_runs().for_each(|(y, run)| run.for_each(|x| levels[entry(x, y)] = usual));
        };
        for levels in [&mut noise.luma, &mut noise.mean_change, &mut noise.median_change, &mut noise.high_change] {
            quieten(levels, &|x, y| y * grid.width + x);
        }
        if grid.colour {
            quieten(&mut noise.chroma, &|x, y| y / 2 * grid.chroma_width() + x / 2);
        }
    }
}

pub fn is_bold(blob: Blob, pair: &Comparison, scale: f32) -> bool {
    blob.cells().map(|(x, y)| pair.distance_at(x, y)).sum::<f32>() > BOLD * scale * blob.area() as f32
}
