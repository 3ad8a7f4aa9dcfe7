//! The types of number that an array may hold.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Element {
    /// NumPy's letter: `f`, `i`, `u` or `b`.
    pub kind: char,
    pub bytes: usize,
    big_endian: bool,
}

impl Element {
    pub const BYTE: Self = Self { kind: 'u', bytes: 1, big_endian: false };
    pub const WORD: Self = Self { kind: 'u', bytes: 2, big_endian: false };
    pub const SINGLE: Self = Self { kind: 'f', bytes: 4, big_endian: false };
    pub const DOUBLE: Self = Self { kind: 'f', bytes: 8, big_endian: false };

    /// For pictures' samples, or for their differences, which need a sign.
    pub fn of_pictures(format: picture::Format, are_differences: bool) -> Self {
        match (are_differences, format.deep) {
            (true, _) => Self::SINGLE,
            (false, true) => Self::WORD,
            (false, false) => Self::BYTE,
        }
    }

    /// In this machine's byte order.
    pub fn native(kind: char, bytes: usize) -> Self {
        Self { kind, bytes, big_endian: cfg!(target_endian = "big") }
    }

    /// From NumPy's name for it.
    pub fn parse(descriptor: &str) -> Option<Self> {
        let mut letters = descriptor.strip_prefix(['<', '>', '|', '=']).unwrap_or(descriptor).chars();
        let element = Self {
            kind: letters.next()?,
            bytes: letters.as_str().parse().ok()?,
            big_endian: descriptor.starts_with('>'),
        };
        matches!((element.kind, element.bytes), ('f', 2 | 4 | 8) | ('i' | 'u', 1 | 2 | 4 | 8) | ('b', 1))
            .then_some(element)
    }

    /// It must be one of the constants.
    pub fn encode(self, values: &[f64]) -> Vec<u8> {
        match self.bytes {
            1 => values.iter().map(|&value| value as u8).collect(),
            2 => values.iter().flat_map(|&value| (value as u16).to_le_bytes()).collect(),
            4 => values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect(),
            _ => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
        }
    }

    pub fn decode(self, bytes: &[u8]) -> Vec<f64> {
        match self.bytes {
            1 => self.decode_sized::<1>(bytes),
            2 => self.decode_sized::<2>(bytes),
            4 => self.decode_sized::<4>(bytes),
            _ => self.decode_sized::<8>(bytes),
        }
    }

    fn decode_sized<const N: usize>(self, bytes: &[u8]) -> Vec<f64> {
        let spare = 64 - 8 * N;
        bytes
            .as_chunks::<N>()
            .0
            .iter()
            .map(|bytes| {
                let mut padded = [0; 8];
                padded[..N].copy_from_slice(bytes);
                let bits =
                    if self.big_endian { u64::from_be_bytes(padded) >> spare } else { u64::from_le_bytes(padded) };
                match (self.kind, N) {
                    ('f', 2) => half::f16::from_bits(bits as u16).to_f64(),
                    ('f', 4) => f64::from(f32::from_bits(bits as u32)),
                    ('f', _) => f64::from_bits(bits),
                    ('i', _) => ((bits << spare) as i64 >> spare) as f64,
                    _ => bits as f64,
                }
            })
            .collect()
    }
}
