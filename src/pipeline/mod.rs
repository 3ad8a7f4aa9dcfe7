//! Settings, and the run itself: frames from a source, through the model, to the outputs.

mod budget;
pub mod config;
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
mod settings;
mod stages;
mod stored;

pub use job::{Destinations, Job, Progress, Usage};
pub use run::{is_closed_pipe, run};
pub use settings::Settings;
pub use stored::SavedModel;
