//! The ways in which a strip or a tile may be compressed.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use weezl::{BitOrder, decode::Decoder as Lzw};
use zune_jpeg::zune_core::{bytestream::ZCursor, options::DecoderOptions};

#[derive(Clone, Copy, PartialEq)]
pub enum Compression {
    None,
    Fax,
    Lzw,
    Jpeg,
    Deflate,
    PackBits,
    Zstandard,
}

/// The size of a strip or a tile.
pub struct Chunk {
    pub width: usize,
    pub rows: usize,
    pub row_bytes: usize,
}

impl Compression {
    pub fn of(code: usize) -> Result<Self> {
        let name = match code {
            1 => return Ok(Self::None),
            4 => return Ok(Self::Fax),
            5 => return Ok(Self::Lzw),
            7 => return Ok(Self::Jpeg),
            8 | 32_946 => return Ok(Self::Deflate),
            32_773 => return Ok(Self::PackBits),
            50_000 | 34_926 => return Ok(Self::Zstandard),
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

    /// Gives exactly the bytes of the chunk's rows.
    pub fn expand(self, stored: Vec<u8>, chunk: &Chunk, jpeg_tables: &[u8]) -> Result<Vec<u8>> {
        let length = chunk.rows * chunk.row_bytes;
        let drain = |reader: &mut dyn Read| {
            let mut bytes = Vec::with_capacity(length);
            reader.take(length as u64).read_to_end(&mut bytes).map(|_| bytes)
        };
        let mut bytes = match self {
            Self::None => stored,
            Self::Deflate => drain(&mut flate2::read::ZlibDecoder::new(&stored[..]))?,
            Self::Zstandard => drain(&mut ruzstd::decoding::StreamingDecoder::new(&stored[..])?)?,
            Self::Lzw => lzw(&stored, length),
            Self::PackBits => pack_bits(&stored, length),
            Self::Fax => fax(stored, chunk)?,
            Self::Jpeg => jpeg(&stored, jpeg_tables, chunk)?,
        };
        ensure!(bytes.len() >= length, "its data is cut short or damaged");
        bytes.truncate(length);
        Ok(bytes)
    }
}

fn lzw(mut stored: &[u8], length: usize) -> Vec<u8> {
    let (mut decoder, mut bytes, mut filled) = (Lzw::with_tiff_size_switch(BitOrder::Msb, 8), vec![0; length], 0);
    while filled < length {
        let step = decoder.decode_bytes(stored, &mut bytes[filled..]);
        (stored, filled) = (&stored[step.consumed_in..], filled + step.consumed_out);
        if !matches!(step.status, Ok(weezl::LzwStatus::Ok)) {
            break;
        }
    }
    bytes.truncate(filled);
    bytes
}

fn pack_bits(stored: &[u8], length: usize) -> Vec<u8> {
    let (mut stored, mut bytes) = (stored.iter().copied(), Vec::with_capacity(length));
    while let Some(count) = stored.next().filter(|_| bytes.len() < length).map(usize::from) {
        match count {
            0..128 => bytes.extend(stored.by_ref().take(count + 1)),
            128 => {}
            _ => bytes.extend(stored.next().into_iter().cycle().take(257 - count)),
        }
    }
    bytes
}

fn fax(stored: Vec<u8>, chunk: &Chunk) -> Result<Vec<u8>> {
    let (mut bytes, width) = (Vec::new(), chunk.width as u16);
    let add_row = |changes: &[u16]| {
        let mut row = vec![0; chunk.row_bytes];
        for (x, colour) in fax::decoder::pels(changes, width).enumerate() {
            row[x / 8] |= u8::from(colour == fax::Color::Black) << (7 - x % 8);
        }
        bytes.extend(row);
    };
    fax::decoder::decode_g4(stored.into_iter(), width, Some(chunk.rows as u16), add_row)
        .context("its data is damaged")?;
    Ok(bytes)
}

/// The page's own tags say what the samples mean, so they are not converted here.
fn jpeg(stored: &[u8], tables: &[u8], chunk: &Chunk) -> Result<Vec<u8>> {
    // The tables end, and the chunk begins, with a marker that the whole must not have in its middle.
    let whole = match tables.split_last_chunk::<2>().zip(stored.get(2..)) {
        Some(((tables, _), rest)) => [tables, rest].concat(),
        None => stored.to_vec(),
    };
    let mut decoder = zune_jpeg::JpegDecoder::new(ZCursor::new(whole));
    decoder.decode_headers()?;
    let (colours, (width, height)) =
        decoder.input_colorspace().zip(decoder.dimensions()).context("its JPEG has no header")?;
    let fits = width * colours.num_components() == chunk.row_bytes && height <= 2 * chunk.rows.max(4096);
    ensure!(fits, "its JPEG is not of the size and depth that it states");
    decoder.set_options(DecoderOptions::default().jpeg_set_out_colorspace(colours));
    Ok(decoder.decode()?)
}
