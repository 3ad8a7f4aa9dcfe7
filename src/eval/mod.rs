//! Measuring: scores against ground truth, the paper's synthetic experiment, and charts.

pub mod benchmark;
pub mod charts;
pub mod experiment;
mod masks;
mod portrait;
mod published;
pub mod scores;
pub mod synth;
pub mod tables;
mod trial;
