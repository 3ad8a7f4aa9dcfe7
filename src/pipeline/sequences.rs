//! The outputs that have a frame for each input frame.

use anyhow::{Context, Result, bail};
use media::{Clip, Container, Content, Encoding, OutputFrame, Sink, open_sink};
use model::subtractor::settings::{Background, Foreground};
use picture::compose::{self, Edges};
use picture::{Bitmap, Channels, Format, Picture};
use rayon::prelude::*;
use subspace::batch::Parts;

use super::outputs::{Output, Role, Staging};
use super::separated::Separated;
use super::separator::Needs;
use super::{Job, Usage, labels};

pub struct Sequences<'a> {
    staging: &'a Staging,
    sinks: Vec<Sequence>,
    style: Style,
}

struct Sequence {
    role: Role,
    /// Whether it gets an array's own values, not pictures.
    as_values: bool,
    sink: Box<dyn Sink>,
}

struct Style {
    background: Background,
    foreground: Foreground,
    parts: Parts,
    /// The strip under the preview's panels.
    labels: Bitmap,
}

impl<'a> Sequences<'a> {
    pub fn open(staging: &'a Staging, job: &Job, clip: &Clip) -> Result<Self> {
        let output = &job.settings.output;
        let has_pictures = clip.array.as_ref().is_none_or(|array| array.levels.is_some());
        let mut sinks = Vec::new();
        let labels = labels::strip(clip.format.width);
        for Output { role, container, staged, .. } in &staging.outputs {
            let as_values = clip.array.is_some()
                && (matches!(container, Some(Container::Npy | Container::Mat))
                    || (*container == Some(Container::Tiff) && has_pictures))
                && matches!(role, Role::Background | Role::Foreground);
            if !has_pictures
                && !as_values
                && matches!(
                    role,
                    Role::Background
                        | Role::Foreground
                        | Role::Preview
                        | Role::Plate
                        | Role::Clips
                        | Role::Reel
                        | Role::Review
                )
            {
                bail!(Usage(format!(
                    "{} holds vectors, not pictures: --out and --fg must be .npy or .mat files, and {} cannot be written without --frame-size",
                    job.input,
                    staged.name.display()
                )));
            }
            let Some((container, prefix)) = container.zip(role.prefix()) else { continue };
            let mut clip = clip.clone();
            let content = match role {
                Role::Masks => {
                    clip.format = Format { channels: Channels::Grey, deep: false, full_range: true, ..clip.format };
                    clip.display = clip.display.colourless();
                    clip.array = clip.array.map(|array| array.of_masks());
                    Content::Masks
                }
                Role::Preview => {
                    (clip.format, clip.array) = (compose::preview_format(clip.format, &labels), None);
                    Content::Pictures
                }
                Role::Foreground if output.foreground == Foreground::Alpha => Content::PicturesWithAlpha,
                Role::Foreground if output.foreground == Foreground::Black => Content::MostlyBlack,
                Role::Background if output.background != Background::Filled => Content::NearlyStill,
                Role::Background => Content::Retouched,
                _ => Content::Pictures,
            };
            let encoding = Encoding {
                container,
                content,
                prefix,
                variable: role.variable(),
                crf: output.crf(),
                preset: output.encoder_preset(),
                is_live: staging.is_live,
            };
            let sink = open_sink(staged, &clip, &encoding, &job.journal).with_context(|| staged.trouble())?;
            sinks.push(Sequence { role: *role, as_values, sink });
        }
        Ok(Self {
            staging,
            sinks,
            style: Style {
                background: output.background,
                foreground: output.foreground,
                parts: output.parts(),
                labels,
            },
        })
    }

    pub fn needs(&self) -> Needs {
        let has_role = |wanted: &[Role]| self.sinks.iter().any(|own| !own.as_values && wanted.contains(&own.role));
        Needs {
            mask: true,
            matte: self.style.foreground != Foreground::Residual && has_role(&[Role::Foreground, Role::Preview]),
            filled: self.style.background == Background::Filled && has_role(&[Role::Background, Role::Preview]),
            plate: false,
            background: has_role(&[Role::Background, Role::Foreground, Role::Preview]),
            low_rank: self.sinks.iter().any(|sequence| sequence.as_values),
            model: false,
        }
    }

    pub fn write(&mut self, batch: &[Separated]) -> Result<()> {
        let Self { staging, sinks, style } = self;
        let write = |Sequence { role, as_values, sink }: &mut Sequence| {
            staging.attempt(*role, |staged| {
                let layers: Vec<OutputFrame> =
                    batch.iter().map(|separated| style.layer(*role, *as_values, separated)).collect();
                sink.write(&layers).with_context(|| staged.trouble())
            })
        };
        // Every output gets the batch, even if one fails.
        let results: Vec<Result<()>> = sinks.par_iter_mut().map(write).collect();
        results.into_iter().collect()
    }

    pub fn finish(mut self) -> Result<()> {
        let finish = |sequence: &mut Sequence| {
            self.staging.attempt(sequence.role, |staged| sequence.sink.finish().with_context(|| staged.trouble()))
        };
        let results: Vec<Result<()>> = self.sinks.par_iter_mut().map(finish).collect();
        results.into_iter().collect()
    }
}

impl Style {
    fn layer(&self, role: Role, as_values: bool, separated: &Separated) -> OutputFrame {
        let Separated { frame, mask, low_rank, .. } = separated;
        let mut layer =
            OutputFrame { number: frame.number, time: frame.time, picture: None, alpha: None, values: None };
        let (picture, model) = (frame.picture.as_ref(), separated.background.as_ref());
        match role {
            _ if as_values => {
                let part = if role == Role::Background { Parts::low_rank } else { Parts::sparse };
                let split = frame.values.as_ref().zip(low_rank.as_ref());
                layer.values = split.map(|(values, (fit, support))| part(self.parts, values, fit, support));
            }
            Role::Background => {
                layer.picture = picture.zip(model).map(|(picture, model)| self.background(picture, model, separated))
            }
            Role::Foreground => {
                let has_alpha = self.foreground == Foreground::Alpha;
                let edges = if has_alpha { Edges::Straight } else { Edges::OnBlack };
                layer.picture = picture.zip(model).map(|(picture, model)| foreground(picture, model, separated, edges));
                layer.alpha = separated.matte.clone().filter(|_| has_alpha);
            }
            Role::Preview => {
                layer.picture = picture.zip(model).map(|(picture, model)| {
                    compose::preview(
                        picture,
                        &self.background(picture, model, separated),
                        &foreground(picture, model, separated, Edges::OnBlack),
                        mask,
                        &self.labels,
                    )
                });
            }
            _ => layer.picture = Some(compose::mask_picture(mask)),
        }
        layer
    }

    fn background(&self, picture: &Picture, model: &Picture, separated: &Separated) -> Picture {
        match self.background {
            Background::Auto | Background::Model => model.clone(),
            Background::Filled => separated.filled.clone().unwrap_or_else(|| {
                // The paper's y - x.
                compose::overlay(model, &separated.mask, picture)
            }),
        }
    }
}

/// There is a matte unless the residual is to be shown.
fn foreground(picture: &Picture, model: &Picture, separated: &Separated, edges: Edges) -> Picture {
    match &separated.matte {
        Some(matte) => compose::cut_out(picture, model, matte, edges),
        None => compose::residual(picture, model),
    }
}
