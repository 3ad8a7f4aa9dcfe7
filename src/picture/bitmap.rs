//! A mask with one bit a pixel, and its morphology, 64 pixels at a time.

use std::ops::Range;

use system::simd::vectorised;

/// The pixels that [`Bitmap::filtered_by_spans`] asks about at a time.
pub const SPAN: usize = 16;

/// Bit `x % 64` of word `x / 64` of a row is pixel `x`. Bits past the width are 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bitmap {
    width: usize,
    height: usize,
    words: Vec<u64>,
}

impl Bitmap {
    pub fn new(width: usize, height: usize) -> Self {
        Self { width, height, words: vec![0; width.div_ceil(64) * height] }
    }

    pub fn from_fn(width: usize, height: usize, is_set: impl Fn(usize, usize) -> bool) -> Self {
        let mut bitmap = Self::new(width, height);
        let mut flags = vec![0; width];
        for (y, row) in bitmap.rows_mut().enumerate() {
            flags.iter_mut().enumerate().for_each(|(x, flag)| *flag = u8::from(is_set(x, y)));
            pack_row(&flags, row);
        }
        bitmap
    }

    /// At another size, from the nearest pixels.
    pub fn stretched(&self, (width, height): (usize, usize)) -> Self {
        let nearest = |at: usize, from: usize, to: usize| (2 * at + 1) * to / (2 * from);
        Self::from_fn(width, height, |x, y| {
            self.get(nearest(x, width, self.size().0), nearest(y, height, self.size().1))
        })
    }

    #[inline]
    pub fn size(&self) -> (usize, usize) {
        (self.width, self.height)
    }

    /// The bitmap with these rows of words, unless they are too few, too many, or set past the width.
    pub fn from_words(width: usize, height: usize, words: Vec<u64>) -> Option<Self> {
        let bitmap = Self { width, height, words };
        (bitmap.words.len() == bitmap.stride() * height && bitmap == bitmap.clone().trimmed()).then_some(bitmap)
    }

    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// Words in a row.
    #[inline]
    pub fn stride(&self) -> usize {
        self.width.div_ceil(64)
    }

    #[inline]
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.words
    }

    #[inline]
    pub fn row(&self, y: usize) -> &[u64] {
        &self.words[y * self.stride()..][..self.stride()]
    }

    #[inline]
    fn rows_mut(&mut self) -> impl Iterator<Item = &mut [u64]> {
        let stride = self.stride().max(1);
        self.words.chunks_exact_mut(stride)
    }

    #[inline]
    pub fn get(&self, x: usize, y: usize) -> bool {
        self.words[y * self.stride() + x / 64] >> (x % 64) & 1 == 1
    }

    #[inline]
    pub fn set(&mut self, x: usize, y: usize) {
        let index = y * self.stride() + x / 64;
        self.words[index] |= 1 << (x % 64);
    }

    #[inline]
    pub fn fill(&mut self, y: usize, columns: Range<usize>) {
        let stride = self.stride();
        fill_row(&mut self.words[y * stride..][..stride], columns);
    }

    pub fn count(&self) -> usize {
        vectorised!(self.words.iter().map(|word| word.count_ones() as usize).sum())
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|&word| word == 0)
    }

    /// The share of pixels that are set.
    pub fn fraction(&self) -> f32 {
        self.count() as f32 / (self.width * self.height) as f32
    }

    /// The stretches of set pixels in row `y`.
    #[inline]
    pub fn runs(&self, y: usize) -> impl Iterator<Item = Range<usize>> + '_ {
        let row = self.row(y);
        let next = move |from: usize, flip: u64| {
            let mut word = (row.get(from / 64)? ^ flip) & (!0 << (from % 64));
            let mut index = from / 64;
            while word == 0 {
                index += 1;
                word = row.get(index)? ^ flip;
            }
            Some(index * 64 + word.trailing_zeros() as usize)
        };
        let mut position = 0;
        std::iter::from_fn(move || {
            let start = next(position, 0)?;
            position = next(start, !0).unwrap_or(self.width);
            Some(start..position)
        })
    }

    /// Every stretch of set pixels, with its row.
    #[inline]
    pub fn all_runs(&self) -> impl Iterator<Item = (usize, Range<usize>)> + '_ {
        // `word` has the bits at `index` that are still to come, and row `y` ends at `row_end`.
        let (stride, mut word) = (self.stride(), self.words.first().copied().unwrap_or(0));
        let (mut index, mut y, mut row_end) = (0, 0, stride);
        std::iter::from_fn(move || {
            while word == 0 {
                index += 1;
                word = *self.words.get(index)?;
            }
            while index >= row_end {
                (y, row_end) = (y + 1, row_end + stride);
            }
            let start = (index + stride - row_end) * 64 + word.trailing_zeros() as usize;
            word |= word - 1;
            while word == !0 && index + 1 < row_end {
                index += 1;
                word = self.words[index];
            }
            let end = (index + stride - row_end) * 64 + word.trailing_ones() as usize;
            word &= word.wrapping_add(1);
            Some((y, start..end))
        })
    }

    /// The column and the row of each set pixel, in reading order.
    pub fn positions(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        self.all_runs().flat_map(|(y, run)| run.map(move |x| (x, y)))
    }

    /// How many of `columns` in row `y` are set.
    #[inline]
    pub fn count_in(&self, y: usize, columns: Range<usize>) -> usize {
        word_masks(columns).map(|(index, mask)| (self.row(y)[index] & mask).count_ones() as usize).sum()
    }

    /// One byte a pixel: 0 or 255.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.width * self.height];
        self.all_runs().for_each(|(y, run)| bytes[y * self.width..][run].fill(255));
        bytes
    }

    /// The set pixels that pass `keep`.
    pub fn filtered(&self, keep: impl Fn(usize, usize) -> bool) -> Self {
        let mut kept = Self::new(self.width, self.height);
        for (y, run) in self.all_runs() {
            let row = &mut kept.words[y * self.stride()..];
            run.for_each(|x| row[x / 64] |= u64::from(keep(x, y)) << (x % 64));
        }
        kept
    }

    /// The same, for loops that vectorise. From a column and a row on, `keep` sets a flag to 1 or 0 for each of [`SPAN`] pixels.
    /// Near the right border, some of those lie beyond it.
    #[inline(always)]
    pub fn filtered_by_spans(&self, keep: impl Fn(usize, usize, &mut [u8; SPAN])) -> Self {
        let (mut kept, stride, mut flags) = (self.clone(), self.stride(), [0; 64]);
        for y in 0..self.height {
            for (index, word) in kept.words[y * stride..][..stride].iter_mut().enumerate() {
                if *word == 0 {
                    continue;
                }
                for (span, flags) in flags.as_chunks_mut().0.iter_mut().enumerate() {
                    if (*word >> (span * SPAN)) as u16 != 0 {
                        keep(index * 64 + span * SPAN, y, flags);
                    }
                }
                *word &= packed(&flags);
            }
        }
        kept
    }

    fn merged(mut self, other: &Self, merge: impl Fn(u64, u64) -> u64) -> Self {
        self.words.iter_mut().zip(&other.words).for_each(|(word, &other)| *word = merge(*word, other));
        self
    }

    pub fn and(self, other: &Self) -> Self {
        self.merged(other, |a, b| a & b)
    }

    pub fn or(self, other: &Self) -> Self {
        self.merged(other, |a, b| a | b)
    }

    pub fn without(self, other: &Self) -> Self {
        self.merged(other, |a, b| a & !b)
    }

    pub fn inverted(mut self) -> Self {
        self.words.iter_mut().for_each(|word| *word = !*word);
        self.trimmed()
    }

    fn trimmed(mut self) -> Self {
        let keep = !0 >> (self.stride() * 64 - self.width);
        if keep != !0 {
            self.rows_mut().for_each(|row| row[row.len() - 1] &= keep);
        }
        self
    }

    /// Grown by `radius` pixels in every direction.
    pub fn dilated(&self, radius: usize) -> Self {
        let mut wide = self.words.clone();
        // Across by up to 63 pixels at a time, then down a row at a time.
        for reach in (0..radius).step_by(63).map(|done| (radius - done).min(63)) {
            let [before, own, after] = beside(&wide, self.stride());
            for by in 1..reach + 1 {
                vectorised! {
                    let (by, back) = (by, 64 - by);
                    for (((wide, before), own), after) in wide.iter_mut().zip(&before).zip(&own).zip(&after) {
                        *wide |= own << by | before >> back | own >> by | after << back;
                    }
                }
            }
        }
        let mut words = wide.clone();
        for offset in (1..=radius.min(self.height)).map(|rows| rows * self.stride()) {
            vectorised! {
                words.iter_mut().zip(&wide[offset..]).for_each(|(word, below)| *word |= below);
                words[offset..].iter_mut().zip(&wide).for_each(|(word, above)| *word |= above);
            }
        }
        Self { words, ..*self }.trimmed()
    }

    /// Shrunk by `radius` pixels, except along the picture's border.
    pub fn eroded(&self, radius: usize) -> Self {
        self.clone().inverted().dilated(radius).inverted()
    }

    /// With gaps and bays of up to two pixels closed, after the median has dropped the specks.
    pub fn tidied(&self) -> Self {
        self.median().dilated(1).eroded(1)
    }

    /// On another lattice of this `size`: the squares of the second of the `sides` that touch its own, of the first.
    pub fn rescaled(&self, (width, height): (usize, usize), (own, other): (usize, usize)) -> Self {
        let mut rescaled = Self::new(width, height);
        let span =
            |run: Range<usize>, length: usize| run.start * own / other..length.min((run.end * own).div_ceil(other));
        // The rows that one new row touches are joined first, so that their runs are found only once.
        let (mut joined, mut latest, stride) = (Self::new(self.width, 1), 0..0, rescaled.stride());
        for y in 0..height {
            let rows = y * other / own..self.height.min(((y + 1) * other).div_ceil(own));
            if y > 0 && rows == latest {
                rescaled.words.copy_within((y - 1) * stride..y * stride, y * stride);
                continue;
            }
            joined.words.fill(0);
            for row in rows.clone() {
                joined.words.iter_mut().zip(self.row(row)).for_each(|(joined, word)| *joined |= word);
            }
            joined.runs(0).for_each(|run| rescaled.fill(y, span(run, width)));
            latest = rows;
        }
        rescaled
    }

    /// The 3 x 3 median.
    pub fn median(&self) -> Self {
        #[inline(always)]
        fn add(a: u64, b: u64, c: u64) -> (u64, u64) {
            (a ^ b ^ c, (a & b) | (c & (a ^ b)))
        }
        // Beyond the border, the border repeats.
        let (stride, count, last_bit) = (self.stride(), self.words.len(), (self.width + 63) % 64);
        let padded = [&self.words[..stride], &self.words, &self.words[count - stride..]].concat();
        let [mut before, mut own, mut after] = beside(&padded, stride);
        for (first, last) in (0..self.height + 2).map(|y| (y * stride, (y + 1) * stride - 1)) {
            let edge = own[last] >> last_bit;
            (before[first], after[last]) = (own[first] << 63, edge);
            own[last] |= edge << last_bit << 1;
        }
        let mut words = vec![0; count];
        vectorised! {
            // The sums along each row take the place of its neighbours: their ones, and their twos.
            for ((before, &own), after) in before.iter_mut().zip(&own).zip(&mut after) {
                (*before, *after) = add(own << 1 | *before >> 63, own, own >> 1 | *after << 63);
            }
            let (ones, twos) = ([0, 1, 2].map(|y| &before[y * stride..][..count]), [0, 1, 2].map(|y| &after[y * stride..][..count]));
            for (i, word) in words[..count].iter_mut().enumerate() {
                let (one, carried_two) = add(ones[0][i], ones[1][i], ones[2][i]);
                let (two, four) = add(twos[0][i], twos[1][i], twos[2][i]);
                *word = (four & (one | two | carried_two)) | (two & carried_two & one);
            }
        }
        Self { words, ..*self }.trimmed()
    }
}

/// For each word, the one before it in its row, itself, and the one after it. Beyond a row's ends they are 0.
fn beside(words: &[u64], stride: usize) -> [Vec<u64>; 3] {
    let (mut before, mut after) = ([&[0], &words[..words.len() - 1]].concat(), [&words[1..], &[0]].concat());
    for first in (0..words.len()).step_by(stride) {
        (before[first], after[first + stride - 1]) = (0, 0);
    }
    [before, words.to_vec(), after]
}

#[inline]
fn word_masks(columns: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    let words = if columns.is_empty() { 0..0 } else { columns.start / 64..columns.end.div_ceil(64) };
    words.map(move |index| {
        let (from, to) = (columns.start.saturating_sub(index * 64), (columns.end - index * 64).min(64));
        (index, (!0 << from) & (!0 >> (64 - to)))
    })
}

#[inline]
fn fill_row(row: &mut [u64], columns: Range<usize>) {
    word_masks(columns).for_each(|(index, mask)| row[index] |= mask);
}

/// Packs flags that are 0 or 1 into a row of a bitmap.
#[inline(always)]
fn pack_row(flags: &[u8], row: &mut [u64]) {
    for (word, flags) in row.iter_mut().zip(flags.chunks(64)) {
        *word = match flags.try_into() {
            Ok(flags) => packed(flags),
            Err(_) => flags.iter().rev().fold(0, |word, &flag| word << 1 | u64::from(flag)),
        };
    }
}

#[inline(always)]
fn packed(flags: &[u8; 64]) -> u64 {
    let mut word = 0;
    for (k, bytes) in flags.as_chunks::<8>().0.iter().enumerate() {
        // The product gathers the low bit of each byte into the top byte.
        word |= u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56 << (8 * k);
    }
    word
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filters_and_runs_match_their_plain_twins_at_awkward_widths() {
        for (width, height) in [(1, 1), (5, 2), (63, 4), (64, 4), (65, 5), (130, 7)] {
            let is_set = |x: usize, y: usize| (x * x / 7 + y * 5 + x / 3) % 5 < 2 || x + 3 > width && y == 1;
            let bitmap = Bitmap::from_fn(width, height, is_set);
            let near = |x: usize, y: usize| {
                let clamp = |at: usize, step: usize, size: usize| (at + step).saturating_sub(1).min(size - 1);
                (0..9).filter(|k| is_set(clamp(x, k % 3, width), clamp(y, k / 3, height))).count()
            };
            assert_eq!(bitmap.dilated(1), Bitmap::from_fn(width, height, |x, y| near(x, y) > 0));
            assert_eq!(bitmap.eroded(1), Bitmap::from_fn(width, height, |x, y| near(x, y) == 9));
            assert_eq!(bitmap.dilated(70), (0..70).fold(bitmap.clone(), |grown, _| grown.dilated(1)));
            assert_eq!(bitmap.filtered(|x, y| x > y), Bitmap::from_fn(width, height, |x, y| is_set(x, y) && x > y));
            assert_eq!(bitmap.median(), Bitmap::from_fn(width, height, |x, y| near(x, y) >= 5));

            for (own, other) in [(1, 8), (8, 1), (3, 8), (8, 3), (2, 2)] {
                let size = ((width * own).div_ceil(other), (height * own).div_ceil(other));
                let touch = |at: usize, new: usize| at * own < (new + 1) * other && new * other < (at + 1) * own;
                let is_touched = |x, y| bitmap.positions().any(|(column, row)| touch(column, x) && touch(row, y));
                assert_eq!(bitmap.rescaled(size, (own, other)), Bitmap::from_fn(size.0, size.1, is_touched));
            }

            let plain: Vec<u8> = (0..width * height).map(|i| 255 * u8::from(is_set(i % width, i / width))).collect();
            assert_eq!(bitmap.to_bytes(), plain);
            let mut rebuilt = Bitmap::new(width, height);
            bitmap.all_runs().for_each(|(y, run)| rebuilt.fill(y, run));
            assert_eq!(rebuilt, bitmap);
        }
    }
}
