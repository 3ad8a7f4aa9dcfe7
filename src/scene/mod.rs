//! A camera's model, in three parts: how it starts, how the background is kept, and how foreground is picked.

pub mod background;
pub mod blocks;
mod change;
mod coarse_split;
mod comparison;
pub mod contrast;
pub mod foreground;
mod initialisation;
mod model;
mod region;
mod registration;
mod settings;

pub use background::detail::Detail;
pub use change::{Cause, SceneChange};
pub use coarse_split::CoarseSplit;
pub use initialisation::TrainingSet;
pub use model::Scene;
pub use region::Region;
pub use settings::{FrameRate, SceneSettings};

pub fn knob(name: &str, default: f32) -> f32 {
    static ALL: std::sync::LazyLock<Vec<(String, f32)>> = std::sync::LazyLock::new(|| {
        std::env::vars().filter_map(|(k, v)| Some((k.strip_prefix("K_")?.to_owned(), v.parse().ok()?))).collect()
    });
    ALL.iter().find(|k| k.0 == name).map_or(default, |k| k.1)
}
