//! Small pictures of the frames, of which each event keeps its best.

use anyhow::Result;
use image::codecs::jpeg::JpegEncoder;
use image::{Rgb, RgbImage};
use media::{Colour, Converter};
use picture::{Bounds, Buffer, Channels, Format, Grid, Picture};

const MAX_PIXELS: usize = 320 * 200;
const BOX_COLOUR: Rgb<u8> = Rgb([255, 214, 0]);

/// A frame, shrunk. Making a picture of it costs more, and waits until it is known to be wanted.
pub struct Thumbnail {
    grid: Grid,
    vector: Buffer,
}

impl Thumbnail {
    pub fn of(picture: &Picture) -> Self {
        let grid = Grid::new(&picture.format, MAX_PIXELS);
        Self { grid, vector: grid.reduce(picture) }
    }

    /// As a JPEG file, with `boxes`, which are in the frame's pixels. `shape` is its width over its height in a player.
    pub fn jpeg(&self, boxes: &[Bounds], own: &Colour, shape: f64) -> Result<Vec<u8>> {
        let Grid { width, height, factor, colour } = self.grid;
        let channels = if colour { Channels::Yuv420 } else { Channels::Grey };
        let format = Format { width, height, channels, deep: true, full_range: true };
        let picture = Grid { factor: 1, ..self.grid }.expand(&self.vector, format);
        let rgb = Format { channels: Channels::Rgb, deep: false, ..format };
        let picture = Converter::between(own, &Colour::default()).convert(&picture, rgb)?;
        let mut image = RgbImage::from_raw(width as u32, height as u32, picture.interleaved())
            .expect("it has three samples a pixel");
        for bounds in boxes.iter().map(|bounds| bounds.grown(3 * factor)) {
            let [left, right] = [bounds.left, bounds.right].map(|x| (x / factor).min(width - 1) as u32);
            let [top, bottom] = [bounds.top, bounds.bottom].map(|y| (y / factor).min(height - 1) as u32);
            for (x, y) in (top..=bottom).flat_map(|y| (left..=right).map(move |x| (x, y))) {
                if (x - left).min(right - x).min(y - top).min(bottom - y) < 2 {
                    image.put_pixel(x, y, BOX_COLOUR);
                }
            }
        }
        let shown = (height as f64 * shape).round().clamp(1.0, 4.0 * width as f64) as u32;
        if shown.abs_diff(width as u32) > 2 {
            image = image::imageops::resize(&image, shown, height as u32, image::imageops::FilterType::Triangle);
        }
        let mut jpeg = Vec::new();
        JpegEncoder::new_with_quality(&mut jpeg, 70).encode_image(&image)?;
        Ok(jpeg)
    }
}
