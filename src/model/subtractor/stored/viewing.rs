//! A stored model's mean and directions, for looking at.

use anyhow::{Context, Result, ensure};
use picture::limits::check_frame_size;
use picture::{Channels, Format, Grid, native_sample};
use subspace::{Real, Tracker};

use super::SavedModel;
use super::v4::Model;

/// Each vector is a picture: row by row, in grey or RGB. Plain vectors have a height of 1.
pub struct Subspace {
    pub width: usize,
    pub height: usize,
    pub mean: Vec<f64>,
    pub directions: Vec<Vec<f64>>,
}

impl Subspace {
    /// `picture` makes one of each of the tracker's vectors, which have `dim` entries.
    fn of<T: Real>(
        tracker: &Tracker<T>,
        [width, height, dim]: [usize; 3],
        picture: impl Fn(&[T]) -> Vec<f64>,
    ) -> Result<Self> {
        ensure!(tracker.mean().len() == dim, "its parts do not fit together");
        let directions = tracker.directions().rows().into_iter().map(|row| picture(&row.to_vec())).collect();
        Ok(Self { width, height, mean: picture(tracker.mean()), directions })
    }
}

impl SavedModel {
    pub fn into_subspace(self) -> Result<Subspace> {
        let (width, height, planes) = (self.0.width, self.0.height, if self.0.colour { 3 } else { 1 });
        let convert = || match self.0.model {
            Model::Values(tracker) => {
                let dim = width.saturating_mul(height).saturating_mul(planes);
                Subspace::of(&Tracker::try_from(*tracker)?, [width, height, dim], <[f64]>::to_vec)
            }
            Model::Pictures(camera) => {
                let grid = camera.scene.grid.as_live();
                check_frame_size(grid.width, grid.height)?;
                let tracker = Tracker::try_from(camera.scene.tracker)?;
                Subspace::of(&tracker, [grid.width, grid.height, grid.dim()], |vector| colours(&grid, vector))
            }
        };
        convert().context("it is damaged")
    }
}

/// A vector's cells in grey or RGB, unclipped.
fn colours(grid: &Grid, vector: &[f32]) -> Vec<f64> {
    if !grid.colour {
        return vector.iter().copied().map(f64::from).collect();
    }
    let format = Format { width: 1, height: 1, channels: Channels::Rgb, deep: false, full_range: true };
    let planes = [0, 1, 2].map(|plane| native_sample(&format, plane));
    let cell = |cell: usize| {
        let (x, y) = (cell % grid.width, cell / grid.width);
        let levels = grid.spans(y, x..x + 1).map(|span| vector[span.start]);
        planes.each_ref().map(|sample| f64::from(sample(levels)))
    };
    (0..grid.cells()).flat_map(cell).collect()
}
