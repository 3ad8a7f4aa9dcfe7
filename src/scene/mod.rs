//! A camera's model, in three parts: how it starts, how the background is kept, and how foreground is picked.

pub mod background;
pub mod blocks;
mod change;
mod coarse_split;
mod comparison;
pub mod contrast;
pub mod foreground;
mod initialisation;
mod model;
mod region;
mod registration;
mod settings;

pub use background::detail::Detail;
pub use change::{Cause, SceneChange};
pub use coarse_split::CoarseSplit;
pub use foreground::cues::Cues;
pub use initialisation::{TrainingProgress, TrainingSet};
pub use model::Scene;
pub use region::Region;
pub use settings::{FrameRate, SceneSettings};
