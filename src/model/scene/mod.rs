//! A camera's model on its grid: how it starts, how the background is kept, and how foreground is picked.
//!
//! [`Scene::step`] is the place to begin reading.

pub mod background;
pub mod bars;
pub mod blocks;
mod change;
pub mod comparison;
pub mod contrast;
pub mod foreground;
mod initialisation;
pub mod light;
mod model;
mod region;
pub mod registration;
mod settings;
mod state;
mod step;

pub use change::{Cause, SceneChange};
pub use comparison::Comparison;
pub use foreground::cues::Cues;
pub use foreground::noise::Noise;
pub use foreground::probe::FrameOrigin;
pub use foreground::segmenter::{Segmentation, Segmenter};
pub use initialisation::{Still, TrainingProgress, TrainingSet};
pub use light::{Cover, Light};
pub use model::Scene;
pub use region::Region;
pub use settings::{FrameRate, SceneSettings};
pub use state::{FrameContext, State};
pub use step::Split;
