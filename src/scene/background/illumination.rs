//! Changes of the whole picture: lights switched, a cut, a moved camera.

use super::ghosts::Stillness;
use crate::picture::{Bitmap, Blobs, Grid};
use crate::scene::SceneSettings;
use crate::scene::foreground::residuals::Comparison;
use crate::subspace::simd::sum_pairs;

/// The picture is judged in this many blocks across and down.
const BLOCKS: usize = 8;
/// Places sampled across and down in a block.
const SAMPLES: usize = 8;
const SIDE: usize = BLOCKS * SAMPLES;

/// The light has changed if this many blocks keep their structure but change their brightness by this share.
const RELIT_BY: f32 = 0.08;
const RELIT_BLOCKS: usize = 5;
const SAME_STRUCTURE: f32 = 0.7;
/// Frames after a change of light for which it is taken in, and for which a further one is expected.
const SETTLING_FRAMES: u32 = 8;
const WARY_FRAMES: u32 = 50;

/// A picture's gradients at a few thousand fixed places, block by block: its structure, whatever the light.
#[derive(Clone, Debug, Default)]
pub struct Structure {
    pub gradients: Vec<f32>,
    pub levels: Vec<f32>,
}

/// One block of two pictures.
struct BlockPair {
    /// The larger root mean square gradient.
    strength: f32,
    correlation: f32,
}

impl Structure {
    pub fn of(grid: &Grid, luma: impl Fn(usize) -> f32) -> Self {
        let places = |size: usize| -> [(usize, usize); SIDE] {
            std::array::from_fn(|k| (k * size / SIDE, (k * size / SIDE + 3).min(size - 1)))
        };
        let (columns, rows) = (places(grid.width), places(grid.height));
        let (mut gradients, mut levels) = (vec![[0.0; 2]; SIDE * SIDE], vec![0.0; SIDE * SIDE]);
        for (row, (y, lower)) in rows.into_iter().enumerate() {
            for (across, columns) in columns.as_chunks::<SAMPLES>().0.iter().enumerate() {
                let start = ((row / SAMPLES * BLOCKS + across) * SAMPLES + row % SAMPLES) * SAMPLES;
                for ((gradient, level), &(x, further)) in
                    gradients[start..].iter_mut().zip(&mut levels[start..]).zip(columns)
                {
                    *level = luma(y * grid.width + x);
                    *gradient = [luma(y * grid.width + further) - *level, luma(lower * grid.width + x) - *level];
                }
            }
        }
        Self { gradients: gradients.into_flattened(), levels }
    }

    fn compare(&self, other: &Self) -> Vec<BlockPair> {
        const LENGTH: usize = 2 * SAMPLES * SAMPLES;
        let dot = |a: &[f32], b: &[f32]| sum_pairs(a, b, |a, b| a * b) as f32;
        let blocks = self.gradients.chunks_exact(LENGTH).zip(other.gradients.chunks_exact(LENGTH));
        let pair = |(a, b): (&[f32], &[f32])| {
            let energies = (dot(a, a), dot(b, b));
            let correlation = dot(a, b) / (energies.0 * energies.1).sqrt().max(f32::MIN_POSITIVE);
            BlockPair { strength: (energies.0.max(energies.1) / LENGTH as f32).sqrt(), correlation }
        };
        blocks.map(pair).collect()
    }

    /// Whether most of a block is brighter than in `other`, or most of it darker. A passing thing covers less.
    fn differs_in_light(&self, other: &Self, block: usize, unit: f32) -> bool {
        let [own, others] =
            [self, other].map(|picture| &picture.levels[block * SAMPLES * SAMPLES..][..SAMPLES * SAMPLES]);
        let above =
            |a: &[f32], b: &[f32]| a.iter().zip(b).filter(|&(a, b)| a - b > RELIT_BY * (a + 16.0 * unit)).count();
        above(own, others).max(above(others, own)) as f32 > 0.6 * own.len() as f32
    }

    /// Of the blocks in which either picture has structure, the share in which they have the same. `None` if too few.
    pub fn agreement(&self, other: &Self, unit: f32) -> Option<f32> {
        agreement(&self.compare(other), unit)
    }
}

fn agreement(blocks: &[BlockPair], unit: f32) -> Option<f32> {
    let structured = || blocks.iter().filter(|block| block.strength > 3.0 * unit);
    let (count, same) = (structured().count(), structured().filter(|block| block.correlation > 0.6).count());
    (count >= BLOCKS * BLOCKS / 4).then(|| same as f32 / count as f32)
}

/// What a frame calls for.
#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Calm,
    /// The light is changing: all but the trusted foreground is background.
    ChangingLight,
    /// As before, and the light has now settled.
    NewLight,
    /// This is another view.
    NewView,
}

#[derive(Clone, Debug)]
pub struct IlluminationMonitor {
    /// The previous frame, while the view is lost.
    pub previous: Structure,
    /// The usual agreement between frame and model.
    pub usual_agreement: f32,
    /// Frames for which the view has been lost. Those in which the picture still moves count less.
    pub lost_for: f32,
    /// Frames until the light counts as settled.
    pub settling_for: u32,
    /// Frames for which more is expected: lights come on one bank after another.
    pub wary_for: u32,
    /// Foreground that does not stem from a change of light.
    pub trusted: Bitmap,
}

impl IlluminationMonitor {
    pub fn new(grid: &Grid) -> Self {
        let trusted = Bitmap::new(grid.width, grid.height);
        Self {
            previous: Structure::default(),
            usual_agreement: 0.8,
            lost_for: 0.0,
            settling_for: 0,
            wary_for: 0,
            trusted,
        }
    }

    pub fn judge(
        &mut self,
        pair: &Comparison,
        mask: &Bitmap,
        stillness: &Stillness,
        settings: &SceneSettings,
        unit: f32,
    ) -> Verdict {
        let [frame, model] = [pair.frame, pair.model].map(|luma| Structure::of(&pair.grid, |i| luma[i]));
        let blocks = frame.compare(&model);
        // The anchors have taken up any change of light that is the same everywhere. This is what they could not.
        let is_relit =
            |&block: &usize| blocks[block].correlation > SAME_STRUCTURE && frame.differs_in_light(&model, block, unit);
        let relit = (0..blocks.len()).filter(is_relit).count();
        self.count_lost_frames(frame, agreement(&blocks, unit), mask.fraction(), unit);
        if settings.relearn_after > 0 && self.lost_for >= settings.relearn_after as f32 {
            *self = Self::new(&pair.grid);
            return Verdict::NewView;
        }
        self.wary_for = self.wary_for.saturating_sub(1);
        let enough = if self.wary_for > 0 { RELIT_BLOCKS / 2 } else { RELIT_BLOCKS };
        if settings.lights && relit >= enough {
            self.settling_for = SETTLING_FRAMES;
            if relit >= RELIT_BLOCKS {
                self.wary_for = WARY_FRAMES;
            }
        }
        if self.settling_for == 0 {
            self.trusted.clone_from(mask);
            return Verdict::Calm;
        }
        self.trusted = things_in(mask, &self.trusted, &stillness.popped_up(), pair, unit);
        self.settling_for -= 1;
        if self.settling_for == 0 { Verdict::NewLight } else { Verdict::ChangingLight }
    }

    fn count_lost_frames(&mut self, frame: Structure, agreement: Option<f32>, covered: f32, unit: f32) {
        let disagrees = agreement.is_some_and(|agreement| agreement < 0.25 * self.usual_agreement);
        if covered > 0.85 || (disagrees && covered > 0.02) {
            let at_rest =
                frame.agreement(&self.previous, unit).is_none_or(|agreement| agreement > 0.7 * self.usual_agreement);
            (self.previous, self.lost_for) = (frame, self.lost_for + if at_rest { 1.0 } else { 0.1 });
        } else {
            (self.previous, self.lost_for) = (Structure::default(), 0.0);
            self.usual_agreement += 0.02 * (agreement.unwrap_or(self.usual_agreement).max(0.2) - self.usual_agreement);
        }
    }
}

/// What of `mask` is not light. A thing hides what is behind it, and was close by a frame ago, in `before`, unless it
/// is fast. What has `popped_up`, or is far larger than all that was there, is a lamp or its glow.
fn things_in(mask: &Bitmap, before: &Bitmap, popped_up: &Bitmap, pair: &Comparison, unit: f32) -> Bitmap {
    let before = before.clone().without(&popped_up.dilated(2));
    let things = |mask: &Bitmap, largest: usize, most_likeness: f32| {
        Blobs::of(mask).select(|blob| {
            blob.area() <= largest
                && 2 * blob.overlap(popped_up) < blob.area()
                && pair.likeness(blob, unit) < most_likeness
        })
    };
    things(&before.dilated(3).and(mask), usize::MAX, 0.6).or(&things(mask, 3 * before.count() / 2, 0.3))
}
