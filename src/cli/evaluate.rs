use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::print;
use crate::eval::scores::{Score, evaluate};
use crate::eval::tables;

/// Score masks against ground truth, by CDnet's rules
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  reprocs evaluate masks dataset/highway\n  reprocs evaluate results dataset --format csv"
)]
pub struct EvaluateArguments {
    /// A folder of bin%06d.png files, or a tree of such folders laid out like TRUTH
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

pub fn run(arguments: &EvaluateArguments) -> Result<()> {
    let scores = evaluate(&arguments.masks, &arguments.truth)?;
    let mean = Score::mean(&scores);
    let categories = Score::by_category(&scores);
    let listed = || {
        scores.iter().chain((scores.len() > 1).then_some(&mean)).chain(categories.last().filter(|_| scores.len() > 1))
    };
    print(&match arguments.format {
        TableFormat::Json => {
            let mut all = json!({ "sequences": scores, "mean": mean });
            if let Some((overall, each)) = categories.split_last() {
                (all["categories"], all["mean_of_categories"]) = (json!(each), json!(overall));
            }
            format!("{all:#}\n")
        }
        TableFormat::Csv => {
            let fields = |score: &Score| json!(score).as_object().cloned().unwrap_or_default();
            let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            let rows = listed().map(|score| fields(score).values().map(text).collect());
            tables::csv(&[fields(&mean).keys().cloned().collect()].into_iter().chain(rows).collect::<Vec<_>>())?
        }
        TableFormat::Table => {
            let header = ["sequence", "frames", "recall", "precision", "F-measure", "specificity", "FPR", "FNR", "PWC"];
            let rows = listed().map(|score| {
                let Score {
                    recall,
                    precision,
                    f_measure,
                    specificity,
                    false_positive_rate,
                    false_negative_rate,
                    pwc,
                    ..
                } = *score;
                let measures =
                    [recall, precision, f_measure, specificity, false_positive_rate, false_negative_rate, pwc];
                [score.sequence.clone(), score.counts.frames.to_string()]
                    .into_iter()
                    .chain(measures.map(|value| format!("{value:.4}")))
                    .collect()
            });
            tables::aligned(&[header.map(str::to_owned).to_vec()].into_iter().chain(rows).collect::<Vec<_>>())
        }
    })
}
