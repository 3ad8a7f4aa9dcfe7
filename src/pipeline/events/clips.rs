//! A clip for each event.

use anyhow::{Context, Result};
use media::staging::Staged;
use media::{Clip, Container, Content, Encoding, Footage, InputOptions, cut_clip, is_disk_error};
use model::subtractor::settings::OutputSettings;

use crate::pipeline::outputs::CLIP_NAMES;

/// The file name of the clip of the event at `index`.
pub fn name(index: usize) -> String {
    CLIP_NAMES.name(index as u64 + 1)
}

pub fn encoding(output: &OutputSettings) -> Encoding<'_> {
    let (crf, preset) = (output.crf(), output.encoder_preset());
    Encoding {
        container: Container::Mp4,
        content: Content::ForViewing,
        prefix: "",
        variable: "",
        crf,
        preset,
        is_live: false,
        has_sound: false,
        places: None,
    }
}

/// A clip that cannot show its event is left out, with a warning. Trouble with the disk is an error.
pub fn write(
    folder: &Staged,
    (index, footage): (usize, &Result<Footage>),
    clip: &Clip,
    options: &InputOptions,
    output: &OutputSettings,
) -> Result<()> {
    let (path, shown) = (folder.path().join(name(index)), folder.name.join(name(index)));
    let cause = match footage.as_ref().map(|footage| cut_clip(&path, footage, clip, options, &encoding(output))) {
        Ok(Ok(())) => return Ok(()),
        Ok(Err(error)) if is_disk_error(&error) => {
            return Err(error).with_context(|| format!("cannot write {}", shown.display()));
        }
        Ok(Err(error)) => format!("{error:#}"),
        Err(error) => format!("{error:#}"),
    };
    // It may not have been begun.
    std::fs::remove_file(path).ok();
    options.journal.damage(format!("{} is left out, as it would not show its event: {cause}", shown.display()));
    Ok(())
}
