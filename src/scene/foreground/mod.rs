//! How foreground is picked: from the residuals of single cells to a mask at full size.

mod evidence;
pub mod flicker;
pub mod noise;
pub mod outline;
pub mod residuals;
pub mod segmenter;
