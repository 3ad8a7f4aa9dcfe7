//! Linking the shapes of one mask to those of the next.

use super::Detection;
use crate::picture::Bounds;

/// Seconds for which a track goes on while its thing is not seen.
const COASTING: f64 = 0.5;
/// A shape that is this many times smaller than another is not the same thing, even if it lies within it.
const SCRAP: f32 = 10.0;

#[derive(Clone, Debug)]
pub struct Track {
    /// Tells it from every other track of the run.
    pub serial: u64,
    /// The track that it split from, if any.
    pub parent: Option<u64>,
    pub last: Detection,
    /// When it was last seen, in seconds.
    pub seen: f64,
    /// Pixels a second, once it has been seen twice.
    pub velocity: Option<[f32; 2]>,
}

impl Track {
    /// How badly `found` fits where this track should be at `time`. `None` if it cannot be this track's thing.
    fn misfit(&self, found: &Detection, time: f64) -> Option<f32> {
        let step = self.velocity.unwrap_or_default().map(|speed| speed * (time - self.seen) as f32);
        let ([x, y], [last_x, last_y]) = (found.bounds.centre(), self.last.bounds.centre());
        let miss = ((x - last_x - step[0]).powi(2) + (y - last_y - step[1]).powi(2)).sqrt();
        if miss
            > (4 * found.bounds.longer_side().max(self.last.bounds.longer_side())) as f32
                + step[0].abs()
                + step[1].abs()
        {
            return None;
        }
        let size = (self.last.area.max(found.area) as f32).sqrt();
        let growth = (found.area as f32 / self.last.area as f32).ln().abs();
        // A first step may go any way. After that, what flits about is not followed.
        let reach =
            if self.velocity.is_some() { 2.0 + 0.7 * size + 0.3 * step[0].hypot(step[1]) } else { 2.0 + 2.0 * size };
        let overlaps =
            3 * found.bounds.shared_area(&self.last.bounds) > found.bounds.area().min(self.last.bounds.area());
        ((overlaps && growth < SCRAP.ln()) || (miss < reach && growth < 0.8)).then_some(miss / size + growth)
    }

    fn advance(&mut self, found: Detection, time: f64) {
        let ([x, y], [last_x, last_y]) = (found.bounds.centre(), self.last.bounds.centre());
        let step = [x - last_x, y - last_y].map(|way| way / (time - self.seen).max(1e-9) as f32);
        let has_merged_or_split = 2 * found.area.min(self.last.area) < found.area.max(self.last.area);
        self.velocity = match self.velocity {
            before if has_merged_or_split => before,
            Some(before) => Some([0, 1].map(|k| (before[k] + step[k]) / 2.0)),
            None => Some(step),
        };
        (self.last, self.seen) = (found, time);
    }
}

#[derive(Default)]
pub struct Linker {
    pub tracks: Vec<Track>,
    serials: u64,
    previous_time: f64,
}

impl Linker {
    /// Gives each of a frame's shapes to a track, old or new, and returns the tracks that have ended.
    pub fn link(&mut self, found: &[Detection], time: f64) -> Vec<Track> {
        let previous_time = std::mem::replace(&mut self.previous_time, time);
        // A shape that was seen only once is not waited for, or rain would link up by chance.
        let is_lost = |track: &mut Track| {
            track.seen < previous_time && (track.velocity.is_none() || time - track.seen > COASTING)
        };
        let ended = self.tracks.extract_if(.., is_lost).collect();

        let mut pairs = Vec::new();
        for (index, track) in self.tracks.iter().enumerate() {
            pairs.extend(
                found.iter().enumerate().filter_map(|(shape, found)| Some((track.misfit(found, time)?, index, shape))),
            );
        }
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let before: Vec<(u64, Bounds)> = self.tracks.iter().map(|track| (track.serial, track.last.bounds)).collect();
        let (mut is_linked, mut is_taken) = (vec![false; before.len()], vec![false; found.len()]);
        for (_, index, shape) in pairs {
            if !is_linked[index] && !is_taken[shape] {
                (is_linked[index], is_taken[shape]) = (true, true);
                self.tracks[index].advance(found[shape], time);
            }
        }
        for (&last, _) in found.iter().zip(is_taken).filter(|(_, is_taken)| !is_taken) {
            let parent = before.iter().find(|(_, bounds)| 2 * bounds.shared_area(&last.bounds) > last.bounds.area());
            self.serials += 1;
            self.tracks.push(Track {
                serial: self.serials,
                parent: parent.map(|parent| parent.0),
                last,
                seen: time,
                velocity: None,
            });
        }
        ended
    }
}
