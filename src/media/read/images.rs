//! Picture files, one for each frame.

use std::fs::File;
use std::io::{BufRead, Cursor, Read, Seek};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use image::{DynamicImage, GrayImage, ImageDecoder, ImageReader};
use picture::limits::check_frame_size;
use picture::{Channels, Format, Picture};
use rayon::prelude::*;
use system::memory::check_memory;

use super::guard::without_panic;
use super::source::{Origin, Source, spread_after};
use super::tiff;
use crate::recording::listing::Listing;
use crate::recording::places::Part;
use crate::{Clip, Colour, Converter, Frame, InputOptions, Metadata};

/// One camera's pictures. Each follows the one before at the clip's rate, whatever gaps there are.
pub struct ImageSource {
    clip: Clip,
    listing: Arc<Listing>,
    /// The indices of the wanted files that are still to come, and the one after the last of all cameras.
    left: Range<usize>,
    end: usize,
    converter: Converter,
    options: InputOptions,
}

impl ImageSource {
    pub fn open(listing: Arc<Listing>, options: &InputOptions) -> Result<Self> {
        let has_channel = listing.is_one_channel || options.channel.unwrap_or(1) == 1;
        ensure!(has_channel, "its files are not named by channel, so --channel must be 1");
        let stated = listing.recording.as_ref().and_then(|recording| recording.interval).map(f64::recip);
        let rate =
            options.rate.or(stated).unwrap_or_else(|| options.rate_or_guess(&listing.name.display().to_string()));
        let timing = Clip::at_rate(rate);
        let wanted = options
            .span
            .indices_within(listing.files.len(), |index| (listing.files[index].0, index as f64 / timing.fps()));
        ensure!(!wanted.is_empty(), "no frame lies between --start and --end");
        let own = listing.recording.as_ref().map_or(wanted.clone(), |recording| {
            recording.files_of(options.origin.camera.max(recording.files[wanted.start].camera))
        });
        let left = own.start.max(wanted.start)..own.end.min(wanted.end);

        let mut clip = options.origin.clip.clone().map_or_else(
            || {
                let (format, colour) = first_format(listing.files[wanted.clone()].iter().map(|file| &*file.1))?;
                anyhow::Ok(
                    Clip::of_stills(format, Metadata { colour, ..Metadata::default() }, rate, 0).scaled(options.scale),
                )
            },
            Ok,
        )?;
        clip.frames = Some(left.len() as u64);
        Ok(Self {
            converter: Converter::new(&clip.metadata.colour),
            clip,
            listing,
            left,
            end: wanted.end,
            options: options.clone(),
        })
    }

    fn frame(&mut self, index: usize, picture: &Picture, colour: &Colour) -> Result<Frame> {
        let ((number, path), Format { width, height, .. }) = (self.listing.files[index].clone(), picture.format);
        if (width, height) != self.clip.native_size {
            self.options.journal.notice(format!("pictures of {width}x{height} are scaled to the size of the first"));
        }
        let (file, time) = (
            self.listing.recording.as_ref().map(|recording| &recording.files[index]),
            index as i64 * self.clip.frame_ticks,
        );
        let (clock, camera, segment) = file.map_or((None, 0, 0), |file| (file.clock, file.camera, file.segment));
        let (start, shape) = (self.clip.seconds(time), width as f64 / height as f64);
        self.options.places.add(Part { path, first_frame: number, start, clock, camera, shape, timecode: None });
        Ok(Frame {
            number,
            time,
            segment,
            picture: Some(self.converter.from(colour).convert(picture, self.clip.format)?),
            values: None,
        })
    }
}

impl Source for ImageSource {
    fn clip(&self) -> &Clip {
        &self.clip
    }

    fn read(&mut self, max: usize) -> Result<Vec<Frame>> {
        let (mut frames, listing) = (Vec::new(), self.listing.clone());
        while max > 0 && frames.is_empty() && !self.left.is_empty() {
            let batch: Vec<usize> = self.left.by_ref().take(max).collect();
            let decoded: Vec<_> = batch.par_iter().map(|&index| decode(&listing.files[index].1)).collect();
            for (index, decoded) in batch.into_iter().zip(decoded) {
                let ((number, path), InputOptions { journal, places, .. }) = (&listing.files[index], &self.options);
                match decoded {
                    Err(error) => {
                        journal.damage(format!("frame {number} is skipped: {}: {error:#}", path.display()));
                        places.add_unreadable(path);
                    }
                    Ok((picture, colour, has_more)) => {
                        if has_more {
                            let name = path.display();
                            places.add_partly_seen(path);
                            journal.notice(format!("{name} has several frames, and among other pictures gives only its first; name it alone to read all"));
                        }
                        frames.push(self.frame(index, &picture, &colour)?);
                    }
                }
            }
        }
        Ok(frames)
    }

    fn glimpses(&mut self, after: u64, count: u64) -> Vec<Picture> {
        let Listing { files, recording, .. } = &*self.listing;
        let own = files.iter().position(|file| file.0 == after).unwrap_or(0);
        let part = |index: usize| recording.as_ref().map(|all| (all.files[index].camera, all.files[index].segment));
        let end = (own..files.len()).find(|&index| part(index) != part(own)).unwrap_or(files.len());
        let indices = spread_after(files[..end].iter().map(|file| file.0), after, count);
        let found: Vec<_> = indices.par_iter().filter_map(|&index| read_picture(&files[index].1).ok()).collect();
        found
            .iter()
            .filter_map(|(picture, colour)| self.converter.from(colour).convert(picture, self.clip.format).ok())
            .collect()
    }

    fn next_camera(&self) -> Option<Origin> {
        let next =
            self.listing.recording.as_ref()?.files[..self.end].get(self.left.end).filter(|_| self.left.is_empty())?;
        Some(Origin { camera: next.camera, clip: Some(self.clip.clone()), ..Origin::default() })
    }
}

fn first_format<'a>(paths: impl Iterator<Item = &'a Path>) -> Result<(Format, Colour)> {
    let mut first_error = None;
    for path in paths {
        match read_picture(path) {
            Ok((picture, colour)) => return Ok((picture.format, colour)),
            Err(error) => first_error.get_or_insert(error.context(path.display().to_string())),
        };
    }
    Err(first_error.unwrap_or_else(|| anyhow!("it holds no pictures")))
}

/// A picture's stored values, and what they mean.
pub fn read_picture(path: &Path) -> Result<(Picture, Colour)> {
    decode(path).map(|(picture, colour, _)| (picture, colour))
}

/// A file's first picture, its colour, and whether more follow.
fn decode(path: &Path) -> Result<(Picture, Colour, bool)> {
    without_panic(|| {
        if tiff::is_tiff(path) {
            return tiff::first_picture(path).map(|first| (first.picture, first.colour, first.has_more));
        }
        let (image, profile) = decode_image(path)?;
        let (picture, (has_more, tagged)) = (to_picture(&image), look_inside(path).unwrap_or_default());
        let colour = match tagged {
            Some(tagged) if tagged.is_hdr() || profile.is_none() => tagged,
            _ => Colour::of_profile(profile, picture.format.channels),
        };
        Ok((picture, colour, has_more))
    })
}

/// Whether a file has more frames, and the colour that a PNG's `cICP` chunk states.
fn look_inside(path: &Path) -> Result<(bool, Option<Colour>)> {
    use image::codecs::gif::GifDecoder;
    use image::codecs::webp::WebPDecoder;
    let file = || File::open(path).map(std::io::BufReader::new);
    Ok(match image::ImageFormat::from_path(path)? {
        image::ImageFormat::Gif => {
            (image::AnimationDecoder::into_frames(GifDecoder::new(file()?)?).nth(1).is_some(), None)
        }
        image::ImageFormat::Png => {
            let reader = png::Decoder::new(file()?).read_info()?;
            let codes = reader.info().coding_independent_code_points;
            (
                reader.info().is_animated(),
                codes.map(|own| Colour::of_code_points(own.color_primaries, own.transfer_function)),
            )
        }
        image::ImageFormat::WebP => (WebPDecoder::new(file()?)?.has_animation(), None),
        _ => (false, None),
    })
}

/// Decodes by content, not by extension, and stands the picture as a viewer would. It comes with its ICC profile.
fn decode_image(path: &Path) -> Result<(DynamicImage, Option<Vec<u8>>)> {
    let reader = ImageReader::open(path)?.with_guessed_format()?;
    if reader.format() != Some(image::ImageFormat::Jpeg) {
        return decode_within_limits(reader);
    }
    let mut bytes = Vec::new();
    reader.into_inner().read_to_end(&mut bytes)?;
    ensure!(!is_cut_short(&bytes), "the JPEG is cut short");
    decode_within_limits(ImageReader::with_format(Cursor::new(bytes), image::ImageFormat::Jpeg))
}

fn decode_within_limits(mut reader: ImageReader<impl BufRead + Seek>) -> Result<(DynamicImage, Option<Vec<u8>>)> {
    let mut limits = image::Limits::default();
    limits.max_alloc = Some(8 * picture::limits::MAX_PIXELS as u64 + (1 << 26));
    reader.limits(limits);
    let mut decoder = reader.into_decoder()?;
    let (width, height) = decoder.dimensions();
    check_frame_size(width as usize, height as usize)?;
    if decoder.total_bytes() > 1 << 25 {
        check_memory(3 * decoder.total_bytes() as usize, "use smaller pictures")?;
    }
    let (orientation, profile) = (decoder.orientation()?, decoder.icc_profile().ok().flatten());
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    Ok((image, profile))
}

/// The JPEG decoder paints what is missing grey, without a word. A whole file has an end marker after its last scan.
fn is_cut_short(jpeg: &[u8]) -> bool {
    let last = jpeg.windows(2).rev().find(|pair| matches!(pair, [0xff, 0xd9 | 0xda]));
    // Phones append other data, in which a scan marker can occur by chance; then the file has an end marker before.
    let scan = || jpeg.windows(4).rposition(|bytes| matches!(bytes, [0xff, 0xda, 0, 8 | 12]));
    last != Some(&[0xff, 0xd9]) && scan().is_none_or(|scan| !jpeg[scan..].windows(2).any(|pair| pair == [0xff, 0xd9]))
}

/// Alpha is dropped.
fn to_picture(image: &DynamicImage) -> Picture {
    let colour = image.color();
    let (step, bytes) = (usize::from(colour.channel_count()), colour.bytes_per_pixel() / colour.channel_count());
    let channels = if colour.has_color() { Channels::Rgb } else { Channels::Grey };
    let format = Format {
        width: image.width() as usize,
        height: image.height() as usize,
        channels,
        deep: bytes > 1,
        full_range: true,
    };
    match bytes {
        1 => Picture::from_interleaved(format, image.as_bytes(), step),
        2 => Picture::from_interleaved::<u16>(format, bytemuck::cast_slice(image.as_bytes()), step),
        _ => Picture::from_interleaved(format, &image.to_rgb16(), 3),
    }
}

/// A picture file, to be made grey with or without its opacity.
fn read_for_grey(path: &Path) -> Result<DynamicImage> {
    let read = || {
        if !tiff::is_tiff(path) {
            return Ok(decode_image(path)?.0);
        }
        let tiff::FirstPicture { picture, colour, opacities, .. } = tiff::first_picture(path)?;
        let format = Format { channels: Channels::Grey, deep: false, ..picture.format };
        let grey = Converter::between(&colour, &Colour { lut: None, ..colour.clone() }).convert(&picture, format)?;
        Ok(DynamicImage::from(image::GrayAlphaImage::from_fn(format.width as u32, format.height as u32, |x, y| {
            let opacity = opacities.as_ref().map_or(1.0, |all| all[y as usize * format.width + x as usize]);
            [grey.row::<u8>(0, y as usize)[x as usize], (255.0 * opacity).round() as u8].into()
        })))
    };
    without_panic(read).with_context(|| format!("cannot read {}", path.display()))
}

/// A picture file as 8-bit grey.
pub fn read_grey(path: &Path) -> Result<GrayImage> {
    Ok(read_for_grey(path)?.into_luma8())
}

/// The same for a mask, whose 1 must stay 1 in 16 bits too.
pub fn read_labels(path: &Path) -> Result<GrayImage> {
    Ok(match read_for_grey(path)? {
        DynamicImage::ImageLuma16(deep) if deep.iter().all(|&level| level < 256) => {
            GrayImage::from_fn(deep.width(), deep.height(), |x, y| [deep[(x, y)].0[0] as u8].into())
        }
        image => image.into_luma8(),
    })
}

/// A picture file as 8-bit grey, with what is transparent made black.
pub fn read_grey_on_black(path: &Path) -> Result<GrayImage> {
    let image = read_for_grey(path)?.into_luma_alpha8();
    let on_black = |[grey, alpha]: [u8; 2]| [(u16::from(grey) * u16::from(alpha) / 255) as u8].into();
    Ok(GrayImage::from_fn(image.width(), image.height(), |x, y| on_black(image[(x, y)].0)))
}
