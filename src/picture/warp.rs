//! The small moves of a camera that is meant to be fixed, and resampling a picture under them.

use std::ops::Range;

use system::simd::vectorised;

use super::{Bitmap, Buffer, Format, Grid};

/// Where a frame shows what the model has at each place: a shift, with a zoom and a turn about the middle.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Warp {
    /// To the right and down, in pixels or cells.
    pub across: f32,
    pub down: f32,
    /// The share by which the picture has grown.
    pub zoom: f32,
    /// Clockwise, in radians.
    pub turn: f32,
}

/// A plane's width and height, and how many pixels one of its samples covers each way.
#[derive(Clone, Copy)]
pub struct PlaneShape {
    pub size: (usize, usize),
    pub subsampling: (usize, usize),
}

impl PlaneShape {
    pub fn of(format: &Format, plane: usize) -> Self {
        Self { size: format.plane_size(plane), subsampling: format.subsampling(plane) }
    }
}

/// Samples that repeat a row's ends, for the taps of the filter.
const MARGIN: usize = 3;

impl Warp {
    pub const NONE: Self = Self { across: 0.0, down: 0.0, zoom: 0.0, turn: 0.0 };

    /// How far it moves the place that lies `x` and `y` from the middle.
    #[inline]
    pub fn at(self, [x, y]: [f32; 2]) -> [f32; 2] {
        [self.across + self.zoom * x - self.turn * y, self.down + self.turn * x + self.zoom * y]
    }

    /// About the furthest that it moves any place in a picture of this size.
    pub fn reach(self, (width, height): (usize, usize)) -> f32 {
        self.across.hypot(self.down) + self.zoom.hypot(self.turn) * (width as f32).hypot(height as f32) / 2.0
    }

    /// The same move, counted in units that are `factor` times as fine.
    pub fn scaled(self, factor: f32) -> Self {
        Self { across: self.across * factor, down: self.down * factor, ..self }
    }

    /// This move, and `next` after it.
    pub fn then(self, next: Self) -> Self {
        let [across, down] = next.at([self.across, self.down]);
        Self {
            across: self.across + across,
            down: self.down + down,
            zoom: self.zoom + next.zoom + self.zoom * next.zoom - self.turn * next.turn,
            turn: self.turn + next.turn + self.zoom * next.turn + self.turn * next.zoom,
        }
    }

    pub fn reversed(self) -> Self {
        let size = (1.0 + self.zoom).powi(2) + self.turn.powi(2);
        let back = Self { zoom: (1.0 + self.zoom) / size - 1.0, turn: -self.turn / size, ..Self::NONE };
        Self { across: -self.across, down: -self.down, ..Self::NONE }.then(back)
    }

    /// Moves a frame's `vector` onto the model. What comes from beyond the border is taken from `beyond`.
    pub fn undo(self, grid: &Grid, vector: &[f32], beyond: &[f32]) -> Buffer {
        let (mut moved, mut line, mut row) = (Buffer::copy_of(beyond), Vec::new(), vec![0.0; grid.width]);
        for (plane, entries) in grid.planes().enumerate() {
            let side = if plane == 0 { 1 } else { 2 };
            let size = (grid.width.div_ceil(side), grid.height.div_ceil(side));
            let (shape, source) = (PlaneShape { size, subsampling: (side, side) }, &vector[entries.clone()]);
            for (y, out) in moved[entries].chunks_exact_mut(size.0).enumerate() {
                let inside = self.undo_row(shape, |y| &source[y * size.0..], y, &mut line, &mut row[..size.0]);
                out[inside.clone()].copy_from_slice(&row[inside]);
            }
        }
        moved
    }

    /// Moves a mask from the model onto the frame, by whole cells.
    pub fn apply(self, mask: &Bitmap) -> Bitmap {
        if self == Self::NONE {
            return mask.clone();
        }
        let ((width, height), back) = (mask.size(), self.reversed());
        let mut moved = Bitmap::new(width, height);
        for y in 0..height {
            let [across, down] = back.along_row(PlaneShape { size: (width, height), subsampling: (1, 1) }, y);
            for (stretch, down) in down.plus(0.5).stretches(0..width) {
                let Some(source) = y.checked_add_signed(down).filter(|&source| source < height) else { continue };
                let column = |x: usize| ((x as f32 - across.first) / (1.0 + across.slope)).round() as usize;
                for run in mask.runs(source) {
                    moved.fill(y, column(run.start).max(stretch.start)..column(run.end).min(stretch.end));
                }
            }
        }
        moved
    }

    /// Writes row `y` of a frame's plane as it lies on the model, and returns the columns that come from within the
    /// frame. The others repeat its border. `line` is room to work in.
    ///
    /// The interpolation is cubic, since linear would blur. It goes down and then across, as Catmull and Smith's does.
    pub fn undo_row<'a, T: Copy + Into<f32> + 'a>(
        self,
        shape: PlaneShape,
        rows: impl Fn(usize) -> &'a [T],
        y: usize,
        line: &mut Vec<f32>,
        out: &mut [f32],
    ) -> Range<usize> {
        let ((width, height), [across, down]) = (shape.size, self.along_row(shape, y));
        line.resize(width + 2 * MARGIN, 0.0);
        // The first pass is over the frame's columns, not the model's.
        let slope = down.slope / (1.0 + across.slope);
        let by_source = Ramp { first: down.first - slope * across.first, slope };
        for (columns, whole) in by_source.stretches(0..width) {
            let row = |k: isize| &rows(y.saturating_add_signed(whole + k).min(height - 1))[columns.clone()];
            let out = &mut line[MARGIN..][columns.clone()];
            interpolate([-1, 0, 1, 2].map(row), by_source.from(columns.start).plus(-whole as f32), out);
        }
        let (first, last) = (line[MARGIN], line[MARGIN + width - 1]);
        line[..MARGIN].fill(first);
        line[MARGIN + width..].fill(last);

        let inside = Ramp { slope: 1.0 + across.slope, ..across }.within(width, width);
        out[..inside.start].fill(first);
        out[inside.end..].fill(last);
        for (columns, whole) in across.stretches(inside.clone()) {
            let start = (columns.start + MARGIN - 1).saturating_add_signed(whole).min(line.len() - 3 - columns.len());
            let fractions = across.from(columns.start).plus(-whole as f32);
            interpolate([0, 1, 2, 3].map(|k| &line[start + k..]), fractions, &mut out[columns]);
        }
        let upright = down.plus(y as f32).within(height, width);
        let start = inside.start.max(upright.start);
        start..inside.end.min(upright.end).max(start)
    }

    /// How far the samples of row `y` move, across and down.
    fn along_row(self, PlaneShape { size, subsampling }: PlaneShape, y: usize) -> [Ramp; 2] {
        let (wide, tall) = (subsampling.0 as f32, subsampling.1 as f32);
        let [across, down] =
            self.at([(0.5 - size.0 as f32 / 2.0) * wide, (y as f32 + 0.5 - size.1 as f32 / 2.0) * tall]);
        [Ramp { first: across / wide, slope: self.zoom }, Ramp { first: down / tall, slope: self.turn * wide / tall }]
    }
}

/// A value that changes evenly along a row.
#[derive(Clone, Copy)]
struct Ramp {
    first: f32,
    slope: f32,
}

impl Ramp {
    fn plus(self, more: f32) -> Self {
        Self { first: self.first + more, ..self }
    }

    fn from(self, column: usize) -> Self {
        self.plus(self.slope * column as f32)
    }

    /// The `columns` in stretches, each with the whole part of its values.
    fn stretches(self, mut columns: Range<usize>) -> impl Iterator<Item = (Range<usize>, isize)> {
        std::iter::from_fn(move || {
            let start = columns.next()?;
            let value = self.from(start).first;
            let left = if self.slope < 0.0 { value - value.floor() } else { 1.0 - (value - value.floor()) };
            let length = if self.slope == 0.0 { usize::MAX } else { (left / self.slope.abs()) as usize };
            columns.start = columns.start.saturating_add(length).min(columns.end);
            Some((start..columns.start, value.floor() as isize))
        })
    }

    /// Those of so many `columns` whose value rounds to one of `count` indices.
    fn within(self, count: usize, columns: usize) -> Range<usize> {
        let [low, high] = [-0.5, count as f32 - 0.5].map(|limit| limit - self.first);
        if self.slope == 0.0 {
            return 0..if low <= 0.0 && high > 0.0 { columns } else { 0 };
        }
        let [a, b] = [low, high].map(|limit| ((limit / self.slope).ceil() as usize).min(columns));
        a.min(b)..a.max(b)
    }
}

/// Keys's cubic between the middle two of four `taps`, at these `fractions` of the way.
fn interpolate<T: Copy + Into<f32>>(taps: [&[T]; 4], fractions: Ramp, out: &mut [f32]) {
    let [a, b, c, d] = taps.map(|tap| &tap[..out.len()]);
    vectorised! {
        let Ramp { first, slope } = fractions;
        for ((((out, &a), &b), (&c, &d)), x) in out.iter_mut().zip(a).zip(b).zip(c.iter().zip(d)).zip(0..a.len() as i32) {
            let (t, [a, b, c, d]) = (first + slope * x as f32, [a.into(), b.into(), c.into(), d.into()]);
            *out = b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GRID: Grid = Grid { factor: 1, width: 91, height: 60, colour: false };
    const WARPS: [Warp; 4] = [
        Warp { across: 2.3, down: -4.6, zoom: 0.0, turn: 0.0 },
        Warp { across: 0.0, down: 0.0, zoom: 0.04, turn: 0.0 },
        Warp { across: -3.5, down: 1.2, zoom: -0.03, turn: 0.05 },
        Warp { across: 7.0, down: 0.4, zoom: 0.01, turn: -0.04 },
    ];

    fn from_middle(x: usize, y: usize) -> [f32; 2] {
        [x as f32 - 45.0, y as f32 - 29.5]
    }

    #[test]
    fn a_smooth_picture_is_resampled_where_the_warp_says() {
        let level = |[x, y]: [f32; 2]| 100.0 + 50.0 * (x / 7.0).sin() * (y / 9.0).cos();
        let frame: Vec<f32> = (0..GRID.cells()).map(|cell| level(from_middle(cell % 91, cell / 91))).collect();
        for warp in WARPS {
            for (cell, found) in warp.undo(&GRID, &frame, &vec![-1.0; GRID.cells()]).iter().enumerate() {
                let place = from_middle(cell % 91, cell / 91);
                let [x, y] = [0, 1].map(|k| place[k] + warp.at(place)[k]);
                if x.abs() < 43.0 && y.abs() < 27.5 {
                    assert!((found - level([x, y])).abs() < 0.05, "{warp:?}, {place:?}");
                } else if x.abs() > 45.6 || y.abs() > 30.1 {
                    assert_eq!(*found, -1.0, "{warp:?}, {place:?}");
                }
            }
        }
    }

    #[test]
    fn a_warp_and_its_reverse_move_nothing() {
        for warp in WARPS {
            assert!(warp.then(warp.reversed()).reach((91, 60)) < 1e-4);
        }
    }

    #[test]
    fn a_mask_goes_where_the_warp_says() {
        let mask = Bitmap::from_fn(91, 60, |x, y| (70..75).contains(&x) && (10..15).contains(&y));
        for warp in WARPS {
            let ([across, down], moved) = (warp.at(from_middle(72, 12)), warp.apply(&mask));
            let (x, y) = ((72.0 + across).round() as usize, (12.0 + down).round() as usize);
            assert!(moved.eroded(1).get(x, y) && moved.count() <= 36, "{warp:?}");
        }
    }

    #[test]
    fn a_move_past_the_picture_takes_nothing_from_it() {
        let (frame, beyond) = (vec![1.0; GRID.cells()], vec![2.0; GRID.cells()]);
        for (across, down) in [(200.0, 0.0), (-200.0, 0.0), (0.0, 1e6)] {
            assert_eq!(Warp { across, down, ..WARPS[2] }.undo(&GRID, &frame, &beyond).to_vec(), beyond);
        }
    }
}
