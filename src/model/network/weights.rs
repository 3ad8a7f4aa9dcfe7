//! The two networks and their file. `docs/formats.md` describes the layout.

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result, ensure};

use super::layer::{COARSEST_LEVEL, INPUTS, LARGEST_WEIGHT, Layer, LayerInput, MATTE_INPUTS, OUTPUTS, WeightBlock};

const MAGIC: &[u8] = b"REPROCSW";
/// It changes with the meaning of the input and the output, too.
const VERSION: u32 = 2;
const MAX_BYTES: u64 = 4 << 20;

/// The level and the octets of each network's input, and the most bytes that its layers may hold for each cell or
/// pixel, which the run's memory budget allows for.
const SUPPORT: ((usize, usize), usize) = ((0, INPUTS / 8), 48);
const MATTE: ((usize, usize), usize) = ((1, MATTE_INPUTS / 8), Networks::MATTE_BYTES_A_PIXEL - MATTE_INPUTS / 4);

static BUILT_IN: LazyLock<Networks> =
    LazyLock::new(|| Networks::parse(include_bytes!("built_in.weights")).expect("the built-in weights are whole"));

#[derive(Clone, Debug, PartialEq)]
pub struct Networks {
    pub support: Arc<Network>,
    pub matte: Arc<Network>,
}

#[derive(PartialEq)]
pub struct Network {
    /// The level and the octets of its input.
    pub(super) input: (usize, usize),
    pub(super) layers: Vec<Layer>,
}

impl fmt::Debug for Network {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "Network of {} layers", self.layers.len())
    }
}

impl Networks {
    /// The most memory that the matte network works in.
    pub const MATTE_BYTES_A_PIXEL: usize = 32;

    pub fn built_in() -> &'static Self {
        &BUILT_IN
    }

    pub fn read(path: &Path) -> Result<Self> {
        let read = || {
            let mut bytes = Vec::new();
            std::fs::File::open(path)?.take(MAX_BYTES).read_to_end(&mut bytes)?;
            Self::parse(&bytes)
        };
        read().with_context(|| format!("cannot load the weights {}", path.display()))
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let mut rest = bytes.strip_prefix(MAGIC).context("it is not a weights file from scripts/train")?;
        let [version, checksum] = [take(&mut rest), take(&mut rest)].map(|word| word.map(u32::from_le_bytes));
        let (version, checksum) = (version.context("it is damaged")?, checksum.context("it is damaged")?);
        ensure!(
            (1..=VERSION).contains(&version),
            "its format version is {version}, and this release reads up to {VERSION}"
        );
        ensure!(crc32fast::hash(rest) == checksum, "it is damaged or cut short: its checksum does not match");
        Self::decode(rest, version).context("it is damaged")
    }

    fn decode(mut rest: &[u8], version: u32) -> Result<Self> {
        // Version 1 has the support network alone.
        if version == 1 {
            return Ok(Self { support: Network::decode(rest, SUPPORT)?.into(), matte: BUILT_IN.matte.clone() });
        }
        let length = u32::from_le_bytes(take(&mut rest)?);
        let (support, matte) = rest.split_at_checked(length as usize).context("it is cut short")?;
        Ok(Self { support: Network::decode(support, SUPPORT)?.into(), matte: Network::decode(matte, MATTE)?.into() })
    }
}

impl Network {
    fn decode(mut rest: &[u8], (input, max_bytes): ((usize, usize), usize)) -> Result<Self> {
        // The level and the octets of the input, and then of each layer.
        let mut shapes = vec![input];
        let mut layers = Vec::new();
        while !rest.is_empty() {
            let layer = layer(&mut rest, &shapes).with_context(|| format!("layer {}", shapes.len()))?;
            shapes.push((layer.level, layer.octets()));
            layers.push(layer);
        }
        ensure!(shapes.last() == Some(&(1, OUTPUTS / 8)), "its last layer is not the output");
        let bytes: f64 =
            shapes[1..].iter().map(|&(level, octets)| (8 * octets) as f64 / f64::from(1 << (2 * level))).sum();
        ensure!(bytes <= max_bytes as f64, "its layers are too wide");
        Ok(Self { input, layers })
    }
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N]> {
    let (taken, left) = rest.split_first_chunk().context("it is cut short")?;
    *rest = left;
    Ok(*taken)
}

fn layer(rest: &mut &[u8], shapes: &[(usize, usize)]) -> Result<Layer> {
    let [level, octets, count] = take(rest)?.map(usize::from);
    ensure!((1..=COARSEST_LEVEL).contains(&level) && octets > 0 && count > 0, "its shape is impossible");
    let (mut sources, mut inputs) = (Vec::new(), 0);
    for _ in 0..count {
        let [map, side] = take(rest)?.map(usize::from);
        let &(from, width) = shapes.get(map).context("it reads a later layer")?;
        let fits = matches!((from as isize - level as isize, side), (-1, 2 | 3) | (0, 1 | 3) | (1, 1));
        ensure!(fits, "a kernel does not suit its source");
        sources.push(LayerInput { map, side });
        inputs += side * side * width;
    }
    let mut numbers =
        || (0..octets).map(|_| take::<32>(rest).map(bytemuck::cast::<_, [[u8; 4]; 8]>)).collect::<Result<Vec<_>>>();
    let biases: Vec<_> = numbers()?.into_iter().map(|group| group.map(i32::from_le_bytes)).collect();
    let scales: Vec<_> = numbers()?.into_iter().map(|group| group.map(f32::from_le_bytes)).collect();
    ensure!(scales.as_flattened().iter().all(|scale| (0.0..1e6).contains(scale)), "a scale is impossible");
    let block = |_| {
        let bytes: [u8; 64] = take(rest)?;
        ensure!(bytes.iter().all(|&byte| (byte as i8).unsigned_abs() <= LARGEST_WEIGHT), "a weight is too large");
        Ok(WeightBlock(bytemuck::cast(bytes)))
    };
    let blocks: Vec<_> = (0..inputs * octets).map(block).collect::<Result<_>>()?;
    Ok(Layer {
        level,
        sources,
        biases,
        scales,
        #[cfg(target_arch = "x86_64")]
        interleaved: blocks.iter().map(WeightBlock::interleaved).collect(),
        blocks,
    })
}
