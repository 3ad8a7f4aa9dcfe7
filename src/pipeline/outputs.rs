//! The outputs of a run: checked and staged before the work, and fed with frames during it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use rayon::prelude::*;

use super::separated::Separated;
use super::separator::Needs;
use super::settings::{Background, Foreground};
use super::{Job, Usage};
use crate::media::staging::{Staged, Wanted, stage_all};
use crate::media::{Clip, Container, Content, Encoding, Layer, Sink, images, open_sink};
use crate::picture::{Bitmap, Channels, Format, Picture, compose};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Background,
    Foreground,
    Masks,
    Preview,
    Plate,
    Events,
    Boxes,
    Report,
    Model,
}

impl Role {
    /// For an output with a frame for each input frame, how the names of its PNG files begin.
    fn prefix(self) -> Option<&'static str> {
        match self {
            Self::Background => Some("bg"),
            Self::Foreground => Some("fg"),
            Self::Masks => Some("bin"),
            Self::Preview => Some("preview"),
            _ => None,
        }
    }
}

/// The temporary files of every output.
pub struct Staging {
    outputs: Vec<(Role, Option<Container>, Staged)>,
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
            (Role::Report, "--report", &to.report),
            (Role::Model, "--save-model", &to.model),
        ];
        let (mut kinds, mut wanted) = (Vec::new(), Vec::new());
        for (role, flag, path) in all.into_iter().filter_map(|(role, flag, path)| Some((role, flag, path.as_deref()?)))
        {
            let container = check_name(role, path, job).map_err(|error| Usage(format!("{flag}: {error}")))?;
            wanted.push(Wanted {
                flag,
                path,
                folder_prefix: role.prefix().filter(|_| container == Some(Container::Folder)),
            });
            kinds.push((role, container));
        }
        // A model may be saved over the one that was loaded: that is how a camera's model is carried on.
        let loaded = job.model_file.as_ref().filter(|&loaded| to.model.as_ref() != Some(loaded));
        let others = [job.roi.as_ref(), job.config_file.as_ref(), job.settings.basis_file.as_ref(), loaded];
        let inputs: Vec<PathBuf> = job.input.paths().into_iter().chain(others.into_iter().flatten().cloned()).collect();
        let staged = stage_all(&wanted, &inputs, job.overwrite)?;
        Ok(Self {
            outputs: kinds
                .into_iter()
                .zip(staged)
                .map(|((role, container), staged)| (role, container, staged))
                .collect(),
        })
    }

    pub fn get(&self, role: Role) -> Option<&Staged> {
        self.outputs.iter().find(|output| output.0 == role).map(|output| &output.2)
    }

    pub fn commit(self) -> Result<()> {
        crate::media::staging::commit_all(self.outputs.into_iter().map(|output| output.2).collect())
    }
}

/// The container of a sequence, or `None` for a single file whose name suits it.
fn check_name(role: Role, path: &Path, job: &Job) -> Result<Option<Container>> {
    let (name, extension) = (path.display(), path.extension().map(|extension| extension.to_ascii_lowercase()));
    match role {
        Role::Plate if images::still_format(path).is_none() => {
            bail!("{name} must end in .png, .jpg, .bmp, .tif or .webp")
        }
        Role::Events if extension.is_some_and(|extension| extension != "json" && extension != "csv") => {
            bail!("{name} must end in .json or .csv")
        }
        _ if role.prefix().is_none() => return Ok(None),
        _ => {}
    }
    let container = Container::of(path)?;
    let has_alpha = role == Role::Foreground && job.settings.output.foreground == Foreground::Alpha;
    if has_alpha && matches!(container, Container::Mp4 | Container::Mov | Container::Y4m) {
        bail!("{name} cannot hold alpha: use .mkv or a folder");
    }
    Ok(Some(container))
}

/// The outputs that have a frame for each input frame.
pub struct Sequences<'a> {
    sinks: Vec<Sequence<'a>>,
    style: Style,
}

struct Sequence<'a> {
    role: Role,
    /// Whether it gets an array's own values, not pictures.
    as_values: bool,
    staged: &'a Staged,
    sink: Box<dyn Sink>,
}

#[derive(Clone, Copy)]
struct Style {
    background: Background,
    foreground: Foreground,
    /// How far a filled background reaches past the mask, in pixels.
    margin: usize,
}

impl<'a> Sequences<'a> {
    pub fn open(staging: &'a Staging, job: &Job, clip: &Clip, margin: usize) -> Result<Self> {
        let output = &job.settings.output;
        let has_pictures = clip.array.as_ref().is_none_or(|array| array.levels.is_some());
        let mut sinks = Vec::new();
        for (role, container, staged) in &staging.outputs {
            let as_values = clip.array.is_some()
                && *container == Some(Container::Npy)
                && matches!(role, Role::Background | Role::Foreground);
            if !has_pictures
                && !as_values
                && matches!(role, Role::Background | Role::Foreground | Role::Preview | Role::Plate)
            {
                bail!(Usage(format!(
                    "{} holds vectors, not pictures: --out and --fg must be .npy files, and {} cannot be written",
                    job.input,
                    staged.name.display()
                )));
            }
            let Some((container, prefix)) = container.zip(role.prefix()) else { continue };
            let mut clip = clip.clone();
            let content = match role {
                Role::Masks => {
                    clip.format = Format { channels: Channels::Grey, deep: false, full_range: true, ..clip.format };
                    clip.look = clip.look.colourless();
                    clip.array = clip.array.map(|array| array.of_masks());
                    Content::Masks
                }
                Role::Preview => {
                    (clip.format, clip.array) = (compose::preview_format(clip.format), None);
                    Content::Pictures
                }
                Role::Foreground if output.foreground == Foreground::Alpha => Content::PicturesWithAlpha,
                _ => Content::Pictures,
            };
            let encoding = Encoding { container, content, prefix, crf: output.crf, preset: &output.encoder_preset };
            let sink = open_sink(staged, &clip, &encoding, &job.journal).with_context(|| staged.trouble())?;
            sinks.push(Sequence { role: *role, as_values, staged, sink });
        }
        Ok(Self { sinks, style: Style { background: output.background, foreground: output.foreground, margin } })
    }

    pub fn needs(&self) -> Needs {
        let residual = self.style.foreground == Foreground::Residual;
        let shows_background =
            |role| matches!(role, Role::Background | Role::Preview) || (role == Role::Foreground && residual);
        Needs {
            mask: true,
            background: self.sinks.iter().any(|sequence| !sequence.as_values && shows_background(sequence.role)),
            low_rank: self.sinks.iter().any(|sequence| sequence.as_values),
        }
    }

    pub fn write(&mut self, batch: &[Separated]) -> Result<()> {
        let style = self.style;
        let results: Vec<Result<()>> = (self.sinks.par_iter_mut())
            .map(|Sequence { role, as_values, staged, sink }| {
                let layers: Vec<Layer> =
                    batch.iter().map(|separated| style.layer(*role, *as_values, separated)).collect();
                sink.write(&layers).with_context(|| staged.trouble())
            })
            .collect();
        results.into_iter().collect()
    }

    pub fn finish(mut self) -> Result<()> {
        self.sinks
            .par_iter_mut()
            .try_for_each(|sequence| sequence.sink.finish().with_context(|| sequence.staged.trouble()))
    }
}

impl Style {
    fn layer(self, role: Role, as_values: bool, separated: &Separated) -> Layer {
        let Separated { frame, mask, low_rank, .. } = separated;
        let mut layer = Layer { number: frame.number, time: frame.time, picture: None, alpha: None, values: None };
        let (picture, model) = (frame.picture.as_ref(), separated.background.as_ref());
        match role {
            Role::Background if as_values => layer.values.clone_from(low_rank),
            Role::Foreground if as_values => {
                let sparse = |(&y, &low_rank): (&f64, &f64)| if y.is_nan() { 0.0 } else { y - low_rank };
                layer.values = frame
                    .values
                    .as_ref()
                    .zip(low_rank.as_ref())
                    .map(|(values, low_rank)| values.iter().zip(low_rank).map(sparse).collect());
            }
            Role::Background => {
                layer.picture = picture.zip(model).map(|(picture, model)| self.background(picture, model, mask))
            }
            Role::Foreground if self.foreground == Foreground::Alpha => {
                (layer.picture, layer.alpha) = (picture.cloned(), Some(mask.clone()))
            }
            Role::Foreground => layer.picture = picture.map(|picture| self.foreground(picture, model, mask)),
            Role::Preview => {
                layer.picture = picture.zip(model).map(|(picture, model)| {
                    compose::preview(
                        picture,
                        &self.background(picture, model, mask),
                        &self.foreground(picture, Some(model), mask),
                        mask,
                    )
                });
            }
            _ => layer.picture = Some(compose::mask_picture(mask)),
        }
        layer
    }

    fn background(self, picture: &Picture, model: &Picture, mask: &Bitmap) -> Picture {
        match self.background {
            Background::Model => model.clone(),
            Background::Filled => compose::overlay(model, &mask.dilated(self.margin), Some(picture)),
        }
    }

    fn foreground(self, picture: &Picture, model: Option<&Picture>, mask: &Bitmap) -> Picture {
        match model.filter(|_| self.foreground == Foreground::Residual) {
            Some(model) => compose::residual(picture, model),
            None => compose::overlay(picture, mask, None),
        }
    }
}
