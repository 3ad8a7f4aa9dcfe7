//! Decoding a page's strips or tiles with the `tiff` crate.
//!
//! The crate reaches a page only by way of all those before it, and refuses palettes, sensor mosaics and packed samples
//! such as 12 bits. So it gets each strip or tile as a TIFF of its own, which calls the samples plain grey.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, bail, ensure};
use tiff::decoder::{Decoder, Limits};
use tiff::tags::{CompressionMethod, Tag, Type};

use super::page::{Page, SampleKind};

pub fn compression_of(code: usize) -> Result<CompressionMethod> {
    let name = match code {
        1 | 4 | 5 | 7 | 8 | 32_773 | 32_946 | 50_000 => return Ok(CompressionMethod::from_u16_exhaustive(code as u16)),
        34_926 => return Ok(CompressionMethod::ZSTD),
        2 | 3 => "CCITT group 3",
        6 => "old-style JPEG",
        33_003..=33_005 | 34_712 => "JPEG 2000",
        34_887 => "LERC",
        34_925 => "LZMA",
        34_933 => "PNG",
        22_610 | 34_934 => "JPEG XR",
        34_927 | 50_001 => "WebP",
        50_002 | 52_546 => "JPEG XL",
        _ => "of an unknown kind",
    };
    bail!("its compression is {name} ({code}), which is not read; save it with LZW, Deflate, Zstandard or none")
}

/// The first `rows` of one strip or tile. Samples of whole bytes are in this machine's order, and others stay packed.
pub fn decode(page: &Page, stored: &[u8], rows: usize) -> Result<Vec<u8>> {
    let (bits, predictor, row_bytes) = (page.bits, page.predictor, page.chunk_row_bytes());
    let is_whole = matches!(bits, 8 | 16 | 32 | 64);
    ensure!(is_whole || predictor == 1, "its compression uses predictor {predictor} on {bits} bits, which is not read");
    let (width, samples, bits) =
        if is_whole || bits < 8 { (page.chunk.0, page.samples_in_chunk(), bits) } else { (row_bytes, 1, 8) };
    // For Zstandard the crate builds the C library, whose symbols clash with libcurl's copy when linking for ARM.
    let mut expanded = Vec::new();
    let (stored, compression) = if page.compression == CompressionMethod::ZSTD {
        ruzstd::decoding::StreamingDecoder::new(stored)?.take((rows * row_bytes) as u64).read_to_end(&mut expanded)?;
        (&expanded[..], CompressionMethod::None)
    } else {
        (stored, page.compression)
    };
    let tags = [
        (Tag::ImageWidth, width),
        (Tag::ImageLength, rows),
        (Tag::BitsPerSample, bits),
        (Tag::SamplesPerPixel, samples),
        (Tag::SampleFormat, if page.kind == SampleKind::Float { 3 } else { 1 }),
        (Tag::PhotometricInterpretation, 1),
        (Tag::Compression, compression.to_u16().into()),
        (Tag::Predictor, predictor),
    ];
    // JPEG's tables end, and its chunk begins, with a marker that the whole must not have in its middle.
    let data = match page.jpeg_tables.split_last_chunk::<2>().zip(stored.get(2..)) {
        Some(((tables, _), rest)) if page.compression == CompressionMethod::ModernJPEG => [tables, rest],
        _ => [&[], stored],
    };
    ensure!(compression != CompressionMethod::None || stored.len() >= rows * row_bytes, "its data is cut short");
    let mut decoder =
        Decoder::new(Cursor::new(one_strip(&tags, data, page.is_big_endian)))?.with_limits(Limits::unlimited());
    let mut bytes = vec![0; rows * row_bytes];
    decoder.read_image_bytes(&mut bytes).context("its data is cut short or damaged")?;
    Ok(bytes)
}

/// A TIFF file whose one page has these `tags`, and the `data` as its one strip.
fn one_strip(tags: &[(Tag, usize)], data: [&[u8]; 2], is_big_endian: bool) -> Vec<u8> {
    const HEADER: usize = 8;
    let short = if is_big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
    let long =
        |number: usize| if is_big_endian { (number as u32).to_be_bytes() } else { (number as u32).to_le_bytes() };
    let length = data[0].len() + data[1].len();
    let order = if is_big_endian { b"MM" } else { b"II" };
    let mut file = [order, &short(42)[..], &long(HEADER + length), data[0], data[1]].concat();
    file.extend(short(tags.len() as u16 + 2));
    for &(tag, value) in tags.iter().chain(&[(Tag::StripOffsets, HEADER), (Tag::StripByteCounts, length)]) {
        file.extend([short(tag.to_u16()), short(Type::LONG.to_u16())].as_flattened());
        file.extend([long(1), long(value)].as_flattened());
    }
    file.extend(long(0));
    file
}
