//! A frame at full size, in the planes that it was decoded to.

use std::sync::Arc;

use rayon::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channels {
    Grey,
    Yuv420,
    Yuv422,
    Yuv444,
    /// Planes in the order red, green, blue.
    Rgb,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub width: usize,
    pub height: usize,
    pub channels: Channels,
    /// 16 bits a sample, not 8.
    pub deep: bool,
    /// Black is 0, not 16.
    pub full_range: bool,
}

impl Format {
    #[inline]
    pub fn planes(&self) -> usize {
        if self.channels == Channels::Grey { 1 } else { 3 }
    }

    /// The same size and depth in grey or RGB, as image files hold it.
    pub fn displayable(&self) -> Self {
        let channels = if self.channels == Channels::Grey { Channels::Grey } else { Channels::Rgb };
        Self { channels, full_range: true, ..*self }
    }

    #[inline]
    pub fn is_chroma(&self, plane: usize) -> bool {
        plane > 0 && self.channels != Channels::Rgb
    }

    /// How many pixels, across and down, one sample of `plane` covers.
    #[inline]
    pub fn subsampling(&self, plane: usize) -> (usize, usize) {
        match self.channels {
            Channels::Yuv420 if plane > 0 => (2, 2),
            Channels::Yuv422 if plane > 0 => (2, 1),
            _ => (1, 1),
        }
    }

    #[inline]
    pub fn plane_size(&self, plane: usize) -> (usize, usize) {
        let (across, down) = self.subsampling(plane);
        // Each is 1 or 2, and a shift is far cheaper than a division.
        ((self.width + across - 1) >> (across - 1), (self.height + down - 1) >> (down - 1))
    }

    #[inline]
    pub fn row_bytes(&self, plane: usize) -> usize {
        self.plane_size(plane).0 << usize::from(self.deep)
    }

    pub fn samples(&self) -> usize {
        (0..self.planes()).map(|plane| self.plane_size(plane)).map(|(width, height)| width * height).sum()
    }

    pub fn bytes(&self) -> usize {
        self.samples() << usize::from(self.deep)
    }

    /// The sample for black (or for no chroma), and the samples in one level of a full-range 8-bit scale.
    #[inline]
    pub fn black_and_step(&self, plane: usize) -> (f32, f32) {
        let (shift, full_step) = if self.deep { (256.0, 257.0) } else { (1.0, 1.0) };
        match (self.is_chroma(plane), self.full_range) {
            (false, true) => (0.0, full_step),
            (false, false) => (16.0 * shift, 219.0 / 255.0 * shift),
            (true, true) => (128.0 * shift, full_step),
            (true, false) => (128.0 * shift, 224.0 / 255.0 * shift),
        }
    }
}

pub trait Sample: bytemuck::Pod + Default + Into<u32> + Send + Sync {
    /// Rounds to the nearest value in range.
    fn nearest(value: f32) -> Self;

    #[inline(always)]
    fn real(self) -> f32 {
        self.into() as i32 as f32
    }
}

/// Adding 2^23 leaves the rounded value in the low bits. Unlike a saturating cast, this vectorises.
#[inline(always)]
fn round_within(value: f32, highest: f32) -> u32 {
    let value = if value > 0.0 { value } else { 0.0 };
    ((if value < highest { value } else { highest }) + 8_388_608.0).to_bits()
}

impl Sample for u8 {
    #[inline(always)]
    fn nearest(value: f32) -> Self {
        round_within(value, 255.0) as u8
    }
}

impl Sample for u16 {
    #[inline(always)]
    fn nearest(value: f32) -> Self {
        round_within(value, 65_535.0) as u16
    }
}

/// Evaluates `$body` with `$sample` naming the sample type of `$format`.
#[macro_export]
macro_rules! with_sample_type {
    ($format:expr, $sample:ident => $body:expr) => {
        if $format.deep {
            type $sample = u16;
            $body
        } else {
            type $sample = u8;
            $body
        }
    };
}

/// The memory behind a picture, so that a decoder's frame can be used where it lies.
pub trait Planes: Send + Sync {
    /// A plane's bytes, and the distance in bytes between its rows.
    fn plane(&self, index: usize) -> (&[u8], usize);
}

/// One plane's rows.
#[derive(Clone, Copy)]
pub struct Plane<'a, T> {
    pub values: &'a [T],
    pub size: (usize, usize),
    /// Values from one row to the next.
    pub stride: usize,
}

impl<'a, T> Plane<'a, T> {
    /// Below the last row, that one repeats.
    #[inline(always)]
    pub fn row(&self, y: usize) -> &'a [T] {
        &self.values[y.min(self.size.1 - 1) * self.stride..][..self.size.0]
    }
}

/// Planes with no padding.
struct Packed<S> {
    format: Format,
    planes: Vec<Vec<S>>,
}

impl<S: Sample> Planes for Packed<S> {
    fn plane(&self, index: usize) -> (&[u8], usize) {
        (bytemuck::cast_slice(&self.planes[index]), self.format.row_bytes(index))
    }
}

#[derive(Clone)]
pub struct Picture {
    pub format: Format,
    planes: Arc<dyn Planes>,
}

impl Picture {
    pub fn new(format: Format, planes: impl Planes + 'static) -> Self {
        Self { format, planes: Arc::new(planes) }
    }

    pub fn from_planes<S: Sample>(format: Format, planes: Vec<Vec<S>>) -> Self {
        Self::new(format, Packed { format, planes })
    }

    /// Calls `fill(plane, y, row)` for every row, in parallel.
    pub fn from_rows<S: Sample>(format: Format, fill: impl Fn(usize, usize, &mut [S]) + Sync) -> Self {
        Self::from_bands(format, 1, fill)
    }

    /// Calls `fill(plane, top, rows)` for every band of so many `rows`, in parallel.
    pub fn from_bands<S: Sample>(format: Format, rows: usize, fill: impl Fn(usize, usize, &mut [S]) + Sync) -> Self {
        let plane = |plane| {
            let (width, height) = format.plane_size(plane);
            let mut samples = vec![S::default(); width * height];
            let bands =
                samples.par_chunks_mut(rows * width).enumerate().with_min_len(100_000usize.div_ceil(rows * width));
            bands.for_each(|(band, samples)| fill(plane, band * rows, samples));
            samples
        };
        Self::from_planes(format, (0..format.planes()).map(plane).collect())
    }

    /// A copy with no padding.
    pub fn packed(&self) -> Self {
        with_sample_type!(self.format, S => {
            let plane = |plane| (0..self.format.plane_size(plane).1).map(|y| self.row::<S>(plane, y)).collect::<Vec<_>>().concat();
            Self::from_planes(self.format, (0..self.format.planes()).map(plane).collect())
        })
    }

    /// From grey or RGB samples, with `step` samples from one pixel to the next.
    pub fn from_interleaved<S: Sample>(format: Format, samples: &[S], step: usize) -> Self {
        Self::from_rows(format, |plane, y, row: &mut [S]| {
            copy_channel(&samples[y * format.width * step..][..format.width * step], step, plane, row);
        })
    }

    /// A grey or RGB picture's samples, pixel by pixel.
    pub fn interleaved<S: Sample>(&self) -> Vec<S> {
        let (step, width) = (self.format.planes(), self.format.width);
        let mut samples = vec![S::default(); self.format.samples()];
        for (y, out) in samples.chunks_exact_mut(step * width).enumerate() {
            for plane in 0..step {
                out.chunks_exact_mut(step).zip(self.row(plane, y)).for_each(|(pixel, &sample)| pixel[plane] = sample);
            }
        }
        samples
    }

    /// A grey or RGB picture's samples, pixel by pixel, in 16 bits whatever its depth.
    pub fn words(&self) -> Vec<u16> {
        with_sample_type!(self.format, S => self.interleaved::<S>().into_iter().map(|sample| sample.real() as u16).collect())
    }

    /// The inverse of [`words`](Self::words).
    pub fn from_words(format: Format, words: &[u16]) -> Self {
        with_sample_type!(format, S => {
            let samples: Vec<S> = words.iter().map(|&word| S::nearest(word.into())).collect();
            Self::from_interleaved(format, &samples, format.planes())
        })
    }

    /// An 8-bit picture's samples from `start` on, counted through its planes, as levels of a full-range scale.
    pub fn read_levels(&self, mut start: usize, mut out: &mut [f32]) {
        for plane in 0..self.format.planes() {
            let ((width, height), (black, step)) = (self.format.plane_size(plane), self.format.black_and_step(plane));
            while start < width * height && !out.is_empty() {
                let samples = &self.row::<u8>(plane, start / width)[start % width..];
                let levels;
                (levels, out) = out.split_at_mut(samples.len().min(out.len()));
                levels
                    .iter_mut()
                    .zip(samples)
                    .for_each(|(level, sample)| *level = (sample.real() - black) * step.recip());
                start += levels.len();
            }
            start = start.saturating_sub(width * height);
        }
    }

    /// For reading many rows: it asks the decoder's frame only once where they lie.
    pub fn plane<S: Sample>(&self, plane: usize) -> Plane<'_, S> {
        let ((bytes, stride), size) = (self.planes.plane(plane), self.format.plane_size(plane));
        let values = bytemuck::cast_slice(&bytes[..(size.1 - 1) * stride + self.format.row_bytes(plane)]);
        Plane { values, size, stride: stride / size_of::<S>() }
    }

    pub fn row<S: Sample>(&self, plane: usize, y: usize) -> &[S] {
        let (bytes, stride) = self.planes.plane(plane);
        bytemuck::cast_slice(&bytes[y * stride..][..self.format.row_bytes(plane)])
    }
}

/// Copies one `channel` of a row of pixels, each of which has `step` samples.
pub fn copy_channel<S: Sample>(pixels: &[S], step: usize, channel: usize, out: &mut [S]) {
    #[inline(always)]
    fn copy<S: Sample, const CHANNEL: usize>(pixels: &[S], out: &mut [S]) {
        out.iter_mut().zip(pixels.as_chunks::<3>().0).for_each(|(out, pixel)| *out = pixel[CHANNEL]);
    }
    // A constant step and channel let the loop vectorise.
    system::vectorised!(match (step, channel) {
        (1, _) => out.copy_from_slice(pixels),
        (3, 0) => copy::<S, 0>(pixels, out),
        (3, 1) => copy::<S, 1>(pixels, out),
        (3, _) => copy::<S, 2>(pixels, out),
        _ => out.iter_mut().zip(pixels.chunks_exact(step)).for_each(|(out, pixel)| *out = pixel[channel]),
    });
}
