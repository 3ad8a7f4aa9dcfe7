//! What every kind of input can do.

use anyhow::Result;

use crate::{Clip, Frame};

pub trait Source: Send {
    fn clip(&self) -> &Clip;
    /// Up to `max` further frames of one camera; none at its end.
    fn read(&mut self, max: usize) -> Result<Vec<Frame>>;
    /// At the end: where the next camera begins, if there is one.
    fn next_camera(&self) -> Option<Origin> {
        None
    }
}

/// Where a source stands in a longer recording.
#[derive(Clone, Default)]
pub struct Origin {
    pub camera: usize,
    pub segment: u32,
    /// The frames and the seconds before it.
    pub frames: u64,
    pub seconds: f64,
    /// That of the first camera, which the later ones' frames are made to fit.
    pub clip: Option<Clip>,
}
