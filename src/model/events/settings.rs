//! The table `[events]`.

use serde::{Deserialize, Serialize};

/// `configs/default.toml` explains each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventSettings {
    pub min_area: f64,
    pub max_area: f64,
    pub min_duration: f64,
    pub max_gap: f64,
    pub max_rest: f64,
    pub min_score: f64,
}
