//! The part of the frame that is watched, from `--roi`, `--watch` and `--ignore`.

use std::path::Path;

use anyhow::Result;
use media::{Clip, read_grey_on_black};
use picture::{Bitmap, Format};

use super::Job;

/// `None` if all of the frame is.
pub fn watched(job: &Job, clip: &Clip) -> Result<Option<Bitmap>> {
    let (input, format) = (&job.settings.input, &clip.format);
    let rectangles = input.watched(clip.native_size, (format.width, format.height))?;
    let painted = job.roi.as_ref().map(|path| painted(path, format, job)).transpose()?;
    let Some(region) = [painted, rectangles].into_iter().flatten().reduce(|a, b| a.and(&b)) else { return Ok(None) };
    if region.count() == 0 {
        job.journal.notice(match &job.roi {
            Some(path) if input.watch.is_empty() && input.ignore.is_empty() => {
                format!("{} has no white, so nothing is watched", path.display())
            }
            _ => "the regions leave nothing to be watched".to_owned(),
        });
    }
    Ok(Some(region))
}

/// White is watched, unless it is transparent. A picture of another size is stretched over the frame.
fn painted(path: &Path, format: &Format, job: &Job) -> Result<Bitmap> {
    let image = read_grey_on_black(path)?;
    let (width, height) = (image.width() as usize, image.height() as usize);
    if (width, height) != (format.width, format.height) && job.scale.is_none() {
        job.journal.notice(format!(
            "{} is {width}x{height}, and is stretched to the frames' {}x{}",
            path.display(),
            format.width,
            format.height
        ));
    }
    let white = Bitmap::from_fn(width, height, |x, y| image[(x as u32, y as u32)][0] >= 128);
    Ok(white.stretched((format.width, format.height)))
}
