//! How the model starts: the training frames, and the empty scene that is found in them.

mod cleaning;
mod empty_scene;
mod lingerers;
mod shot;
mod training_set;

pub use cleaning::start;
pub use training_set::{Still, TrainingProgress, TrainingSet};
