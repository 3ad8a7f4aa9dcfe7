//! How foreground is picked: from the residuals of single cells, through the network, to a mask at full size.

pub mod activity;
pub mod checks;
pub mod cues;
pub mod noise;
pub mod outline;
pub mod planes;
pub mod probe;
pub mod segmenter;
