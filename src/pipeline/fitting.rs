//! Settings for an array: worked out from its training frames where none are given, and questioned where they are.

use anyhow::Result;
use media::{Clip, InputOptions};
use model::scene::Cause;
use ndarray::Array2;
use serde_json::{Value, json};

use super::report::Report;
use super::separator::works_on_pictures;
use super::{Job, budget};

/// For an array under the default preset, works out the settings that are not given, and returns what it found.
pub fn estimate(job: &mut Job, clip: &Clip, options: &InputOptions) -> Result<Option<Value>> {
    if works_on_pictures(clip, &job.settings) || !job.settings.scene.noise_support || job.model.is_some() {
        return Ok(None);
    }
    budget::check(job, clip)?;
    let frames = job.input.open(options)?.read(job.settings.tracker.t_train)?;
    let count = frames.len();
    let values: Vec<f64> = frames.into_iter().flat_map(|frame| frame.values).flatten().collect();
    if count == 0 {
        return Ok(None);
    }
    let found = crate::estimate(Array2::from_shape_vec((count, clip.format.samples()), values)?.view())?;

    job.settings.adopt(&found)?;
    let settings = &job.settings.tracker;
    let crate::Settings { rank, x_min, .. } = found.settings;
    job.journal.notice(format!(
        "the training frames show rank {rank}, noise of {:.2e} and outliers from {x_min:.2e} up; the settings that were not given follow from these",
        found.noise
    ));
    if settings.rank < rank {
        job.journal.notice(format!("rank {} is too low for them: raise rank, or leave it out", settings.rank));
    }
    Ok(Some(json!({ "rank": rank, "noise": found.noise, "x_min": x_min, "outlier_fraction": found.outlier_fraction })))
}

/// Says so if a finished run's settings plainly did not fit its array.
pub fn check(job: &Job, report: &Report, training_frames: usize) {
    let settings = &job.settings.tracker;
    let init = if settings.init == crate::Init::AltProj { "" } else { "set init=altproj, " };
    let flagged = report.foreground_fraction.iter().map(|&share| f64::from(share)).sum::<f64>() / report.frames as f64;
    if flagged == 0.0 {
        job.journal.notice("no entry was taken for an outlier; if there are any, lower x_min, or leave out the preset to have it estimated");
    } else if flagged > 0.5 {
        job.journal.notice(format!("{:.0}% of the entries were taken for outliers: {init}raise x_min or rank, or leave out the preset to have them estimated", 100.0 * flagged));
    }
    // No change is looked for while the last one is being learned.
    let cycle = settings.alpha * (settings.steps + usize::from(settings.deletion));
    let chances = (report.frames as usize).saturating_sub(training_frames + settings.alpha) / cycle + 1;
    let changes = report.changes.iter().filter(|change| change.change.kind == Cause::Subspace).count();
    let is_first_at_once = report
        .changes
        .first()
        .is_some_and(|first| first.frame - report.frame_ranges[0][0] < (training_frames + settings.alpha) as u64);
    if changes >= chances.max(2) && is_first_at_once {
        job.journal.notice(format!("a change of subspace was found in every window that was tested: {init}raise rank, or raise omega_evals if the data are noisy"));
    } else if is_first_at_once && changes > 0 && !init.is_empty() {
        job.journal.notice("a change was found in the first window after training, so the first subspace is likely wrong: set init=altproj");
    }
}
