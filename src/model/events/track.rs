//! One object's motion, size and colours, and how well a detection fits them.

use picture::Bounds;
use serde::{Deserialize, Serialize};

use super::detection::{Detection, Shape};
use super::kalman::Kalman;

/// A shape that is this many times smaller than another is not the same object, even if it lies within it.
const SCRAP: f32 = 10.0;
/// One that is this many times smaller is its object only for so many seconds, or while it goes on shrinking.
const REMNANT: f32 = 3.0;
const REMNANT_TIME: f64 = 0.3;
/// Seconds over which a track comes to believe that its object has shrunk, and is not just partly hidden.
const SHRINKING: f32 = 0.8;
/// How far an object may go in its first step, in its own sizes. A far car covers twice its length in a frame.
const FIRST_STEP: f32 = 4.0;
/// A mean difference of colours, in contrast scales, that tells two objects apart.
const OTHER_COLOUR: f32 = 15.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Track {
    /// Tells it from every other track of the run.
    pub serial: u64,
    /// The confirmed track that it split from, if any.
    pub parent: Option<u64>,
    /// Whether it has been found to be an object. Such a track is served first, and waited for longer.
    pub is_confirmed: bool,
    /// Whether it has kept still for long enough to be an object at rest.
    pub has_lasted: bool,
    pub last: Detection,
    /// When it was last seen, in seconds, and how often it has been.
    pub seen: f64,
    pub hits: u32,
    /// A bit for each of the latest frames in which it was seen, and when it was last followed beyond doubt.
    pub recent: u8,
    pub held: f64,
    /// Since when it has been part of another track's shape.
    pub merged: Option<f64>,
    pub motion: Kalman,
    /// Its usual width and height, area and colours.
    extent: [f32; 2],
    pub area: f32,
    colours: [f32; 6],
    /// When it was last seen whole or clearly smaller than before, and its area then.
    whole: (f64, f32),
}

fn extent_of(bounds: &Bounds) -> [f32; 2] {
    [bounds.width() as f32, bounds.height() as f32]
}

fn position_noise(size: f32) -> f32 {
    (0.5 + 0.08 * size).powi(2)
}

impl Track {
    pub fn new(serial: u64, parent: Option<u64>, first: Detection, time: f64, frame_duration: f64) -> Self {
        let (Shape { bounds, area, .. }, size) = (first.shape, first.shape.size());
        let motion = Kalman::new(bounds.centre(), position_noise(size), ((1.0 + size) / frame_duration as f32).powi(2));
        let (extent, area) = (extent_of(&bounds), area as f32);
        Self {
            serial,
            parent,
            is_confirmed: false,
            has_lasted: false,
            last: first,
            seen: time,
            hits: 1,
            recent: 1,
            held: time,
            merged: None,
            motion,
            extent,
            area,
            colours: first.colours,
            whole: (time, area),
        }
    }

    /// Whether it was lost, and what it has found since may be a mere flash in its object's place. A tiny object
    /// may be missed whenever it lies between two cells, so one frame in four may lack it.
    pub fn is_in_doubt(&self) -> bool {
        self.is_confirmed && (self.recent & 0b1111).count_ones() < self.hits.min(3)
    }

    pub fn predict(&mut self, seconds: f32) {
        self.motion.predict(seconds, (self.area.sqrt() + self.motion.speed()).powi(2));
    }

    /// Where it should be now. Nothing lies left of column 0 or above row 0.
    pub fn expected(&self) -> Bounds {
        let side =
            |k: usize, sign: f32| (self.motion.position[k] + sign * self.extent[k] / 2.0).round().min(1e6) as usize;
        Bounds { left: side(0, -1.0), top: side(1, -1.0), right: side(0, 1.0), bottom: side(1, 1.0) }
    }

    /// How far both opposite sides of `bounds` are from where they should be. So an object that is partly hidden, or
    /// merged with another, goes on as it was.
    fn innovation(&self, bounds: &Bounds) -> [f32; 2] {
        [0, 1].map(|k| {
            let (miss, slack) =
                (bounds.centre()[k] - self.motion.position[k], (extent_of(bounds)[k] - self.extent[k]).abs() / 2.0);
            miss - miss.clamp(-slack, slack)
        })
    }

    /// How unlikely it is that `found` is its object at `time`, as a logarithm. `None` if it cannot be.
    pub fn cost(&self, found: &Detection, time: f64) -> Option<f32> {
        let (Shape { bounds, area, .. }, expected) = (found.shape, self.expected());
        let (size, [across, down]) = (self.area.max(area as f32).sqrt(), self.innovation(&bounds));
        // A first step may go any way. After that, what flits about is not followed.
        let leeway = if self.hits > 1 {
            0.7 * size + 0.5 * self.motion.speed() * (time - self.seen) as f32
        } else {
            FIRST_STEP * size
        };
        let is_near = across * across + down * down < (2.0 + leeway).powi(2);
        let overlaps = |own: &Bounds| 3 * bounds.shared_area(own) > bounds.area().min(own.area());
        let overlaps = overlaps(&expected) || overlaps(&self.last.shape.bounds);
        let is_stale_remnant = REMNANT * (area as f32) < self.area && time - self.whole.0 > REMNANT_TIME;
        if (!is_near && !overlaps) || is_stale_remnant {
            return None;
        }
        let growth = [self.area, self.last.shape.area as f32].map(|own| (area as f32 / own).ln().abs());
        let chroma = self.colour_distance(found);
        let may_be_in_part = overlaps || (self.is_confirmed && chroma < 1.0);
        let spread = self.motion.position_variance + position_noise(size) + (0.2 * size).powi(2);
        let miss = (across * across + down * down) / (2.0 * spread);
        (growth[0].min(growth[1]) < if may_be_in_part { SCRAP.ln() } else { 0.8 })
            .then(|| miss.min(8.0) + (spread / (size * size)).ln() + 2.0 * growth[0] + 3.0 * chroma.min(3.0))
    }

    /// From 1 on, it is of other colours.
    fn colour_distance(&self, found: &Detection) -> f32 {
        self.colours.iter().zip(found.colours).map(|(own, other)| (own - other).abs()).sum::<f32>()
            / (6.0 * OTHER_COLOUR)
    }

    /// Whether `found` may be its object or a part of that, by its size and colours alone.
    pub fn resembles(&self, found: &Detection) -> bool {
        (found.shape.area as f32 / self.area).ln().abs() < SCRAP.ln() && self.colour_distance(found) < 1.0
    }

    /// Takes a detection that is its object alone. One that is `in_pieces` may be two objects that are parting.
    pub fn update(&mut self, found: Detection, time: f64, in_pieces: bool) {
        self.correct(&found.shape.bounds);
        let slow = ((time - self.seen) as f32 / SHRINKING).min(0.5);
        let follow = |own: f32, seen: f32| {
            own + (seen - own)
                * if seen < own {
                    slow
                } else if in_pieces {
                    0.0
                } else {
                    0.5
                }
        };
        // Its centre shifts with the side that has moved.
        let (seen, centre) = (extent_of(&found.shape.bounds), found.shape.bounds.centre());
        for k in 0..2 {
            let extent = follow(self.extent[k], seen[k]);
            let room = (extent - self.extent[k]).abs() / 2.0;
            self.motion.position[k] += (centre[k] - self.motion.position[k]).clamp(-room, room);
            self.extent[k] = extent;
        }
        let area = found.shape.area as f32;
        self.area = follow(self.area, area);
        if REMNANT * area >= self.area || area < 0.85 * self.whole.1 {
            self.whole = (time, area);
        }
        let rate = slow.max(1.0 / (self.hits + 1) as f32) * (found.shape.area as f32 / self.area).min(1.0);
        self.colours.iter_mut().zip(found.colours).for_each(|(own, seen)| *own += rate * (seen - *own));
        (self.last, self.seen, self.hits, self.merged) = (found, time, self.hits.saturating_add(1), None);
    }

    /// Takes a detection that holds other objects too, and of whose area it has this `share`.
    pub fn update_in_group(&mut self, group: Detection, time: f64, share: f32) {
        self.correct(&group.shape.bounds);
        let bounds = group.shape.bounds.shared(&self.expected()).unwrap_or(group.shape.bounds);
        let area = ((share * group.shape.area as f32) as usize).clamp(1, bounds.area());
        // Its own outline cannot be seen, so it keeps its angle.
        let shape = Shape { spread: self.last.shape.spread, ..Shape::even(bounds, area) };
        let is_all_watched = group.watched.is_some_and(|part| part.area == group.shape.area);
        let watched = if is_all_watched { Some(shape) } else { group.watched.and_then(|part| part.within(&bounds)) };
        (self.last, self.seen, self.hits) = (Detection { shape, watched, ..group }, time, self.hits.saturating_add(1));
        self.whole = (time, self.area);
        self.merged.get_or_insert(time);
    }

    fn correct(&mut self, bounds: &Bounds) {
        let doubt = [0, 1].map(|k| (extent_of(bounds)[k] - self.extent[k]).abs() / 4.0);
        self.motion.update(self.innovation(bounds), position_noise(self.area.sqrt()) + doubt[0].max(doubt[1]).powi(2));
    }
}
