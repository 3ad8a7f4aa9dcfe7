//! Objects that faded from the mask while they kept still, as an animal does against its food. Each gets its identity
//! back when something like it appears in its place.

use serde::{Deserialize, Serialize};

use super::detection::Shape;
use super::score::Sightings;
use super::track::Track;

/// Only so many are remembered, the latest.
const MAX_ABSENT: usize = 256;
/// How far from its place an object may come back, in its own sizes, and at least as a share of the frame's side.
/// What was last seen may have been only one end of it.
const REACH: (f32, f32) = (1.5, 0.02);
/// One that has become this many times smaller has gone into the distance.
const RECEDED: f32 = 6.0;
/// It kept still if it went less than its size in its last so many seconds, and so many sightings.
const STILL: (f64, usize) = (0.75, 4);

#[derive(Clone, Serialize, Deserialize)]
struct Absent {
    identity: u64,
    track: Track,
    /// In pixels.
    reach: f32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Absences(Vec<Absent>);

impl Absent {
    fn is_in_reach(&self, shape: &Shape) -> bool {
        let [across, down] = [0, 1].map(|k| self.track.last.shape.centroid[k] - shape.centroid[k]);
        across.hypot(down) <= self.reach
    }
}

impl Absences {
    /// Notes how the object with this `identity` has ended, in a frame of this `size`.
    pub fn note_end(
        &mut self,
        identity: u64,
        track: &Track,
        history: &Sightings,
        largest_area: f32,
        size: (usize, usize),
    ) {
        self.0.retain(|absent| absent.identity != identity);
        let bounds = track.last.shape.bounds;
        let is_inside = bounds.left > 0 && bounds.top > 0 && bounds.right < size.0 && bounds.bottom < size.1;
        let earlier = history.iter().rev().skip(STILL.1 - 1).find(|sample| track.seen - sample.time >= STILL.0);
        // What has never counted is known only because it kept still.
        let is_still = !track.is_confirmed
            || earlier.is_some_and(|own| own.found.shape.bounds.way_to(&bounds) < track.area.sqrt().max(4.0));
        let has_receded = track.is_confirmed && RECEDED * track.area < largest_area;
        if is_inside && is_still && !has_receded && track.merged.is_none() {
            let reach = (REACH.0 * track.area.sqrt()).max(REACH.1 * size.0.max(size.1) as f32);
            self.0.drain(..self.0.len().saturating_sub(MAX_ABSENT - 1));
            self.0.push(Absent { identity, track: track.clone(), reach });
        }
    }

    /// Forgets those whose places another object has covered, as they may have left with it. One that has never been
    /// seen to move is more likely still there.
    pub fn note_passing(&mut self, identity: u64, shape: &Shape) {
        self.0.retain(|Absent { identity: own, track, .. }| {
            *own == identity || !track.is_confirmed || track.last.shape.bounds.shared_area(&shape.bounds) == 0
        });
    }

    /// The identity of the object that a new `track` may be, among those that are not `taken`.
    pub fn identity_of(&self, track: &Track, is_taken: impl Fn(u64) -> bool) -> Option<u64> {
        let may_be = |absent: &&Absent| {
            absent.is_in_reach(&track.last.shape) && absent.track.resembles(&track.last) && !is_taken(absent.identity)
        };
        self.0.iter().rev().find(may_be).map(|absent| absent.identity)
    }

    /// Whether a `shape` is where the object with this `identity` was lost.
    pub fn is_in_place(&self, identity: u64, shape: &Shape) -> bool {
        self.0.iter().any(|absent| absent.identity == identity && absent.is_in_reach(shape))
    }
}
