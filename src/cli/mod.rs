//! The command line: one file a subcommand, and the exit status.

mod completions;
mod dataset;
mod dump;
mod evaluate;
mod experiment;
mod kernels;
mod plot;
mod presets;
mod progress;
mod secrets;
mod separate;
mod setup;
mod synth;

use std::io::{self, Write};

use anyhow::Result;
use clap::Parser;
use media::interrupt;
use model::subtractor::Usage;

use crate::pipeline::is_closed_pipe;

const FAILED: u8 = 1;
const WRONG_USAGE: u8 = 2;
const DAMAGED_INPUT: u8 = 3;

const AFTER_HELP: &str = "\
Examples:
  reprocs separate input.mp4 --out bg.mp4 --fg fg.mp4
  reprocs separate night.mp4 --events events.csv
  reprocs evaluate masks dataset/baseline/pedestrians

Exit status: 0 done; 1 failed; 2 wrong usage; 3 outputs written from a damaged input; 130 interrupted.";

/// Split fixed-camera video into background and foreground, by robust subspace tracking
#[derive(Parser)]
#[command(name = "reprocs", version, after_help = AFTER_HELP, max_term_width = 120)]
enum Command {
    Separate(Box<separate::SeparateArguments>),
    Evaluate(evaluate::EvaluateArguments),
    Synth(synth::SynthArguments),
    Experiment(experiment::ExperimentArguments),
    Presets(presets::PresetsArguments),
    Plot(plot::PlotArguments),
    Completions(completions::CompletionsArguments),
    #[command(hide = true)]
    Kernels,
}

/// Runs the program on the process's arguments.
/// Returns the exit status.
pub fn run() -> u8 {
    let command = match Command::try_parse_from(secrets::take_arguments()) {
        Ok(command) => command,
        Err(error) if error.use_stderr() => {
            tell(error.render().to_string().trim_end());
            return WRONG_USAGE;
        }
        Err(help) => return finish(help.print().map(|()| 0).map_err(Into::into)),
    };
    let done = |result: Result<()>| result.map(|()| 0);
    finish(match command {
        Command::Separate(arguments) => separate::run(*arguments),
        Command::Evaluate(arguments) => evaluate::run(&arguments),
        Command::Synth(arguments) => done(synth::run(&arguments)),
        Command::Experiment(arguments) => done(experiment::run(&arguments)),
        Command::Presets(arguments) => done(presets::run(&arguments)),
        Command::Plot(arguments) => done(plot::run(&arguments)),
        Command::Completions(arguments) => done(completions::run(&arguments)),
        Command::Kernels => done(kernels::run()),
    })
}

fn finish(result: Result<u8>) -> u8 {
    match result {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => 0,
        Err(_) if interrupt::requested() => {
            tell("reprocs: interrupted; nothing was written");
            interrupt::STATUS
        }
        Err(error) => {
            tell(&format!("reprocs: error: {error:#}"));
            if error.is::<Usage>() { WRONG_USAGE } else { FAILED }
        }
    }
}

/// Writes a line to standard error. Any URL among the arguments loses its secrets, wherever it was meant to go.
fn tell(message: &str) {
    // With standard error gone there is no one to tell.
    writeln!(io::stderr(), "{}", secrets::removed_from(message)).ok();
}

/// Unlike `print!`, this does not panic on a closed pipe.
fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    Ok(out.write_all(text.as_bytes()).and_then(|()| out.flush())?)
}
