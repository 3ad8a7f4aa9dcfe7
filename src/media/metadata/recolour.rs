//! From one [`Colour`] to another, on RGB: windows and look-up tables, profiles, and HDR.

use std::sync::Arc;

use moxcms::{Layout, Transform16BitExecutor, TransformOptions};
use picture::{Channels, Format, Picture, Sample, with_sample_type};
use rayon::prelude::*;

use super::hdr::{light_of, tone_gain};
use super::{Colour, Lut};

const TOP: f32 = 65_535.0;
/// The entries of the table from light to signal. It is indexed by the fourth root, which is even in both kinds.
const STEPS: usize = 1 << 14;

pub struct Recolouring {
    window: Option<(u16, u16)>,
    lut: Option<Lut>,
    change: Option<Change>,
}

enum Change {
    Profile(Arc<Transform16BitExecutor>),
    /// To or from HDR, whose white an ICC transform would put at its very brightest.
    Light {
        light: Vec<f32>,
        matrix: [[f32; 3]; 3],
        is_tone_mapped: bool,
        brightest: f32,
        signal: Vec<u16>,
    },
}

impl Recolouring {
    /// `None` if the same RGB means the same in both.
    pub fn new(from: &Colour, to: &Colour) -> Option<Self> {
        let is_shown = to.window.is_none() && to.lut.is_none();
        let (window, lut) = if is_shown { (from.window, from.lut.clone()) } else { (None, None) };
        let change = Change::new(from, to);
        (window.is_some() || lut.is_some() || change.is_some()).then_some(Self { window, lut, change })
    }

    /// From grey or RGB of any depth to RGB.
    pub fn apply(&self, picture: &Picture, deep: bool) -> Picture {
        let format = Format { channels: Channels::Rgb, deep, ..picture.format };
        let window = self.window.filter(|_| picture.format.deep);
        let (black, white) = window.map_or((0.0, TOP), |(black, white)| (f32::from(black), f32::from(white)));
        let gain = if picture.format.deep { TOP / (white - black) } else { 257.0 };
        with_sample_type!(format, Out => {
            let mut samples = vec![Out::default(); format.samples()];
            let rows = samples.par_chunks_mut(3 * format.width).enumerate();
            rows.for_each_init(|| vec![[0; 3]; format.width], |pixels, (y, out)| {
                for channel in 0..3 {
                    with_sample_type!(picture.format, S => {
                        let row = picture.row::<S>(channel % picture.format.planes(), y);
                        let level = |sample: &S| u16::nearest((sample.real() - black) * gain);
                        pixels.iter_mut().zip(row).for_each(|(pixel, sample)| pixel[channel] = level(sample));
                    });
                }
                self.recolour(pixels);
                let narrowing = if deep { 1.0 } else { 257.0_f32.recip() };
                out.iter_mut().zip(pixels.as_flattened()).for_each(|(out, own)| *out = Out::nearest(own.real() * narrowing));
            });
            Picture::from_interleaved(format, &samples, 3)
        })
    }

    fn recolour(&self, pixels: &mut [[u16; 3]]) {
        match &self.lut {
            Some(Lut::Inverted) => pixels.as_flattened_mut().iter_mut().for_each(|level| *level = !*level),
            Some(Lut::Colours(table)) => (pixels.iter_mut())
                .for_each(|pixel| *pixel = table[usize::from(pixel[0] >> 8)].map(|level| 257 * u16::from(level))),
            None => {}
        }
        self.change.iter().for_each(|change| change.apply(pixels));
    }
}

impl Change {
    fn new(from: &Colour, to: &Colour) -> Option<Self> {
        if (from.code_points(), &from.profile) == (to.code_points(), &to.profile) {
            return None;
        }
        let (source, target) = (from.parsed(), to.parsed());
        let change = if from.is_hdr() || to.is_hdr() {
            let lights = |colour: &Colour| -> Vec<f32> {
                (0..=u16::MAX).map(|level| light_of(colour.transfer, f32::from(level) / TOP)).collect()
            };
            let (theirs, brightest) = (lights(to), light_of(to.transfer, 1.0));
            let signal = |step: usize| {
                let light = brightest * (step as f32 / (STEPS - 1) as f32).powi(4);
                theirs.partition_point(|&own| own < light).min(65_535) as u16
            };
            Self::Light {
                light: lights(from),
                matrix: source.transform_matrix(&target).to_f32().v,
                is_tone_mapped: !to.is_hdr(),
                brightest,
                signal: (0..STEPS).map(signal).collect(),
            }
        } else {
            let options = TransformOptions::default();
            Self::Profile(source.create_transform_16bit(Layout::Rgb, &target, Layout::Rgb, options).ok()?)
        };
        // Most photos carry one of the many profiles of plain sRGB.
        let probes: Vec<[u16; 3]> =
            (0..64).map(|k| [0, 2, 4].map(|shift| 10_000 + 15_000 * (k >> shift & 3))).collect();
        let mut changed = probes.clone();
        change.apply(&mut changed);
        probes.as_flattened().iter().zip(changed.as_flattened()).any(|(a, b)| a.abs_diff(*b) > 257).then_some(change)
    }

    fn apply(&self, pixels: &mut [[u16; 3]]) {
        match self {
            Self::Profile(transform) => {
                let before = pixels.as_flattened().to_vec();
                transform.transform(&before, pixels.as_flattened_mut()).expect("both have the same whole pixels");
            }
            Self::Light { light, matrix, is_tone_mapped, brightest, signal } => {
                for pixel in pixels {
                    let [red, green, blue] = pixel.map(|level| light[usize::from(level)]);
                    let own = matrix.map(|row| (row[0] * red + row[1] * green + row[2] * blue).max(0.0));
                    let gain =
                        if *is_tone_mapped { tone_gain(own[0].max(own[1]).max(own[2])) } else { 1.0 } / brightest;
                    let step = |light: f32| ((gain * light).sqrt().sqrt() * (STEPS - 1) as f32 + 0.5) as usize;
                    *pixel = own.map(|light| signal[step(light).min(STEPS - 1)]);
                }
            }
        }
    }
}
