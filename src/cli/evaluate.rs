use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::{FAILED, print, tell};
use crate::eval::benchmark::evaluate;
use crate::eval::scores::{Outcome, Score};
use crate::eval::tables;

/// Score masks against ground truth, by CDnet's rules
#[derive(clap::Args)]
#[command(after_help = "Examples:
  reprocs evaluate masks dataset/baseline/pedestrians
  reprocs evaluate results dataset --format csv")]
pub struct EvaluateArguments {
    /// What `separate --masks` wrote: a folder or a file, or a tree of those that is laid out like TRUTH
    masks: PathBuf,
    /// A sequence with groundtruth/gt%06d.png and perhaps temporalROI.txt, or a tree of sequences
    truth: PathBuf,
    /// How to print the scores
    #[arg(long, value_enum, default_value = "table")]
    format: TableFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TableFormat {
    Table,
    Json,
    Csv,
}

pub fn run(arguments: &EvaluateArguments) -> Result<u8> {
    let sequences = evaluate(&arguments.masks, &arguments.truth)?;
    let (mean, categories) = (Outcome::mean("mean", &sequences), Outcome::by_category(&sequences));
    let overall = (!categories.is_empty()).then(|| Outcome::mean("mean of categories", &categories));
    let summaries = categories.iter().chain([&mean]).chain(&overall).filter(|_| sequences.len() > 1);
    // What could not be scored keeps its row, with no numbers in it.
    let listed = sequences.iter().chain(summaries);
    let fields = |score: &Score| json!(score).as_object().cloned().unwrap_or_default();
    print(&match arguments.format {
        TableFormat::Json => {
            let scored = |all: &[Outcome]| json!(all.iter().flat_map(|own| &own.score).collect::<Vec<_>>());
            let missing = sequences.iter().filter(|own| own.score.is_err()).map(|own| &own.name);
            let mut all = json!({ "sequences": scored(&sequences), "mean": mean.score.as_ref().ok() });
            if let Some(overall) = &overall {
                (all["categories"], all["mean_of_categories"]) =
                    (scored(&categories), json!(overall.score.as_ref().ok()));
            }
            all["missing"] = json!(missing.collect::<Vec<_>>());
            format!("{all:#}\n")
        }
        TableFormat::Csv => {
            let header: Vec<String> = fields(&Score::default()).keys().cloned().collect();
            let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            let row = |own: &Outcome| match &own.score {
                Ok(score) => fields(score).values().map(text).collect(),
                Err(_) => [vec![own.name.clone()], vec![String::new(); header.len() - 1]].concat(),
            };
            tables::csv(&[header.clone()].into_iter().chain(listed.map(row)).collect::<Vec<_>>())?
        }
        TableFormat::Table => {
            let header = ["sequence", "frames", "recall", "precision", "F-measure", "specificity", "FPR", "FNR", "PWC"];
            let row = |own: &Outcome| {
                let Ok(score) = &own.score else { return vec![own.name.clone(), "missing".to_owned()] };
                let errors = [score.false_positive_rate, score.false_negative_rate, score.pwc];
                let measures =
                    [score.recall, score.precision, score.f_measure, score.specificity].into_iter().chain(errors);
                let named = [own.name.clone(), score.counts.frames.to_string()];
                named.into_iter().chain(measures.map(|value| format!("{value:.4}"))).collect()
            };
            tables::aligned(
                &[header.map(str::to_owned).to_vec()].into_iter().chain(listed.map(row)).collect::<Vec<_>>(),
            )
        }
    })?;
    for Outcome { name, score } in &sequences {
        if let Err(cause) = score {
            tell(&format!("reprocs: error: {name} is not scored, so its means are left out: {cause}"));
        }
    }
    Ok(if mean.score.is_ok() { 0 } else { FAILED })
}
