//! How the background is kept up to date, beyond what the tracker does by itself.

pub mod after_light;
pub mod audit;
pub mod detail;
pub mod ghosts;
pub mod looks;
pub mod maintenance;
pub mod repairs;
mod takes;
