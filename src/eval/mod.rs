//! Measuring: scores against ground truth, the paper's synthetic experiment and its rivals, and charts.

pub mod charts;
pub mod experiment;
mod grasta;
mod orpca;
mod published;
pub mod scores;
pub mod synth;
pub mod tables;
mod trial;
