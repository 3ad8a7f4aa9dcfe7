use std::path::PathBuf;

use anyhow::Result;
use clap::value_parser;
use media::staging::{Wanted, commit_all, stage_all};
use model::subtractor::layers::Layers;

use super::print;
use super::progress::Bar;
use super::setup::{SettingsArguments, with_threads};
use super::synth::SupportName;
use crate::eval::synth::{FRAMES, Support};
use crate::eval::{charts, experiment};

const AFTER_HELP: &str = "\
Examples:
  reprocs experiment --figure errors.png
  reprocs experiment --n 500 --trials 3 --rival-trials 0 --set update=norst";

/// Reproduce the paper's results table and its figure of errors over time
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct ExperimentArguments {
    /// Run these dimensions instead of the paper's four cases
    #[arg(long, value_delimiter = ',', value_parser = value_parser!(u32).range(50..=100_000))]
    n: Vec<u32>,
    /// Where the outliers fall, with --n
    #[arg(long, value_enum, default_value = "moving-object", requires = "n")]
    support: SupportName,
    /// Seeds for s-ReProCS
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u64).range(1..=10_000))]
    trials: u64,
    /// Seeds for each comparison method; they run up to n = 500, and take minutes
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u64).range(0..=10_000))]
    rival_trials: u64,
    /// The first seed
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Frames in a trial
    #[arg(long, default_value_t = FRAMES as u32, value_parser = value_parser!(u32).range(1000..=100_000))]
    frames: u32,
    /// Draw the errors over time, as .png or .svg
    #[arg(long, value_name = "IMAGE")]
    figure: Option<PathBuf>,
    /// Print JSON instead of the table
    #[arg(long)]
    json: bool,
    /// Replace the figure if it exists
    #[arg(long)]
    overwrite: bool,
    /// Trials to run at once [default: one a core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(0..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    settings: SettingsArguments,
}

pub fn run(arguments: &ExperimentArguments) -> Result<()> {
    let paper = [
        (500, Support::MovingObject),
        (500, Support::Bernoulli),
        (5000, Support::MovingObject),
        (10_000, Support::MovingObject),
    ];
    let chosen = arguments.n.iter().map(|&n| (n as usize, arguments.support.into()));
    let plan = experiment::Plan {
        cases: if arguments.n.is_empty() { paper.to_vec() } else { chosen.collect() },
        frames: arguments.frames as usize,
        first_seed: arguments.seed,
        trials: arguments.trials,
        rival_trials: arguments.rival_trials,
        settings: arguments.settings.layers(Layers::preset("synthetic")?)?.settings()?.tracker,
    };
    arguments.figure.as_deref().map(charts::is_svg).transpose()?;
    let wanted: Vec<_> = arguments.figure.iter().map(|path| Wanted::file("--figure", path)).collect();
    let figures = stage_all(&wanted, &[], arguments.overwrite)?;

    let rows = with_threads(arguments.threads, || experiment::run(&plan, &Bar::new(false)))?;
    figures.iter().try_for_each(|figure| charts::save(&rows, figure))?;
    commit_all(figures)?;
    print(&if arguments.json { serde_json::to_string_pretty(&rows)? + "\n" } else { experiment::table(&rows) })
}
