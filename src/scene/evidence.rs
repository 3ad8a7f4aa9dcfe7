//! How far each cell is from the model, in units of that cell's own noise.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::bitmap::pack_row;
use super::{Bitmap, Grid, SceneSettings, tune};
use crate::subspace::simd::vectorised;

/// Rows that a task handles.
const BAND: usize = 32;

/// A frame and the model's fit to it.
#[derive(Clone, Copy)]
pub struct Comparison<'a> {
    pub grid: Grid,
    pub frame: &'a [f32],
    pub model: &'a [f32],
}

/// The mean square of each kind of residual, in each cell, where there is no foreground.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Noise {
    pub luma: Vec<f32>,
    pub texture: Vec<f32>,
    pub chroma: Vec<f32>,
    /// One level of this footage: below 1 where it uses little of its range.
    pub unit: f32,
}

#[inline(always)]
fn least(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
fn most(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The squared residuals of one row.
struct RowResiduals {
    texture: Vec<f32>,
    /// The model's squared gradient.
    slope: Vec<f32>,
    chroma: Vec<f32>,
}

impl RowResiduals {
    fn new(grid: &Grid) -> Self {
        Self { texture: vec![0.0; grid.width], slope: vec![0.0; grid.width], chroma: vec![0.0; grid.chroma_width()] }
    }

    /// The difference in gradients that a change of local brightness does not explain.
    #[inline(always)]
    fn measure_texture(&mut self, pair: &Comparison, y: usize, dark: f32) {
        let width = pair.grid.width;
        let Some(inner) = width.checked_sub(2) else { return };
        let (above, below) = (y.saturating_sub(1) * width, (y + 1).min(pair.grid.height - 1) * width);
        let starts = [y * width + 1, y * width, y * width + 2, above + 1, below + 1];
        let (f, m) = (pair.frame, pair.model);
        let (f0, f1, f2, f3, f4) = (&f[starts[0]..][..inner], &f[starts[1]..][..inner], &f[starts[2]..][..inner], &f[starts[3]..][..inner], &f[starts[4]..][..inner]);
        let (m0, m1, m2, m3, m4) = (&m[starts[0]..][..inner], &m[starts[1]..][..inner], &m[starts[2]..][..inner], &m[starts[3]..][..inner], &m[starts[4]..][..inner]);
        let (texture, slope) = (&mut self.texture[1..][..inner], &mut self.slope[1..][..inner]);
        for x in 0..inner {
            let gain = brightness_ratio(f0[x], m0[x], dark);
            let (across, down) = (m2[x] - m1[x], m4[x] - m3[x]);
            let (miss_across, miss_down) = (f2[x] - f1[x] - gain * across, f4[x] - f3[x] - gain * down);
            texture[x] = miss_across * miss_across + miss_down * miss_down;
            slope[x] = across * across + down * down;
        }
    }

    /// The difference in tint that a change of local brightness does not explain.
    #[inline(always)]
    fn measure_chroma(&mut self, pair: &Comparison, y: usize, dark: f32) {
        let [luma, u, v] = pair.grid.spans(y, 0..pair.grid.width);
        let pairs = pair.grid.width / 2;
        if u.is_empty() || pairs == 0 {
            return;
        }
        let (frame, model) = (&pair.frame[luma.clone()].as_chunks::<2>().0[..pairs], &pair.model[luma].as_chunks::<2>().0[..pairs]);
        let (frame_u, model_u) = (&pair.frame[u.clone()][..pairs], &pair.model[u][..pairs]);
        let (frame_v, model_v) = (&pair.frame[v.clone()][..pairs], &pair.model[v][..pairs]);
        let out = &mut self.chroma[..pairs];
        for x in 0..pairs {
            let gain = brightness_ratio(frame[x][0] + frame[x][1], model[x][0] + model[x][1], 2.0 * dark);
            let (miss_u, miss_v) = (frame_u[x] - gain * model_u[x], frame_v[x] - gain * model_v[x]);
            out[x] = miss_u * miss_u + miss_v * miss_v;
        }
    }
}

/// How much brighter the frame is than the model, as far as light could explain it.
#[inline(always)]
fn brightness_ratio(frame: f32, model: f32, dark: f32) -> f32 {
    least(most((frame + dark) / (most(model, 0.0) + dark), 0.5), 1.25)
}

impl Noise {
    /// From each entry's variance.
    pub fn new(grid: &Grid, variances: &[f32], unit: f32) -> Self {
        let (luma, chroma) = variances.split_at(grid.cells());
        let (u, v) = chroma.split_at(grid.chroma_cells());
        let texture = luma.iter().map(|variance| 4.0 * variance).collect();
        Self { luma: luma.to_vec(), texture, chroma: u.iter().zip(v).map(|(u, v)| u + v).collect(), unit }
    }

    pub fn fits(&self, grid: &Grid) -> bool {
        [self.luma.len(), self.texture.len(), self.chroma.len()] == [grid.cells(), grid.cells(), grid.chroma_cells()]
    }

    /// Below this, ratios of brightness are noise.
    fn dark(&self) -> f32 {
        16.0 * self.unit
    }

    /// The smallest difference in a cell's luma that is not noise.
    pub fn tolerance(&self, cell: usize) -> f32 {
        3.0 * (self.luma[cell] + 4.0 * self.unit * self.unit).sqrt()
    }

    /// Moves the levels toward this frame's residuals at `rate`, in every `step`-th row from `first`, except on `skip`.
    pub fn learn(&mut self, pair: &Comparison, skip: &Bitmap, rate: f32, (first, step): (usize, usize)) {
        let (grid, dark, floor) = (pair.grid, self.dark(), tune!("nfloor", 4.0) * self.unit * self.unit);
        let mut residuals = RowResiduals::new(&grid);
        let mut rates = vec![0.0; grid.width];
        let cap = tune!("ncap", 9.0);
        let (inside, wait) = (tune!("nin", 0.0), 0);
        let _ = wait;
        // Capping each step keeps an object that the mask missed from raising the level at once.
        let toward = |level: &mut f32, seen: f32, rate: f32| *level += rate * (least(seen, cap * (*level + floor)) - *level);
        for y in (first..grid.height).step_by(step) {
            rates.fill(rate);
            skip.runs(y).for_each(|run| rates[run].fill(rate * inside));
            let row = y * grid.width..(y + 1) * grid.width;
            vectorised! {
                residuals.measure_texture(pair, y, dark);
                let misses = pair.frame[row.clone()].iter().zip(&pair.model[row.clone()]).map(|(f, m)| (f - m) * (f - m));
                for ((level, seen), &rate) in self.luma[row.clone()].iter_mut().zip(misses).zip(&rates) {
                    toward(level, seen, rate);
                }
                for ((level, &seen), &rate) in self.texture[row.clone()].iter_mut().zip(&residuals.texture).zip(&rates) {
                    toward(level, seen, rate);
                }
                if grid.colour && y % 2 == 0 {
                    residuals.measure_chroma(pair, y, dark);
                    let levels = &mut self.chroma[y / 2 * grid.chroma_width()..][..grid.chroma_width()];
                    for ((level, &seen), rates) in levels.iter_mut().zip(&residuals.chroma).zip(rates.chunks(2)) {
                        toward(level, seen, rates[0]);
                    }
                }
            }
        }
    }

    /// Writes each cell's distance from the model to `scores`. `shake` is the camera's squared displacement.
    pub fn score(&self, pair: &Comparison, settings: &SceneSettings, shake: f32, scores: &mut [f32]) {
        let (grid, dark, unit) = (pair.grid, self.dark(), self.unit);
        let square = |value: f32| value * value;
        let (luma_floor, texture_floor, chroma_floor) =
            (square(tune!("lf", 2.5) * unit), square(tune!("tf", 6.0) * unit), square(tune!("cf", 2.0) * unit));
        let brighter = tune!("br", 0.02);
        let darker = if settings.shadows { tune!("dk", 0.07) } else { brighter };
        let texture_weight = if settings.texture { tune!("tw", 1.0) } else { 0.0 };
        let (chroma_weight, cap) = (tune!("cw", 1.0), square(tune!("cap", 8.0)));
        let slope_share = tune!("sl", 0.0) + shake * tune!("sk", 1.0);
        let slope_texture = tune!("st", 0.02) + shake * tune!("skt", 1.0);
        scores.par_chunks_mut(BAND * grid.width).enumerate().for_each(|(band, scores)| {
            let mut residuals = RowResiduals::new(&grid);
            let mut tint = vec![[0.0; 2]; grid.chroma_width()];
            for (y, out) in (band * BAND..).zip(scores.chunks_exact_mut(grid.width)) {
                let (start, width) = (y * grid.width, grid.width);
                vectorised! {
                    residuals.measure_texture(pair, y, dark);
                    if grid.colour && settings.colour && y % 2 == 0 {
                        residuals.measure_chroma(pair, y, dark);
                        let levels = &self.chroma[y / 2 * grid.chroma_width()..];
                        for ((tint, seen), level) in tint.iter_mut().zip(&residuals.chroma).zip(levels) {
                            *tint = [chroma_weight * seen / (level + chroma_floor); 2];
                        }
                    }
                    let (frame, model) = (&pair.frame[start..][..width], &pair.model[start..][..width]);
                    let (luma_noise, texture_noise) = (&self.luma[start..][..width], &self.texture[start..][..width]);
                    let (texture, slope) = (&residuals.texture[..width], &residuals.slope[..width]);
                    let (tint, out) = (&tint.as_flattened()[..width], &mut out[..width]);
                    for x in 0..width {
                        let miss = frame[x] - model[x];
                        let light = model[x] * if miss < 0.0 { darker } else { brighter };
                        let luma = miss * miss / (luma_noise[x] + luma_floor + light * light + slope_share * slope[x]);
                        let texture = texture_weight * texture[x] / (texture_noise[x] + texture_floor + slope_texture * slope[x]);
                        out[x] = least(luma + texture + tint[x], cap).sqrt();
                    }
                }
            }
        });
    }
}

/// The camera's squared displacement, in cells: what the residual on the model's strong edges amounts to.
pub fn shake(pair: &Comparison, unit: f32) -> f32 {
    let (width, model) = (pair.grid.width, pair.model);
    let inner = (width + 1..pair.grid.cells().saturating_sub(width + 1)).step_by(37);
    let mut shifts: Vec<f32> = inner
        .filter_map(|i| {
            let slope = (model[i + 1] - model[i - 1]).powi(2) + (model[i + width] - model[i - width]).powi(2);
            (slope > (tune!("se", 20.0) * unit).powi(2)).then(|| (pair.frame[i] - model[i]).powi(2) / slope)
        })
        .collect();
    let middle = shifts.len() / 2;
    if middle < 16 { 0.0 } else { shifts.select_nth_unstable_by(middle, f32::total_cmp).1.min(tune!("smax", 1.0)) }
}

/// For each threshold, the cells whose 3 x 3 neighbourhood has a mean score above it.
pub fn above<const N: usize>(grid: &Grid, scores: &[f32], thresholds: [f32; N]) -> [Bitmap; N] {
    let (width, height) = (grid.width, grid.height);
    let mut masks = thresholds.map(|_| Bitmap::new(width, height));
    let (mut columns, mut sums, mut flags) = (vec![0.0; width + 2], vec![0.0; width], vec![0; width]);
    for y in 0..height {
        let [top, middle, bottom] = [y.saturating_sub(1), y, (y + 1).min(height - 1)].map(|y| &scores[y * width..][..width]);
        vectorised! {
            for (((sum, a), b), c) in columns[1..].iter_mut().zip(top).zip(middle).zip(bottom) {
                *sum = a + b + c;
            }
            (columns[0], columns[width + 1]) = (columns[1], columns[width]);
            for (((sum, a), b), c) in sums.iter_mut().zip(&columns).zip(&columns[1..]).zip(&columns[2..]) {
                *sum = a + b + c;
            }
            for (mask, threshold) in masks.iter_mut().zip(thresholds) {
                flags.iter_mut().zip(&sums).for_each(|(flag, &sum)| *flag = u8::from(sum > 9.0 * threshold));
                let stride = mask.stride();
                pack_row(&flags, &mut mask.words_mut()[y * stride..][..stride]);
            }
        }
    }
    masks
}
