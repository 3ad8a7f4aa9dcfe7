//! The part of the frame that is watched, from `--roi`, `--watch` and `--ignore`.

use std::path::Path;

use anyhow::{Result, ensure};

use super::{Job, Usage};
use crate::media::{Clip, images};
use crate::picture::{Bitmap, Format};

/// `None` if all of the frame is.
pub fn watched(job: &Job, clip: &Clip) -> Result<Option<Bitmap>> {
    let (input, format) = (&job.settings.input, &clip.format);
    if job.roi.is_none() && input.watch.is_empty() && input.ignore.is_empty() {
        return Ok(None);
    }
    let mut region = match &job.roi {
        Some(path) => painted(path, format, job)?,
        None => Bitmap::new(format.width, format.height).inverted(),
    };
    if !input.watch.is_empty() {
        region = region.and(&rectangles("watch", &input.watch, clip)?);
    }
    region = region.without(&rectangles("ignore", &input.ignore, clip)?);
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
    let image = images::read_grey_on_black(path)?;
    let (width, height) = (image.width() as usize, image.height() as usize);
    if (width, height) != (format.width, format.height) && job.scale.is_none() {
        job.journal.notice(format!(
            "{} is {width}x{height}, and is stretched to the frames' {}x{}",
            path.display(),
            format.width,
            format.height
        ));
    }
    let nearest = |at: usize, from: usize, to: usize| ((2 * at + 1) * to / (2 * from)) as u32;
    Ok(Bitmap::from_fn(format.width, format.height, |x, y| {
        image[(nearest(x, format.width, width), nearest(y, format.height, height))][0] >= 128
    }))
}

/// The rectangles are in the input's own pixels, whatever `--scale` has made of those.
fn rectangles(key: &str, rectangles: &[[u32; 4]], clip: &Clip) -> Result<Bitmap> {
    let ((width, height), Format { width: across, height: down, .. }) = (clip.native_size, clip.format);
    let mut mask = Bitmap::new(across, down);
    for rectangle in rectangles {
        let [x, y, w, h] = rectangle.map(|number| number as usize);
        ensure!(
            x < width && y < height,
            Usage(format!("{key} {x},{y},{w},{h} lies outside the picture, which is {width}x{height}"))
        );
        let scaled = |start: usize, length: usize, from: usize, to: usize| {
            start * to / from..((start + length).min(from) * to).div_ceil(from)
        };
        scaled(y, h, height, down).for_each(|row| mask.fill(row, scaled(x, w, width, across)));
    }
    Ok(mask)
}
