use std::io::BufReader;
use std::path::PathBuf;

use anyhow::{Context, Result};
use media::staging::{commit_all, stage_file};

use super::tell;
use crate::eval::charts;
use crate::pipeline::report::Report;

/// Draw a run's foreground fraction, subspace changes and events over time
#[derive(clap::Args)]
#[command(after_help = "Example:\n  reprocs plot run.json --out run.svg")]
pub struct PlotArguments {
    /// What `separate --report` wrote
    #[arg(value_name = "RUN.json")]
    report: PathBuf,
    /// The figure, as .png or .svg [default: the report's name, with .png]
    #[arg(short, long, value_name = "IMAGE")]
    out: Option<PathBuf>,
    /// Replace the figure if it exists
    #[arg(long)]
    overwrite: bool,
}

pub fn run(arguments: &PlotArguments) -> Result<()> {
    let name = arguments.report.display();
    let file = std::fs::File::open(&arguments.report).with_context(|| format!("cannot read {name}"))?;
    let report: Report = serde_json::from_reader(BufReader::new(file))
        .with_context(|| format!("{name} is not a report of `reprocs separate`"))?;
    let path = arguments.out.clone().unwrap_or_else(|| arguments.report.with_extension("png"));
    charts::is_svg(&path)?;
    let figure = stage_file("--out", &path, std::slice::from_ref(&arguments.report), arguments.overwrite)?;
    charts::save(&report, &figure)?;
    commit_all(vec![figure])?;
    tell(&format!("wrote {}", path.display()));
    Ok(())
}
