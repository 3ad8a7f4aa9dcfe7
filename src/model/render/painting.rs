//! A frame's background at full size: the plate, with what moves on it, in the frame's light and in its place.

use picture::{Bitmap, Field, Picture, PlaneShape, Sample, Warp, with_sample_type};
use system::simd::vectorised;

use super::plate::{BAND, Plate};
use crate::scene::light::Light;

/// The `plate` in a `light`, after a vector of `changes` has been added to it.
pub fn lit(plate: &Plate, changes: Option<&[f32]>, light: &Light) -> Picture {
    let (format, grid) = (plate.format, plate.grid);
    let fields = |plane: usize| -> ([Field; 2], Option<Field>) {
        let changes = changes.map(|vector| grid.field(vector, &format, plane)).map(|mut field| {
            let black = format.black_and_step(plane).0;
            field.values.iter_mut().for_each(|value| *value -= black);
            field
        });
        (light.fields(&format, plane), changes)
    };
    let fields: Vec<_> = (0..format.planes()).map(fields).collect();
    with_sample_type!(format, S => Picture::from_bands(format, BAND, |plane, top, rows: &mut [S]| {
        let (width, (light, changes)) = (format.plane_size(plane).0, &fields[plane]);
        let [mut gains, mut offsets] = light.each_ref().map(|field| field.rows(width));
        let mut changes = changes.as_ref().map(|field| field.rows(width));
        for (y, row) in (top..).zip(rows.chunks_exact_mut(width)) {
            let samples = row.iter_mut().zip(plate.row(plane, y)).zip(gains.at(y).zip(offsets.at(y)));
            match changes.as_mut().map(|changes| changes.at(y)) {
                Some(changes) => vectorised!(samples.zip(changes).for_each(|(((out, level), (gain, offset)), change)| {
                    *out = S::nearest(gain * (level + change) + offset);
                })),
                None => vectorised!(samples.for_each(|((out, level), (gain, offset))| *out = S::nearest(gain * level + offset))),
            }
        }
    }))
}

/// A `background` in the plate's place, moved to that of `frame`. Beyond the plate's border, the frame shows through,
/// except in the cells of `factor` pixels that are `hidden`.
pub fn shaken(background: Picture, warp: Warp, frame: &Picture, (hidden, factor): (&Bitmap, usize)) -> Picture {
    let (format, back) = (frame.format, warp.reversed());
    if warp == Warp::NONE {
        return background;
    }
    with_sample_type!(format, S => Picture::from_bands(format, BAND, |plane, top, rows: &mut [S]| {
        let shape @ PlaneShape { size: (width, _), subsampling: (across, down) } = PlaneShape::of(&format, plane);
        let (mut line, mut levels) = (Vec::new(), vec![0.0; width]);
        for (y, row) in (top..).zip(rows.chunks_exact_mut(width)) {
            let inside = back.undo_row(shape, |y| background.row::<S>(plane, y), y, &mut line, &mut levels);
            vectorised!(row.iter_mut().zip(&levels).for_each(|(out, &level)| *out = S::nearest(level)));
            let (own, beyond) = (frame.row::<S>(plane, y), (0..inside.start).chain(inside.end..width));
            beyond.filter(|x| !hidden.get(x * across / factor, y * down / factor)).for_each(|x| row[x] = own[x]);
        }
    }))
}
