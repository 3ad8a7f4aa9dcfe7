//! Decoded frames, made alike: progressive, upright, and in the size and format of the first.

use anyhow::Result;
use ffmpeg_next::color::{Primaries, Range, TransferCharacteristic};
use ffmpeg_next::frame::{Video, side_data};
use picture::limits::check_frame_size;
use picture::{Channels, Format, Picture};

use crate::ffmpeg::frames::{format_of, stretch_limited_grey};
use crate::ffmpeg::stream::StreamInfo;
use crate::geometry::{Orientation, deinterlace};
use crate::{Colour, Converter, Journal, Metadata};

pub struct Normaliser {
    pub format: Format,
    /// The size as it is shown, before any scaling.
    pub native_size: (usize, usize),
    pub metadata: Metadata,
    orientation: Orientation,
    stored_size: (usize, usize),
    /// One converter before deinterlacing and one after, as scaling would mix the fields.
    converters: [Converter; 2],
    previous: Option<Picture>,
    journal: Journal,
}

impl Normaliser {
    pub fn new(first: &Video, stream: &StreamInfo, scale: Option<(usize, usize)>, journal: &Journal) -> Result<Self> {
        let in_frame = || Orientation::of_matrix(first.side_data(side_data::Type::DisplayMatrix)?.data());
        let (orientation, (across, down)) =
            (stream.orientation.or_else(in_frame).unwrap_or_default(), stream.pixel_aspect);

        let stored = format_of(first)?;
        check_frame_size(stored.width, stored.height)?;
        let mut format = orientation.turn(stored);
        let native_size = (format.width, format.height);
        (format.width, format.height) = scale.unwrap_or(native_size);
        if orientation.transposed && format.channels == Channels::Yuv422 {
            format.channels = Channels::Yuv444;
        }
        let pixel_aspect = match (across > 0 && down > 0, orientation.transposed) {
            (false, _) => (0, 0),
            (true, false) => (across, down),
            (true, true) => (down, across),
        };
        let own = Colour::of_frame(first, &stream.light_levels);
        let (stored_size, converters) = ((stored.width, stored.height), [Converter::new(&own), Converter::new(&own)]);
        let colour = Colour { siting: orientation.siting(own.siting), ..own };
        let metadata =
            Metadata { colour, pixel_aspect, ..Metadata::default() }.scaled(native_size, (format.width, format.height));
        Ok(Self {
            format,
            native_size,
            metadata,
            orientation,
            stored_size,
            converters,
            previous: None,
            journal: journal.clone(),
        })
    }

    pub fn picture(&mut self, frame: Video) -> Result<Picture> {
        let is_limited_grey = frame.color_range() == Range::MPEG
            && self.format.channels == Channels::Grey
            && format_of(&frame)?.channels == Channels::Grey;
        let picture = self.upright(frame)?;
        Ok(if is_limited_grey { stretch_limited_grey(&picture) } else { picture })
    }

    fn upright(&mut self, frame: Video) -> Result<Picture> {
        let (width, height) = (frame.width() as usize, frame.height() as usize);
        if (width, height) != self.stored_size {
            self.journal.notice(format!(
                "the size changes midway: frames of {width}x{height} are scaled to the size of the first"
            ));
        }
        let unturned = self.orientation.turn(self.format);
        // A stream that is joined from several files may change between SDR and HDR.
        let (primaries, transfer) = (frame.color_primaries(), frame.color_transfer_characteristic());
        if primaries != Primaries::Unspecified && transfer != TransferCharacteristic::Unspecified {
            self.converters[0].from(&Colour { primaries, transfer, ..self.metadata.colour.clone() });
        }
        if !frame.is_interlaced() {
            return Ok(self.orientation.apply(self.converters[0].convert_frame(frame, unturned)?));
        }
        self.journal.notice("interlaced frames are deinterlaced");
        let top_first = frame.is_top_first();
        let woven = self.converters[0].convert_frame(frame, Format { width, height, ..unturned })?;
        let previous = self.previous.replace(woven.clone()).filter(|previous| previous.format == woven.format);
        let progressive = deinterlace(&woven, previous.as_ref(), top_first);
        Ok(self.orientation.apply(self.converters[1].convert(&progressive, unturned)?))
    }
}
