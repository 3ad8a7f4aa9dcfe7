//! Flags that several subcommands share: layers of settings, and threads.

use std::path::PathBuf;

use anyhow::{Context, Result};
use model::subtractor::Usage;
use model::subtractor::layers::Layers;

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Settings")]
pub struct SettingsArguments {
    /// Start from a built-in preset (see `reprocs presets`)
    #[arg(long, value_name = "NAME")]
    preset: Option<String>,
    /// Apply a TOML file on top of the preset
    #[arg(long, value_name = "FILE.toml")]
    pub config: Option<PathBuf>,
    /// Set any key of the config file, such as scene.absorb_seconds=0; repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl SettingsArguments {
    /// `base` stands unless a preset is named.
    pub fn layers(&self, base: Layers) -> Result<Layers> {
        let mut layers = self.preset.as_deref().map_or(Ok(base), Layers::preset)?;
        if let Some(path) = &self.config {
            layers.apply_file(path)?;
        }
        for assignment in &self.set {
            let (key, text) =
                assignment.split_once('=').ok_or_else(|| Usage(format!("--set {assignment}: expected KEY=VALUE")))?;
            layers.set_from_text(key.trim(), text).map_err(|error| Usage(format!("--set: {error}")))?;
        }
        Ok(layers)
    }
}

/// Runs `work` inside the process's one thread pool. Without a count, it has a thread for each core, as
/// far as `ulimit` leaves room.
pub fn with_threads<R: Send>(threads: Option<u16>, work: impl FnOnce() -> Result<R> + Send) -> Result<R> {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from).min(system::memory::max_threads());
    let count = threads.filter(|&count| count > 0).map_or_else(cores, usize::from);
    rayon::ThreadPoolBuilder::new()
        .num_threads(count)
        .build()
        .context("cannot start threads: lower --threads")?
        .install(work)
}
