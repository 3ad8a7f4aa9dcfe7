//! A directory of TIFF or BigTIFF, as bytes.

use ffmpeg_next::Rational;

pub enum Value {
    Text(String),
    Shorts(Vec<u16>),
    Long(usize),
    Ratio(f64),
    Bytes(Vec<u8>),
    /// A place in the file.
    Offset(u64),
}

impl Value {
    pub fn short(number: usize) -> Self {
        Self::Shorts(vec![number as u16])
    }

    /// Its type's number, its count, and its bytes.
    fn encoded(&self, is_big: bool) -> (u16, usize, Vec<u8>) {
        match self {
            Self::Text(text) => (2, text.len() + 1, [text.as_bytes(), &[0]].concat()),
            Self::Shorts(all) => (3, all.len(), all.iter().flat_map(|short| short.to_le_bytes()).collect()),
            Self::Long(number) => (4, 1, (*number as u32).to_le_bytes().into()),
            Self::Ratio(ratio) => {
                let Rational(over, under) = (*ratio).into();
                (5, 1, [over, under].map(i32::to_le_bytes).concat())
            }
            Self::Bytes(bytes) => (7, bytes.len(), bytes.clone()),
            Self::Offset(place) if is_big => (16, 1, place.to_le_bytes().into()),
            Self::Offset(place) => (4, 1, (*place as u32).to_le_bytes().into()),
        }
    }
}

/// For the even place `at`, followed by its longer values. `next` gets the place after those, and gives that of the
/// next directory.
pub fn encode(mut tags: Vec<(u16, Value)>, at: u64, is_big: bool, next: impl FnOnce(u64) -> u64) -> Vec<u8> {
    tags.sort_by_key(|tag| tag.0);
    let (word, head) = if is_big { (8, 8) } else { (4, 2) };
    let (mut entries, mut values) = ((tags.len() as u64).to_le_bytes()[..head].to_vec(), Vec::new());
    let start = at + (head + tags.len() * (4 + 2 * word) + word) as u64;
    for (tag, value) in tags {
        let (kind, count, mut bytes) = value.encoded(is_big);
        if bytes.len() > word {
            let place = start + values.len() as u64;
            values.append(&mut bytes);
            values.resize(values.len().next_multiple_of(2), 0);
            bytes = place.to_le_bytes().into();
        }
        bytes.resize(word, 0);
        entries
            .extend([&tag.to_le_bytes(), &kind.to_le_bytes(), &(count as u64).to_le_bytes()[..word], &bytes].concat());
    }
    [&entries, &next(start + values.len() as u64).to_le_bytes()[..word], &values].concat()
}
