//! Frames that are blurred as a whole, as while a lens hunts for its focus.

use super::activity::Activity;
use super::illumination::Illumination;
use super::residuals::Comparison;
use super::segmenter::Segmenter;
use crate::picture::Buffer;
use crate::scene::blocks::Layout;
use crate::subspace::simd::combine;

/// A frame is blurred if its edges have less than this share of the model's energy.
const BLURRED: f32 = 0.7;
/// The share from which a blurred model matches it.
const MATCHED: f32 = 0.8;
/// How many times the model is smoothed in each round. The blur's variance doubles from one round to the next.
const ROUNDS: [usize; 6] = [1, 1, 2, 4, 8, 16];

/// The model, blurred until it is no sharper than the frame, unless it already is. `light` is kept up to date.
pub fn blurred_to_match(
    pair: &Comparison,
    light: &mut Illumination,
    segmenter: &Segmenter,
    unit: f32,
) -> Option<Buffer> {
    let grid = pair.grid;
    let mut blurred = None;
    for passes in ROUNDS {
        if light.disturbance.sharpness >= if blurred.is_some() { MATCHED } else { BLURRED } {
            break;
        }
        let model = blurred.get_or_insert_with(|| Buffer::copy_of(pair.model));
        let (luma, chroma) = model.split_at_mut(grid.cells());
        (0..passes).for_each(|_| smooth(luma, grid.width, 0.25));
        for plane in chroma.chunks_exact_mut(grid.chroma_cells().max(1)) {
            (0..passes).for_each(|_| smooth(plane, grid.chroma_width(), 0.25 / 4.0));
        }
        *light = Illumination::of(
            &Comparison { model, ..*pair },
            segmenter,
            &Activity::everywhere(&Layout::of(&grid)),
            unit,
        );
    }
    blurred
}

/// Gives each entry a `share` of each neighbour, down and then across.
fn smooth(plane: &mut [f32], width: usize, share: f32) {
    let (before, height) = (Buffer::copy_of(plane), plane.len() / width);
    let weights = [share, 1.0 - 2.0 * share, share];
    let (zeros, mut line) = (vec![0.0; width], vec![0.0; width + 2]);
    for (y, out) in plane.chunks_exact_mut(width).enumerate() {
        let rows = [y.saturating_sub(1), y, (y + 1).min(height - 1)].map(|y| &before[y * width..][..width]);
        combine(&mut line[1..=width], &zeros, &rows, &weights, 0);
        (line[0], line[width + 1]) = (line[1], line[width]);
        combine(out, &zeros, &[0, 1, 2].map(|k| &line[k..]), &weights, 0);
    }
}
