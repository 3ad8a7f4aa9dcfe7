//! Local changes of illumination: a cloud's shadow, a headlight, a lamp that the model has not seen yet.
//!
//! The tracker's anchors follow a gain that is the same everywhere. This finds wide regions that have a gain of their
//! own, and lights the model to match before any cell is judged. So light stays out of the support, where the
//! tracker can learn from it, and a thing inside the lit region is still found.

use super::activity::Activity;
use super::disturbance::Disturbance;
use super::residuals::Comparison;
use super::segmenter::Segmenter;
use crate::picture::{Bitmap, Blob, Blobs, Buffer};
use crate::scene::Region;
use crate::scene::blocks::{self, Block, DARK, Layout, SIDE};
use crate::subspace::simd::{least, most, vectorised};

/// A block's brightness has changed if it differs from the model's by this share, and by this many units.
const CHANGED: f32 = 0.05;
const LEAST_CHANGE: f32 = 3.0;
/// Its tint has changed if it differs by this many units.
const RETINTED: f32 = 6.0;
/// The gains of a mild change of light. A plain block beyond them may as well be a thing.
const MILD: std::ops::Range<f32> = 0.6..1.7;
/// Light is wide: it covers at least this many blocks.
const FEWEST_BLOCKS: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Unchanged,
    /// Its brightness has changed, and nothing else.
    Lit,
    /// Something may be in front of it.
    Unexplained,
}

/// How one frame is lit, against the model.
pub struct Illumination {
    pub blocks: Vec<Block>,
    /// Each block's noise of texture.
    pub usual: Vec<f32>,
    kinds: Vec<Kind>,
    /// The shares of the watched region that are lit otherwise than the model, and that light does not explain.
    pub lit_share: f32,
    pub unexplained_share: f32,
    /// Whether the colours have changed where the structure has not, as when a camera turns to infrared.
    pub is_recoloured: bool,
    /// If so, the change of tint that nearly all of those blocks stay within.
    pub tint_error: f32,
    pub disturbance: Disturbance,
}

impl Illumination {
    pub fn of(
        pair: &Comparison,
        Segmenter { noise, guarded, region, .. }: &Segmenter,
        active: &Activity,
        unit: f32,
    ) -> Self {
        let layout = Layout::of(&pair.grid);
        let blocks = blocks::compare_within(&pair.grid, pair.frame, pair.model, active, unit);
        let usual = layout.means_within(&noise.texture, active);
        let disturbance = if active.is_calm {
            Disturbance::NONE
        } else {
            Disturbance::of(&pair.grid, &blocks, &usual, guarded, region, unit)
        };

        let tint_change = |index: usize| pair.tint_change(layout.cells(index), blocks[index].gain);
        let is_retinted = |index: usize| tint_change(index) > RETINTED * unit;
        let kind = |index: usize, block: &Block| {
            let has_changed = (block.gain - 1.0).abs() > CHANGED.max(LEAST_CHANGE * unit / block.level);
            let is_smooth =
                block.surprise(usual[index], unit) < 1.5 * disturbance.noise_factor * block.gain.max(1.0).powi(2);
            // A plain coat on a plain wall is smooth too, and was foreground a frame ago.
            let may_be_thing =
                || is_retinted(index) || (layout.is_under(index, guarded) && !MILD.contains(&block.gain));
            match (block.keeps_structure() || (is_smooth && !(has_changed && may_be_thing())), has_changed) {
                (true, false) => Kind::Unchanged,
                (true, true) => Kind::Lit,
                (false, _) => Kind::Unexplained,
            }
        };
        let mut kinds = vec![Kind::Unchanged; blocks.len()];
        for index in active.blocks.all_runs().flat_map(|(y, run)| run.map(move |x| y * layout.across + x)) {
            kinds[index] = kind(index, &blocks[index]);
        }
        let telling = || region.blocks.iter().copied().step_by(5).filter(|&index| blocks[index].keeps_structure());
        let retinted = || telling().filter(|&index| is_retinted(index)).count();
        let is_recoloured = !active.is_calm && retinted() > (2 + telling().count() / 4).max(region.blocks.len() / 50);
        let tint_error =
            is_recoloured.then(|| blocks::quantile(telling().map(tint_change), 0.9)).flatten().unwrap_or(0.0);

        let mut light = Self {
            blocks,
            usual,
            kinds,
            lit_share: 0.0,
            unexplained_share: 0.0,
            is_recoloured,
            tint_error,
            disturbance,
        };
        light.reject_things(&layout);
        light.lit_share = region.share_of_blocks(|block| light.kinds[block] == Kind::Lit);
        light.unexplained_share = region.share_of_blocks(|block| light.kinds[block] == Kind::Unexplained);
        light
    }

    /// The inside of a plain thing on a plain ground looks lit too. But light lets structure show, or else fades out.
    fn reject_things(&mut self, layout: &Layout) {
        if !self.kinds.contains(&Kind::Lit) {
            return;
        }
        let index = |x: usize, y: usize| y * layout.across + x;
        let map = |kind: Kind| Bitmap::from_fn(layout.across, layout.down, |x, y| self.kinds[index(x, y)] == kind);
        let (lit, unchanged) = (map(Kind::Lit), map(Kind::Unchanged));
        let beside_edges = map(Kind::Unexplained).dilated(1);
        let is_light = |region: Blob, rest: &Bitmap| {
            let structured = region.cells().filter(|&(x, y)| self.blocks[index(x, y)].keeps_structure()).count();
            structured as f32 > 0.3 * region.area() as f32 || region.overlap(rest) >= region.overlap(&beside_edges)
        };
        let beside = |rest: &Bitmap| rest.dilated(1).without(&beside_edges);
        // A close thing changes the light around it a little, and must not pass for more of that light.
        let mild = Bitmap::from_fn(layout.across, layout.down, |x, y| MILD.contains(&self.blocks[index(x, y)].gain));
        let (bold, mild) = (lit.clone().without(&mild), lit.clone().and(&mild));
        let beside_milder = beside(&mild.clone().or(&unchanged));
        let kept = Blobs::of(&bold).select(|region| is_light(region, &beside_milder)).or(&mild);
        let beside_rest = beside(&unchanged);
        let kept = Blobs::of(&kept).select(|region| region.area() >= FEWEST_BLOCKS && is_light(region, &beside_rest));
        for (y, columns) in lit.without(&kept).all_runs() {
            self.kinds[y * layout.across..][columns].fill(Kind::Unexplained);
        }
    }

    /// Whether nearly all of the picture is far quieter than its noise has been, as when a lost signal returns.
    pub fn has_calmed(&self, unit: f32) -> bool {
        let is_calm = |(block, usual): &(&Block, &f32)| **usual > 10.0 * (block.new_edges() + (5.0 * unit).powi(2));
        2 * self.blocks.iter().zip(&self.usual).filter(is_calm).count() > self.blocks.len()
    }

    /// Whether something has happened to the whole frame, so that a new blob may be no more than that.
    pub fn is_disturbed(&self) -> bool {
        self.lit_share > 0.1 || self.is_recoloured || self.disturbance.is_marked()
    }

    /// The model under this light, unless that is the model itself. Each cell may take any gain of the blocks around
    /// it, so the edge of a lamp's shadow need not be found.
    pub fn relight(&self, pair: &Comparison, unit: f32) -> Option<Buffer> {
        if !self.kinds.contains(&Kind::Lit) {
            return None;
        }
        let (grid, dark) = (pair.grid, DARK * unit);
        let layout = Layout::of(&grid);
        let mut relit = Buffer::copy_of(pair.model);
        let mut limits = [(); 2].map(|()| vec![0.0; layout.across * SIDE]);
        for (row, ranges) in self.gain_ranges(&layout).chunks_exact(layout.across).enumerate() {
            if ranges.iter().all(|&range| range == [1.0; 2]) {
                continue;
            }
            for (k, limits) in limits.iter_mut().enumerate() {
                limits.chunks_exact_mut(SIDE).zip(ranges).for_each(|(limits, range)| limits.fill(range[k]));
            }
            for y in layout.cells(row * layout.across).1 {
                let [luma, u, v] = grid.spans(y, 0..grid.width);
                vectorised! {
                    let cells = relit[luma.clone()].iter_mut().zip(&pair.frame[luma.clone()]).zip(&limits[0]).zip(&limits[1]);
                    for (((model, &frame), low), high) in cells {
                        let level = most(*model, 0.0) + dark;
                        *model = least(most(frame, low * level - dark), high * level - dark);
                    }
                }
                for span in [u, v].into_iter().filter(|_| grid.colour && y % 2 == 0) {
                    let (lumas, tints) = relit.split_at_mut(span.start);
                    let gains = lumas[luma.clone()]
                        .iter()
                        .zip(&pair.model[luma.clone()])
                        .step_by(2)
                        .map(|(lit, plain)| (lit + dark) / (most(*plain, 0.0) + dark));
                    tints[..span.len()].iter_mut().zip(gains).for_each(|(tint, gain)| *tint *= gain);
                }
            }
        }
        Some(relit)
    }

    /// For each block, the least and the greatest gain around it. Under things, these come from further away.
    fn gain_ranges(&self, layout: &Layout) -> Vec<[f32; 2]> {
        const STEPS: usize = 3;
        let own = |(kind, block): (&Kind, &Block)| match kind {
            Kind::Unchanged => Some([1.0; 2]),
            Kind::Lit => Some([block.gain; 2]),
            Kind::Unexplained => None,
        };
        let spread = |ranges: &[Option<[f32; 2]>], index: usize| {
            layout.around(index, 1).filter_map(|near| ranges[near]).reduce(|a, b| [least(a[0], b[0]), most(a[1], b[1])])
        };
        let known: Vec<_> = self.kinds.iter().zip(&self.blocks).map(own).collect();
        // Further than this from any light, every gain is 1.
        let lit = Bitmap::from_fn(layout.across, layout.down, |x, y| self.kinds[y * layout.across + x] == Kind::Lit);
        let near = lit.dilated(2 * (STEPS + 1));
        let near = || near.all_runs().flat_map(|(y, columns)| columns.map(move |x| y * layout.across + x));
        let mut ranges = vec![Some([1.0; 2]); known.len()];
        near().for_each(|index| ranges[index] = spread(&known, index));
        for _ in 0..STEPS {
            let unknown = near().filter(|&index| ranges[index].is_none());
            let found: Vec<_> = unknown.map(|index| (index, spread(&ranges, index))).collect();
            found.into_iter().for_each(|(index, range)| ranges[index] = range);
        }
        ranges.into_iter().map(|range| range.unwrap_or([1.0; 2])).collect()
    }

    /// The watched blocks that differ from the model, whether by light or not.
    pub fn altered(&self, region: &Region) -> impl Iterator<Item = usize> + Clone {
        region.blocks.iter().copied().filter(|&index| self.kinds[index] != Kind::Unchanged)
    }
}
