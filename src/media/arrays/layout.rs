//! How frames lie in an array, so that an output can have its input's shape.
//!
//! Within the program, a frame's entries are always in C order: row by row, and pixel by pixel.

use ndarray::ArrayView3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeAxis {
    First,
    Last,
}

#[derive(Clone, Debug)]
pub struct Layout {
    /// The array's axes other than time.
    pub frame_shape: Vec<usize>,
    /// Absent unless the input is an array in a file. Each format then has its own usage.
    pub time_axis: Option<TimeAxis>,
    /// For a matrix whose frames are pictures: their height, width and planes, and whether they go column by column.
    pub pictures: Option<([usize; 3], bool)>,
}

impl Layout {
    pub fn of_frames(frame_shape: &[usize]) -> Self {
        Self { frame_shape: frame_shape.to_vec(), time_axis: None, pictures: None }
    }

    /// For masks, which have one entry a pixel.
    pub fn of_masks(mut self) -> Self {
        self.frame_shape.truncate(2);
        if let Some(([height, width, planes], _)) = &mut self.pictures {
            (self.frame_shape, *planes) = (vec![*height * *width], 1);
        }
        self
    }

    /// The whole array's axes.
    pub fn shape(&self, time_axis: TimeAxis, frames: usize) -> Vec<usize> {
        match time_axis {
            TimeAxis::First => [&[frames], &self.frame_shape[..]].concat(),
            TimeAxis::Last => [&self.frame_shape[..], &[frames]].concat(),
        }
    }

    /// A frame's entries in the order of a file that is in Fortran's order, or in C's.
    pub fn stored(&self, frame: Vec<f64>, is_fortran: bool) -> Vec<f64> {
        match self.reversed_sides(is_fortran) {
            Some(sides) => with_axes_reversed(&frame, sides),
            None => frame,
        }
    }

    /// The inverse of [`stored`](Self::stored).
    pub fn restored(&self, stored: Vec<f64>, is_fortran: bool) -> Vec<f64> {
        match self.reversed_sides(is_fortran) {
            Some([height, width, planes]) => with_axes_reversed(&stored, [planes, width, height]),
            None => stored,
        }
    }

    /// The height, width and planes of the frames, if they are pictures.
    pub fn sides(&self) -> Option<[usize; 3]> {
        match self.frame_shape[..] {
            [height, width] => Some([height, width, 1]),
            [height, width, planes] => Some([height, width, planes]),
            _ => self.pictures.map(|(sides, _)| sides),
        }
    }

    /// The same, if such a file has them the other way round.
    fn reversed_sides(&self, is_fortran: bool) -> Option<[usize; 3]> {
        self.sides().filter(|_| self.pictures.map_or(is_fortran, |(_, by_columns)| by_columns))
    }
}

fn with_axes_reversed(values: &[f64], sides: [usize; 3]) -> Vec<f64> {
    ArrayView3::from_shape(sides, values).expect("a frame has its layout's size").t().iter().copied().collect()
}
