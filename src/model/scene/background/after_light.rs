//! The picture of a new mode, and its mending in its first seconds.
//!
//! A new mode comes from one frame. Objects may be in that frame, and the light may not have settled.

use picture::{Bitmap, Blob, Blobs};

use super::ghosts::{FRINGE, Outline, Stillness, ghosts};
use crate::scene::blocks::{self, BlockGrid, DARK, SIDE};
use crate::scene::foreground::noise::differing;
use crate::scene::{Comparison, FrameContext, Noise, Segmentation};

/// Seconds after which what came with a change of light, and has not moved, is taken to be part of it.
const FIXTURE_DELAY: f64 = 3.0;
/// A cell this bright may be brighter than the camera can tell.
const CLIPPED: f32 = 248.0;

/// Foreground that came with the light, and may be the lamp itself.
#[derive(Clone, Debug)]
pub struct Fixtures(pub Bitmap);

impl Fixtures {
    /// Those that have turned out to be part of the scene. `still` has the blobs that are at rest as a whole.
    pub fn settled(
        &mut self,
        stillness: &Stillness,
        still: &Blobs,
        pair: &Comparison,
        noise: &Noise,
        now: FrameContext,
    ) -> Bitmap {
        if self.0.is_empty() {
            return self.0.clone();
        }
        // The network may miss one for a frame, so its place must show the background too before it is forgotten.
        self.0 = differing(&self.0, pair, noise, 1.0, now.scale).dilated(1).or(&stillness.watched).and(&self.0);
        let came_with_light = |blob: Blob| 2 * blob.overlap(&self.0) > blob.area();
        // The background behind them is only a guess, and a wrong one has no outline in the frame.
        let guesses = still.select(|blob| {
            came_with_light(blob) && !Outline::of(blob, &stillness.watched, pair, now.scale).is_in_frame()
        });
        let unmoved = stillness.still(now.rate.frames(FIXTURE_DELAY, 4));
        Blobs::of(&stillness.objects)
            .select(|blob| came_with_light(blob) && 5 * blob.overlap(&unmoved) > 4 * blob.area())
            .or(&guesses)
    }
}

/// The `old` model under the broad light of the frame. A faint object that the glare hid stands out against it.
pub fn relit(old: &Comparison, scale: f32) -> Vec<f32> {
    let (grid, layout, dark) = (old.grid, BlockGrid::of(&old.grid), DARK * scale);
    let gains: Vec<f32> = blocks::compare(&grid, old.frame, old.model, scale).iter().map(|block| block.gain).collect();
    let gains = layout.blurred(&layout.ranked(&gains, 2, 0.5), 1);
    let between = |at: usize, blocks: usize| {
        let place = ((at as f32 + 0.5) / SIDE as f32 - 0.5).clamp(0.0, (blocks - 1) as f32);
        [(place as usize, 1.0 - place.fract()), (place.ceil() as usize, place.fract())]
    };
    let mut relit = old.model.to_vec();
    for (y, x) in (0..grid.height).flat_map(|y| (0..grid.width).map(move |x| (y, x))) {
        let along = |row: usize| between(x, layout.across).map(|(k, share)| share * gains[row * layout.across + k]);
        let gain: f32 =
            between(y, layout.down).iter().map(|&(row, share)| share * along(row).iter().sum::<f32>()).sum();
        let [luma, u, v] = grid.spans(y, x..x + 1);
        relit[luma.start] = (gain * (old.model[luma.start] + dark) - dark).min(255.0);
        u.chain(v).for_each(|entry| relit[entry] = gain * old.model[entry]);
    }
    relit
}

/// `mask`, less the blobs that still look as they did `before` the light came. Those lie in the lamp's shadow.
pub fn without_unlit(mask: &Bitmap, before: &Comparison, noise: &Noise, scale: f32) -> Bitmap {
    let is_unchanged =
        |&(x, y): &(usize, usize)| before.distance_at(x, y) < noise.tolerance(y * before.grid.width + x, scale);
    Blobs::of(mask).select(|blob| 3 * blob.cells().filter(is_unchanged).count() < 2 * blob.area())
}

/// Those blobs of `mask` that have an outline in the frame, against a guess at what is behind them and their `guard`.
pub fn outlined(mask: &Bitmap, guard: usize, old: &Comparison, scale: f32) -> Bitmap {
    let guess = guess_behind(&mask.dilated(guard), old, scale);
    mask.clone().without(&ghosts(mask, mask, &Comparison { model: &guess, ..*old }, scale))
}

/// While the light settles, the cells in which the mode is still to follow the frames.
pub fn unsettled(mode: &[f32], found: &Segmentation, guarded: &Bitmap) -> Bitmap {
    let (width, height) = guarded.size();
    // A place that the first flash made white has to be learned again.
    let clipped = Bitmap::from_fn(width, height, |x, y| mode[y * width + x] >= CLIPPED);
    clipped.or(&found.light).dilated(FRINGE).without(&guarded.dilated(FRINGE))
}

/// The frame, with a guess at what is behind the `hidden` cells: the old model, under the light on either side.
pub fn guess_behind(hidden: &Bitmap, old: &Comparison, scale: f32) -> Vec<f32> {
    /// Cells beside a hidden stretch whose light is measured.
    const BESIDE: usize = 3;
    let (grid, dark) = (old.grid, DARK * scale);
    let mut guess = old.frame.to_vec();
    for (y, columns) in hidden.all_runs() {
        // The gain beside the stretch, and what it leaves unexplained in each plane. A lamp has a colour of its own,
        // and the gain magnifies the slightest colour cast of a dark picture.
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
