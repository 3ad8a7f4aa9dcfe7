//! The outputs of a run: checked and staged before the work, and put in place after it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, bail};
use media::staging::{Pattern, Staged, Wanted, commit_all, identity, publish_all, stage_all};
use media::{Container, Journal, stills};
use model::subtractor::settings::Foreground;

use super::{Job, Usage};

pub const CLIP_NAMES: Pattern = Pattern { prefix: "event", extension: ".mp4" };

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Background,
    Foreground,
    Masks,
    Preview,
    Plate,
    Events,
    Boxes,
    Tracks,
    Clips,
    Reel,
    Files,
    Review,
    Report,
    Model,
    Basis,
}

impl Role {
    /// For an output with a frame for each input frame, how the names of its PNG files begin.
    pub fn prefix(self) -> Option<&'static str> {
        match self {
            Self::Background => Some("bg"),
            Self::Foreground => Some("fg"),
            Self::Masks => Some("bin"),
            Self::Preview => Some("preview"),
            _ => None,
        }
    }

    /// Its array's name in a `.mat` file.
    pub fn variable(self) -> &'static str {
        match self {
            Self::Background => "L",
            Self::Foreground => "S",
            Self::Masks => "mask",
            _ => "preview",
        }
    }
}

pub struct Output {
    pub role: Role,
    /// Present for an output with a frame for each input frame.
    pub container: Option<Container>,
    pub staged: Staged,
    /// Why a live run has given it up.
    failure: OnceLock<String>,
}

/// Every output. A live run cannot be repeated, so its outputs grow under their own names, and fail one by one.
pub struct Staging {
    pub outputs: Vec<Output>,
    pub is_live: bool,
    has_frames: AtomicBool,
}

impl Staging {
    pub fn new(job: &Job) -> Result<Self> {
        let to = &job.destinations;
        let all = [
            (Role::Background, "--out", &to.background),
            (Role::Foreground, "--fg", &to.foreground),
            (Role::Masks, "--masks", &to.masks),
            (Role::Preview, "--preview", &to.preview),
            (Role::Plate, "--plate", &to.plate),
            (Role::Events, "--events", &to.events),
            (Role::Boxes, "--boxes", &to.boxes),
            (Role::Tracks, "--tracks", &to.tracks),
            (Role::Clips, "--clips", &to.clips),
            (Role::Reel, "--reel", &to.reel),
            (Role::Files, "--files", &to.files),
            (Role::Review, "--review", &to.review),
            (Role::Report, "--report", &to.report),
            (Role::Model, "--save-model", &to.model),
            (Role::Basis, "--save-basis", &to.basis),
        ];
        let (mut kinds, mut wanted) = (Vec::new(), Vec::new());
        for (role, flag, path) in all.into_iter().filter_map(|(role, flag, path)| Some((role, flag, path.as_deref()?)))
        {
            let container = check_name(role, path, job).map_err(|error| Usage(format!("{flag}: {error}")))?;
            let frames = role.prefix().filter(|_| container == Some(Container::Folder)).map(Pattern::of_frames);
            let folder = if role == Role::Clips { Some(CLIP_NAMES) } else { frames };
            wanted.push(Wanted { flag, path, folder, resumes: frames.is_some() && job.span.start.is_some() });
            kinds.push((role, container));
        }
        // A model may be saved over the one that was loaded: that is how a camera's model is carried on.
        let saved = to.model.as_deref().and_then(identity);
        let loaded = job.model_file.as_ref().filter(|loaded| identity(loaded) != saved);
        let (weights, authorities) =
            (job.settings.weights_file(), std::env::var_os("SSL_CERT_FILE").map(PathBuf::from));
        let others =
            [&weights, &authorities, &job.roi, &job.plate, &job.config_file, &job.url_file, &job.settings.basis_file];
        let others = others.map(Option::as_ref).into_iter().chain([loaded]);
        let inputs: Vec<PathBuf> = job.input.paths().into_iter().chain(others.flatten().cloned()).collect();
        let staged = stage_all(&wanted, &inputs, job.overwrite)?;
        let output = |((role, container), staged)| Output { role, container, staged, failure: OnceLock::new() };
        let is_live = job.input.is_live() && !job.settings.tracker.offline;
        Ok(Self {
            outputs: kinds.into_iter().zip(staged).map(output).collect(),
            is_live,
            has_frames: AtomicBool::new(false),
        })
    }

    pub fn get(&self, role: Role) -> Option<&Staged> {
        self.outputs.iter().find(|output| output.role == role).map(|output| &output.staged)
    }

    /// Says at which frame the run begins. Folders keep the frames before it.
    pub fn resume_at(&self, number: u64) -> Result<()> {
        let mut folders = self.outputs.iter().filter(|output| output.container == Some(Container::Folder));
        folders.try_for_each(|output| output.staged.resume_at(number))
    }

    /// In a live run, puts the outputs that are written bit by bit under their own names.
    pub fn publish_growing(&self) -> Result<()> {
        let grows = |output: &&Output| {
            output.container.is_some()
                || matches!(output.role, Role::Events | Role::Boxes | Role::Tracks | Role::Clips | Role::Reel)
        };
        self.outputs.iter().filter(|_| self.is_live).filter(grows).try_for_each(|output| output.staged.publish())
    }

    /// From now on, what is published holds something worth keeping.
    pub fn note_frames(&self) {
        self.has_frames.store(true, Ordering::Relaxed);
    }

    /// Does `work` on an output, if it was asked for. If that fails in a live run, only that output is given up.
    pub fn attempt(&self, role: Role, work: impl FnOnce(&Staged) -> Result<()>) -> Result<()> {
        let Some(output) = self.outputs.iter().find(|output| output.role == role && output.failure.get().is_none())
        else {
            return Ok(());
        };
        match work(&output.staged) {
            Err(error) if self.is_live && !is_closed_pipe(&error) => {
                output.failure.get_or_init(|| format!("{error:#}"));
                Ok(())
            }
            result => result,
        }
    }

    pub fn has_failed(&self, role: Role) -> bool {
        self.outputs.iter().any(|output| output.role == role && output.failure.get().is_some())
    }

    pub fn failures(&self) -> Vec<&str> {
        self.outputs.iter().filter_map(|output| output.failure.get().map(String::as_str)).collect()
    }

    /// Puts in place every output that has not failed, and then reports those that have. The earlier results are
    /// removed only if nothing has failed and the run has not been interrupted.
    pub fn commit(mut self, is_interrupted: bool, journal: &Journal) -> Result<()> {
        let failures = self.failures().join("; ");
        let whole: Vec<Staged> = self
            .outputs
            .drain(..)
            .filter(|output| output.failure.get().is_none())
            .map(|output| output.staged)
            .collect();
        if !is_interrupted && failures.is_empty() {
            return commit_all(whole);
        }
        publish_all(&whole)?;
        for (staged, previous) in whole.iter().filter_map(|staged| Some((staged, staged.previous()?))) {
            journal.warning(format!("the earlier {} is kept as {}", staged.name.display(), previous.display()));
        }
        let others = if whole.is_empty() { "" } else { "; the other outputs are whole" };
        if failures.is_empty() { Ok(()) } else { bail!("{failures}{others}") }
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        if !*self.has_frames.get_mut() {
            // The earlier results are still beside their names if this fails.
            self.outputs.iter().rev().for_each(|output| drop(output.staged.withdraw()));
        }
    }
}

pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<std::io::Error>())
        .any(|cause| cause.kind() == ErrorKind::BrokenPipe)
}

/// The container of a sequence, or `None` for a single file whose name suits it.
fn check_name(role: Role, path: &Path, job: &Job) -> Result<Option<Container>> {
    let (name, extension) = (path.display(), path.extension().map(|extension| extension.to_ascii_lowercase()));
    match role {
        Role::Plate if stills::still_format(path).is_none() => {
            bail!("{name} must end in .png, .jpg, .bmp, .tif or .webp")
        }
        Role::Events
            if extension
                .clone()
                .is_some_and(|extension| !["json", "jsonl", "csv"].iter().any(|known| extension == *known)) =>
        {
            bail!("{name} must end in .csv, .json or .jsonl")
        }
        Role::Review if extension.as_ref().is_some_and(|extension| extension != "html" && extension != "htm") => {
            bail!("{name} must end in .html")
        }
        Role::Files if extension.as_ref().is_some_and(|extension| extension != "csv" && extension != "json") => {
            bail!("{name} must end in .csv or .json")
        }
        Role::Reel if !matches!(Container::of(path), Ok(Container::Mp4 | Container::Mov | Container::Mkv)) => {
            bail!("{name} must end in .mp4, .mov or .mkv")
        }
        Role::Basis if extension.as_ref().is_none_or(|extension| extension != "npy") => {
            bail!("{name} must end in .npy")
        }
        Role::Clips if path.as_os_str() == "-" => bail!("clips go to a folder"),
        _ if role.prefix().is_none() => return Ok(None),
        _ => {}
    }
    let container = Container::of(path)?;
    let has_alpha = role == Role::Foreground && job.settings.output.foreground == Foreground::Alpha;
    if has_alpha && matches!(container, Container::Mp4 | Container::Y4m) {
        bail!("{name} cannot hold alpha: use .mov, .webm, .mkv or a folder");
    }
    if !has_alpha && container == Container::Webm {
        bail!("{name} is WebM, which is written only by --fg with --foreground alpha: use .mp4");
    }
    Ok(Some(container))
}
