//! `--reel`: all the events as one video, with their boxes, dates and files drawn on it.

use anyhow::{Context, Result};
use media::names::name_of;
use media::recording::places::Places;
use media::staging::Staged;
use media::{
    Clip, Colour, Container, Converter, Encoding, Footage, Journal, Metadata, OutputFrame, Sink, is_disk_error,
    open_sink,
};
use picture::compose::overlay;
use picture::{Bitmap, Bounds, Channels, Format, Picture};

use super::clips::encoding;
use super::excerpts::Excerpts;
use crate::pipeline::report::clock_time;
use crate::pipeline::{Job, labels};

/// No picture is shown for more seconds than this, so that a time-lapse plays as a film.
const LONGEST_SHOWING: f64 = 0.5;

pub struct Reel {
    sink: Box<dyn Sink>,
    clip: Clip,
    /// That of the first file.
    source: Colour,
    converter: Converter,
    /// Pictures of one colour: for the boxes, the caption and its background.
    paints: [Picture; 3],
    /// The latest caption, its letters and its background.
    caption: (String, Bitmap, Bitmap),
    /// The number of the latest frame that it shows, and that frame's time in the input and in the reel.
    last: Option<(u64, f64, i64)>,
    places: Places,
    journal: Journal,
}

impl Reel {
    pub fn new(staged: &Staged, job: &Job, clip: &Clip, places: &Places, is_live: bool) -> Result<Self> {
        let shown = clip.in_colour(clip.metadata.colour.for_any_screen());
        let stills = Clip::of_stills(shown.format, shown.metadata, clip.fps().max(LONGEST_SHOWING.recip()), 0);
        let (source, clip) = (clip.metadata.colour.clone(), Clip { frames: None, ..stills });
        let mut converter = Converter::new(&clip.metadata.colour);
        let encoding = Encoding { container: Container::of(&staged.name)?, is_live, ..encoding(&job.settings.output) };
        let rgb = Format { channels: Channels::Rgb, deep: false, full_range: true, ..clip.format };
        let mut paint = |colour: [u8; 3]| {
            converter.convert(&Picture::from_rows(rgb, |plane, _, row| row.fill(colour[plane])), clip.format)
        };
        Ok(Self {
            paints: [paint([255, 214, 0])?, paint([255; 3])?, paint([0; 3])?],
            sink: open_sink(staged, &clip, &encoding, &job.journal).with_context(|| staged.trouble())?,
            clip,
            source,
            converter,
            caption: Default::default(),
            last: None,
            places: places.clone(),
            journal: job.journal.clone(),
        })
    }

    /// Where two events' margins meet, no frame is shown twice.
    pub fn add(
        &mut self,
        staged: &Staged,
        (index, footage): (usize, &Result<Footage>),
        excerpts: &Excerpts,
    ) -> Result<()> {
        let show = |number: u64, time: f64, picture: Picture, metadata: &Metadata| {
            if self.last.is_some_and(|last| number <= last.0) {
                return Ok(());
            }
            let part = self.places.of_frame(number);
            let date = part.as_ref().and_then(|part| part.clock_at(time)).map(|clock| clock.plain());
            let when = date.unwrap_or_else(|| clock_time(part.as_ref().map_or(time, |part| part.seconds_to(time))));
            let caption =
                format!("{}   {when}   {}", index + 1, part.map(|part| name_of(&part.path)).unwrap_or_default());
            let objects = excerpts.frame(number).into_iter().flat_map(|frame| &frame.objects);
            let picture = self
                .converter
                .from(&metadata.colour.with_window_of(&self.source))
                .convert(&picture, self.clip.format)?;
            self.show((number, time), &picture, caption, &objects.map(|object| object.shape.bounds).collect::<Vec<_>>())
        };
        let cause = match footage.as_ref().map(|footage| footage.decode(show)) {
            Ok(Ok(())) => return Ok(()),
            Ok(Err(error)) if is_disk_error(&error) => return Err(error).with_context(|| staged.trouble()),
            Ok(Err(error)) => format!("{error:#}"),
            Err(error) => format!("{error:#}"),
        };
        self.journal.damage(format!("{} lacks some of event {}: {cause}", staged.name.display(), index + 1));
        Ok(())
    }

    pub fn finish(mut self, staged: &Staged) -> Result<()> {
        // A video with no frame would not open.
        let black = self.paints[2].clone();
        let filled =
            if self.last.is_none() { self.show((0, 0.0), &black, "no events".to_owned(), &[]) } else { Ok(()) };
        filled.and_then(|()| self.sink.finish()).with_context(|| staged.trouble())
    }

    fn show(&mut self, (number, time): (u64, f64), picture: &Picture, caption: String, boxes: &[Bounds]) -> Result<()> {
        let Format { width, height, .. } = self.clip.format;
        if caption != self.caption.0 {
            let (letters, background) = labels::caption(&caption, (width, height));
            self.caption = (caption, letters, background);
        }
        let (mut outlines, thickness) = (Bitmap::new(width, height), 2 * width.div_ceil(1000));
        for bounds in boxes.iter().map(|bounds| bounds.grown(thickness)) {
            let mut inner = Bitmap::new(width, height);
            (bounds.top..bounds.bottom.min(height)).for_each(|y| inner.fill(y, bounds.left..bounds.right.min(width)));
            outlines = inner.dilated(thickness).without(&inner).or(&outlines);
        }
        let [yellow, white, black] = &self.paints;
        let layers = [(yellow, &outlines), (black, &self.caption.2), (white, &self.caption.1)];
        let picture = layers.into_iter().fold(picture.clone(), |under, (paint, mask)| overlay(paint, mask, &under));
        let ticks = self.last.map_or(0, |(before, then, ticks)| {
            let passed = ((time - then).min(LONGEST_SHOWING) * f64::from(self.clip.ticks_per_second)).round() as i64;
            ticks + if number == before + 1 { passed.max(1) } else { self.clip.frame_ticks }
        });
        self.last = Some((number, time, ticks));
        self.sink.write(&[OutputFrame::of_picture(number, ticks, picture)])
    }
}
