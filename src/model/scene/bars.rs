//! Black bars around a picture, and a strip of text that a camera burns in. Neither is a part of the scene.

use picture::{Bounds, Grid};

use super::blocks::quantile;

/// A bar's cells are within this many grey levels of each other.
const EVEN: f32 = 2.5;
/// The brightest level that counts as black. A bar of any other level is no wider than this share of the picture.
const BLACK: f32 = 12.0;
const WIDEST_STRIP: f32 = 0.15;

/// The cells within any bars, of a picture whose cells have this `luma`.
pub fn within_bars(grid: &Grid, luma: &[f32]) -> Bounds {
    let Grid { width, height, .. } = *grid;
    let top = bar(height, width, |y, x| luma[y * width + x]);
    let bottom = height - bar(height, width, |y, x| luma[(height - 1 - y) * width + x]);
    let left = bar(width, bottom - top, |x, y| luma[(top + y) * width + x]);
    let right = width - bar(width, bottom - top, |x, y| luma[(top + y) * width + width - 1 - x]);
    if top > 0 || bottom < height || (left, right) == (0, width) {
        return Bounds { left, top, right, bottom };
    }
    // A strip may lie between the bars at the sides.
    let inner = right - left;
    let (top, below) = (|y, x| luma[y * width + left + x], |y, x| luma[(height - 1 - y) * width + left + x]);
    Bounds { left, top: bar(height, inner, top), right, bottom: height - bar(height, inner, below) }
}

/// How many of so many `lines`, each of this `length`, are a bar: most of each is of one level, and the picture
/// begins all along the next.
fn bar(lines: usize, length: usize, level: impl Fn(usize, usize) -> f32) -> usize {
    let own = quantile((0..length).map(|at| level(0, at)), 0.5).unwrap_or(0.0);
    let share = |line: usize, within: f32| {
        (0..length).filter(|&at| (level(line, at) - own).abs() <= within).count() as f32 / length as f32
    };
    let widest = (lines as f32 * if own <= BLACK { 0.45 } else { WIDEST_STRIP }) as usize;
    // Text may fill half of a line, and a codec leaves ripples around it.
    let end = (0..widest).find(|&line| share(line, 3.0 * EVEN) < 0.25).unwrap_or(0);
    let is_bar = end >= 2 && share(0, EVEN) > 0.9 && share(end - 2, 3.0 * EVEN) > 0.8;
    if is_bar { end + 1 } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GRID: Grid = Grid { factor: 1, width: 120, height: 90, colour: false };

    fn within(level: impl Fn(usize, usize) -> Option<f32>) -> [usize; 4] {
        let scene = |x: usize, y: usize| 60.0 + ((7 * x * x + 13 * y) % 90) as f32;
        let luma: Vec<f32> =
            (0..GRID.cells()).map(|k| level(k % 120, k / 120).unwrap_or(scene(k % 120, k / 120))).collect();
        let Bounds { left, top, right, bottom } = within_bars(&GRID, &luma);
        [left, top, right, bottom]
    }

    #[test]
    fn bars_and_strips_with_text_are_left_out() {
        assert_eq!(within(|x, _| (!(30..100).contains(&x)).then_some(0.0)), [31, 0, 99, 90]);
        let text = |x: usize, y: usize| if (83..87).contains(&y) && x.is_multiple_of(3) { 0.0 } else { 255.0 };
        assert_eq!(within(|x, y| (y >= 80).then(|| text(x, y))), [0, 0, 120, 79]);
    }

    #[test]
    fn a_night_sky_and_a_plain_wall_are_no_bars() {
        assert_eq!(within(|x, y| (y < 10 + x / 5).then_some(0.0)), [0, 0, 120, 90]);
        assert_eq!(within(|_, y| (y < 30).then_some(200.0)), [0, 0, 120, 90]);
        assert_eq!(within(|_, _| Some(0.0)), [0, 0, 120, 90]);
    }
}
