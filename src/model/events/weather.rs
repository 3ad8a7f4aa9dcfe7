//! Whether the picture is full of specks, among which one more means little.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::track::Track;

/// So many small moving objects within so many seconds may be weather, if they are spread over the picture.
const CROWD: usize = 8;
const MEMORY: f64 = 6.0;
const MAX_REMEMBERED: usize = 300;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Speck {
    /// In shares of the frame's sides.
    place: [f32; 2],
    direction: [f32; 2],
    seen: f64,
    is_confirmed: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Weather {
    size: (usize, usize),
    /// In pixels.
    largest_speck: f32,
    gone: VecDeque<Speck>,
    /// The way in which specks fall everywhere, as snow does, and when they last did. Fish and flies go every way.
    fall: Option<([f32; 2], f64)>,
    /// Whether specks that come to nothing keep appearing everywhere, as with rain or moths.
    pub is_flurry: bool,
}

impl Weather {
    pub fn new(size: (usize, usize), largest_speck: f32) -> Self {
        Self { size, largest_speck, gone: VecDeque::new(), fall: None, is_flurry: false }
    }

    pub fn observe(&mut self, tracks: &[Track], ended: &[Track], time: f64) {
        let (size, largest) = (self.size, self.largest_speck);
        let speck = |track: &Track| {
            let ([x, y], direction) =
                (track.last.shape.bounds.centre(), direction(track).filter(|_| track.area < largest)?);
            Some(Speck {
                place: [x / size.0 as f32, y / size.1 as f32],
                direction,
                seen: track.seen,
                is_confirmed: track.is_confirmed,
            })
        };
        self.gone.extend(ended.iter().filter_map(speck));
        self.gone.retain(|speck| time - speck.seen <= MEMORY);
        self.gone.drain(..self.gone.len().saturating_sub(MAX_REMEMBERED));
        let all: Vec<Speck> = tracks.iter().filter_map(speck).chain(self.gone.iter().copied()).collect();
        let [across, down] =
            [0, 1].map(|k| all.iter().map(|speck| speck.direction[k]).sum::<f32>() / all.len().max(1) as f32);
        let agreement = across.hypot(down);
        let does_fall = agreement > 0.6 && down > 0.3 * agreement && are_everywhere(all.iter());
        let latest = does_fall.then_some(([across / agreement, down / agreement], time));
        self.fall = latest.or(self.fall).filter(|(_, then)| time - then <= MEMORY);
        self.is_flurry = self.fall.is_some() || are_everywhere(self.gone.iter().filter(|speck| !speck.is_confirmed));
    }

    /// Whether a track that has come `from` there may be one of the falling specks.
    pub fn carries(&self, track: &Track, from: [f32; 2]) -> bool {
        let [across, down] = [0, 1].map(|k| track.last.shape.bounds.centre()[k] - from[k]);
        let goes_along = |(fall, _): ([f32; 2], f64)| fall[0] * across + fall[1] * down > 0.5 * across.hypot(down);
        track.area < self.largest_speck && self.fall.is_some_and(goes_along)
    }
}

/// Absent unless it moves by its own size in a second.
fn direction(track: &Track) -> Option<[f32; 2]> {
    let speed = track.motion.speed();
    (speed > track.area.sqrt()).then(|| track.motion.velocity.map(|part| part / speed))
}

/// Whether there is a crowd of them, and it is spread both ways, as it would not be along a road.
fn are_everywhere<'a>(specks: impl Iterator<Item = &'a Speck>) -> bool {
    let places: Vec<[f32; 2]> = specks.map(|speck| speck.place).collect();
    let mean = |of: &dyn Fn(&[f32; 2]) -> f32| places.iter().map(of).sum::<f32>() / places.len() as f32;
    let centre = [0, 1].map(|k| mean(&|place| place[k]));
    let [xx, yy, xy] =
        [(0, 0), (1, 1), (0, 1)].map(|(j, k)| mean(&|place| (place[j] - centre[j]) * (place[k] - centre[k])));
    let narrowest = (xx + yy) / 2.0 - ((xx - yy) / 2.0).hypot(xy);
    places.len() >= CROWD && narrowest > 0.1 * 0.1
}
