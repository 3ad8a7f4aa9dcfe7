use anyhow::Result;
use model::subtractor::layers::{Layers, PRESETS, preset_text};

use super::print;

/// List the built-in presets, or print one as a starting config
#[derive(clap::Args)]
#[command(after_help = "Example:\n  reprocs presets default > mine.toml")]
pub struct PresetsArguments {
    /// The preset to print, with every key explained
    name: Option<String>,
}

pub fn run(arguments: &PresetsArguments) -> Result<()> {
    let description = |text: &'static str| text.lines().next().unwrap_or_default().trim_start_matches("# ");
    print(&match &arguments.name {
        Some(name) => format!("# {}\n{}", description(preset_text(name)?), Layers::preset(name)?.to_text()),
        None => PRESETS.map(|(name, text)| format!("{name:<10} {}\n", description(text))).concat(),
    })
}
