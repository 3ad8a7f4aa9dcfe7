//! Settings for an array: worked out from its frames where none are given, and questioned where they are.

use anyhow::Result;
use media::arrays::TimeAxis;
use media::{Clip, InputOptions};
use model::scene::Cause;
use serde_json::{Value, json};
use subspace::{Method, estimate_whole};

use super::report::Report;
use super::separator::{training_frames, wants_networks, works_on_pictures};
use super::{Job, budget};

/// Tells how an array is read, and which method it gets.
pub fn announce(job: &Job, clip: &Clip) {
    let Some(array) = &clip.array else { return };
    let (name, method, frames) = (&job.input, job.settings.tracker.method, clip.frames.unwrap_or(0));
    let (own, other) = match array.layout.time_axis {
        Some(TimeAxis::Last) => ("columns", "rows"),
        _ => ("rows", "columns"),
    };
    let read = match array.levels {
        Some(_) => format!("{frames} pictures of {}x{}", clip.format.width, clip.format.height),
        None => format!("{frames} frames of {} entries, in its {own}", clip.format.width),
    };
    let treatment = match method {
        _ if works_on_pictures(clip, &job.settings) => {
            "are treated as video, with the networks; --preset paper gives the paper's method".to_owned()
        }
        Method::ReProCs => "are split by the paper's method, with no network".to_owned(),
        _ => format!("are split by {method}"),
    };
    job.journal.notice(format!("{name} has {read}, which {treatment}"));
    if array.looks_turned {
        job.journal.warning(format!(
            "{name} looks turned: its {own} are taken for frames, but its {other} are more like each other; if those are the frames, transpose it or pass --frame-size"
        ));
    }
    let would_be_video = wants_networks(&job.settings) && array.levels.is_some();
    if let Some(number) = array.first_missing.filter(|_| would_be_video) {
        job.journal.warning(format!(
            "frame {number} of {name} has a NaN, so its pictures get the paper's method, which fills that in, and not the one for video; for that one, replace every NaN"
        ));
    }
}

/// For an array under the default preset, works out the settings that are not given, and returns what it found.
pub fn estimate(job: &mut Job, clip: &Clip, options: &InputOptions) -> Result<Option<Value>> {
    let is_wanted = !works_on_pictures(clip, &job.settings) && job.settings.scene.noise_support && job.model.is_none();
    if !is_wanted || clip.frames == Some(0) {
        return Ok(None);
    }
    let (first, spread) = (training_frames(job, options, false)?, training_frames(job, options, true)?);
    let mut found = estimate_whole(first.view(), spread.view())?;
    // Offline mode would refit a frozen basis.
    found.settings.offline &= !job.freeze;
    job.settings.adopt(&found)?;
    budget::check(job, clip)?;

    let settings = &job.settings.tracker;
    let crate::Settings { rank, x_min, .. } = found.settings;
    job.journal.notice(format!(
        "the frames show rank {rank}, noise of {:.2e} and outliers from {x_min:.2e} up; the settings that were not given follow from these",
        found.noise
    ));
    if settings.spread_training && settings.method == Method::ReProCs {
        job.journal.notice(
            "later frames have more to them than the first do, so the training frames are taken from throughout",
        );
    }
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
