use std::path::PathBuf;

use anyhow::Result;
use clap::value_parser;

use crate::eval::synth::{FRAMES, Problem, Support};

/// Write the paper's synthetic data, with its ground truth
///
/// FOLDER gets y.npy (observed), l.npy (low-rank) and x.npy (sparse), one frame a row; the n x r bases p0.npy, p1.npy
/// and p2.npy; and truth.json.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  reprocs synth data --n 5000 --support bernoulli --seed 3")]
pub struct SynthArguments {
    /// Where to write; it is made if need be
    folder: PathBuf,
    /// The entries in a frame
    #[arg(long, default_value_t = 500, value_parser = value_parser!(u32).range(20..=1_000_000))]
    n: u32,
    /// Where the outliers fall
    #[arg(long, value_enum, default_value = "moving-object")]
    support: SupportName,
    /// The same seed gives the same data
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many frames; the subspace changes at 1000 and 4300
    #[arg(long, default_value_t = FRAMES as u32, value_parser = value_parser!(u32).range(1..))]
    frames: u32,
    /// Replace files that exist
    #[arg(long)]
    overwrite: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum SupportName {
    MovingObject,
    Bernoulli,
}

impl From<SupportName> for Support {
    fn from(name: SupportName) -> Self {
        match name {
            SupportName::MovingObject => Self::MovingObject,
            SupportName::Bernoulli => Self::Bernoulli,
        }
    }
}

pub fn run(arguments: &SynthArguments) -> Result<()> {
    let problem =
        Problem::new(arguments.n as usize, arguments.support.into(), arguments.seed, arguments.frames as usize);
    problem.write(&arguments.folder, arguments.overwrite)
}
