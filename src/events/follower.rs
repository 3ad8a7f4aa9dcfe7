//! From each frame's shapes to the things in it, a few seconds later.

use std::collections::{HashMap, VecDeque};

use super::merit::{History, Judge};
use super::tracks::{Linker, Track};
use super::{Detection, EventSettings};
use crate::picture::Bounds;

/// Seconds for which a frame waits for its tracks to be decided, at most, and while they do not move.
const LONGEST_WAIT: f64 = 5.0;
const WAIT_FOR_STILL: f64 = 2.0;
/// Only the largest shapes of a frame are followed, as the work grows with the square of their number.
const MOST_SHAPES: usize = 400;

/// A frame's number, and its time in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub frame: u64,
    pub time: f64,
}

/// A thing in one frame.
#[derive(Clone, Copy, Debug)]
pub struct Thing {
    /// Counted from 1, in the order in which things were found to count.
    pub identity: u64,
    pub shape: Detection,
    /// Whether it has been at rest for too long to keep an event going.
    pub is_resting: bool,
}

/// A frame whose tracks are all decided.
pub struct Followed {
    pub at: Moment,
    pub things: Vec<Thing>,
}

/// What is known of a track besides where it is.
struct Standing {
    /// Present once it counts.
    identity: Option<u64>,
    /// Its sightings in the frames that still wait.
    history: History,
    /// Where it last came to rest, and when.
    rest: (Detection, f64),
}

pub struct Follower {
    linker: Linker,
    judge: Judge,
    standings: HashMap<u64, Standing>,
    waiting: VecDeque<Followed>,
    identities: u64,
    max_rest: f64,
    /// Where things have been at rest for too long. Someone who passes in front does not wake them.
    resting: Vec<Detection>,
}

impl Follower {
    /// For frames of `size` that each last `frame_duration` seconds.
    pub fn new(settings: &EventSettings, size: (usize, usize), frame_duration: f64) -> Self {
        Self {
            linker: Linker::default(),
            judge: Judge::new(size, frame_duration, settings.min_duration),
            standings: HashMap::new(),
            waiting: VecDeque::new(),
            identities: 0,
            max_rest: if settings.max_rest > 0.0 { settings.max_rest } else { f64::INFINITY },
            resting: Vec::new(),
        }
    }

    /// Takes the next frame's shapes, and returns the frames that need wait no longer.
    pub fn observe(&mut self, at: Moment, found: &[Detection], light_has_changed: bool) -> Vec<Followed> {
        self.waiting.push_back(Followed { at, things: Vec::new() });
        if light_has_changed {
            let sudden = self.standings.values_mut().filter(|standing| self.judge.is_sudden(&standing.history));
            sudden.for_each(|standing| standing.history.clear());
        }
        let mut largest = found.to_vec();
        largest.sort_by_key(|shape| std::cmp::Reverse(shape.area));
        let found = &largest[..largest.len().min(MOST_SHAPES)];
        let ended = self.linker.link(found, at.time);
        self.close(ended);
        self.resting.retain(|place| {
            found.iter().any(|found| 2 * found.bounds.shared_area(&place.bounds) > place.bounds.area())
        });
        let tracks = std::mem::take(&mut self.linker.tracks);
        tracks.iter().filter(|track| track.seen == at.time).for_each(|track| self.follow(track, &tracks));
        self.linker.tracks = tracks;

        let undecided = self
            .standings
            .values()
            .filter_map(|standing| Some(standing.history.front()?.0))
            .fold(f64::INFINITY, f64::min);
        let ready = self.waiting.iter().take_while(|frame| frame.at.time < undecided).count();
        self.waiting.drain(..ready).collect()
    }

    /// The frames that still wait at the end of the input.
    pub fn finish(&mut self) -> Vec<Followed> {
        // They stay in place, since each is judged among the others.
        self.close(self.linker.tracks.clone());
        self.waiting.drain(..).collect()
    }

    fn close(&mut self, ended: Vec<Track>) {
        for track in ended {
            let Some(mut standing) =
                self.standings.remove(&track.serial).filter(|standing| standing.identity.is_none())
            else {
                continue;
            };
            if self.judge.counts(&track, &standing.history, &self.linker.tracks, true) {
                self.admit(&mut standing, false);
            } else {
                self.judge.note_gone(track);
            }
        }
    }

    fn follow(&mut self, track: &Track, all: &[Track]) {
        let (time, shape) = (track.seen, track.last);
        let is_new = !self.standings.contains_key(&track.serial);
        let mut standing = self.standings.remove(&track.serial).unwrap_or(Standing {
            identity: None,
            history: History::new(),
            rest: (shape, time),
        });
        if !is_in_place(&standing.rest.0, &shape) {
            standing.rest = (shape, time);
        }
        let mut is_resting = self.resting.iter().any(|place| is_in_place(place, &shape));
        if !is_resting && time - standing.rest.1 > self.max_rest {
            self.resting.push(shape);
            is_resting = true;
        }
        standing.history.push_back((time, shape));
        let wait = if time - standing.rest.1 > WAIT_FOR_STILL {
            0.0
        } else {
            LONGEST_WAIT.max(5.0 * self.judge.frame_duration)
        };
        while standing.history.len() > 1 && time - standing.history[0].0 > wait && !self.judge.is_large(&shape) {
            standing.history.pop_front();
        }
        let parent = track.parent.filter(|_| is_new).and_then(|parent| self.standings.get(&parent));
        // What splits from a thing, and is no mere scrap of it, is a thing too.
        let is_offspring =
            parent.is_some_and(|parent| parent.identity.is_some() && 5 * shape.area > parent.rest.0.area);
        if standing.identity.is_some() || is_offspring || self.judge.counts(track, &standing.history, all, false) {
            self.admit(&mut standing, is_resting);
        }
        self.standings.insert(track.serial, standing);
    }

    /// Enters a track's sightings in their frames.
    fn admit(&mut self, standing: &mut Standing, is_resting: bool) {
        let identity = *standing.identity.get_or_insert_with(|| {
            self.identities += 1;
            self.identities
        });
        for (time, shape) in standing.history.drain(..) {
            let index = self.waiting.partition_point(|frame| frame.at.time < time);
            self.waiting[index].things.push(Thing { identity, shape, is_resting });
        }
    }
}

/// Whether `now` is `before`, but for the trembling of an outline.
fn is_in_place(before: &Detection, now: &Detection) -> bool {
    let slack = 2 + (before.area as f32).sqrt() as usize / 8;
    let sides = |Bounds { left, top, right, bottom }| [left, top, right, bottom];
    sides(before.bounds).into_iter().zip(sides(now.bounds)).all(|(a, b)| a.abs_diff(b) <= slack)
        && 4 * before.area.abs_diff(now.area) <= before.area + 40
}
