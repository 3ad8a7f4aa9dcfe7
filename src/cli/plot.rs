use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use anyhow::{Context, Result};
use media::staging::{commit_all, stage_file};
use model::subtractor::SavedModel;

use super::tell;
use crate::eval::charts::{self, Figure};
use crate::pipeline::report::Report;

/// Draw a run's foreground fraction, subspace changes and events over time, or a model's mean and directions
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  reprocs plot run.json --out run.svg\n  reprocs plot camera.model")]
pub struct PlotArguments {
    /// What `separate --report` or `separate --save-model` wrote
    #[arg(value_name = "FILE")]
    input: PathBuf,
    /// The figure, as .png or .svg [default: the file's name, with .png]
    #[arg(short, long, value_name = "IMAGE")]
    out: Option<PathBuf>,
    /// Replace the figure if it exists
    #[arg(long)]
    overwrite: bool,
}

pub fn run(arguments: &PlotArguments) -> Result<()> {
    let (path, name) = (&arguments.input, arguments.input.display());
    let mut file = BufReader::new(std::fs::File::open(path).with_context(|| format!("cannot read {name}"))?);
    if SavedModel::is_model(file.fill_buf().with_context(|| format!("cannot read {name}"))?) {
        let subspace = SavedModel::read(path)?.into_subspace();
        return save(&subspace.with_context(|| format!("cannot load the model {name}"))?, arguments);
    }
    let report: Report = serde_json::from_reader(file)
        .with_context(|| format!("{name} is not a report of `reprocs separate`, nor a model"))?;
    save(&report, arguments)
}

fn save(figure: &impl Figure, arguments: &PlotArguments) -> Result<()> {
    let path = arguments.out.clone().unwrap_or_else(|| arguments.input.with_extension("png"));
    charts::is_svg(&path)?;
    let staged = stage_file("--out", &path, std::slice::from_ref(&arguments.input), arguments.overwrite)?;
    charts::save(figure, &staged)?;
    commit_all(vec![staged])?;
    tell(&format!("wrote {}", path.display()));
    Ok(())
}
