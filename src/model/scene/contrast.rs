//! The contrast scale: the step of brightness in which the model measures differences.
//!
//! Every threshold in the model is a multiple of it. In ordinary footage it is one grey level of 8 bits. In fog, in the
//! dark, and in thermal or microscope footage, even the strongest edges are faint, and the scale shrinks with them. It
//! is measured again in every frame, so it follows a lamp at once.

use picture::{Channels, Format, Grid};
use system::simd::max;

/// The grey levels that the strongest edges of ordinary footage span, at least.
const USUAL_EDGE: f32 = 75.0;

/// The smallest scale. However faint it is, 8-bit footage has rounding noise, and video has its codec's at any depth.
pub fn min_scale(format: &Format) -> f32 {
    if format.deep && matches!(format.channels, Channels::Grey | Channels::Rgb) { 1.0 / 257.0 } else { 0.3 }
}

/// The scale of a picture whose cells have this `luma`, before any lower limit.
pub fn scale(grid: &Grid, luma: impl Fn(usize) -> f32) -> f32 {
    const SAMPLES: usize = 1500;
    const SPAN: usize = 3;
    let (width, step) = (grid.width, (grid.cells() / SAMPLES) | 1);
    let mut edges = Vec::with_capacity(2 * SAMPLES);
    // The column is carried along, as a division for each sample would cost more than the sample.
    let (mut x, stride) = (0, step % width);
    for cell in (0..grid.cells().saturating_sub(SPAN * width)).step_by(step) {
        if x + SPAN < width {
            edges.push(max((luma(cell + SPAN) - luma(cell)).abs(), (luma(cell + SPAN * width) - luma(cell)).abs()));
        }
        x = if x + stride < width { x + stride } else { x + stride - width };
    }
    let strongest = edges.len() * 97 / 100;
    if edges.iter().filter(|&&edge| edge < USUAL_EDGE).count() <= strongest {
        return 1.0;
    }
    (*edges.select_nth_unstable_by(strongest, f32::total_cmp).1 / USUAL_EDGE).min(1.0)
}

/// The scale of a `frame` that is compared with a `model`.
///
/// The model's contrast counts too, or a plain object that comes close would make the scale collapse. So does that of a
/// bold object in a faint scene, since a codec leaves errors around it in proportion.
pub fn scale_against(grid: &Grid, frame: &[f32], model: &[f32]) -> f32 {
    let known = scale(grid, |cell| model[cell]);
    if known == 1.0 {
        return known;
    }
    let cells = (0..grid.cells()).step_by((grid.cells() / 1500) | 1);
    let boldest = super::blocks::quantile(cells.map(|cell| (frame[cell] - model[cell]).abs()), 0.99).unwrap_or(0.0);
    known.max(scale(grid, |cell| frame[cell])).max((boldest / 85.0).min(1.0))
}
