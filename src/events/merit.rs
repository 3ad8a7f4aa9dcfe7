//! Whether a track is a thing that matters.
//!
//! What lasts and goes somewhere counts, however small, and so does what is large and lasts. What flashes does not,
//! and nor does what is only one of many specks that drift everywhere at once.

use std::collections::VecDeque;

use super::Detection;
use super::tracks::Track;

/// Shares of the frame. A tiny thing must last longer, a large one need not move, and a huge one that is there all at
/// once may be a change of light.
const TINY: f64 = 0.001;
const LARGE: f64 = 0.005;
const HUGE: f64 = 0.05;
/// Seconds that a tiny or flitting thing must last, that it must last in bad weather, and that a huge one must.
const PROOF: f64 = 1.0;
const PROOF_IN_WEATHER: f64 = 2.0;
const PROOF_OF_HUGE: f64 = 0.6;
/// With frames this many seconds apart, nothing can be followed, and one picture has to do.
const TIME_LAPSE: f64 = 0.4;
/// So many specks within so many seconds may be weather.
const CROWD: usize = 8;
const WEATHER_MEMORY: f64 = 4.0;

/// A track's sightings, oldest first: when, and as what.
pub type History = VecDeque<(f64, Detection)>;

pub struct Judge {
    pub size: (usize, usize),
    /// In seconds.
    pub frame_duration: f64,
    pub min_duration: f64,
    /// The small tracks that have ended of late.
    gone: VecDeque<Track>,
}

impl Judge {
    pub fn new(size: (usize, usize), frame_duration: f64, min_duration: f64) -> Self {
        Self { size, frame_duration, min_duration, gone: VecDeque::new() }
    }

    fn share(&self, found: &Detection) -> f64 {
        found.area as f64 / (self.size.0 * self.size.1) as f64
    }

    pub fn is_large(&self, found: &Detection) -> bool {
        self.share(found) >= LARGE
    }

    /// Whether it appeared as light does.
    pub fn is_sudden(&self, history: &History) -> bool {
        history.front().is_some_and(|(_, first)| self.share(first) >= HUGE)
    }

    /// Notes a track that has ended without counting.
    pub fn note_gone(&mut self, track: Track) {
        if !self.is_large(&track.last) && track.velocity.is_some() {
            self.gone.push_back(track);
        }
        let latest = self.gone.back().map_or(0.0, |track| track.seen);
        while self.gone.len() > 500 || self.gone.front().is_some_and(|track| latest - track.seen > WEATHER_MEMORY) {
            self.gone.pop_front();
        }
    }

    /// Whether `track`, which is one of `all`, counts by now. One that `has_ended` has no more time to show it.
    pub fn counts(&self, track: &Track, history: &History, all: &[Track], has_ended: bool) -> bool {
        let Some(((born, first), (now, last))) = history.front().zip(history.back()) else { return false };
        let lasted = now - born + 1.001 * self.frame_duration;
        if self.is_sudden(history) && !has_ended && lasted < PROOF_OF_HUGE.max(4.0 * self.frame_duration) {
            return false;
        }
        let diagonal = (last.bounds.width() as f64).hypot(last.bounds.height() as f64);
        if self.frame_duration >= TIME_LAPSE
            && self.share(last) >= TINY
            && last.area as f64 > 0.15 * diagonal * diagonal
        {
            return true;
        }
        // How long an event must last is for the finder to say. This is only to see that it is no flash.
        let least = self.min_duration.min(0.3);
        let large_for =
            history.iter().filter(|(_, found)| self.is_large(found)).count() as f64 * 1.001 * self.frame_duration;
        if large_for > 0.0 && large_for >= least {
            return true;
        }
        let size = (last.area as f32).sqrt();
        let speed = track.velocity.map_or(0.0, |[across, down]| across.hypot(down));
        let is_fast = speed * self.frame_duration as f32 > 0.5 * size;
        let flits = self.share(last) < TINY || is_fast;
        // Streaks of rain that happen to lie in line make a fast track, which is seen in few of its frames.
        let lasted = if is_fast { lasted.min(1.5 * history.len() as f64 * self.frame_duration) } else { lasted };
        let steps = history
            .iter()
            .zip(history.iter().skip(1))
            .filter(|(a, b)| first.bounds.way_to(&b.1.bounds) > first.bounds.way_to(&a.1.bounds));
        let goes_somewhere = first.bounds.way_to(&last.bounds) >= size.max(4.0) && steps.count() >= 3;
        goes_somewhere && lasted >= if flits { PROOF } else { least } && !self.may_be_weather(track, lasted, all)
    }

    fn may_be_weather(&self, track: &Track, lasted: f64, all: &[Track]) -> bool {
        let gone = || self.gone.iter().filter(|gone| track.seen - gone.seen <= WEATHER_MEMORY);
        let direction = |track: &Track| {
            let [across, down] = track.velocity?;
            (across.hypot(down) > (track.last.area as f32).sqrt())
                .then(|| [across, down].map(|part| part / across.hypot(down)))
        };
        let movers: Vec<_> = all
            .iter()
            .filter(|other| !self.is_large(&other.last))
            .chain(gone())
            .filter_map(|other| Some((other, direction(other)?)))
            .collect();
        let [across, down] =
            [0, 1].map(|k| movers.iter().map(|(_, way)| way[k]).sum::<f32>() / movers.len().max(1) as f32);
        let agreement = across.hypot(down);
        // Snow all goes one way, and not upward. Fish and flies go every way.
        if agreement > 0.6 && down > 0.3 * agreement && self.are_everywhere(movers.iter().map(|mover| mover.0)) {
            let goes_along = direction(track).is_some_and(|way| way[0] * across + way[1] * down > 0.5 * agreement);
            return goes_along || lasted < PROOF_IN_WEATHER;
        }
        lasted < PROOF_IN_WEATHER && self.are_everywhere(gone())
    }

    /// Whether there is a crowd of them, and it is spread both ways, as it would not be along a road.
    fn are_everywhere<'a>(&self, tracks: impl Iterator<Item = &'a Track>) -> bool {
        let places: Vec<[f32; 2]> = tracks
            .map(|track| track.last.bounds.centre())
            .map(|[x, y]| [x / self.size.0 as f32, y / self.size.1 as f32])
            .collect();
        let mean = |of: &dyn Fn(&[f32; 2]) -> f32| places.iter().map(of).sum::<f32>() / places.len() as f32;
        let centre = [0, 1].map(|k| mean(&|place| place[k]));
        let [xx, yy, xy] =
            [(0, 0), (1, 1), (0, 1)].map(|(j, k)| mean(&|place| (place[j] - centre[j]) * (place[k] - centre[k])));
        let narrowest = (xx + yy) / 2.0 - ((xx - yy) / 2.0).hypot(xy);
        places.len() >= CROWD && narrowest > 0.1 * 0.1
    }
}
