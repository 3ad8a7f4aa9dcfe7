//! Changes of the whole picture: lights switched, a cut, a moved camera.

use serde::{Deserialize, Serialize};

use super::residuals::Comparison;
use super::{Bitmap, Blobs, Grid, SceneSettings, tune};

/// The picture is judged in this many blocks across and down.
const BLOCKS: usize = 8;
/// Gradients sampled across and down in a block.
const SAMPLES: usize = 8;

/// A picture's gradients at a few thousand fixed places: its structure, whatever the light.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Structure {
    gradients: Vec<f32>,
    brightness: f32,
}

impl Structure {
    pub fn of(grid: &Grid, luma: impl Fn(usize) -> f32) -> Self {
        const SIDE: usize = BLOCKS * SAMPLES;
        let places = |size: usize| -> [(usize, usize); SIDE] {
            std::array::from_fn(|k| (k * size / SIDE, (k * size / SIDE + 3).min(size - 1)))
        };
        let (columns, rows) = (places(grid.width), places(grid.height));
        let (mut gradients, mut brightness) = (vec![[0.0; 2]; SIDE * SIDE], 0.0);
        for (row, (y, lower)) in rows.into_iter().enumerate() {
            for (column, &(x, further)) in columns.iter().enumerate() {
                let (block, here) = (row / SAMPLES * BLOCKS + column / SAMPLES, luma(y * grid.width + x));
                let index = (block * SAMPLES + row % SAMPLES) * SAMPLES + column % SAMPLES;
                gradients[index] = [luma(y * grid.width + further) - here, luma(lower * grid.width + x) - here];
                brightness += here;
            }
        }
        Self { gradients: gradients.into_flattened(), brightness: brightness / (SIDE * SIDE) as f32 }
    }

    /// Of the blocks in which either picture has structure, the share in which they have the same. `None` if too few.
    pub fn agreement(&self, other: &Self, unit: f32) -> Option<f32> {
        let length = 2 * SAMPLES * SAMPLES;
        let dot = |a: &[f32], b: &[f32]| crate::subspace::simd::sum_pairs(a, b, |a, b| a * b) as f32;
        let (mut structured, mut same) = (0, 0);
        for (a, b) in self.gradients.chunks_exact(length).zip(other.gradients.chunks_exact(length)) {
            let (own, others) = (dot(a, a), dot(b, b));
            if own.max(others) > length as f32 * (3.0 * unit).powi(2) {
                structured += 1;
                same += usize::from(dot(a, b) > 0.6 * (own * others).sqrt());
            }
        }
        (structured >= BLOCKS * BLOCKS / 4).then(|| same as f32 / structured as f32)
    }
}

/// What a frame calls for.
#[derive(PartialEq)]
pub enum Verdict {
    Calm,
    /// The light is changing: only foreground that was there before can be trusted.
    Wait,
    /// The light has settled at a new level: what it changed is background.
    NewLight,
    /// This is another view.
    NewView,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Watch {
    previous: Structure,
    /// The usual agreement between frame and model.
    usual_agreement: f32,
    /// The model's brightness: of late, and at the last frame.
    usual_brightness: f32,
    last_brightness: f32,
    /// Frames for which the view has been lost. Those in which the picture still moves count less.
    lost_for: f32,
    /// Frames since the light began to change, and since it last did.
    changing_for: u32,
    steady_for: u32,
    /// Foreground that does not stem from a change of light.
    pub trusted: Bitmap,
}

impl Watch {
    pub fn new(grid: &Grid) -> Self {
        Self {
            previous: Structure::default(),
            usual_agreement: 0.8,
            usual_brightness: -1.0,
            last_brightness: 0.0,
            lost_for: 0.0,
            changing_for: 0,
            steady_for: 0,
            trusted: Bitmap::new(grid.width, grid.height),
        }
    }

    pub fn judge(&mut self, pair: &Comparison, mask: &Bitmap, settings: &SceneSettings, unit: f32) -> Verdict {
        let (frame, model) =
            (Structure::of(&pair.grid, |i| pair.frame[i]), Structure::of(&pair.grid, |i| pair.model[i]));
        let agreement = frame.agreement(&model, unit);
        let at_rest =
            frame.agreement(&self.previous, unit).is_none_or(|agreement| agreement > 0.7 * self.usual_agreement);
        self.previous = frame;
        let covered = mask.fraction();
        let kept = agreement.map_or(1.0, |agreement| agreement / self.usual_agreement);
        if covered > 0.85 || (kept < tune!("lost", 0.25) && covered > 0.02) {
            self.lost_for += if at_rest { 1.0 } else { 0.1 };
        } else {
            self.lost_for = 0.0;
            self.usual_agreement += 0.02 * (agreement.unwrap_or(self.usual_agreement).max(0.2) - self.usual_agreement);
        }
        if settings.relearn_after > 0 && self.lost_for >= settings.relearn_after as f32 {
            *self = Self::new(&pair.grid);
            return Verdict::NewView;
        }
        let verdict =
            if settings.lights { self.judge_light(model.brightness, kept, mask, unit) } else { Verdict::Calm };
        if verdict == Verdict::Calm {
            self.trusted.clone_from(mask);
        }
        verdict
    }

    fn judge_light(&mut self, brightness: f32, structure_kept: f32, mask: &Bitmap, unit: f32) -> Verdict {
        let differs =
            |other: f32, share: f32| (brightness - other).abs() > share * (brightness.max(other) + 16.0 * unit);
        let last = std::mem::replace(&mut self.last_brightness, brightness);
        if self.usual_brightness < 0.0 {
            self.usual_brightness = brightness;
        }
        if !differs(self.usual_brightness, tune!("lj", 0.05)) || structure_kept < tune!("lk", 0.6) {
            self.usual_brightness += 0.2 * (brightness - self.usual_brightness);
            (self.changing_for, self.steady_for) = (0, 0);
            return Verdict::Calm;
        }
        let before = self.trusted.dilated(2);
        let near = self.trusted.dilated(6);
        self.trusted = Blobs::of(mask).select(|blob| blob.touches(&before)).and(&near);
        self.changing_for += 1;
        self.steady_for = if differs(last, 0.01) { 0 } else { self.steady_for + 1 };
        if self.steady_for < 3 && self.changing_for < 25 {
            return Verdict::Wait;
        }
        (self.usual_brightness, self.changing_for, self.steady_for) = (-1.0, 0, 0);
        Verdict::NewLight
    }
}
