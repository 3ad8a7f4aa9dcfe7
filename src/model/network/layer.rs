//! One layer: the sum of convolutions of earlier maps, scaled and clipped.

/// Cells or pixels along the side of a tile.
pub const TILE: usize = 8;
/// The channels of the support network's input, at level 0, of the matte network's, at level 1, and of the output of
/// either, at level 1.
pub const INPUTS: usize = 16;
pub const MATTE_INPUTS: usize = 24;
pub const OUTPUTS: usize = 8;
/// Values have seven bits. In the input and the output, this one stands for 0.
pub const MAX_VALUE: u8 = 127;
pub const ZERO: u8 = 64;
/// Steps of the output in one unit of log odds.
pub const LOGIT: f32 = 8.0;
/// With weights up to this size, four products fit in 16 bits, which saves AVX2 a quarter of its multiplications.
pub const LARGEST_WEIGHT: u8 = 63;
pub const COARSEST_LEVEL: usize = 4;

/// Channels come in groups of eight, an octet.
pub type Octet = [u8; 8];

/// What one octet of input adds to one of output: for each half of the input, four weights for each output channel.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, align(64))]
pub struct WeightBlock(pub [[[i8; 4]; 8]; 2]);

impl WeightBlock {
    /// With the two halves of each output channel side by side.
    #[cfg(target_arch = "x86_64")]
    pub fn interleaved(&self) -> Self {
        Self(bytemuck::cast(std::array::from_fn::<_, 16, _>(|k| self.0[k % 2][k / 2])))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LayerInput {
    /// 0 is the input, and `k + 1` is layer `k`. It is at most one level finer or coarser than the layer that reads it.
    pub map: usize,
    /// The side of the kernel. One of 3 is centred, and the others start at their position.
    pub side: usize,
}

#[derive(Debug, PartialEq)]
pub struct Layer {
    pub level: usize,
    pub sources: Vec<LayerInput>,
    /// For each octet of output.
    pub biases: Vec<[i32; 8]>,
    pub scales: Vec<[f32; 8]>,
    /// For each source, row of its kernel, column, octet of input and octet of output, in that order.
    pub blocks: Vec<WeightBlock>,
    /// The same, as AVX-512 reads them.
    #[cfg(target_arch = "x86_64")]
    pub interleaved: Vec<WeightBlock>,
}

impl Layer {
    pub fn octets(&self) -> usize {
        self.biases.len()
    }
}
