//! What the grid tells the matte: where it is needed, and how sure the support network is.

use picture::{Bitmap, Blobs, Buffer, Format, Warp};
use system::simd::min;

use crate::network::{LOGIT, TILE, ZERO};
use crate::scene::foreground::noise::exceeding;
use crate::scene::{Comparison, Cues, Segmenter};

/// Up to so many cells from the mask, one with these log odds may still be a part of its object.
const MISSED: (usize, f32) = (6, -2.0);
/// From these log odds, a cell that differs from the background is surely covered.
const SURE: f32 = 2.0;

/// What is kept of the scene's model after a frame that has objects, since it goes on to the next meanwhile.
pub struct Notes {
    /// Its fit, in the frame's place.
    pub fit: Buffer,
    variances: Buffer,
    /// The cells that are in the mask by a setting, although the network sees no object there.
    included: Bitmap,
    sensitivity: f32,
    threshold: f32,
}

impl Notes {
    pub fn of(segmenter: &Segmenter, fit: Buffer, warp: Warp) -> Self {
        Self {
            fit,
            variances: Buffer::copy_of(&segmenter.noise.luma),
            included: warp.apply(&segmenter.included),
            sensitivity: segmenter.settings.sensitivity as f32,
            threshold: segmenter.threshold(),
        }
    }
}

pub struct Guide<'a> {
    /// The tiles that the network is to judge, and the pixels that are covered whatever it says.
    pub tiles: Bitmap,
    pub solid: Bitmap,
    /// The only pixels that may be covered, unless all may.
    pub allowed: Option<Bitmap>,
    pub pair: Comparison<'a>,
    pub scale: f32,
    /// For each cell in or beside the tiles: the log odds of an object, which are above 0 just in the mask.
    pub odds: Buffer,
    pub shadows: Bitmap,
    pub variances: &'a [f32],
}

impl<'a> Guide<'a> {
    pub fn new(mask: &Bitmap, cues: &'a Cues, notes: &'a Notes, format: &Format) -> Self {
        let (grid, scale) = (cues.grid, cues.scale / notes.sensitivity);
        let pair = Comparison { grid, frame: &cues.frame, model: &notes.fit };
        let objects = mask.clone().without(&notes.included);
        // An outline on the grid may be off by this many cells.
        let reach = if grid.factor == 1 { 3 } else { 2 };
        let near = objects.dilated(MISSED.0);
        let odds = odds_within(&near.dilated(reach + TILE.div_ceil(grid.factor) + 1), &objects, cues, notes.threshold);
        let above = |cells: &Bitmap, least: f32| {
            cells.filtered_by_spans(|y, columns, flags| {
                let odds = &odds[y * grid.width..][columns];
                flags.iter_mut().zip(odds).for_each(|(flag, &odds)| *flag = u8::from(odds > least));
            })
        };
        // What looks like the background may be a gap that the grid has filled.
        let alike = objects.clone().without(&exceeding(&objects, &pair, &notes.variances, 1.0, scale)).median();
        let bold = above(&objects, SURE);
        let sure = bold.clone().without(&alike).eroded(reach);
        let doubtful = above(&near, MISSED.1).dilated(reach).without(&sure);

        let size = (format.width.div_ceil(TILE), format.height.div_ceil(TILE));
        let tiles = doubtful.rescaled(size, (grid.factor, TILE));
        let pixels = (format.width, format.height);
        let mut solid = sure.rescaled(size, (grid.factor, TILE)).without(&tiles).rescaled(pixels, (TILE, 1));
        if !notes.included.is_empty() {
            solid = solid.or(&notes.included.clone().and(mask).rescaled(pixels, (grid.factor, 1)));
        }
        // A blob with no sure cell may well be a ripple. The matte may trim it, but not add to it.
        let believed = Blobs::of(&objects).select(|blob| blob.overlap(&bold) > 0);
        let allowed = (believed != objects)
            .then(|| believed.dilated(MISSED.0 + reach + TILE).or(mask).rescaled(pixels, (grid.factor, 1)));
        Self { tiles, solid, allowed, pair, scale, odds, shadows: cues.shadows(), variances: &notes.variances }
    }
}

/// Only those of the `cells` are written.
fn odds_within(cells: &Bitmap, objects: &Bitmap, cues: &Cues, threshold: f32) -> Buffer {
    let (width, mut odds) = (cues.grid.width, Buffer::dirty(cues.grid.cells()));
    let Some(beliefs) = &cues.beliefs else { return odds };
    let of_output = |output: u8| (f32::from(output) - f32::from(ZERO)) / LOGIT - threshold;
    for (y, run) in cells.all_runs() {
        let row = &mut odds[y * width..][run.clone()];
        if beliefs.warp == Warp::NONE {
            row.iter_mut()
                .zip(&beliefs.objects[y * width..][run])
                .for_each(|(odds, &output)| *odds = of_output(output));
        } else {
            row.iter_mut().zip(run).for_each(|(odds, x)| *odds = of_output(beliefs.at(&cues.grid, x, y)));
        }
    }
    // The mask has the last word: at a change of light, it is made anew.
    for (y, run) in cells.clone().without(objects).all_runs() {
        odds[y * width..][run].iter_mut().for_each(|odds| *odds = min(*odds, 0.0));
    }
    for (y, run) in objects.all_runs() {
        odds[y * width..][run].iter_mut().for_each(|odds| *odds = if *odds > 0.0 { *odds } else { SURE });
    }
    odds
}
