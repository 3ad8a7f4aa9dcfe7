//! Turning, mirroring and deinterlacing.

use ffmpeg_next::chroma::Location;
use picture::{Format, Picture, Sample, with_sample_type};

/// How a player turns and mirrors the stored picture.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Orientation {
    pub transposed: bool,
    flip_across: bool,
    flip_down: bool,
}

impl Orientation {
    /// FFmpeg's display matrix takes (p, q) to (a p + c q, b p + d q). Other angles go to the nearest right one.
    pub fn of_matrix(bytes: &[u8]) -> Option<Self> {
        let entry =
            |index: usize| bytes.as_chunks::<4>().0.get(index).map(|bytes| i64::from(i32::from_ne_bytes(*bytes)));
        let (a, b, c, d) = (entry(0)?, entry(1)?, entry(3)?, entry(4)?);
        let transposed = b.abs() > a.abs();
        let (across, down) = if transposed { (c, b) } else { (a, d) };
        Some(Self { transposed, flip_across: across < 0, flip_down: down < 0 })
    }

    /// The format with its sides swapped, if this swaps them.
    pub fn turn(self, format: Format) -> Format {
        if self.transposed { Format { width: format.height, height: format.width, ..format } } else { format }
    }

    /// Where chroma lies once it is turned. No file can state the right side, and the middle is nearest to that.
    pub fn siting(self, stored: Location) -> Location {
        let (across, down) = match stored {
            _ if self == Self::default() => return stored,
            Location::Unspecified | Location::Left => (-1, 0),
            Location::Center => (0, 0),
            Location::TopLeft => (-1, -1),
            Location::Top => (0, -1),
            Location::BottomLeft => (-1, 1),
            Location::Bottom => (0, 1),
        };
        let (across, down) = if self.transposed { (down, across) } else { (across, down) };
        match (if self.flip_across { -across } else { across }, if self.flip_down { -down } else { down }) {
            (-1, -1) => Location::TopLeft,
            (-1, 0) => Location::Left,
            (-1, _) => Location::BottomLeft,
            (_, -1) => Location::Top,
            (_, 0) => Location::Center,
            _ => Location::Bottom,
        }
    }

    /// A picture that is transposed must not be 4:2:2.
    pub fn apply(self, picture: Picture) -> Picture {
        if self == Self::default() {
            return picture;
        }
        let format = self.turn(picture.format);
        with_sample_type!(format, S => {
            let rows_of = |plane| (0..picture.format.plane_size(plane).1).map(|y| picture.row::<S>(plane, y)).collect();
            let planes: Vec<Vec<&[S]>> = (0..format.planes()).map(rows_of).collect();
            Picture::from_rows(format, |plane, y, row: &mut [S]| {
                let y = if self.flip_down { format.plane_size(plane).1 - 1 - y } else { y };
                if self.transposed {
                    row.iter_mut().zip(&planes[plane]).for_each(|(out, source)| *out = source[y]);
                } else {
                    row.copy_from_slice(planes[plane][y]);
                }
                if self.flip_across {
                    row.reverse();
                }
            })
        })
    }
}

/// Keeps the first field. The other's rows are kept where nothing has moved since `previous`, and are interpolated
/// where something has, so that a still scene stays sharp.
pub fn deinterlace(picture: &Picture, previous: Option<&Picture>, top_first: bool) -> Picture {
    let format = picture.format;
    with_sample_type!(format, S => Picture::from_rows(format, |plane, y, row: &mut [S]| {
        let height = format.plane_size(plane).1;
        row.copy_from_slice(picture.row(plane, y));
        if (y % 2 == 0) == top_first || height < 2 {
            return;
        }
        let lines = [if y > 0 { y - 1 } else { 1 }, y, if y + 1 < height { y + 1 } else { y - 1 }];
        let now = lines.map(|y| picture.row::<S>(plane, y));
        let before = previous.map(|previous| lines.map(|y| previous.row::<S>(plane, y)));
        for (x, out) in row.iter_mut().enumerate() {
            let change = |before: [&[S]; 3]| (0..3).map(|k| (now[k][x].real() - before[k][x].real()).abs()).fold(0.0, f32::max);
            let (motion, own) = (before.map_or(f32::MAX, change), out.real());
            *out = S::nearest((0.5 * (now[0][x].real() + now[2][x].real())).clamp(own - motion, own + motion));
        }
    }))
}
