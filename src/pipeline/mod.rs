//! The run itself: frames from a source, through the model, to the outputs.

mod budget;
mod events;
mod feed;
mod files;
mod fitting;
mod job;
mod labels;
mod lookahead;
mod occupancy;
mod outputs;
mod plate;
mod quick;
mod records;
mod region;
pub mod report;
mod run;
mod separated;
mod separator;
mod sequences;
mod stages;

pub use job::{Destinations, Job, Progress};
use model::subtractor::{RunSettings, SavedModel, Usage};
pub use outputs::is_closed_pipe;
pub use run::run;
