//! How the background is kept up to date, beyond what the tracker does by itself.

pub mod detail;
pub mod ghosts;
pub mod illumination;
pub mod maintenance;
pub mod repairs;
