//! The picture of a new look, and its mending in the seconds after it is taken in.
//!
//! A new look comes from one frame. Things may be in that frame, and the light may not have settled.

use super::ghosts::{FRINGE, Outline, Stillness, ghosts};
use crate::picture::{Bitmap, Blobs, Grid};
use crate::scene::FrameRate;
use crate::scene::blocks::{Block, DARK, Layout, SIDE};
use crate::scene::foreground::residuals::Comparison;
use crate::scene::foreground::segmenter::Segmentation;

/// Seconds after which what came with a change of light, and has not stirred, is taken to be part of it.
const FIXTURE_DELAY: f64 = 3.0;
/// A cell is out of step with the light if it is off by this factor. Fewer cells than so many are more often a highlight.
const ODD: f32 = 1.4;
const SMALLEST_ODD: usize = 6 * SIDE * SIDE;
/// A cell this bright may be brighter than the camera can tell.
const CLIPPED: f32 = 248.0;

/// What is in doubt about the current look.
#[derive(Clone, Debug)]
pub struct Doubts {
    /// Foreground that came with the light, and may be a lamp or a shadow.
    pub came_with_light: Bitmap,
    /// Where the background has been hidden ever since, and so is only a guess.
    pub guessed: Bitmap,
}

impl Doubts {
    pub fn none(grid: &Grid) -> Self {
        let none = Bitmap::new(grid.width, grid.height);
        Self { came_with_light: none.clone(), guessed: none }
    }

    /// The foreground that has turned out to be background. `still` has the blobs that are at rest as a whole.
    pub fn resolve(
        &mut self,
        stillness: &Stillness,
        still: &Blobs,
        guarded: &Bitmap,
        pair: &Comparison,
        rate: FrameRate,
        unit: f32,
    ) -> Bitmap {
        self.guessed = std::mem::take(&mut self.guessed).and(guarded);
        self.came_with_light = std::mem::take(&mut self.came_with_light).and(&stillness.watched);
        let wrong_guesses = still.select(|blob| {
            2 * blob.overlap(&self.guessed) > blob.area()
                && !Outline::of(blob, &stillness.watched, pair, unit).is_in_frame()
        });
        if self.came_with_light.count() == 0 {
            return wrong_guesses;
        }
        let unstirred = stillness.still(rate.frames(FIXTURE_DELAY, 4));
        let fixtures = Blobs::of(&stillness.watched).select(|blob| {
            2 * blob.overlap(&self.came_with_light) > blob.area() && 10 * blob.overlap(&unstirred) > 9 * blob.area()
        });
        fixtures.or(&wrong_guesses)
    }
}

/// The sharply outlined shapes whose brightness has not changed as that around them has. While the whole picture is off,
/// the mask may lose such a thing among the light.
pub fn out_of_step(pair: &Comparison, blocks: &[Block], unit: f32) -> Bitmap {
    let (grid, layout) = (pair.grid, Layout::of(&pair.grid));
    let gains: Vec<f32> = blocks.iter().map(|block| block.gain).collect();
    let gains = layout.blurred(&layout.ranked(&gains, 4, 0.5), 1);
    let is_odd = |x: usize, y: usize| {
        let [seen, known] = [pair.frame, pair.model].map(|vector| vector[y * grid.width + x].max(0.0) + DARK * unit);
        let expected = (gains[layout.at(x, y)] * known).min(CLIPPED);
        // What has not changed at all lies in the lamp's shadow.
        seen.max(expected) > ODD * seen.min(expected) && (seen - known).abs() > DARK * unit
    };
    let odd = Bitmap::from_fn(grid.width, grid.height, is_odd).median().eroded(1).dilated(3).eroded(1);
    let guess = guess_behind(&odd, pair, unit);
    let against_guess = Comparison { model: &guess, ..*pair };
    Blobs::of(&odd)
        .select(|blob| blob.area() >= SMALLEST_ODD && Outline::of(blob, &odd, &against_guess, unit).is_in_frame())
}

/// The picture of a new look, and those of the `things` in view that it leaves out, each with a margin of `guard`.
pub fn picture_without(things: &Bitmap, guard: usize, old: &Comparison, unit: f32) -> (Vec<f32>, Bitmap) {
    let guess = guess_behind(&things.dilated(guard), old, unit);
    let things = things.clone().without(&ghosts(things, things, &Comparison { model: &guess, ..*old }, unit));
    (guess_behind(&things.dilated(guard), old, unit), things)
}

/// While the light settles, the cells in which the look is still to follow the frames.
pub fn unsettled(look: &[f32], found: &Segmentation, guarded: &Bitmap) -> Bitmap {
    let (width, height) = guarded.size();
    // A flash that whitens a place says nothing of how it will look.
    let clipped = Bitmap::from_fn(width, height, |x, y| look[y * width + x] >= CLIPPED);
    clipped.or(&found.stray_light).dilated(FRINGE).without(guarded)
}

/// The frame, with a guess at what is behind the `hidden` cells: the old model, under the light on either side.
fn guess_behind(hidden: &Bitmap, old: &Comparison, unit: f32) -> Vec<f32> {
    /// Cells beside a hidden stretch whose light is measured.
    const BESIDE: usize = 3;
    let (grid, dark) = (old.grid, DARK * unit);
    let mut guess = old.frame.to_vec();
    for (y, columns) in hidden.all_runs() {
        // The gain beside the stretch, and what it leaves unexplained in each plane. A lamp has a tint of its own, and
        // the gain magnifies the slightest tint of a dark picture.
        let light = |beside: std::ops::Range<usize>| {
            let spans = (!beside.is_empty()).then(|| grid.spans(y, beside))?;
            let [seen, known] = [old.frame, old.model].map(|vector| {
                spans.clone().map(|span| vector[span.clone()].iter().sum::<f32>() / span.len().max(1) as f32)
            });
            let gain = (seen[0].max(0.0) + dark) / (known[0].max(0.0) + dark);
            Some((gain, [(gain - 1.0) * dark, seen[1] - gain * known[1], seen[2] - gain * known[2]]))
        };
        let left = light(columns.start.saturating_sub(BESIDE)..columns.start);
        let right = light(columns.end..grid.width.min(columns.end + BESIDE));
        let sides = [left.or(right), right.or(left)].map(|light| light.unwrap_or((1.0, [0.0; 3])));
        for (plane, span) in grid.spans(y, columns).into_iter().enumerate() {
            for i in span.clone() {
                let along = ((i - span.start) as f32 + 0.5) / span.len() as f32;
                let [left, right] = sides.map(|(gain, offsets)| gain * old.model[i] + offsets[plane]);
                guess[i] = (left + along * (right - left)).min(255.0);
            }
        }
    }
    guess
}
