//! How the model starts: the training frames, and the empty scene that is found in them.

mod empty_scene;
mod training_set;

pub use training_set::TrainingSet;
