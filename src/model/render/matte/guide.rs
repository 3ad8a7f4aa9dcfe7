//! What the grid tells the matte: where it is needed, and how sure the support network is.

use picture::{Bitmap, Blobs, Buffer, Format, SPAN, Warp};

use crate::network::{LOGIT, TILE, ZERO};
use crate::scene::blocks::BlockGrid;
use crate::scene::foreground::features::{load, spans};
use crate::scene::foreground::noise::exceeding;
use crate::scene::{Comparison, Cues, Scene, Segmenter};

/// Up to so many cells from the mask, one with these log odds may still be a part of its object.
const MISSED: (usize, f32) = (6, -2.0);
/// From these log odds, a cell that differs from the background is surely covered.
const SURE: f32 = 2.0;

/// An outline on the grid may be off by this many cells, if they are pixels and if they are larger.
const REACH: [usize; 2] = [3, 2];

/// What is kept of the scene's model after a frame that has objects, since it goes on to the next meanwhile.
pub struct Notes {
    /// Its fit, in the frame's place, and its variances. They are kept only where the matte may have a tile.
    pub fit: Buffer,
    variances: Buffer,
    /// Some lumas from all over the fit.
    lumas: Vec<f32>,
    /// The cells that are in the mask by a setting, although the network sees no object there.
    included: Bitmap,
    sensitivity: f32,
    threshold: f32,
}

impl Notes {
    /// `frame` and `mask` are those of the latest frame of `scene`, which lies at this `warp` from it.
    pub fn of(scene: &Scene, segmenter: &Segmenter, (frame, mask): (&[f32], &Bitmap), warp: Option<Warp>) -> Self {
        let (grid, own) = (scene.grid, scene.tracker.low_rank());
        let moved = warp.map(|warp| warp.reversed().undo(&grid, &scene.raised(own), frame));
        let (mut fit, mut variances) =
            (moved.unwrap_or_else(|| Buffer::dirty(grid.dim())), Buffer::dirty(grid.cells()));
        // Where cells are pixels, blocks are tiles. Otherwise a tile may reach into the next block.
        let margin = MISSED.0 + if grid.factor == 1 { REACH[0] } else { REACH[1] + TILE.div_ceil(grid.factor) };
        let blocks = BlockGrid::of(&grid).touched_by(&mask.dilated(margin));
        for (y, columns) in (0..grid.height).flat_map(|y| spans(&blocks, y, &grid).map(move |span| (y, span))) {
            let [luma, u, v] = grid.spans(y, columns);
            variances[luma.clone()].copy_from_slice(&segmenter.noise.luma[luma.clone()]);
            if warp.is_none() {
                fit[luma.clone()].iter_mut().zip(&own[luma]).for_each(|(fit, own)| *fit = own + scene.pedestal);
                [u, v]
                    .into_iter()
                    .filter(|_| y % 2 == 0)
                    .for_each(|span| fit[span.clone()].copy_from_slice(&own[span]));
            }
        }
        Self {
            fit,
            variances,
            lumas: own[..grid.cells()]
                .iter()
                .step_by((grid.cells() / 200) | 1)
                .map(|own| own + scene.pedestal)
                .collect(),
            included: warp.unwrap_or_default().apply(&segmenter.included),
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
    /// For each cell in or beside the tiles: the support network's output, which is above its threshold just in the
    /// mask. That threshold is `lift` above even odds.
    pub outputs: Vec<u8>,
    pub lift: f32,
    pub lumas: &'a [f32],
    pub shadows: Bitmap,
    pub variances: &'a [f32],
}

impl<'a> Guide<'a> {
    pub fn new(mask: &Bitmap, cues: &'a Cues, notes: &'a Notes, format: &Format) -> Self {
        let (grid, scale) = (cues.grid, cues.scale / notes.sensitivity);
        let pair = Comparison { grid, frame: &cues.frame, model: &notes.fit };
        let objects = mask.clone().without(&notes.included);
        let (reach, near, lift) =
            (REACH[usize::from(grid.factor > 1)], objects.dilated(MISSED.0), LOGIT * notes.threshold);
        let output_at = |odds: f32| (f32::from(ZERO) + lift + LOGIT * odds) as u8;
        let needed = || near.dilated(reach + TILE.div_ceil(grid.factor) + 1);
        let outputs = outputs_of(cues, needed, &objects, [0.0, SURE].map(output_at));
        let above = |cells: &Bitmap, odds: f32| {
            let least = output_at(odds);
            cells.filtered_by_spans(|x, y, flags| {
                let outputs = load::<_, SPAN, true>(&outputs, y * grid.width + x);
                (0..SPAN).for_each(|k| flags[k] = u8::from(outputs[k] > least));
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
        let (lumas, variances) = (&notes.lumas, &notes.variances);
        Self { tiles, solid, allowed, pair, scale, outputs, lift, lumas, shadows: cues.shadows(), variances }
    }
}

/// The network's outputs in the frame's place, at least in the `needed` cells. The mask of the `objects` has the last
/// word, since at a change of light it is made anew.
fn outputs_of(cues: &Cues, needed: impl Fn() -> Bitmap, objects: &Bitmap, [threshold, sure]: [u8; 2]) -> Vec<u8> {
    let (grid, Some(beliefs)) = (cues.grid, &cues.beliefs) else { return vec![0; cues.grid.cells()] };
    let moved = (beliefs.warp != Warp::NONE).then(|| {
        let mut moved = vec![0; grid.cells()];
        needed().positions().for_each(|(x, y)| moved[y * grid.width + x] = beliefs.at(&grid, x, y));
        moved
    });
    let own = moved.as_ref().unwrap_or(&beliefs.objects);
    let mut outputs: Vec<u8> = own.iter().map(|&output| output.min(threshold)).collect();
    for (y, run) in objects.all_runs() {
        let cells = outputs[y * grid.width..][run.clone()].iter_mut().zip(&own[y * grid.width..][run]);
        cells.for_each(|(output, &own)| *output = if own > threshold { own } else { sure });
    }
    outputs
}
