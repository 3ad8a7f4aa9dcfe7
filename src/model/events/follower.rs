//! From each frame's detections to the objects in its watched region, a few seconds later.

use std::collections::{BTreeMap, VecDeque};

use picture::Bounds;
use serde::{Deserialize, Serialize};

use super::absences::Absences;
use super::detection::{Detection, Shape};
use super::score::{LARGE, Scorer, Sighting, Sightings};
use super::settings::EventSettings;
use super::track::Track;
use super::tracker::ObjectTracker;
use super::weather::Weather;

/// Seconds for which a frame waits for its tracks to be decided, at most, and while they do not move.
const LONGEST_WAIT: f64 = 5.0;
const WAIT_FOR_STILL: f64 = 2.0;
/// What appears within so many seconds of a change of light may be part of it. The background absorbs that if it keeps
/// still, so for so many seconds more such a track counts only if it travels.
const SETTLING: f64 = 1.0;
const PROBATION: f64 = 4.8;
/// What is seen in one place for so many seconds, and so many frames, is an object at rest.
const LASTING: (f64, usize) = (1.5, 5);
/// Only the largest shapes of a frame are followed, as the work grows with the square of their number.
const MAX_SHAPES: usize = 400;

/// A frame's number, and its time in seconds.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Moment {
    pub frame: u64,
    pub time: f64,
}

/// An object in one frame.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Object {
    /// Counted from 1, in the order in which objects were found to count.
    pub identity: u64,
    /// Its part in the watched region.
    pub shape: Shape,
    /// Its track's best so far.
    pub score: f64,
    /// The seconds for which it has been seen outside the region.
    pub outside: f64,
    /// Whether it has been at rest for too long to keep an event going.
    pub is_resting: bool,
}

/// A frame whose tracks are all decided.
#[derive(Clone, Serialize, Deserialize)]
pub struct Followed {
    pub at: Moment,
    pub objects: Vec<Object>,
    /// The identities and shapes of those that only keep still, and so make no event.
    pub still: Vec<(u64, Shape)>,
}

impl Followed {
    /// The identities and shapes of both kinds, in order.
    pub fn tracks(&self) -> Vec<(u64, Shape)> {
        let mut all: Vec<_> =
            self.objects.iter().map(|own| (own.identity, own.shape)).chain(self.still.clone()).collect();
        all.sort_by_key(|own| own.0);
        all.dedup_by_key(|own| own.0);
        all
    }
}

/// What is known of a track besides where it is.
#[derive(Clone, Serialize, Deserialize)]
struct Record {
    /// Present once it has been entered in a frame, or sooner if it may be an object that was absent.
    identity: Option<u64>,
    /// Its sightings that wait to see whether it keeps still for long enough to be entered without counting.
    unentered: Sightings,
    largest_area: f32,
    history: Sightings,
    /// How many of the latest of those have not been entered in their frames.
    pending: usize,
    score: f64,
    outside: f64,
    /// Where it last stopped, and when; and the same if the trembling of a faint outline is let pass.
    stop: (Shape, f64),
    rest: (Shape, f64),
    /// When it appeared, if that was with a change of light and only lately.
    came_with_light: Option<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Follower {
    tracker: ObjectTracker,
    weather: Weather,
    scorer: Scorer,
    settings: EventSettings,
    /// By the serials of the tracks.
    records: BTreeMap<u64, Record>,
    waiting: VecDeque<Followed>,
    frames: u64,
    identities: u64,
    /// Where objects have been at rest for too long. They stay at rest while someone passes in front.
    resting: Vec<Shape>,
    absences: Absences,
    /// When the light last changed.
    relit: Option<f64>,
    size: (usize, usize),
}

impl Follower {
    /// For frames of `size` that each last `frame_duration` seconds.
    pub fn new(settings: &EventSettings, size: (usize, usize), frame_duration: f64) -> Self {
        let pixels = (size.0 * size.1) as f32;
        Self {
            tracker: ObjectTracker::new(size, frame_duration),
            weather: Weather::new(size, LARGE * pixels),
            scorer: Scorer {
                pixels,
                frame_duration: frame_duration as f32,
                min_duration: settings.min_duration as f32,
            },
            settings: settings.clone(),
            records: BTreeMap::new(),
            waiting: VecDeque::new(),
            frames: 0,
            identities: 0,
            resting: Vec::new(),
            absences: Absences::default(),
            relit: None,
            size,
        }
    }

    /// A follower for the frames after a gap. Identities go on from this one's.
    pub fn successor(&self, frame_duration: f64) -> Self {
        Self { identities: self.identities, ..Self::new(&self.settings, self.size, frame_duration) }
    }

    /// Takes the next frame's detections, and returns the frames that need wait no longer.
    pub fn observe(&mut self, at: Moment, mut found: Vec<Detection>, light_has_changed: bool) -> Vec<Followed> {
        self.waiting.push_back(Followed { at, objects: Vec::new(), still: Vec::new() });
        self.frames += 1;
        if light_has_changed {
            self.note_light(at.time);
        }
        found.sort_by_key(|found| (found.watched.is_none(), std::cmp::Reverse(found.shape.area)));
        found.truncate(MAX_SHAPES);
        let ended = self.tracker.step(&found, at.time);
        self.weather.observe(&self.tracker.tracks, &ended, at.time);
        ended.iter().for_each(|track| self.close(track));
        self.resting.retain(|place| {
            found.iter().any(|found| 2 * found.shape.bounds.shared_area(&place.bounds) > place.bounds.area())
        });
        let mut tracks = std::mem::take(&mut self.tracker.tracks);
        tracks.iter_mut().filter(|track| track.seen == at.time).for_each(|track| self.follow(track));
        self.tracker.tracks = tracks;

        let first_pending = |record: &Record| {
            let mut pending = record.history.range(record.history.len() - record.pending..);
            let waiting =
                pending.find(|sample| sample.found.watched.is_some()).into_iter().chain(record.unentered.front());
            waiting.map(|sample| sample.time).reduce(f64::min)
        };
        let undecided = self.records.values().filter_map(first_pending).fold(f64::INFINITY, f64::min);
        let ready = self.waiting.iter().take_while(|frame| frame.at.time < undecided).count();
        self.waiting.drain(..ready).collect()
    }

    fn note_light(&mut self, time: f64) {
        // After a gap, what has changed is background already. In a time-lapse, nothing can be waited for.
        self.relit = (self.frames > 1 && !self.scorer.is_time_lapse()).then_some(time);
        for record in self.records.values_mut() {
            if self.scorer.is_sudden(&record.history) {
                (record.history, record.pending) = (Sightings::new(), 0);
            }
            let appeared = record.history.front().map_or(time, |first| first.time);
            record.came_with_light = self.relit.map(|_| appeared).filter(|appeared| time - appeared < SETTLING);
        }
    }

    /// The frames that still wait at the end of the input.
    pub fn finish(&mut self) -> Vec<Followed> {
        self.records.values_mut().for_each(|record| record.came_with_light = None);
        std::mem::take(&mut self.tracker.tracks).iter().for_each(|track| self.close(track));
        self.waiting.drain(..).collect()
    }

    fn close(&mut self, track: &Track) {
        if let Some(mut record) = self.records.remove(&track.serial) {
            let counts = self.judge(track, &mut record, true, false);
            if let Some(identity) = record.identity.filter(|_| counts || track.has_lasted) {
                self.absences.note_end(identity, track, &record.history, record.largest_area, self.size);
            }
        }
    }

    fn follow(&mut self, track: &mut Track) {
        let (time, shape, frame_duration) = (track.seen, track.last.shape, f64::from(self.scorer.frame_duration));
        let fresh = || Record {
            identity: None,
            unentered: Sightings::new(),
            largest_area: 0.0,
            history: Sightings::new(),
            pending: 0,
            score: 0.0,
            outside: 0.0,
            stop: (shape, time),
            rest: (shape, time),
            came_with_light: self.relit.filter(|relit| time - relit < SETTLING).map(|_| time),
        };
        let mut record = self.records.remove(&track.serial).unwrap_or_else(fresh);
        let is_taken = |identity| self.records.values().any(|record| record.identity == Some(identity));
        record.identity = record.identity.or_else(|| self.absences.identity_of(track, is_taken));
        record.largest_area = record.largest_area.max(track.area);
        let trembling = 2 + self.size.0.max(self.size.1) / 160;
        for (place, slack) in [(&mut record.stop, 2), (&mut record.rest, trembling)] {
            if !is_in_place(&place.0, &shape, slack) {
                *place = (shape, time);
            }
        }
        let mut is_resting = self.resting.iter().any(|place| is_in_place(place, &shape, trembling));
        if !is_resting && self.settings.max_rest > 0.0 && time - record.rest.1 > self.settings.max_rest {
            self.resting.push(shape);
            is_resting = true;
        }
        record.outside += if track.last.watched.is_none() { frame_duration } else { 0.0 };
        record.history.push_back(Sighting { index: self.frames, time, found: track.last });
        let is_decided = time - record.stop.1 > WAIT_FOR_STILL && record.came_with_light.is_none();
        record.came_with_light.take_if(|appeared| time - *appeared > PROBATION);
        let wait = if is_decided { 1.0 } else { LONGEST_WAIT.max(5.0 * frame_duration) };
        record.history.drain(..record.history.partition_point(|sample| time - sample.time > wait));
        record.pending = (record.pending + 1).min(record.history.len());
        track.is_confirmed = self.judge(track, &mut record, false, is_resting);
        self.note_stillness(track, &mut record);
        self.records.insert(track.serial, record);
    }

    /// Enters a track that does not count, if it has lasted in one place or is back in its own.
    fn note_stillness(&mut self, track: &mut Track, record: &mut Record) {
        let latest = Sighting { index: self.frames, time: track.seen, found: track.last };
        record.unentered.extend(latest.found.watched.map(|_| latest));
        let needed = LASTING.1.max((LASTING.0 / f64::from(self.scorer.frame_duration)) as usize);
        // It may be missed in one frame of ten. What came with a change of light is given time to be absorbed.
        let is_on_probation = record.came_with_light.is_some();
        let earliest = if is_on_probation { 0 } else { self.frames.saturating_sub((needed + needed / 10) as u64) };
        let (shape, stale) = (latest.found.shape, record.unentered.partition_point(|sample| sample.index <= earliest));
        let is_near = |first: &Sighting| first.found.shape.bounds.way_to(&shape.bounds) <= shape.size().max(4.0);
        track.has_lasted |=
            !is_on_probation && record.unentered.len() - stale >= needed && is_near(&record.unentered[stale]);
        let is_back = record.identity.is_some_and(|identity| self.absences.is_in_place(identity, &shape));
        if track.is_confirmed {
            record.unentered.clear();
            record.identity.into_iter().for_each(|identity| self.absences.note_passing(identity, &shape));
        } else if track.has_lasted || is_back {
            for sample in std::mem::take(&mut record.unentered) {
                let entry = sample.found.watched.map(|shape| (self.identity_of(record), shape));
                self.frame_at(sample.time).still.extend(entry);
            }
        } else {
            record.unentered.drain(..stale);
        }
    }

    fn identity_of(&mut self, record: &mut Record) -> u64 {
        *record.identity.get_or_insert_with(|| {
            self.identities += 1;
            self.identities
        })
    }

    fn frame_at(&mut self, time: f64) -> &mut Followed {
        let index = self.waiting.partition_point(|frame| frame.at.time < time);
        &mut self.waiting[index]
    }

    /// Returns whether the track counts. If so, it is entered in the frames that have waited for it.
    fn judge(&mut self, track: &Track, record: &mut Record, has_ended: bool, is_resting: bool) -> bool {
        // A score stands, unless the track turns out to be a flake.
        let is_flake =
            record.history.front().is_some_and(|first| self.weather.carries(track, first.found.shape.bounds.centre()));
        let best = if is_flake { 0.0 } else { record.score };
        let must_travel = record.came_with_light.is_some();
        record.score = best.max(self.scorer.score(track, &record.history, &self.weather, has_ended, must_travel));
        if record.score < self.settings.min_score {
            return false;
        }
        if track.is_in_doubt() && !self.scorer.is_time_lapse() {
            return true;
        }
        for index in record.history.len() - std::mem::take(&mut record.pending)..record.history.len() {
            let Sighting { time, found: Detection { watched: Some(shape), .. }, .. } = record.history[index] else {
                continue;
            };
            let (identity, score, outside) = (self.identity_of(record), record.score, record.outside);
            self.frame_at(time).objects.push(Object { identity, shape, score, outside, is_resting });
        }
        true
    }
}

/// Whether `now` is `before`, but for an outline that is off by so many `pixels`, or a little more if it is large.
fn is_in_place(before: &Shape, now: &Shape, pixels: usize) -> bool {
    let slack = pixels.max(2 + before.size() as usize / 8);
    let sides = |Bounds { left, top, right, bottom }| [left, top, right, bottom];
    sides(before.bounds).into_iter().zip(sides(now.bounds)).all(|(a, b)| a.abs_diff(b) <= slack)
        && 4 * before.area.abs_diff(now.area) <= before.area + 10 * pixels * pixels
}
