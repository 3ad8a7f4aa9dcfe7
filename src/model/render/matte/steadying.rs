//! Against flicker: where the picture has not changed, the matte leans on the last frame's.

use picture::Bitmap;
use system::simd::vectorised;

use super::sources::SQUARES;
use crate::network::TILE;

/// The weight of the last frame in a tile that has not changed at all.
const MEMORY: f32 = 0.8;

/// What a tile looks like.
#[derive(Clone, Copy, Default)]
pub struct Look {
    /// The mean luma of each square of four pixels, and then how far its chroma is from the background's.
    pub levels: [f32; 2 * SQUARES],
    /// A change of any of those that is not noise.
    pub tolerance: f32,
}

#[derive(Clone, Copy)]
pub struct Judgement {
    /// For each pixel, as the network gives them.
    pub odds: [[u8; TILE]; TILE],
    pub look: Look,
}

/// The latest frame's tiles, and what was made of each.
#[derive(Clone, Default)]
pub struct Latest {
    pub tiles: Bitmap,
    pub judgements: Vec<Judgement>,
}

impl Latest {
    /// Goes on to a frame that has these `tiles`.
    pub fn follow(&mut self, tiles: &Bitmap, mut judgements: Vec<Judgement>) {
        let mut earlier = self.tiles.positions().zip(&self.judgements).peekable();
        for ((x, y), own) in tiles.positions().zip(&mut judgements) {
            while earlier.next_if(|((column, row), _)| (*row, *column) < (y, x)).is_some() {}
            if let Some((_, before)) = earlier.next_if(|(place, _)| *place == (x, y)) {
                vectorised!(own.lean_on(before));
            }
        }
        drop(earlier);
        *self = Self { tiles: tiles.clone(), judgements };
    }
}

impl Judgement {
    #[inline(always)]
    fn lean_on(&mut self, before: &Self) {
        // Numbers that are not negative are in the order of their bits, and the greatest of those is found in vectors.
        let pairs = self.look.levels.iter().zip(&before.look.levels);
        let change = f32::from_bits(pairs.fold(0, |most, (now, then)| most.max((now - then).abs().to_bits())));
        let memory = MEMORY * (2.0 - change / self.look.tolerance).clamp(0.0, 1.0);
        if memory > 0.0 {
            let weight = (128.0 * memory) as u16;
            for (own, &old) in self.odds.as_flattened_mut().iter_mut().zip(before.odds.as_flattened()) {
                *own = ((weight * u16::from(old) + (128 - weight) * u16::from(*own) + 64) / 128) as u8;
            }
            // So a slow drift adds up until it counts as a change.
            self.look.levels.iter_mut().zip(before.look.levels).for_each(|(now, then)| *now += memory * (then - *now));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_tile_that_was_there_and_looks_the_same_leans_on_the_last_frame() {
        let tile = |odds: u8, luma: f32| Judgement {
            odds: [[odds; TILE]; TILE],
            look: Look { levels: [luma; 2 * SQUARES], tolerance: 3.0 },
        };
        let mut latest = Latest::default();
        latest.follow(&Bitmap::from_fn(3, 2, |x, y| (x, y) != (1, 0)), vec![tile(100, 50.0); 5]);
        let next = vec![tile(50, 51.0), tile(50, 51.0), tile(50, 51.0), tile(50, 60.0)];
        latest.follow(&Bitmap::from_fn(3, 2, |x, _| x > 0), next);
        assert_eq!(latest.judgements.iter().map(|own| own.odds[3][3]).collect::<Vec<_>>(), [50, 90, 90, 50]);
    }
}
