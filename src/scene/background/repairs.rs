//! Offline mode: a ghost that is found later shows that the background was wrong there from the start.

use crate::picture::{Bitmap, Grid};
use crate::scene::comparison::Comparison;

#[derive(Clone, Debug)]
pub struct Repairs {
    /// Cells whose first correction was a ghost.
    pub region: Bitmap,
    /// What those corrections added to the model.
    shifts: Vec<f32>,
    /// Cells where the model is no longer the one that training gave.
    altered: Bitmap,
}

impl Repairs {
    pub fn new(grid: &Grid) -> Self {
        let none = Bitmap::new(grid.width, grid.height);
        Self { region: none.clone(), shifts: vec![0.0; grid.dim()], altered: none }
    }

    /// `taken` is about to be taken into the background, `ghosts` among it.
    pub fn note(&mut self, pair: &Comparison, ghosts: &Bitmap, taken: &Bitmap) {
        let fresh = ghosts.clone().without(&self.altered);
        for entry in pair.grid.spans_of(&fresh).flatten() {
            self.shifts[entry] = pair.frame[entry] - pair.model[entry];
        }
        self.region = fresh.or(&self.region);
        self.altered = taken.clone().or(&self.altered);
    }

    pub fn applied_to(&self, mean: &[f32]) -> Vec<f32> {
        mean.iter().zip(&self.shifts).map(|(mean, shift)| mean + shift).collect()
    }
}
