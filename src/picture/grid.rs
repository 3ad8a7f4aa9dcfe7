//! The coarse grid that the model lives on, and the vector that stands for a picture on it.
//!
//! A vector is luma, then two chroma planes at half the grid's size, in levels of a full-range 8-bit scale.
//! Chroma is centred on 0, so that a change of gain scales the whole vector.

use std::ops::Range;

use rayon::prelude::*;
use system::simd::{max, min, vectorised};

use super::{Bitmap, Buffer, Channels, Field, Format, Picture, Plane, Sample, with_sample_type};

const RED: f32 = 0.299;
const BLUE: f32 = 0.114;
const GREEN: f32 = 1.0 - RED - BLUE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// Pixels along the side of a cell.
    pub factor: usize,
    pub width: usize,
    pub height: usize,
    pub colour: bool,
}

impl Grid {
    /// The finest grid of at most `max_cells`; 0 means one cell a pixel.
    pub fn new(format: &Format, max_cells: usize) -> Self {
        let cells = |factor: &usize| format.width.div_ceil(*factor) * format.height.div_ceil(*factor);
        let factor = (1..).find(|factor| max_cells == 0 || cells(factor) <= max_cells).unwrap_or(1);
        let (width, height) = (format.width.div_ceil(factor), format.height.div_ceil(factor));
        Self { factor, width, height, colour: format.channels != Channels::Grey }
    }

    #[inline]
    pub fn cells(&self) -> usize {
        self.width * self.height
    }

    /// Whether every sample of `format` is an entry of its own.
    pub fn is_exact(&self, format: &Format) -> bool {
        self.factor == 1 && matches!(format.channels, Channels::Grey | Channels::Yuv420)
    }

    #[inline]
    pub fn chroma_width(&self) -> usize {
        self.width.div_ceil(2)
    }

    /// The entries in one chroma plane.
    #[inline]
    pub fn chroma_cells(&self) -> usize {
        if self.colour { self.chroma_width() * self.height.div_ceil(2) } else { 0 }
    }

    /// The length of a vector.
    pub fn dim(&self) -> usize {
        self.cells() + 2 * self.chroma_cells()
    }

    /// Where each plane is in a vector.
    pub fn planes(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (luma, chroma) = (self.cells(), self.chroma_cells());
        [0..luma, luma..luma + chroma, luma + chroma..luma + 2 * chroma].into_iter().filter(|plane| !plane.is_empty())
    }

    /// The rows of one `plane` of a `vector`.
    #[inline]
    pub fn plane<'a, T>(&self, vector: &'a [T], plane: usize) -> Plane<'a, T> {
        let size = if plane == 0 { (self.width, self.height) } else { (self.chroma_width(), self.height.div_ceil(2)) };
        Plane { values: &vector[self.spans(0, 0..0)[plane].start..], size, stride: size.0 }
    }

    /// Where the cells `columns` of row `y` are in a vector: in luma, and in each chroma plane (empty if grey).
    #[inline]
    pub fn spans(&self, y: usize, columns: Range<usize>) -> [Range<usize>; 3] {
        let chroma = |plane: usize| {
            let row = self.cells() + plane * self.chroma_cells() + y / 2 * self.chroma_width();
            if self.colour { row + columns.start / 2..row + columns.end.div_ceil(2) } else { 0..0 }
        };
        [y * self.width + columns.start..y * self.width + columns.end, chroma(0), chroma(1)]
    }

    /// Where the cells of `region` are in a vector.
    #[inline]
    pub fn spans_of(&self, region: &Bitmap) -> impl Iterator<Item = Range<usize>> {
        region.all_runs().flat_map(|(y, columns)| self.spans(y, columns))
    }

    /// The cells that have this `flag` on their luma or their chroma.
    pub fn cells_with(&self, flags: &[u8], flag: u8) -> Bitmap {
        let (luma, chroma) = flags.split_at(self.cells());
        let (u, v) = chroma.split_at(self.chroma_cells());
        Bitmap::from_fn(self.width, self.height, |x, y| {
            let shared = y / 2 * self.chroma_width() + x / 2;
            luma[y * self.width + x] == flag || (self.colour && (u[shared] == flag || v[shared] == flag))
        })
    }

    /// The samples of `plane`, across and down, that one of its cells covers.
    pub fn cell_size(&self, format: &Format, plane: usize) -> (usize, usize) {
        let side = if format.is_chroma(plane) { 2 * self.factor } else { self.factor };
        let (across, down) = format.subsampling(plane);
        (side / across, side / down)
    }

    /// The vector of a picture: the mean of each cell.
    pub fn reduce(&self, picture: &Picture) -> Buffer {
        let format = &picture.format;
        let mut vector = Buffer::dirty(self.dim());
        let (luma, chroma) = vector.split_at_mut(self.cells());
        let (u, v) = chroma.split_at_mut(self.chroma_cells());
        let average = |plane: usize, out: &mut [f32]| {
            with_sample_type!(format, S => average_cells::<S>(picture, plane, self.cell_size(format, plane), out));
        };
        if format.channels == Channels::Rgb {
            if self.factor == 1 {
                let gain = format.black_and_step(0).1.recip();
                with_sample_type!(format, S => self.convert([0, 1, 2].map(|plane| picture.plane::<S>(plane)), gain, [luma, u, v]));
            } else {
                let mut means = [(); 3].map(|()| Buffer::dirty(luma.len()));
                means.iter_mut().enumerate().for_each(|(plane, out)| average(plane, out));
                self.convert(means.each_ref().map(|means| self.plane(means, 0)), 1.0, [luma, u, v]);
            }
        } else {
            [luma, u, v].into_iter().take(format.planes()).enumerate().for_each(|(plane, out)| average(plane, out));
        }
        vector
    }

    /// From the cells' red, green and blue, times a `gain`.
    fn convert<T: Copy + Into<f32>>(&self, planes: [Plane<T>; 3], gain: f32, [luma, u, v]: [&mut [f32]; 3]) {
        let chroma = u.chunks_exact_mut(self.chroma_width()).zip(v.chunks_exact_mut(self.chroma_width()));
        for ((top, lumas), (u, v)) in (0..).step_by(2).zip(luma.chunks_mut(2 * self.width)).zip(chroma) {
            u.fill(0.0);
            v.fill(0.0);
            // A last row that is odd counts twice.
            for (y, start) in [(top, 0), (top + 1, lumas.len() - self.width)] {
                let rows = planes.map(|plane| plane.row(y));
                vectorised!(convert_row(rows, gain, &mut lumas[start..][..self.width], [u, v]));
            }
        }
    }

    fn halve(&self, full: &[f32], half: &mut [f32]) {
        for (out, rows) in half.chunks_exact_mut(self.chroma_width()).zip(full.chunks(2 * self.width)) {
            let (top, bottom) = (&rows[..self.width], &rows[rows.len() - self.width..]);
            out[out.len() - 1] = 0.5 * (top[self.width - 1] + bottom[self.width - 1]);
            vectorised! {
                for ((out, top), bottom) in out.iter_mut().zip(top.as_chunks::<2>().0).zip(bottom.as_chunks::<2>().0) {
                    *out = 0.25 * (top[0] + top[1] + bottom[0] + bottom[1]);
                }
            }
        }
    }

    /// The picture that `vector` stands for: the inverse of [`reduce`](Self::reduce), but for the detail within cells.
    pub fn expand(&self, vector: &[f32], format: Format) -> Picture {
        let fields: Vec<Field> = (0..format.planes()).map(|plane| self.field(vector, &format, plane)).collect();
        with_sample_type!(format, S => Picture::from_bands(format, 64, |plane, top, rows: &mut [S]| {
            let width = format.plane_size(plane).0;
            let mut levels = fields[plane].rows(width);
            for (y, row) in (top..).zip(rows.chunks_exact_mut(width)) {
                let samples = row.iter_mut().zip(levels.at(y));
                vectorised!(samples.for_each(|(out, level)| *out = S::nearest(level)));
            }
        }))
    }

    /// One `plane` of `vector`, as samples in `format`.
    pub fn field(&self, vector: &[f32], format: &Format, plane: usize) -> Field {
        let side = if format.is_chroma(plane) { 2 } else { 1 };
        let (width, height) = (self.width.div_ceil(side), self.height.div_ceil(side));
        let mut values = Vec::with_capacity(width * height);
        (0..height).for_each(|row| values.extend(self.native_cells(vector, format, plane, row)));
        Field { values, width, step: self.cell_size(format, plane) }
    }

    /// A weight for each cell, for the samples of `plane`.
    pub fn field_of_weights(&self, weights: &[f32], format: &Format, plane: usize) -> Field {
        let step = self.cell_size(format, plane);
        if !format.is_chroma(plane) {
            return Field { values: weights.to_vec(), width: self.width, step };
        }
        let mut values = vec![0.0; self.chroma_cells()];
        self.halve(weights, &mut values);
        Field { values, width: self.chroma_width(), step }
    }

    /// One row of cells of `plane`, as samples in `format`.
    pub fn native_cells(&self, vector: &[f32], format: &Format, plane: usize, cell_row: usize) -> Vec<f32> {
        let (black, step) = format.black_and_step(plane);
        let y = if format.is_chroma(plane) { 2 * cell_row } else { cell_row };
        let [luma, u, v] = self.spans(y, 0..self.width).map(|span| &vector[span]);
        if format.channels != Channels::Rgb {
            return [luma, u, v][plane].iter().map(|level| black + step * level).collect();
        }
        let sample_of = native_sample(format, plane);
        let mut cells = luma.to_vec();
        let (pairs, odd) = cells.as_chunks_mut::<2>();
        for ((pair, &u), &v) in pairs.iter_mut().zip(u).zip(v) {
            *pair = [sample_of([pair[0], u, v]), sample_of([pair[1], u, v])];
        }
        odd.iter_mut().for_each(|cell| *cell = sample_of([*cell, u[u.len() - 1], v[v.len() - 1]]));
        cells
    }
}

#[inline(always)]
pub fn luma_and_chroma(red: f32, green: f32, blue: f32) -> [f32; 3] {
    let luma = RED * red + GREEN * green + BLUE * blue;
    [luma, (blue - luma) * (0.5 / (1.0 - BLUE)), (red - luma) * (0.5 / (1.0 - RED))]
}

/// Turns a row of red, green and blue into luma, and adds its chroma to the sums of pairs of cells in `u` and `v`.
#[inline(always)]
fn convert_row<T: Copy + Into<f32>>(
    [red, green, blue]: [&[T]; 3],
    gain: f32,
    luma: &mut [f32],
    [u, v]: [&mut [f32]; 2],
) {
    let convert =
        |red: T, green: T, blue: T| luma_and_chroma(gain * red.into(), gain * green.into(), gain * blue.into());
    let ((lumas, odd), [reds, greens, blues]) =
        (luma.as_chunks_mut::<2>(), [red, green, blue].map(|row| row.as_chunks::<2>().0));
    for (((lumas, u), v), ((red, green), blue)) in
        lumas.iter_mut().zip(&mut *u).zip(&mut *v).zip(reds.iter().zip(greens).zip(blues))
    {
        let (left, right) = (convert(red[0], green[0], blue[0]), convert(red[1], green[1], blue[1]));
        *lumas = [left[0], right[0]];
        *u += 0.25 * (left[1] + right[1]);
        *v += 0.25 * (left[2] + right[2]);
    }
    if let [last] = odd {
        let (x, own) = (red.len() - 1, convert(red[red.len() - 1], green[red.len() - 1], blue[red.len() - 1]));
        (*last, u[x / 2], v[x / 2]) = (own[0], u[x / 2] + 0.5 * own[1], v[x / 2] + 0.5 * own[2]);
    }
}

/// What turns a cell's luma and chroma into a sample of `plane`.
pub fn native_sample(format: &Format, plane: usize) -> impl Fn([f32; 3]) -> f32 + use<> {
    let (black, step) = format.black_and_step(plane);
    let (red, blue) = (2.0 * (1.0 - RED), 2.0 * (1.0 - BLUE));
    let shares = match format.channels {
        Channels::Rgb => [[1.0, 0.0, red], [1.0, -blue * BLUE / GREEN, -red * RED / GREEN], [1.0, blue, 0.0]],
        _ => [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
    };
    let [of_luma, of_u, of_v] = shares[plane];
    move |[luma, u, v]| black + step * (of_luma * luma + of_u * u + of_v * v)
}

/// Cells that overhang the picture repeat its last row and column.
fn average_cells<S: Sample>(picture: &Picture, plane: usize, (across, down): (usize, usize), out: &mut [f32]) {
    let (samples, width) = (picture.plane::<S>(plane), picture.format.plane_size(plane).0);
    let (black, step) = picture.format.black_and_step(plane);
    let (gain, offset) = (1.0 / (step * (across * down) as f32), -black / step);
    // Limited-range video can go blacker than black, which no player shows and the training set cannot store.
    let lowest = if picture.format.is_chroma(plane) { -128.0 } else { 0.0 };
    let columns = width.div_ceil(across);
    let rows = out.par_chunks_mut(columns).enumerate().with_min_len(250_000usize.div_ceil(width * down));
    rows.for_each_init(
        Vec::new,
        |sums, (cell_row, out)| {
            vectorised! {
                let row = |y: usize| samples.row(cell_row * down + y);
                let level = move |sum: f32| min(max(sum * gain + offset, lowest), lowest + 255.0);
                // In 8 bits, a cell's row fits in a word, whose bytes are added in pairs.
                let bytes = |y: usize| bytemuck::cast_slice::<S, u8>(row(y));
                match (size_of::<S>(), across, down, width % across) {
                    (1, 2, 2, 0) => {
                        let pair = |bytes: &[u8; 2]| (u16::from_ne_bytes(*bytes) & 0xff) + (u16::from_ne_bytes(*bytes) >> 8);
                        let cells = bytes(0).as_chunks().0.iter().zip(bytes(1).as_chunks().0);
                        return out.iter_mut().zip(cells).for_each(|(out, (a, b))| *out = level((pair(a) + pair(b)).into()));
                    }
                    (1, 4, 4, 0) => {
                        let pairs = |bytes: &[u8; 4]| (u32::from_ne_bytes(*bytes) & 0xff_00ff) + (u32::from_ne_bytes(*bytes) >> 8 & 0xff_00ff);
                        let [a, b, c, d] = [0, 1, 2, 3].map(|y| bytes(y).as_chunks().0);
                        return out.iter_mut().zip(a.iter().zip(b)).zip(c.iter().zip(d)).for_each(|((out, (a, b)), (c, d))| {
                            let halves = pairs(a) + pairs(b) + pairs(c) + pairs(d);
                            *out = level(((halves & 0xffff) + (halves >> 16)) as i32 as f32);
                        });
                    }
                    (_, 1, 1, _) => return out.iter_mut().zip(row(0)).for_each(|(out, sample)| *out = level(sample.real())),
                    _ => sums.resize(columns * across, 0u32),
                }
                // Two rows at a time, as the sums cost more to load and store than the samples do.
                if down % 2 == 1 {
                    sums.iter_mut().zip(row(0)).for_each(|(sum, &sample)| *sum = sample.into());
                }
                for y in (down % 2..down).step_by(2) {
                    let pairs = sums.iter_mut().zip(row(y).iter().zip(row(y + 1)));
                    if y == 0 {
                        pairs.for_each(|(sum, (&a, &b))| *sum = a.into() + b.into());
                    } else {
                        pairs.for_each(|(sum, (&a, &b))| *sum += a.into() + b.into());
                    }
                }
                let last = sums[width - 1];
                sums[width..].fill(last);
                match across {
                    1 => sum_across::<1>(sums, level, out),
                    2 => sum_across::<2>(sums, level, out),
                    3 => sum_across::<3>(sums, level, out),
                    4 => sum_across::<4>(sums, level, out),
                    _ => for (out, cell) in out.iter_mut().zip(sums.chunks_exact(across)) {
                        *out = level(cell.iter().map(|&sum| u64::from(sum)).sum::<u64>() as f32);
                    },
                }
            }
        },
    );
}

#[inline(always)]
fn sum_across<const N: usize>(sums: &[u32], level: impl Fn(f32) -> f32, out: &mut [f32]) {
    for (out, cell) in out.iter_mut().zip(sums.as_chunks::<N>().0) {
        *out = level(cell.iter().fold(0u32, |sum, &part| sum.wrapping_add(part)) as i32 as f32);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_match_their_plain_twin_at_awkward_sizes() {
        let sample = |x: usize, y: usize| ((x * 37 + y * 91) % 256) as u8;
        for (width, height, max_cells) in
            [(1, 1, 0), (33, 7, 0), (65, 9, 170), (66, 9, 170), (67, 11, 95), (70, 13, 75), (72, 13, 75), (99, 31, 80)]
        {
            let format = Format { width, height, channels: Channels::Grey, deep: false, full_range: true };
            let picture =
                Picture::from_rows(format, |_, y, row: &mut [u8]| (0..width).for_each(|x| row[x] = sample(x, y)));
            let grid = Grid::new(&format, max_cells);
            let side = grid.factor;
            for (cell, found) in grid.reduce(&picture).iter().enumerate() {
                let (left, top) = (cell % grid.width * side, cell / grid.width * side);
                let pixel =
                    |k: usize| f32::from(sample((left + k % side).min(width - 1), (top + k / side).min(height - 1)));
                assert!((found - (0..side * side).map(pixel).sum::<f32>() / (side * side) as f32).abs() < 1e-3);
            }
        }
    }

    #[test]
    fn a_flat_colour_survives_the_round_trip_in_every_layout() {
        for channels in [Channels::Grey, Channels::Yuv420, Channels::Yuv422, Channels::Yuv444, Channels::Rgb] {
            let format = Format { width: 23, height: 13, channels, deep: true, full_range: channels == Channels::Rgb };
            let colour = [50_000u16, 20_000, 9_000];
            let picture = Picture::from_rows(format, |plane, _, row| row.fill(colour[plane]));
            let grid = Grid::new(&format, 50);
            let vector = grid.reduce(&picture);
            for (plane, &sample) in colour.iter().enumerate().take(format.planes()) {
                assert!(
                    grid.native_cells(&vector, &format, plane, 1)
                        .iter()
                        .all(|cell| (cell - f32::from(sample)).abs() < 0.5)
                );
            }
        }
    }
}
