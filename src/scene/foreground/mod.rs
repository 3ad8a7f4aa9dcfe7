//! How foreground is picked: from the residuals of single cells to a mask at full size.

pub mod activity;
mod disturbance;
mod evidence;
mod focus;
pub mod illumination;
pub mod noise;
pub mod outline;
pub mod residuals;
pub mod restless;
pub mod segmenter;
pub mod shadows;
pub mod trails;
