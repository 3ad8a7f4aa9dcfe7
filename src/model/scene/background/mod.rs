//! How the background is kept up to date, beyond what the tracker does by itself.

pub mod after_light;
pub mod audit;
pub mod gaps;
pub mod ghosts;
pub mod maintenance;
pub mod modes;
pub mod repairs;
mod restart;
