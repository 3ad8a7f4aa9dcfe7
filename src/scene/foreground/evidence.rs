//! How far each cell is from the model, in units of that cell's own noise.

use std::ops::Range;

use rayon::prelude::*;

use super::activity::Activity;
use super::disturbance::Disturbance;
use super::noise::Noise;
use super::residuals::{Comparison, RowResiduals};
use crate::picture::Bitmap;
use crate::picture::pack_row;
use crate::scene::SceneSettings;
use crate::scene::blocks::SIDE;
use crate::subspace::simd::{least, most, vectorised};

/// Rows that a task handles.
const BAND: usize = 6 * SIDE;

/// The least noise that is assumed, in grey levels: compression leaves this much on the cleanest footage.
pub const LUMA_FLOOR: f32 = 2.5;
const TEXTURE_FLOOR: f32 = 6.0;
pub const CHROMA_FLOOR: f32 = 2.4;
/// Shares of its brightness by which light and shadow may change a cell, counted as noise.
const BRIGHTENING: f32 = 0.04;
const DARKENING: f32 = 0.08;
/// Darkening beyond this share counts in full.
const DEEPEST_SHADOW: f32 = 0.4;
/// Shares of the model's squared gradient that count as noise, as edges never sit quite still.
const LUMA_ON_EDGES: f32 = 0.02;
const TEXTURE_ON_EDGES: f32 = 0.04;
/// How much the camera's shake adds to those.
const SHAKE_WEIGHT: f32 = 1.5;
/// Texture spreads a cell past an outline, so it counts a little less.
const TEXTURE_WEIGHT: f32 = 0.7;

/// Cells that stand out from the model, by how much.
pub struct Evidence {
    /// For each threshold, the cells whose 3 x 3 neighbourhood has a mean score above it.
    pub above: [Bitmap; 3],
    /// Cells whose gradient is not the model's, whatever the light.
    pub edges: Bitmap,
}

/// What holds for a whole frame.
#[derive(Clone, Copy)]
pub struct Conditions<'a> {
    pub unit: f32,
    pub disturbance: Disturbance,
    /// For each block, the least variance of luma that its cells are taken to have.
    pub least_noise: &'a [f32],
    /// How far the tint of the whole picture is off.
    pub tint_error: f32,
    /// The other blocks score nothing.
    pub active: &'a Activity,
}

/// What is expected of a cell that is background, beyond its measured noise. All but the shares are squares.
#[derive(Clone, Copy)]
struct Allowance {
    luma: f32,
    texture: f32,
    chroma: f32,
    /// Shares of the cell's brightness.
    brighter: f32,
    darker: f32,
    /// The brightness beyond which those shares grow no further. Where the light is flat, they are small.
    brightest: f32,
    noise_factor: f32,
    /// Shares of the model's squared gradient.
    luma_on_edges: f32,
    texture_on_edges: f32,
    texture_weight: f32,
    cap: f32,
}

impl Allowance {
    fn new(settings: &SceneSettings, Conditions { unit, disturbance, tint_error, .. }: Conditions, cap: f32) -> Self {
        let Disturbance { noise_factor, edge_error, .. } = disturbance;
        let shake = if settings.shake { edge_error } else { 0.0 };
        let slack = 1.0 / settings.sensitivity as f32;
        let brighter = BRIGHTENING * slack;
        Self {
            luma: (LUMA_FLOOR * unit * slack).powi(2),
            texture: (TEXTURE_FLOOR * unit * slack).powi(2),
            chroma: (CHROMA_FLOOR * unit * slack).powi(2) + (1.2 * tint_error).powi(2),
            brighter,
            brightest: 255.0 * unit * unit,
            noise_factor,
            darker: if settings.shadows { DARKENING * slack } else { brighter },
            luma_on_edges: LUMA_ON_EDGES + shake * SHAKE_WEIGHT,
            texture_on_edges: TEXTURE_ON_EDGES + shake * SHAKE_WEIGHT,
            texture_weight: if settings.texture { TEXTURE_WEIGHT } else { 0.0 },
            cap: cap * cap,
        }
    }
}

/// Scores every active cell, in one pass over the frame.
pub fn gather(
    pair: &Comparison,
    noise: &Noise,
    settings: &SceneSettings,
    conditions: Conditions,
    thresholds: [f32; 3],
) -> Evidence {
    let (width, height) = (pair.grid.width, pair.grid.height);
    // The cap keeps one wild cell from lifting its whole neighbourhood.
    let allowance = Allowance::new(settings, conditions, 2.0 * thresholds[2]);
    let mut masks = [(); 4].map(|()| Bitmap::new(width, height));
    let stride = masks[0].stride();
    let [faint, weak, strong, edges] = masks.each_mut().map(|mask| mask.words_mut().par_chunks_mut(BAND * stride));
    // In a calm frame there is too little to do to be worth handing out.
    let bands =
        (faint, weak, strong, edges).into_par_iter().with_min_len(if conditions.active.is_calm { height } else { 1 });
    bands.enumerate().for_each(|(band, (faint, weak, strong, edges))| {
        let rows = band * BAND..height.min((band + 1) * BAND);
        let mut scorer = RowScorer::new(pair, noise, allowance, conditions, settings.colour);
        // The last three rows' scores, by row number modulo 3.
        let mut scores = [(); 3].map(|()| vec![0.0; width]);
        let (mut columns, mut flags) = (vec![0.0; width + 2], vec![0; width]);
        let mut spans = Vec::new();
        let mut unscored = rows.start.saturating_sub(1);
        for y in rows.clone() {
            let below = (y + 1).min(height - 1);
            for next in unscored..=below {
                scorer.score(next, &mut scores[next % 3], &mut flags);
                if rows.contains(&next) {
                    let words = &mut edges[(next - rows.start) * stride..][..stride];
                    scorer.words.iter().for_each(|span| pack_row(&flags[span.clone()], &mut words[span.start / 64..]));
                }
            }
            unscored = below + 1;
            let [top, middle, bottom] = [y.saturating_sub(1), y, below].map(|y| scores[y % 3].as_slice());
            if y % SIDE == 0 {
                spans = whole_words(conditions.active, y, width);
            }
            for span in &spans {
                vectorised! {
                    let wider = span.start.saturating_sub(1)..width.min(span.end + 1);
                    let rows_of_scores = top[wider.clone()].iter().zip(&middle[wider.clone()]).zip(&bottom[wider.clone()]);
                    for (sum, ((a, b), c)) in columns[wider.start + 1..].iter_mut().zip(rows_of_scores) {
                        *sum = a + b + c;
                    }
                    (columns[0], columns[width + 1]) = (columns[1], columns[width]);
                    let words = (y - rows.start) * stride..(y - rows.start + 1) * stride;
                    let [faint, weak, strong] = [&mut faint[words.clone()], &mut weak[words.clone()], &mut strong[words]];
                    mark_above(&columns[span.start..], thresholds[0], &mut flags[span.clone()], &mut faint[span.start / 64..]);
                    // The thresholds rise, so the others need looking at only where the first is passed.
                    for word in (span.start / 64..span.end.div_ceil(64)).filter(|&word| faint[word] != 0) {
                        let (columns, flags) = (&columns[64 * word..], &mut flags[64 * word..width.min(64 * (word + 1))]);
                        mark_above(columns, thresholds[1], flags, &mut weak[word..]);
                        mark_above(columns, thresholds[2], flags, &mut strong[word..]);
                    }
                }
            }
        }
    });
    let [faint, weak, strong, edges] = masks;
    Evidence { above: [faint, weak, strong], edges }
}

/// The active stretches of row `y`, widened to whole words of a bitmap.
fn whole_words(active: &Activity, y: usize, width: usize) -> Vec<Range<usize>> {
    let mut spans: Vec<Range<usize>> = Vec::new();
    for span in active.spans(y).map(|span| span.start / 64 * 64..width.min(span.end.next_multiple_of(64))) {
        match spans.last_mut().filter(|last| last.end >= span.start) {
            Some(last) => last.end = span.end,
            None => spans.push(span),
        }
    }
    spans
}

/// Marks where three neighbouring sums of three scores have a mean above `threshold`. `flags` is scratch space.
#[inline(always)]
fn mark_above(columns: &[f32], threshold: f32, flags: &mut [u8], words: &mut [u64]) {
    for (((flag, a), b), c) in flags.iter_mut().zip(columns).zip(&columns[1..]).zip(&columns[2..]) {
        *flag = u8::from(a + b + c > 9.0 * threshold);
    }
    pack_row(flags, words);
}

struct RowScorer<'a> {
    pair: &'a Comparison<'a>,
    noise: &'a Noise,
    allowance: Allowance,
    residuals: RowResiduals,
    /// The squared chroma scores of a row, once for each cell of a pair.
    tint: Vec<[f32; 2]>,
    /// The row of chroma that `tint` is for; `None` if colour does not count.
    tint_row: Option<usize>,
    /// The least noise of each cell of a row, and the row of blocks that this is for.
    surrounding: Vec<[f32; SIDE]>,
    block_row: usize,
    least_noise: &'a [f32],
    active: &'a Activity,
    /// The active stretches of that row of blocks, and the same in whole words.
    spans: Vec<Range<usize>>,
    words: Vec<Range<usize>>,
}

impl<'a> RowScorer<'a> {
    fn new(
        pair: &'a Comparison,
        noise: &'a Noise,
        allowance: Allowance,
        Conditions { unit, least_noise, active, .. }: Conditions<'a>,
        colour: bool,
    ) -> Self {
        let (residuals, tint) = (RowResiduals::new(&pair.grid, unit), vec![[0.0; 2]; pair.grid.chroma_width()]);
        Self {
            least_noise,
            active,
            spans: Vec::new(),
            words: Vec::new(),
            surrounding: Vec::new(),
            block_row: usize::MAX,
            pair,
            noise,
            allowance,
            residuals,
            tint,
            tint_row: (colour && pair.grid.colour).then_some(usize::MAX),
        }
    }

    fn score(&mut self, y: usize, scores: &mut [f32], edges: &mut [u8]) {
        let width = self.pair.grid.width;
        if std::mem::replace(&mut self.block_row, y / SIDE) != y / SIDE {
            let blocks = self.least_noise.chunks(width.div_ceil(SIDE)).nth(y / SIDE).unwrap_or_default();
            self.surrounding.clear();
            self.surrounding.extend(blocks.iter().map(|&level| [level; SIDE]));
            self.spans = self.active.spans(y).collect();
            self.words = whole_words(self.active, y, width);
        }
        if self.active.is_calm {
            scores.fill(0.0);
            edges.fill(0);
        }
        let has_new_tints = self.tint_row.as_mut().is_some_and(|row| std::mem::replace(row, y / 2) != y / 2);
        for index in 0..self.spans.len() {
            let span = self.spans[index].clone();
            if has_new_tints {
                self.score_tints(y, span.clone());
            }
            self.score_span(y, span.clone(), &mut scores[span.clone()], &mut edges[span]);
        }
    }

    fn score_tints(&mut self, y: usize, span: Range<usize>) {
        self.residuals.measure_chroma(self.pair, y & !1, span.clone());
        let pairs = span.start / 2..span.end.div_ceil(2);
        let levels = &self.noise.chroma[y / 2 * self.pair.grid.chroma_width()..][pairs.clone()];
        vectorised! {
            let floor = self.allowance.chroma;
            let least = &self.surrounding.as_flattened().as_chunks::<2>().0[pairs.clone()];
            let seen = &self.residuals.chroma[pairs.clone()];
            for (((tint, seen), &level), surrounding) in self.tint[pairs].iter_mut().zip(seen).zip(levels).zip(least) {
                *tint = [seen / (most(level, 0.2 * surrounding[0]) + floor); 2];
            }
        }
    }

    fn score_span(&mut self, y: usize, span: Range<usize>, scores: &mut [f32], edges: &mut [u8]) {
        let pair = self.pair;
        self.residuals.measure_texture(pair, y, span.clone());
        vectorised! {
            // Copies and equal lengths tell the compiler that nothing overlaps or overruns.
            let (allow, left, width) = (self.allowance, span.start, span.len());
            let start = y * pair.grid.width + left;
            let (frame, model) = (&pair.frame[start..][..width], &pair.model[start..][..width]);
            let (luma_noise, texture_noise) = (&self.noise.luma[start..][..width], &self.noise.texture[start..][..width]);
            let (texture, slope) = (&mut self.residuals.texture[left..][..width], &self.residuals.slope[left..][..width]);
            let (tint, scores) = (&self.tint.as_flattened()[left..][..width], &mut scores[..width]);
            let surrounding = &self.surrounding.as_flattened()[left..][..width];
            for ((((texture, &noise), slope), edge), surrounding) in texture.iter_mut().zip(texture_noise).zip(slope).zip(edges).zip(surrounding) {
                let noise = most(noise, 2.0 * surrounding);
                let allowed = allow.texture + allow.texture_on_edges * slope;
                // Without the cell's noise: on water, an outline that cannot be seen is not known to be missing.
                *edge = u8::from(*texture > 4.0 * allowed);
                *texture /= allow.noise_factor * (noise + allow.texture) + allow.texture_on_edges * slope;
            }
            for x in 0..width {
                let miss = frame[x] - model[x];
                let noise = allow.noise_factor * (most(luma_noise[x], surrounding[x]) + allow.luma) + allow.luma_on_edges * slope[x];
                let level = least(model[x], allow.brightest);
                let (brighter, darker) = (level * allow.brighter, level * allow.darker);
                let beyond_shadow = most(miss, most(-miss - DEEPEST_SHADOW * level, 0.0));
                let luma = most(miss * miss / (noise + darker * darker), beyond_shadow * beyond_shadow / (noise + brighter * brighter));
                scores[x] = least(luma + allow.texture_weight * texture[x] + tint[x], allow.cap).sqrt();
            }
        }
    }
}
