//! A TIFF or BigTIFF file's directories, and what each says about its page.

use std::collections::HashSet;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use picture::limits::check_frame_size;
use tiff::decoder::{Decoder, Limits};
use tiff::tags::{ByteOrder, IfdPointer, Tag};

use super::chunk::compression_of;
use super::description::makers::HEADER_BYTES;
use super::description::scanimage;
use super::page::{Page, SampleKind};
use super::tags::Tags;

/// MetaMorph keeps one of these for each of the pictures that follow its one directory.
const METAMORPH_PLANES: Tag = Tag::Unknown(33_629);
const LSM_HEADER: Tag = Tag::Unknown(34_412);
const FLUOVIEW_HEADER: Tag = Tag::Unknown(34_361);
/// OME's descriptions run to many megabytes.
pub const MAX_DESCRIPTION: usize = 256 << 20;

pub struct TiffFile {
    decoder: Decoder<BufReader<File>>,
    pub length: u64,
}

/// What the directories of a file amount to.
#[derive(Default)]
pub struct Contents {
    /// Where those of the pages are that are no thumbnails.
    pub directories: Vec<u64>,
    pub description: String,
    pub metamorph_planes: usize,
    pub lsm_header: Vec<u8>,
    pub fluoview_header: Vec<u8>,
    /// Pixels in a unit, across and down, and TIFF's number for that unit.
    pub resolution: Option<(f64, f64, usize)>,
    pub profile: Option<Vec<u8>>,
    /// The seconds that ScanImage states for each page.
    pub stamps: Vec<Option<f64>>,
    /// Why the list ends before its end.
    pub failure: Option<anyhow::Error>,
}

/// The key of a page's time in ScanImage's description of it.
const STAMP: &str = "frameTimestamps_sec";

impl Contents {
    /// A tag that is damaged says nothing.
    fn note_first(&mut self, tags: &mut Tags) {
        self.description = tags.text(Tag::ImageDescription);
        // Since 2016, ScanImage keeps its settings here.
        let software = tags.text(Tag::Software);
        if scanimage::is_scanimage(&software) && !self.description.starts_with(['<', 'I']) {
            self.description += &format!("\n{software}");
        }
        self.metamorph_planes = tags.0.find_entry(METAMORPH_PLANES).map_or(0, |entry| entry.count() as usize);
        for (header, tag) in [(&mut self.lsm_header, LSM_HEADER), (&mut self.fluoview_header, FLUOVIEW_HEADER)] {
            *header = tags.beginning(tag, HEADER_BYTES).unwrap_or(std::mem::take(header));
        }
        let [across, down] = [Tag::XResolution, Tag::YResolution].map(|tag| tags.ratio(tag));
        self.resolution =
            across.map(|across| (across, down.unwrap_or(across), tags.number(Tag::ResolutionUnit, 2).unwrap_or(1)));
        self.profile = tags.bytes(Tag::IccProfile).ok();
    }

    fn has_stamps(&self) -> bool {
        !self.stamps.is_empty() || self.description.contains(STAMP)
    }
}

impl TiffFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let (length, mut limits) = (file.metadata()?.len(), Limits::default());
        limits.ifd_value_size = MAX_DESCRIPTION;
        Ok(Self { decoder: Decoder::new(BufReader::with_capacity(1024, file))?.with_limits(limits), length })
    }

    pub fn file(&mut self) -> &File {
        self.decoder.inner().get_ref()
    }

    pub fn contents(&mut self) -> Contents {
        let (mut contents, mut seen) = (Contents::default(), HashSet::new());
        let first = self.decoder.ifd_pointer();
        let mut next = first;
        while let Some(pointer) = next.take().filter(|pointer| seen.insert(pointer.0)) {
            let read = self.decoder.read_directory(pointer).map_err(anyhow::Error::from).and_then(|directory| {
                let mut tags = Tags(self.decoder.read_directory_tags(&directory), self.length);
                // The low bit marks a smaller copy, and the third a mask. The older tag has 2 for the former.
                let is_page = tags.number(Tag::NewSubfileType, 0)? & 5 == 0 && tags.number(Tag::SubfileType, 1)? != 2;
                contents.directories.extend(is_page.then_some(pointer.0));
                if contents.description.is_empty() && contents.directories.len() <= 1 {
                    contents.note_first(&mut tags);
                }
                if is_page && contents.stamps.len() + 1 == contents.directories.len() && contents.has_stamps() {
                    let text = tags.text(Tag::ImageDescription);
                    contents.stamps.push(scanimage::numbers(&text, &[STAMP]).first().copied());
                }
                Ok(directory.next())
            });
            next = read.unwrap_or_else(|error| contents.failure.replace(error).and(None));
        }
        if contents.directories.is_empty() {
            contents.directories.extend(first.map(|pointer| pointer.0));
        }
        contents
    }

    /// Whether it comes from a lab's software, for which a colour map only shows the values.
    fn is_measured(&mut self) -> bool {
        let mut tags = Tags(self.decoder.image_ifd(), self.length);
        let text = tags.beginning(Tag::ImageDescription, 512).unwrap_or_default();
        let text = String::from_utf8_lossy(&text);
        text.starts_with("ImageJ=")
            || text.contains("<OME")
            || text.contains("OME-XML")
            || tags.0.find_entry(LSM_HEADER).is_some()
    }

    pub fn page(&mut self, directory: u64) -> Result<Page> {
        let is_big_endian = self.decoder.byte_order() == ByteOrder::BigEndian;
        let directory = self.decoder.read_directory(IfdPointer(directory))?;
        let is_measured = directory.contains(Tag::ColorMap) && self.is_measured();
        let mut tags = Tags(self.decoder.read_directory_tags(&directory), self.length);
        let (width, height) = (tags.number(Tag::ImageWidth, 0)?, tags.number(Tag::ImageLength, 0)?);
        check_frame_size(width, height)?;
        let compression = compression_of(tags.number(Tag::Compression, 1)?)?;
        let (samples, bits) = (tags.number(Tag::SamplesPerPixel, 1)?, tags.number(Tag::BitsPerSample, 1)?);
        let kind = match (tags.number(Tag::SampleFormat, 1)?, bits) {
            (1 | 4, 1..=32 | 64) => SampleKind::Unsigned,
            (2, 8 | 16 | 32 | 64) => SampleKind::Signed,
            (3, 16 | 32 | 64) => SampleKind::Float,
            (5 | 6, _) => bail!("its samples are complex numbers"),
            _ => bail!("its samples are of an unknown kind, with {bits} bits"),
        };
        let (colours, lut) = tags.colours(compression, bits, is_measured)?;
        ensure!((colours.samples()..=1024).contains(&samples), "its pixels have {samples} samples");
        ensure!(kind == SampleKind::Unsigned || colours.may_be_any_number(), "its colours need samples without a sign");
        ensure!(tags.number(Tag::Unknown(32_997), 1)? == 1, "its pages are volumes");

        let is_tiled = directory.contains(Tag::TileWidth);
        let (chunk, places) = if is_tiled {
            (
                (tags.number(Tag::TileWidth, 0)?, tags.number(Tag::TileLength, 0)?),
                [Tag::TileOffsets, Tag::TileByteCounts],
            )
        } else {
            (
                (width, tags.number(Tag::RowsPerStrip, height)?.clamp(1, height)),
                [Tag::StripOffsets, Tag::StripByteCounts],
            )
        };
        check_frame_size(chunk.0, chunk.1).context("its tiles are of no usable size")?;
        let extra = tags.numbers(Tag::ExtraSamples)?;
        Ok(Page {
            width,
            height,
            samples,
            bits,
            kind,
            alpha: extra
                .iter()
                .position(|meaning| matches!(meaning, 1 | 2))
                .map(|index| colours.samples() + index)
                .filter(|&at| at < samples),
            colours,
            lut,
            orientation: tags.number(Tag::Orientation, 1)?,
            is_planar: tags.number(Tag::PlanarConfiguration, 1)? == 2,
            is_big_endian,
            has_reversed_bits: tags.number(Tag::FillOrder, 1)? == 2,
            predictor: tags.number(Tag::Predictor, 1)?,
            compression,
            jpeg_tables: tags.bytes(Tag::JPEGTables)?,
            chunk,
            chunks: tags.numbers(places[0])?.into_iter().zip(tags.numbers(places[1])?).collect(),
        })
    }
}
