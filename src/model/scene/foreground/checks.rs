//! Checks on the network's mask, for what it cannot see from within its own field of view.

use std::cell::LazyCell;

use picture::{Bitmap, Blob, Blobs, Bounds};

use super::noise::differing;
use crate::network::TILE;
use crate::scene::blocks::{self, Block, BlockGrid, quantile};
use crate::scene::{Comparison, Noise};

/// The share of the picture from which a mask may hold an object that is wider than the network can see.
pub const WIDE: f32 = 0.12;

/// The gaps, bays and missed parts of a wide `mask` that do not show the background either. There the network has no
/// outline to go by, and a plain coat looks like a ghost or like light. If the background learned such a patch, the
/// object would be eaten away.
pub fn holes(mask: &Bitmap, pair: &Comparison, noise: &Noise, scale: f32) -> Option<Bitmap> {
    let area = Some(mask.count()).filter(|&area| area as f32 > WIDE * pair.grid.cells() as f32)?;
    let rest = mask.clone().inverted();
    let hidden = differing(&rest, pair, noise, 2.0, scale);
    let gaps = Blobs::of(&rest).select(|gap| 2 * gap.area() < area && 4 * gap.overlap(&hidden) > 3 * gap.area());
    let hidden = hidden.median();
    let rim = hidden.clone().without(&hidden.eroded(1));
    let shore = mask.dilated(1).and(&rim);
    let is_bay = |bay: Blob| 2 * bay.area() < area && 5 * bay.overlap(&shore) > 3 * bay.overlap(&rim);
    let blocks = LazyCell::new(|| blocks::compare(&pair.grid, pair.frame, pair.model, scale));
    // Light and shade leave the background's structure as it is.
    let hides_background = |part: Blob| {
        let within = BlockGrid::of(&pair.grid).within(part).into_iter().map(|block| blocks[block]);
        let marked: Vec<Block> = within.filter(|block| block.model_energy > (3.0 * scale).powi(2)).collect();
        marked.len() >= 12 && marked.iter().map(Block::correlation).sum::<f32>() < 0.15 * marked.len() as f32
    };
    let is_part = |part: Blob| 20 * part.area() > area && part.overlap(&shore) > 0 && hides_background(part);
    Some(Blobs::of(&hidden).select(|part| is_bay(part) || is_part(part)).or(&gaps))
}

/// Whether a blob differs from the background by no more than its noise, both now and in its `trend`. The network sees
/// its own last output, so such a blob could keep itself alive. In a time-lapse, an object that has left stays in the
/// trend for many seconds, so there a present frame that is only noise is enough.
pub fn is_noise(blob: Blob, pair: &Comparison, noise: &Noise, trend: &[f32], is_time_lapse: bool, scale: f32) -> bool {
    let [mut usual, mut now, mut lasting, mut present] = [0.0; 4];
    for (y, run) in blob.some_runs() {
        for (x, cell) in run.clone().map(|x| (x, y * pair.grid.width + x)) {
            // An error of gain grows with the brightness. A clipped white place has no noise that would cover it, so it
            // is added here.
            usual += noise.luma[cell] + (scale * (1.0 + pair.model[cell] / 255.0)).powi(2);
            now += pair.distance_at(x, *y).powi(2);
        }
        // Averaged along the row too, since a place that was absorbed from one frame keeps that frame's noise.
        for stretch in run.clone().step_by(6).map(|left| left..run.end.min(left + 6)) {
            let energy = |sum: f32| sum * sum / stretch.len() as f32;
            lasting += energy(trend[y * pair.grid.width..][stretch.clone()].iter().sum());
            present += energy(stretch.clone().map(|x| pair.residual_at(x, *y)[0]).sum());
        }
    }
    now < 5.0 * usual && (lasting < 0.35 * usual || (is_time_lapse && present < 0.35 * usual))
}

/// Whether the background beside a blob is off by nearly the same as the blob is, as under a wide change of light.
/// `covered` has the objects and their shadows.
pub fn is_like_its_background(blob: Blob, covered: &Bitmap, pair: &Comparison, scale: f32) -> bool {
    let (mut count, mut sums) = (0.0, [0.0; 3]);
    for (y, run) in blob.some_runs() {
        let beside = [run.start.wrapping_sub(7), run.start.wrapping_sub(3), run.end + 2, run.end + 6];
        for x in beside.into_iter().filter(|&x| x < pair.grid.width && !covered.get(x, *y)) {
            sums.iter_mut().zip(pair.residual_at(x, *y)).for_each(|(sum, residual)| *sum += residual);
            count += 1.0;
        }
    }
    let background = sums.map(|sum| sum / count);
    let off_background = |residual: [f32; 3]| (0..3).map(|k| (residual[k] - background[k]).powi(2)).sum::<f32>();
    let limit = (0.25 * off_background([0.0; 3])).min((5.0 * scale).powi(2));
    let inside = blob.some_runs().flat_map(|(y, run)| (1..4).map(|quarter| (run.start + quarter * run.len() / 4, *y)));
    count >= 8.0 && inside.map(|(x, y)| off_background(pair.residual_at(x, y)) - limit).sum::<f32>() < 0.0
}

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

/// Where all the objects in `mask` have one colour, as in a shoal, the cells of the `shadows` that have it too. On a
/// plain background, a dark animal beside another looks like its shadow.
pub fn lookalikes(mask: &Bitmap, shadows: &Bitmap, pair: &Comparison) -> Option<Bitmap> {
    let cores = Some(mask).filter(|_| !shadows.is_empty())?.eroded(1);
    let middles = || cores.all_runs().map(|(y, run)| ((run.start + run.end) / 2, y));
    let cells: Vec<_> = middles().step_by(cores.count() / 2000 + 1).collect();
    let median = |value: &dyn Fn(usize, usize) -> f32| quantile(cells.iter().map(|&(x, y)| value(x, y)), 0.5);
    let colour = [0, 1, 2].map(|k| median(&|x, y| pair.colour_at(pair.frame, x, y)[k]).unwrap_or(0.0));
    let reach = 0.2 * median(&|x, y| pair.distance_at(x, y))?;
    let is_alike = |x, y| {
        pair.colour_at(pair.frame, x, y).iter().zip(colour).map(|(own, usual)| (own - usual).abs()).sum::<f32>() < reach
    };
    let are_alike = 10 * cells.iter().filter(|&&(x, y)| is_alike(x, y)).count() > 8 * cells.len();
    (are_alike && Blobs::of(mask).iter().count() >= 4).then(|| shadows.filtered(is_alike))
}

/// Whether a speck is only the tip of something that is `dynamic`, such as the end of a web.
pub fn is_tip(blob: Blob, dynamic: &Bitmap) -> bool {
    let ((width, height), near) = (dynamic.size(), blob.bounds().grown(TILE));
    let beside = (near.top..near.bottom.min(height)).map(|y| dynamic.count_in(y, near.left..near.right.min(width)));
    blob.area() <= TILE * TILE && beside.sum::<usize>() > blob.area()
}

#[cfg(test)]
mod tests {
    use picture::Grid;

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
    fn a_shadow_is_an_object_only_among_objects_that_all_have_its_colour() {
        let (objects, shadows) = (mask(|x, y| x % 20 < 8 && (10..18).contains(&y)), mask(is_in_patch));
        for (spread, shade, is_object) in [(0.0, 60.0, true), (0.0, 120.0, false), (0.8, 100.0, false)] {
            let other = |x, y| if is_in_patch(x, y) { shade } else { 200.0 };
            let frame = picture(|x, y| if objects.get(x, y) { 60.0 + spread * x as f32 } else { other(x, y) });
            let pair = Comparison { grid: GRID, frame: &frame, model: &picture(|_, _| 200.0) };
            let found = lookalikes(&objects, &shadows, &pair).map_or(0, |found| found.count());
            assert_eq!(found, if is_object { shadows.count() } else { 0 }, "{spread}, {shade}");
        }
    }

    #[test]
    fn a_bay_in_a_wide_object_is_filled_and_a_shadow_beside_it_is_not() {
        let is_bay = |x, y| (60..90).contains(&x) && (10..30).contains(&y);
        let is_shadow = |x, y| (30..60).contains(&x) && (50..80).contains(&y);
        let frame = picture(|x, y| if x >= 60 || is_shadow(x, y) { 40.0 } else { 100.0 });
        let pair = Comparison { grid: GRID, frame: &frame, model: &picture(|_, _| 100.0) };
        let noise = Noise::new(picture(|_, _| 4.0), Vec::new());
        let filled = holes(&mask(|x, y| x >= 60 && !is_bay(x, y)), &pair, &noise, 1.0).unwrap();
        assert_eq!(filled, mask(is_bay).median());
    }

    #[test]
    fn what_hides_the_background_beside_a_wide_object_is_part_of_it_and_light_is_not() {
        let background = |x: usize, y: usize| 80.0 + ((7 * x * x + 13 * y * y) % 41) as f32;
        let (model, noise) = (picture(background), Noise::new(picture(|_, _| 4.0), Vec::new()));
        for (kept, is_part) in [(0.0, true), (1.0, false)] {
            let frame = picture(|x, y| if x < 40 { 10.0 } else { 200.0 + kept * (background(x, y) - 80.0) });
            let pair = Comparison { grid: GRID, frame: &frame, model: &model };
            assert_eq!(holes(&mask(|x, _| x < 40), &pair, &noise, 1.0).unwrap().get(80, 45), is_part);
        }
    }

    #[test]
    fn in_a_time_lapse_a_faint_object_is_no_noise_and_the_trend_that_it_leaves_behind_is() {
        let (model, noise) = (picture(|_, _| 100.0), Noise::new(picture(|_, _| 4.0), Vec::new()));
        for (level, trend, is_dropped) in [(103.0, 3.0, false), (100.0, 30.0, true), (103.0, 0.0, true)] {
            let (frame, trend) = (picture(|_, _| level), picture(|_, _| trend));
            let pair = Comparison { grid: GRID, frame: &frame, model: &model };
            let dropped = Blobs::of(&mask(is_in_patch)).select(|blob| is_noise(blob, &pair, &noise, &trend, true, 1.0));
            assert_eq!(!dropped.is_empty(), is_dropped, "{level}");
        }
    }

    #[test]
    fn only_a_blob_that_stands_out_from_relit_background_is_kept() {
        let (found, model) = (mask(is_in_patch), picture(|_, _| 100.0));
        for (level, is_dropped) in [(122.0, true), (135.0, false), (100.0, false)] {
            let frame = picture(|x, y| if is_in_patch(x, y) { level } else { 120.0 });
            let pair = Comparison { grid: GRID, frame: &frame, model: &model };
            let dropped = Blobs::of(&found).select(|blob| is_like_its_background(blob, &found, &pair, 1.0));
            assert_eq!(!dropped.is_empty(), is_dropped, "{level}");
        }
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
