//! The outputs that have a frame for each input frame.

use anyhow::{Context, Result, bail};
use media::recording::packet_buffer::PacketBuffer;
use media::{Clip, Container, Content, Converter, Encoding, InputOptions, OutputFrame, Sink, open_sink};
use model::subtractor::settings::{Background, Foreground, OutputSettings};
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
    /// Present if the videos have sound.
    sound: Option<PacketBuffer>,
}

struct Sequence {
    role: Role,
    form: Form,
    /// Its pictures are put together in this format, from pictures that are converted to it.
    format: Format,
    converter: Converter,
    sink: Box<dyn Sink>,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Pictures,
    /// An array's own.
    Values,
    /// The differences of pictures, with their signs.
    Differences,
}

struct Style {
    background: Background,
    foreground: Foreground,
    parts: Parts,
    /// The strip under the preview's panels.
    labels: Bitmap,
}

impl<'a> Sequences<'a> {
    pub fn open(staging: &'a Staging, job: &Job, clip: &Clip, options: &InputOptions) -> Result<Self> {
        let output = &job.settings.output;
        let has_pictures = clip.has_pictures();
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
            let content = content_of(*role, output);
            let form = match content {
                _ if as_values => Form::Values,
                Content::Residual if container.has_floats() => Form::Differences,
                _ => Form::Pictures,
            };
            let composed = composed_in(clip, *role, container, form);
            let (format, converter) =
                (composed.format, Converter::between(&clip.metadata.colour, &composed.metadata.colour));
            let clip = written_as(composed, content, &labels);
            let encoding = Encoding {
                container,
                content,
                prefix,
                variable: role.variable(),
                crf: output.crf(),
                preset: output.encoder_preset(),
                is_live: staging.is_live,
                has_sound: job.sound && *role != Role::Masks,
                places: Some(&options.places),
            };
            let sink = open_sink(staged, &clip, &encoding, &job.journal).with_context(|| staged.trouble())?;
            sinks.push(Sequence { role: *role, form, format, converter, sink });
        }
        Ok(Self {
            staging,
            sinks,
            sound: sound_of(staging, job, clip, options)?,
            style: Style {
                background: output.background,
                foreground: output.foreground,
                parts: output.parts(),
                labels,
            },
        })
    }

    pub fn needs(&self) -> Needs {
        let has_role =
            |wanted: &[Role]| self.sinks.iter().any(|own| own.form != Form::Values && wanted.contains(&own.role));
        Needs {
            mask: true,
            matte: self.style.foreground != Foreground::Residual && has_role(&[Role::Foreground, Role::Preview]),
            filled: self.style.background == Background::Filled && has_role(&[Role::Background, Role::Preview]),
            plate: false,
            background: has_role(&[Role::Background, Role::Foreground, Role::Preview]),
            low_rank: self.sinks.iter().any(|sequence| sequence.form == Form::Values),
            model: false,
        }
    }

    /// Hands on the sound that is stored before the frame with this `number`, or at a camera's end all that is left.
    pub fn take_sound(&mut self, number: Option<u64>) -> Result<()> {
        let Some(buffer) = &self.sound else { return Ok(()) };
        let packets = buffer.take_sound(number).context("cannot keep the sound")?;
        let has_failed = |sequence: &&mut Sequence| self.staging.has_failed(sequence.role);
        self.sinks.iter_mut().filter(|own| !has_failed(own)).for_each(|sequence| sequence.sink.add_sound(&packets));
        Ok(())
    }

    pub fn write(&mut self, batch: &[Separated]) -> Result<()> {
        let Self { staging, sinks, style, .. } = self;
        let write = |sequence: &mut Sequence| {
            staging.attempt(sequence.role, |staged| {
                let layers: Result<Vec<OutputFrame>> =
                    batch.iter().map(|separated| style.layer(sequence, separated)).collect();
                layers.and_then(|layers| sequence.sink.write(&layers)).with_context(|| staged.trouble())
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

fn content_of(role: Role, output: &OutputSettings) -> Content {
    match (role, output.foreground) {
        (Role::Masks, _) => Content::Masks,
        (Role::Preview, _) => Content::ForViewing,
        (Role::Background, _) if output.background == Background::Filled => Content::Retouched,
        (Role::Background, _) => Content::NearlyStill,
        (_, Foreground::Black) => Content::MostlyBlack,
        (_, Foreground::Alpha) => Content::PicturesWithAlpha,
        (_, Foreground::Residual) => Content::Residual,
    }
}

/// The frames as an output is put together from them. Its black and its lettering must not go through a look-up table,
/// so the frames do that first.
fn composed_in(clip: &Clip, role: Role, container: Container, form: Form) -> Clip {
    match role {
        Role::Preview => clip.in_colour(clip.metadata.colour.for_any_screen()),
        Role::Foreground if container.is_for_players() => clip.in_colour(clip.metadata.colour.for_players()),
        _ if form == Form::Differences => Clip { format: clip.format.displayable(), ..clip.clone() },
        _ => clip.clone(),
    }
}

/// The output's own frames, once they are put together from those of `clip`.
fn written_as(clip: Clip, content: Content, labels: &Bitmap) -> Clip {
    match content {
        Content::Masks => Clip {
            format: Format { channels: Channels::Grey, deep: false, full_range: true, ..clip.format },
            metadata: clip.metadata.of_masks(),
            array: clip.array.map(|array| array.of_masks()),
            ..clip
        },
        Content::ForViewing => Clip { format: compose::preview_format(clip.format, labels), array: None, ..clip },
        Content::Residual => Clip { metadata: clip.metadata.of_other_values(), ..clip },
        _ => clip,
    }
}

/// Where the sound comes from, if it is asked for.
fn sound_of(staging: &Staging, job: &Job, clip: &Clip, options: &InputOptions) -> Result<Option<PacketBuffer>> {
    if !job.sound {
        return Ok(None);
    }
    let wanting =
        staging.outputs.iter().filter(|own| matches!(own.role, Role::Background | Role::Foreground | Role::Preview));
    let (videos, others): (Vec<&Output>, _) = wanting.partition(|own| own.container.is_some_and(Container::is_video));
    if videos.is_empty() {
        bail!(Usage("--sound needs --out, --fg or --preview to be a .mp4, .mov, .mkv or .webm file".to_owned()));
    }
    others.iter().for_each(|own| job.journal.notice(format!("{} cannot hold sound", own.staged.name.display())));
    if clip.metadata.sound.is_none() {
        job.journal.notice(format!("{} has no sound", job.input));
    }
    Ok(options.packet_buffer.clone())
}

impl Style {
    fn layer(&self, sequence: &mut Sequence, separated: &Separated) -> Result<OutputFrame> {
        let (Separated { frame, mask, low_rank, matte, .. }, role) = (separated, sequence.role);
        let mut layer =
            OutputFrame { number: frame.number, time: frame.time, picture: None, alpha: None, values: None };
        if sequence.form == Form::Values {
            let part = if role == Role::Background { Parts::low_rank } else { Parts::sparse };
            let split = frame.values.as_ref().zip(low_rank.as_ref());
            return Ok(OutputFrame {
                values: split.map(|(values, (fit, support))| part(self.parts, values, fit, support)),
                ..layer
            });
        }
        if role == Role::Masks {
            return Ok(OutputFrame { picture: Some(compose::mask_picture(mask)), ..layer });
        }
        let mut converted = |picture: &Picture| sequence.converter.convert(picture, sequence.format);
        let Some((picture, model)) = frame.picture.as_ref().zip(separated.background.as_ref()) else {
            return Ok(layer);
        };
        let (picture, model) = (converted(picture)?, converted(model)?);
        let mut background = || match (self.background, &separated.filled) {
            (Background::Filled, Some(filled)) => converted(filled),
            // The paper's y - x.
            (Background::Filled, None) => Ok(compose::overlay(&model, mask, &picture)),
            _ => Ok(model.clone()),
        };
        // There is a matte unless the residual is to be shown.
        let foreground = |edges: Edges| match matte {
            Some(matte) => compose::cut_out(&picture, &model, matte, edges),
            None => compose::residual(&picture, &model),
        };
        match role {
            Role::Background => layer.picture = Some(background()?),
            Role::Preview => {
                let (background, foreground) = (background()?, foreground(Edges::OnBlack));
                layer.picture = Some(compose::preview(&picture, &background, &foreground, mask, &self.labels));
            }
            _ if sequence.form == Form::Differences => layer.values = Some(compose::signed_residual(&picture, &model)),
            _ if self.foreground == Foreground::Alpha => {
                (layer.picture, layer.alpha) = (Some(foreground(Edges::Straight)), matte.clone());
            }
            _ => layer.picture = Some(foreground(Edges::OnBlack)),
        }
        Ok(layer)
    }
}
