//! The clean plate that a run writes, and the one that it may start from.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use media::{Clip, Converter, read_picture};
use picture::{Grid, Picture};

/// Frames from one plate that is offered to the next.
const STEP: u64 = 10;
/// The light is steady if the contrast changes by less than this share from one to the next.
const STEADY: f32 = 0.03;
/// A picture is blank if it has less than this share of the contrast before it.
const BLANK: f32 = 0.12;

/// Whether the frame at this index of the run offers a plate.
pub fn is_offered(index: u64) -> bool {
    index.is_multiple_of(STEP)
}

/// Chooses the last moment at which the picture is neither fading nor blank.
#[derive(Default)]
pub struct PlateChoice {
    /// Each with its frame's contrast.
    chosen: Option<(Picture, f32)>,
    latest: Option<(Picture, f32)>,
}

impl PlateChoice {
    /// Its frame is `gain` times as bright.
    pub fn offer(&mut self, (plate, gain): &(Picture, f32)) {
        let own = gain * contrast(plate);
        let Some((before, last)) = self.latest.replace((plate.clone(), own)) else { return };
        // A fade may have begun just before this one, so the one before it is the one that is sure.
        if (own - last).abs() <= STEADY * last && !self.is_blank(last) {
            self.chosen = Some((before, last));
        }
    }

    pub fn picture(self) -> Option<Picture> {
        let is_no_fainter = |own: f32| self.chosen.as_ref().is_none_or(|chosen| own >= 0.995 * chosen.1);
        let is_good = self.latest.as_ref().is_some_and(|latest| is_no_fainter(latest.1));
        if is_good { self.latest } else { self.chosen }.map(|(picture, _)| picture)
    }

    fn is_blank(&self, contrast: f32) -> bool {
        self.chosen.as_ref().is_some_and(|chosen| contrast < BLANK * chosen.1)
    }
}

/// The mean distance of its luma from its mean.
fn contrast(picture: &Picture) -> f32 {
    let grid = Grid::new(&picture.format, 2000);
    let luma = &grid.reduce(picture)[..grid.cells()];
    let mean = luma.iter().sum::<f32>() / luma.len() as f32;
    luma.iter().map(|level| (level - mean).abs()).sum::<f32>() / luma.len() as f32
}

/// The user's picture of the empty scene, as a frame of `clip`. It may be larger or smaller than one.
pub fn read(path: &Path, clip: &Clip) -> Result<Picture> {
    let read = || {
        let (picture, colour) = read_picture(path)?;
        let ((width, height), (across, down)) = ((picture.format.width, picture.format.height), clip.native_size);
        let is_alike = |shape: f64| (width as f64 / height as f64 / shape - 1.0).abs() < 0.02;
        ensure!(
            is_alike(clip.shape()) || is_alike(across as f64 / down as f64),
            "it is {width}x{height}, which is not the shape of the frames, {across}x{down}"
        );
        // One that states nothing was most likely taken out of the footage.
        let theirs = &clip.metadata.colour;
        Converter::between(if colour.is_stated() { &colour } else { theirs }, theirs).convert(&picture, clip.format)
    };
    read().with_context(|| unusable(path))
}

pub fn unusable(path: &Path) -> String {
    format!("cannot start from the plate {}", path.display())
}
