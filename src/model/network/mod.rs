//! Small convolutional networks in integers, which run only on the tiles that they are given.
//!
//! Level 0 has a position for each cell or pixel, and each further level half as many across and down. Outside the
//! given tiles every layer is 0, as it is beyond the border. Nothing here knows of video.

mod band;
mod kernel;
mod layer;
mod map;
mod speed;
#[cfg(test)]
mod tests;
pub mod values;
mod weights;
mod window;
mod workspace;

pub use layer::{INPUTS, LOGIT, MATTE_INPUTS, MAX_VALUE, OUTPUTS, TILE, ZERO};
pub use map::Map;
pub use speed::speeds;
pub use weights::{Network, Networks};
pub use workspace::Workspace;
