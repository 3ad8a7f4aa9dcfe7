//! The object tracker: predict, match, update, as in SORT, but for blobs, which also merge and fall into pieces.

use picture::Bounds;
use serde::{Deserialize, Serialize};

use super::assignment::best_pairs;
use super::detection::Detection;
use super::track::Track;

/// Seconds for which a lost track is kept, if it is confirmed and if it is not.
const LOST: f64 = 3.0;
const LOST_TENTATIVE: f64 = 0.5;
/// Tracks that have moved as one shape for so many seconds are one object.
const TOGETHER: f64 = 1.5;

#[derive(Clone, Serialize, Deserialize)]
pub struct ObjectTracker {
    pub tracks: Vec<Track>,
    frame: Bounds,
    frame_duration: f64,
    serials: u64,
    previous_time: f64,
}

impl ObjectTracker {
    pub fn new((width, height): (usize, usize), frame_duration: f64) -> Self {
        let frame = Bounds { left: 0, top: 0, right: width, bottom: height };
        Self { tracks: Vec::new(), frame, frame_duration, serials: 0, previous_time: 0.0 }
    }

    /// Gives each of a frame's detections to a track, old or new, and returns the tracks that have ended.
    pub fn step(&mut self, found: &[Detection], time: f64) -> Vec<Track> {
        let before = std::mem::replace(&mut self.previous_time, time);
        self.tracks.iter_mut().for_each(|track| track.predict((time - before) as f32));
        let has_ended = |track: &mut Track| {
            // A shape that was seen only once is not waited for, or rain would link up by chance.
            let patience = if track.is_confirmed { LOST } else { LOST_TENTATIVE * f64::from(track.hits > 1) };
            track.seen < before && (time - track.held > patience || self.frame.shared_area(&track.expected()) == 0)
        };
        let ended = self.tracks.extract_if(.., has_ended).collect();

        // For each detection, the tracks whose objects are in it.
        let mut owners = self.matches(found, time);
        self.add_merged(found, &mut owners, before);
        let (found, in_pieces) = self.join_pieces(found, &owners);
        let parents: Vec<(u64, Bounds, f32)> = self
            .tracks
            .iter()
            .filter(|track| track.is_confirmed)
            .map(|track| (track.serial, track.expected(), track.area))
            .collect();
        for ((found, owners), in_pieces) in found.into_iter().zip(owners).zip(in_pieces) {
            let Some(found) = found else { continue };
            let total: f32 = owners.iter().map(|&index| self.tracks[index].area).sum();
            for &index in &owners {
                let track = &mut self.tracks[index];
                match track.area / total {
                    0.85.. => track.update(found, time, in_pieces),
                    share => track.update_in_group(found, time, share),
                }
            }
            if owners.is_empty() {
                let shape = found.shape;
                let is_parent = |(_, bounds, area): &&(u64, Bounds, f32)| {
                    2 * bounds.shared_area(&shape.bounds) > shape.bounds.area() && 5.0 * shape.area as f32 > *area
                };
                self.serials += 1;
                let parent = parents.iter().find(is_parent).map(|parent| parent.0);
                self.tracks.push(Track::new(self.serials, parent, found, time, self.frame_duration));
            }
        }
        for track in self.tracks.iter_mut().filter(|track| track.hits > 1 || track.seen < time) {
            track.recent = track.recent << 1 | u8::from(track.seen == time);
            track.held = if track.seen == time && !track.is_in_doubt() { time } else { track.held };
        }
        ended
    }

    fn matches(&self, found: &[Detection], time: f64) -> Vec<Vec<usize>> {
        let mut owners = vec![Vec::new(); found.len()];
        for are_confirmed in [true, false] {
            let mut possible = Vec::new();
            for (row, track) in self.tracks.iter().enumerate().filter(|(_, track)| track.is_confirmed == are_confirmed)
            {
                let free = found.iter().enumerate().filter(|(column, _)| owners[*column].is_empty());
                possible.extend(free.filter_map(|(column, found)| Some((row, column, track.cost(found, time)?))));
            }
            best_pairs(possible).into_iter().for_each(|(row, column)| owners[column].push(row));
        }
        owners
    }

    /// An object that has no shape of its own any more may have run into that of another.
    fn add_merged(&self, found: &[Detection], owners: &mut [Vec<usize>], before: f64) {
        for (index, track) in self.tracks.iter().enumerate().filter(|(_, track)| track.seen == before) {
            if !track.is_confirmed && !track.has_lasted {
                continue;
            }
            let expected = track.expected();
            let holds_it = |&column: &usize| {
                let shape = found[column].shape;
                // A speck that has never moved is not followed within something far larger.
                2 * shape.bounds.shared_area(&expected) > expected.area()
                    && (track.is_confirmed || 4.0 * track.area > shape.area as f32)
            };
            let is_free = !owners.iter().any(|owners| owners.contains(&index));
            let Some(column) = (0..found.len()).find(holds_it).filter(|_| is_free) else { continue };
            let is_one_with = |&host: &usize| {
                let host = &self.tracks[host];
                let [across, down] = [0, 1].map(|k| track.motion.velocity[k] - host.motion.velocity[k]);
                let since = track.merged.into_iter().chain(host.merged).reduce(f64::min);
                since.is_some_and(|since| before - since > TOGETHER) && across.hypot(down) < 0.5 * track.area.sqrt()
            };
            if !owners[column].iter().any(is_one_with) {
                owners[column].push(index);
            }
        }
    }

    /// Adds the shapes that have no owner to that of an object whose place they are in. Also says which have grown so.
    fn join_pieces(&self, found: &[Detection], owners: &[Vec<usize>]) -> (Vec<Option<Detection>>, Vec<bool>) {
        let (mut joined, mut in_pieces): (Vec<_>, _) =
            (found.iter().copied().map(Some).collect(), vec![false; found.len()]);
        let place = |(column, owners): (usize, &Vec<usize>)| {
            let track = &self.tracks[*owners.first()?];
            track.is_confirmed.then(|| (column, track.expected().grown(track.area.sqrt() as usize / 10)))
        };
        let places: Vec<(usize, Bounds)> = owners.iter().enumerate().filter_map(place).collect();
        for (column, piece) in found.iter().enumerate().filter(|(column, _)| owners[*column].is_empty()) {
            let whole = |&(host, place): &(usize, Bounds)| {
                let (whole, own) = (joined[host]?.joined(*piece), piece.shape.bounds);
                let fits =
                    4 * place.shared_area(&own) > 3 * own.area() && 5 * whole.shape.bounds.area() < 6 * place.area();
                fits.then_some((host, whole))
            };
            if let Some((host, whole)) = places.iter().find_map(whole) {
                (joined[host], joined[column], in_pieces[host]) = (Some(whole), None, true);
            }
        }
        (joined, in_pieces)
    }
}
