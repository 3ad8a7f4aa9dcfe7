//! How foreground is picked: from the residuals of single cells, through the network, to a mask on the grid.

pub mod activity;
pub mod cues;
pub mod features;
mod flutter;
pub mod noise;
pub mod probe;
pub mod segmenter;
pub mod support;
