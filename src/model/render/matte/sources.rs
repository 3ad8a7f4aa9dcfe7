//! Where the matte's features come from: a few tiles of a frame or of its background, laid end to end.
//!
//! Laid out so, the arithmetic on them is in plain loops, whichever format they came from.

use bytemuck::Pod;
use picture::{Channels, Format, Grid, Picture, Plane, luma_and_chroma, with_sample_type};
use system::simd::{max, min, vectorised};

use crate::network::TILE;
use crate::render::plate::Plate;
use crate::scene::Light;

/// Squares of four pixels along the side of a tile, and in all of it.
pub const SIDE: usize = TILE / 2;
pub const SQUARES: usize = SIDE * SIDE;
/// The tiles that are worked on at a time. Their values fit in the fastest cache.
pub const BATCH: usize = 8;

/// A value for each square of each tile.
pub type Squares = [[f32; SQUARES]; BATCH];
/// A value for each pixel: first those at the top left of their squares, then top right, bottom left and bottom right.
pub type Pixels = [Squares; 4];

pub const NO_SQUARES: Squares = [[0.0; SQUARES]; BATCH];

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Picture(&'a Picture),
    /// A vector on a grid whose cells are pixels.
    Vector(Grid, &'a [f32]),
    Lit(&'a Plate, &'a Light),
}

/// Some tiles of one row, by their first pixels.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub lefts: &'a [usize],
    pub top: usize,
}

/// A batch of tiles, in the levels of the grid.
pub struct Tiles {
    pub luma: Pixels,
    pub chroma: [Squares; 2],
    /// The other two planes, if they have more than a sample for each square.
    fine: [Pixels; 2],
    /// Room for samples as they are.
    raw: [Squares; 2],
}

impl Tiles {
    pub const EMPTY: Self =
        Self { luma: [NO_SQUARES; 4], chroma: [NO_SQUARES; 2], fine: [[NO_SQUARES; 4]; 2], raw: [NO_SQUARES; 2] };

    pub fn read(&mut self, source: Source, batch: Batch) {
        match source {
            Source::Picture(picture) => with_sample_type!(picture.format, S => {
                self.read_planes(&picture.format, |plane| picture.plane::<S>(plane), batch);
            }),
            Source::Vector(grid, vector) => {
                read_pixels(&grid.plane(vector, 0), batch, (0.0, 1.0), &mut self.raw, &mut self.luma);
                for (plane, chroma) in (1..).zip(&mut self.chroma).filter(|_| grid.colour) {
                    copy_rows::<_, SIDE>(
                        &grid.plane(vector, plane),
                        batch,
                        (batch.top / 2, 1),
                        chroma.as_flattened_mut(),
                    );
                }
                self.light(&[(1.0, [0.0; 3]); BATCH][..batch.lefts.len()], (0.0, 255.0));
            }
            Source::Lit(plate, light) => {
                self.read_planes(&plate.format, |plane| plate.plane(plane), batch);
                // Light is so smooth that one gain serves a whole tile.
                let mut lights = [(1.0, [0.0; 3]); BATCH];
                lights
                    .iter_mut()
                    .zip(batch.lefts)
                    .for_each(|(own, left)| *own = light.at([left + SIDE, batch.top + SIDE]));
                let (black, step) = plate.format.black_and_step(0);
                let white = if plate.format.deep { u16::MAX } else { u8::MAX.into() };
                self.light(&lights[..batch.lefts.len()], (-black / step, (f32::from(white) - black) / step));
            }
        }
    }

    fn read_planes<'a, T: Pod + Into<f32>>(
        &mut self,
        format: &Format,
        plane: impl Fn(usize) -> Plane<'a, T>,
        batch: Batch,
    ) {
        let Self { luma, chroma, fine, raw } = self;
        read_pixels(&plane(0), batch, format.black_and_step(0), raw, luma);
        for (index, (chroma, fine)) in (1..format.planes()).zip(chroma.iter_mut().zip(fine.iter_mut())) {
            let (plane, unit) = (plane(index), format.black_and_step(index));
            match format.channels {
                Channels::Yuv420 => read_squares(&plane, batch, (batch.top / 2, 1), unit, raw, chroma),
                Channels::Yuv422 => {
                    (0..4).for_each(|k| read_squares(&plane, batch, (batch.top + k / 2, 2), unit, raw, &mut fine[k]));
                }
                _ => read_pixels(&plane, batch, unit, raw, fine),
            }
        }
        let tiles = 0..batch.lefts.len();
        if format.channels == Channels::Rgb {
            vectorised! {
                for corner in 0..4 {
                    for tile in tiles.clone() {
                        let [mut red, mut green, mut blue] = [luma[corner][tile], fine[0][corner][tile], fine[1][corner][tile]];
                        for k in 0..SQUARES {
                            [red[k], green[k], blue[k]] = luma_and_chroma(red[k], green[k], blue[k]);
                        }
                        [luma[corner][tile], fine[0][corner][tile], fine[1][corner][tile]] = [red, green, blue];
                        std::hint::black_box(());
                    }
                }
            }
        }
        if !matches!(format.channels, Channels::Grey | Channels::Yuv420) {
            for (chroma, fine) in chroma.iter_mut().zip(&*fine) {
                tiles.clone().for_each(|tile| chroma[tile] = mean(fine, tile));
            }
        }
    }

    /// Gives each tile its gain and its offsets. A model may pass `black` or `white`, which no frame can show.
    fn light(&mut self, lights: &[(f32, [f32; 3])], (black, white): (f32, f32)) {
        vectorised! {
            for (tile, &(gain, offsets)) in lights.iter().enumerate() {
                for luma in &mut self.luma {
                    luma[tile] = lit(luma[tile], gain, offsets[0], (black, white));
                }
                for (chroma, &offset) in self.chroma.iter_mut().zip(&offsets[1..]) {
                    chroma[tile] = lit(chroma[tile], gain, offset, (-128.0, 128.0));
                }
                std::hint::black_box(());
            }
        }
    }
}

#[inline(always)]
fn lit(mut levels: [f32; SQUARES], gain: f32, offset: f32, (lowest, highest): (f32, f32)) -> [f32; SQUARES] {
    for level in &mut levels {
        *level = min(max(gain * *level + offset, lowest), highest);
    }
    levels
}

/// The mean of each square of a `tile`.
#[inline(always)]
pub fn mean([a, b, c, d]: &Pixels, tile: usize) -> [f32; SQUARES] {
    let (mut means, [b, c, d]) = (a[tile], [b[tile], c[tile], d[tile]]);
    for k in 0..SQUARES {
        means[k] = 0.25 * ((means[k] + b[k]) + (c[k] + d[k]));
    }
    means
}

/// For each tile, four rows of `N` samples: from a `first` row of the plane on, a `step` apart. Beyond the picture's
/// border, the border repeats.
fn copy_rows<T: Copy, const N: usize>(plane: &Plane<T>, batch: Batch, (first, step): (usize, usize), out: &mut [T]) {
    let rows = [plane.row(first), plane.row(first + step), plane.row(first + 2 * step), plane.row(first + 3 * step)];
    for (tile, left) in out.as_chunks_mut::<N>().0.as_chunks_mut::<SIDE>().0.iter_mut().zip(batch.lefts) {
        let start = left * N / TILE;
        for (out, row) in tile.iter_mut().zip(rows) {
            match row.get(start..start + N) {
                Some(samples) => out.copy_from_slice(samples),
                None => (start..).zip(out).for_each(|(x, out)| *out = row[x.min(row.len() - 1)]),
            }
        }
    }
}

/// From a plane with a sample for each pixel, which is `black` plus a level times `step`.
fn read_pixels<T: Pod + Into<f32>>(
    plane: &Plane<T>,
    batch: Batch,
    (black, step): (f32, f32),
    raw: &mut [Squares; 2],
    out: &mut Pixels,
) {
    let (raw, gain): (&mut [T], f32) = (bytemuck::cast_slice_mut(raw), step.recip());
    for (half, [lefts, rights]) in out.as_chunks_mut().0.iter_mut().enumerate() {
        copy_rows::<T, TILE>(plane, batch, (batch.top + half, 2), raw);
        let pairs = &raw.as_chunks::<2>().0[..batch.lefts.len() * SQUARES];
        let squares = lefts.as_flattened_mut().iter_mut().zip(rights.as_flattened_mut()).zip(pairs);
        vectorised!(squares.for_each(move |((left, right), pair)| {
            (*left, *right) = ((pair[0].into() - black) * gain, (pair[1].into() - black) * gain);
        }));
    }
}

/// The same, from some `rows` of a plane with a sample for each two pixels across.
fn read_squares<T: Pod + Into<f32>>(
    plane: &Plane<T>,
    batch: Batch,
    rows: (usize, usize),
    (black, step): (f32, f32),
    raw: &mut [Squares; 2],
    out: &mut Squares,
) {
    let (raw, gain): (&mut [T], f32) = (bytemuck::cast_slice_mut(raw), step.recip());
    copy_rows::<T, SIDE>(plane, batch, rows, raw);
    let squares = out.as_flattened_mut().iter_mut().zip(&raw[..batch.lefts.len() * SQUARES]);
    vectorised!(squares.for_each(move |(out, &sample)| *out = (sample.into() - black) * gain));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_source_gives_the_levels_of_the_grid_up_to_an_odd_border() {
        for channels in [Channels::Grey, Channels::Yuv420, Channels::Yuv422, Channels::Yuv444, Channels::Rgb] {
            let format = Format { width: 21, height: 13, channels, deep: false, full_range: true };
            let picture = Picture::from_rows(format, |plane, y, row: &mut [u8]| {
                (0..).zip(row).for_each(|(x, sample)| *sample = (20 + (37 * x + 91 * y + 53 * plane) % 200) as u8);
            });
            let grid = Grid::new(&format, 0);
            let (vector, light) = (grid.reduce(&picture), Light::unchanged(grid));
            let plate = Plate::of_picture(&picture, grid, vec![0.0; grid.cells()]);
            for source in [Source::Picture(&picture), Source::Vector(grid, &vector), Source::Lit(&plate, &light)] {
                let (mut tiles, lefts) = (Tiles::EMPTY, [0, 16]);
                tiles.read(source, Batch { lefts: &lefts, top: TILE });
                for square in 0..lefts.len() * SQUARES {
                    let (x, y) = (lefts[square / SQUARES] + square % SIDE * 2, TILE + square % SQUARES / SIDE * 2);
                    for (across, down) in [(0, 0), (1, 0), (0, 1), (1, 1)] {
                        let wanted = grid.plane(&vector, 0).row(y + down)[(x + across).min(20)];
                        assert!(
                            (tiles.luma[2 * down + across].as_flattened()[square] - wanted).abs() < 1e-3,
                            "{channels:?}"
                        );
                    }
                    for plane in (1..3).filter(|_| grid.colour && x < 20 && y < 12) {
                        let wanted = grid.plane(&vector, plane).row(y / 2)[x / 2];
                        assert!((tiles.chroma[plane - 1].as_flattened()[square] - wanted).abs() < 1e-3, "{channels:?}");
                    }
                }
            }
        }
    }
}
