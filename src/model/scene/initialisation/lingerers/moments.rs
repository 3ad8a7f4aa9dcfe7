//! Single moments as witnesses. They find someone who stays for so long that the training frames would vote for them.
//!
//! A moment has passers-by of its own, and in a tree no two are alike. So besides its outline, an object must have a
//! history: it is there steadily, and then it is gone.

use std::ops::Range;

use picture::{Bitmap, Blob, Blobs, Bounds, Buffer};

use super::inquiry::{Inquiry, is_bold};
use crate::scene::Comparison;
use crate::scene::background::audit::{CommonLight, SPECK};
use crate::scene::background::ghosts::{FRINGE, Outline, see_through};
use crate::scene::blocks::SIDE;

/// The moments of the training that are heard, as shares of it. Most who linger are not there at one of its ends.
const MOMENTS: [f32; 3] = [1.0, 0.0, 0.8];
/// With fewer samples than this, there is no history to go by.
const FEWEST_SAMPLES: usize = 12;
/// The share of the picture from which an object is too large to be a part of a tree.
const LARGE: f32 = 0.004;

pub struct Moments<'a> {
    /// The pictures from after the training, aligned. Times count the samples, and then these.
    glimpses: &'a [Buffer],
    /// Where each object was that has been taken out, and at which times.
    departures: Vec<(Bounds, Range<usize>)>,
}

/// When the samples and the glimpses show what the empty scene has in a blob, and when what a witness has.
struct History {
    /// In how many stretches of time they show the first, and at which times.
    stays: usize,
    times: Vec<usize>,
    /// How many show the second.
    absences: usize,
    /// Whether the first is there steadily, and in so many samples that they would not outvote it.
    lingers: bool,
}

impl<'a> Moments<'a> {
    pub fn new(glimpses: &'a [Buffer]) -> Self {
        Self { glimpses, departures: Vec::new() }
    }

    pub fn hear(&mut self, inquiry: &mut Inquiry) {
        let count = inquiry.gains.len();
        // What one moment leaves of an object, an earlier one may show.
        for round in (0..2).filter(|_| count >= FEWEST_SAMPLES) {
            if round > 0 && self.departures.is_empty() {
                break;
            }
            for (index, glimpse) in self.glimpses.iter().enumerate() {
                if let Some(next) = self.glimpses.get(index + 1) {
                    self.hear_one(inquiry, count + index, glimpse, Some(next));
                }
                if round == 0 {
                    self.hear_one(inquiry, count + index, glimpse, None);
                }
            }
            let apart = (count / 25).max(1);
            for first in MOMENTS.map(|share| (share * (count - 1 - apart) as f32).round() as usize) {
                self.hear_one(inquiry, first, &inquiry.sample(first), Some(&inquiry.sample(first + apart)));
            }
        }
    }

    /// Where an `other` picture from about the `time` of `witness` is unlike it, something is passing. With none to
    /// compare, only large objects are believed.
    fn hear_one(&mut self, inquiry: &mut Inquiry, time: usize, witness: &[f32], other: Option<&[f32]>) {
        let (grid, scale, pair) = (inquiry.set.grid, inquiry.scale, inquiry.against(witness));
        let unlike = inquiry.unlike(&pair, if other.is_some() { &inquiry.calm } else { &inquiry.noise.luma });
        let changed = |other| inquiry.unlike(&Comparison { frame: other, ..pair }, &inquiry.calm).dilated(2).eroded(1);
        let passing = other.map_or_else(|| Bitmap::new(grid.width, grid.height), changed);
        let (still, unknown) = (unlike.clone().without(&passing).without(&inquiry.cleared), unlike.or(&passing));
        let (rim, beside_cleared) = (unknown.clone().inverted().dilated(2), inquiry.cleared.dilated(2 * FRINGE));
        let light = std::cell::LazyCell::new(|| CommonLight::of(&pair, scale));
        let (blobs, mut departures) = (Blobs::of(&still), Vec::new());
        let rests = blobs.select(|blob| {
            other.is_some() && blob.overlap(&beside_cleared) > 0 && self.is_rest(inquiry, blob, &pair, time)
        });
        let objects = blobs.select(|blob| {
            let share = blob.area() as f32 / grid.cells() as f32;
            if share < if other.is_some() { SPECK as f32 } else { LARGE } || !is_bold(blob, &pair, scale) {
                return false;
            }
            let outline = Outline::of(blob, &unknown, &pair, scale);
            let is_plain = share >= LARGE && outline.is_only_in_frame();
            let has_outline = outline.is_in_view(blob.area())
                && outline.is_in_frame()
                && (is_plain || is_sharper_in_frame(blob, &rim, &pair, scale));
            has_outline && !light.could_make(blob, &pair) && {
                let History { stays, times, absences, lingers } = self.history(inquiry, blob, &pair);
                // Someone may step out and come back, but it takes a plain outline to tell that from a visitor's doing.
                let has_left =
                    lingers && if is_plain { stays <= 2 && absences >= 1 } else { stays == 1 && absences >= 3 };
                departures.extend(has_left.then(|| (blob.bounds().grown(SIDE), times[0]..times[times.len() - 1] + 1)));
                has_left
            }
        });
        let objects = objects.clone().without(&see_through(&objects, &pair, scale));
        self.departures.extend(departures);
        inquiry.replace(&objects.or(&rests), witness, &unknown);
    }

    /// Whether a blob is a part of an object that has been taken out, by the times at which it is there. Something may
    /// have been in front of it in the first witness. This one is from the time `now`.
    fn is_rest(&self, inquiry: &Inquiry, blob: Blob, pair: &Comparison, now: usize) -> bool {
        let (History { times, .. }, slack) = (self.history(inquiry, blob, pair), inquiry.gains.len() / 8);
        self.departures.iter().any(|(bounds, stay)| {
            let then = times.iter().filter(|&&time| time + slack >= stay.start && time < stay.end + slack);
            bounds.shared_area(&blob.bounds()) > 0 && !stay.contains(&now) && 4 * then.count() >= 3 * times.len()
        })
    }

    fn history(&self, Inquiry { set, gains, .. }: &Inquiry, blob: Blob, pair: &Comparison) -> History {
        let cells = blob.cells().step_by(blob.area().div_ceil(128)).map(|(x, y)| y * pair.grid.width + x);
        let cells: Vec<(usize, f32)> = cells.map(|cell| (cell, (pair.frame[cell] - pair.model[cell]).abs())).collect();
        let level = |time: usize, cell: usize| match time.checked_sub(gains.len()) {
            Some(index) => self.glimpses[index][cell],
            None => set.luma(time, cell) / gains[time],
        };
        let shows = |time: usize, known: &[f32]| {
            let vote = |&(cell, contrast): &(usize, f32)| {
                if (level(time, cell) - known[cell]).abs() < 0.3 * contrast { contrast } else { -contrast }
            };
            cells.iter().map(vote).sum::<f32>() > 0.0
        };
        let times = 0..gains.len() + self.glimpses.len();
        let [there, absent] =
            [pair.frame, pair.model].map(|known| times.clone().filter(|&time| shows(time, known)).collect::<Vec<_>>());
        let stays: Vec<&[usize]> = there.chunk_by(|&a, &b| !absent.iter().any(|time| (a..b).contains(time))).collect();
        let is_steady =
            |stay: &&[usize]| 8 * stay.len() >= gains.len() && 2 * stay.len() > stay[stay.len() - 1] - stay[0];
        let is_outvoted = absent.partition_point(|&time| time < gains.len()) > there.len();
        History {
            stays: stays.len(),
            absences: absent.len(),
            lingers: stays.iter().any(is_steady) && !is_outvoted,
            times: there,
        }
    }
}

/// Whether the frame has the steeper edges along the `rim` of a blob. Before a busy background, the votes of its
/// outline are too close to tell.
fn is_sharper_in_frame(blob: Blob, rim: &Bitmap, pair: &Comparison, scale: f32) -> bool {
    let ((width, height), mut lead, mut total) = (rim.size(), 0.0, 1.0);
    for (x, y) in
        blob.cells().filter(|&(x, y)| rim.get(x, y) && (1..width - 1).contains(&x) && (1..height - 1).contains(&y))
    {
        for (cell, step) in [1, width].map(|step| (y * width + x, step)) {
            let [own, other] = [pair.frame, pair.model].map(|luma| luma[cell + step] - luma[cell - step]);
            let weight = (own * own + other * other + 100.0 * scale * scale).recip();
            lead += weight * (own * own - other * other);
            total += weight * (own - other).powi(2);
        }
    }
    lead > 0.08 * total
}
