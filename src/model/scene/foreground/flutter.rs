//! Tells a small flag from the traffic on a road. That takes a wider view than the network has.

use picture::{Blob, Bounds};

use crate::scene::{Comparison, Noise};

/// Whether the picture keeps changing in a blob's place and nowhere around it. On a road, the change goes on to either
/// side.
pub fn flutters(blob: Blob, pair: &Comparison, noise: &Noise, view: Bounds) -> bool {
    let width = pair.grid.width;
    let change = |(x, y): (usize, usize)| noise.mean_change[y * width + x];
    let middles = || blob.some_runs().map(|(y, run)| ((run.start + run.end) / 2, *y));
    let usual: f32 = middles().map(change).sum();
    if usual < 0.15 * middles().map(|(x, y)| pair.distance_at(x, y)).sum::<f32>() {
        return false;
    }
    let (own, quiet) = (blob.bounds(), 0.15 * usual / middles().count() as f32);
    let Bounds { left, top, right, bottom } = own.grown(2 * own.longer_side() + 8);
    let ring = (left..right).flat_map(|x| [(x, top), (x, bottom)]);
    let ring = ring.chain((top..bottom).flat_map(|y| [(left, y), (right, y)]));
    let in_view = || {
        ring.clone().filter(|(x, y)| (view.left + 1..view.right).contains(x) && (view.top + 1..view.bottom).contains(y))
    };
    in_view().all(|cell| change(cell) < quiet) && 2 * in_view().count() > ring.clone().count()
}

#[cfg(test)]
mod tests {
    use picture::{Bitmap, Blobs, Grid};

    use super::*;
    use crate::scene::Region;

    const GRID: Grid = Grid { factor: 1, width: 120, height: 90, colour: false };

    fn picture(level: impl Fn(usize, usize) -> f32) -> Vec<f32> {
        (0..GRID.cells()).map(|cell| level(cell % GRID.width, cell / GRID.width)).collect()
    }

    fn mask(is_set: impl Fn(usize, usize) -> bool) -> Bitmap {
        Bitmap::from_fn(GRID.width, GRID.height, is_set)
    }

    fn is_in_patch(x: usize, y: usize) -> bool {
        (55..61).contains(&x) && (40..48).contains(&y)
    }

    #[test]
    fn change_along_a_road_is_no_flutter() {
        let frame = picture(|x, y| if is_in_patch(x, y) { 40.0 } else { 100.0 });
        let pair = Comparison { grid: GRID, frame: &frame, model: &picture(|_, _| 100.0) };
        for (columns, is_flag) in [(50..66, true), (0..120, false), (50..120, false)] {
            let moves = |x, y| columns.contains(&x) && (38..50).contains(&y);
            let noise = Noise::new(picture(|x, y| if moves(x, y) { 400.0 } else { 2.0 }), Vec::new());
            let dropped =
                Blobs::of(&mask(is_in_patch)).select(|blob| flutters(blob, &pair, &noise, Region::whole(&GRID).view));
            assert_eq!(!dropped.is_empty(), is_flag, "{columns:?}");
        }
    }
}
