//! Objects that have got into the first picture of the empty scene, by standing still through much of the training.
//!
//! Any other picture of the view may show what is behind them: one from later in the file, or the user's own. Where
//! the two differ, the one that has an outline there has the object.

use picture::{Bitmap, Blob, Blobs, Buffer, Picture, Warp};
use subspace::{Error, Result};

use super::training_set::{Still, TrainingSet};
use crate::scene::background::audit::{CommonLight, SPECK};
use crate::scene::background::gaps;
use crate::scene::background::ghosts::{FRINGE, Outline};
use crate::scene::background::modes::is_another_view;
use crate::scene::blocks::quantile;
use crate::scene::foreground::checks::differing;
use crate::scene::{
    Comparison, Cover, FrameContext, FrameOrigin, FrameRate, Light, Segmenter, State, contrast, registration,
};

/// The training frames that are heard too, spread evenly, and those that their median is taken from.
const SAMPLES: usize = 3;
const MEDIAN_OF: usize = 15;

/// Takes them out of `empty`, which has been made from the samples of `set`, whose `gains` are these.
pub fn remove(
    set: &mut TrainingSet,
    segmenter: &mut Segmenter,
    empty: &mut [f32],
    (gains, rate): (&[f32], FrameRate),
) -> Result<()> {
    let origin = FrameOrigin { frame: 0, warp: Warp::NONE, is_sample: true };
    let now = FrameContext { origin, rate, scale: set.scale(empty), state: State::Frozen };
    let (finds_ghosts, is_blank) = (segmenter.settings.ghosts, contrast::scale(&set.grid, |cell| empty[cell]) < 0.02);
    let mut inquiry = Inquiry { segmenter, empty, now, min_scale: contrast::min_scale(&set.format) };
    let vector_of = |picture: &Picture| {
        let mut vector = set.grid.reduce(picture);
        vector[..set.grid.cells()].iter_mut().for_each(|luma| *luma -= set.pedestal);
        vector
    };
    let (mut heard, mut has_helped) = (Vec::new(), false);
    if let Some((picture, is_required)) = &set.plate {
        let witness = inquiry.witness(&vector_of(picture), true);
        if witness.is_none() && *is_required && !is_blank {
            return Err(Error::Input("the plate shows another view than the frames do".to_owned()));
        }
        has_helped = witness.as_ref().is_some_and(|witness| !inquiry.hear(witness).is_empty());
        heard.extend(witness.map(|witness| (picture, witness)));
    }
    // The user's plate has the last word, also on what is in it.
    if finds_ghosts && heard.is_empty() {
        let spread = |count: usize| {
            (0..count.min(gains.len())).map(move |k| k * (gains.len() - 1) / (count.min(gains.len()) - 1).max(1))
        };
        let unlit = |sample: usize| {
            let mut vector = set.vector(sample);
            vector.iter_mut().for_each(|level| *level /= gains[sample]);
            vector
        };
        let median = Buffer::copy_of(&gaps::median(&spread(MEDIAN_OF).map(unlit).collect::<Vec<_>>()));
        for vector in [median].into_iter().chain(spread(SAMPLES).map(unlit)) {
            inquiry.hear(&Witness { vector, warp: Warp::NONE, is_trusted: false });
        }
        for picture in &set.glimpses {
            let Some(witness) = inquiry.witness(&vector_of(picture), false) else { continue };
            has_helped |= !inquiry.hear(&witness).is_empty();
            heard.push((picture, witness));
        }
    }
    let still = |(picture, witness): (&Picture, Witness)| Still {
        picture: picture.clone(),
        warp: witness.warp,
        hidden: inquiry.hidden_in(&witness),
    };
    set.witnesses = heard.into_iter().filter(|_| has_helped).map(still).collect();
    set.glimpses.clear();
    Ok(())
}

/// Another picture of the view, in the place of the empty scene.
struct Witness {
    vector: Buffer,
    /// From the empty scene to the picture.
    warp: Warp,
    /// Whether it is known to show the empty scene.
    is_trusted: bool,
}

struct Inquiry<'a> {
    segmenter: &'a mut Segmenter,
    empty: &'a mut [f32],
    now: FrameContext,
    min_scale: f32,
}

impl Inquiry<'_> {
    /// `None` if `vector` shows another view.
    fn witness(&self, vector: &[f32], is_trusted: bool) -> Option<Witness> {
        let (Segmenter { grid, region, settings, .. }, scale) = (&*self.segmenter, self.now.scale);
        let lit = gaps::relit(grid, self.empty, vector, scale);
        let may_move = settings.shake || is_trusted;
        let warp = may_move.then(|| registration::find(grid, &lit, self.empty, scale, self.min_scale)).flatten();
        let vector = warp.map_or_else(|| Buffer::copy_of(&lit), |warp| warp.undo(grid, &lit, self.empty));
        let witness = Witness { vector, warp: warp.unwrap_or_default(), is_trusted };
        (!is_another_view(grid, region, &witness.vector, self.empty, scale)).then_some(witness)
    }

    /// Takes out of the empty scene the objects that `witness` does not have. Returns their cells.
    fn hear(&mut self, witness: &Witness) -> Bitmap {
        let (grid, scale, guard) = (self.segmenter.grid, self.now.scale, self.segmenter.settings.guard);
        let pair = Comparison { grid, frame: self.empty, model: &witness.vector };
        let none = Bitmap::new(grid.width, grid.height);
        let unlike = differing(&none.clone().inverted(), &pair, &self.segmenter.noise, 1.0, scale).median();
        let is_speck = |cells: usize| (cells as f64) < SPECK * grid.cells() as f64;
        if is_speck(unlike.count()) {
            return none;
        }
        let light = CommonLight::of(&pair, scale);
        let has_left = |blob: Blob, pair: &Comparison, objects: &Bitmap| {
            !is_speck(blob.area())
                && Outline::of(blob, objects, pair, scale).is_only_in_frame()
                && !light.could_make(blob, pair)
        };
        let found = gaps::objects(self.segmenter, &pair, self.now, |_, _, _| true);
        let objects = Blobs::of(&found).select(|blob| witness.is_trusted || has_left(blob, &pair, &found));
        if objects.is_empty() {
            return objects;
        }
        // What differs beside an object goes with it: its shadow, and the blur of its swaying.
        let near = Cover::of(&objects, &none, guard).near;
        let whole = Blobs::of(&unlike.clone().and(&near).or(&objects)).select(|blob| blob.overlap(&objects) > 0);
        let cover = Cover::of(&whole, &none, guard + FRINGE);
        let behind = Light::between(&pair, &self.segmenter.noise.luma, &cover, scale).on(&witness.vector);
        grid.spans_of(&cover.hidden).for_each(|span| self.empty[span.clone()].copy_from_slice(&behind[span]));
        self.calm(&cover.hidden);
        cover.hidden
    }

    /// Where `witness` does not show the empty scene.
    fn hidden_in(&self, witness: &Witness) -> Bitmap {
        let (Segmenter { grid, noise, .. }, scale) = (&*self.segmenter, self.now.scale);
        let (pair, none) = (
            Comparison { grid: *grid, frame: self.empty, model: &witness.vector },
            Bitmap::new(grid.width, grid.height),
        );
        let lit = Light::between(&pair, &noise.luma, &Cover::of(&none, &none, 0), scale).on(&witness.vector);
        differing(&none.inverted(), &Comparison { model: &lit, ..pair }, noise, 1.5, scale).median().dilated(FRINGE)
    }

    /// The noise of these `cells` was the object's own movement.
    fn calm(&mut self, cells: &Bitmap) {
        let (grid, noise) = (self.segmenter.grid, &mut self.segmenter.noise);
        let rest = cells.clone().inverted();
        let usual = |levels: &[f32], entry: &dyn Fn(usize, usize) -> usize| {
            let middles = rest.all_runs().flat_map(|(y, run)| run.step_by(16).map(move |x| (x, y)));
            quantile(middles.map(|(x, y)| levels[entry(x, y)]), 0.7).unwrap_or(0.0)
        };
        let calm = |levels: &mut [f32], entry: &dyn Fn(usize, usize) -> usize| {
            let usual = usual(levels, entry);
            cells.all_runs().for_each(|(y, run)| run.for_each(|x| levels[entry(x, y)] = usual));
        };
        for levels in [&mut noise.luma, &mut noise.mean_change, &mut noise.median_change, &mut noise.high_change] {
            calm(levels, &|x, y| y * grid.width + x);
        }
        if grid.colour {
            calm(&mut noise.chroma, &|x, y| y / 2 * grid.chroma_width() + x / 2);
        }
    }
}
