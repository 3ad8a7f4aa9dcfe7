//! The run itself: frames from a source, through the model, to the outputs.

mod budget;
mod events;
mod feed;
mod fitting;
mod job;
mod labels;
mod outputs;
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
pub use run::{is_closed_pipe, run};

use crate::subtractor::{SavedModel, Settings, Usage};
