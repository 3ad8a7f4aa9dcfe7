//! The spans of time in which something is there.

use serde::{Deserialize, Serialize};

use crate::picture::{Bitmap, Blobs};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EventSettings {
    /// The smallest object that counts, as a share of the frame.
    pub min_area: f64,
    /// In seconds.
    pub min_duration: f64,
    /// In seconds.
    pub max_gap: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub start_frame: u64,
    pub end_frame: u64,
    /// The times of those frames, in seconds.
    pub start_time: f64,
    pub end_time: f64,
    /// The largest share of the frame that objects covered, and where.
    pub peak_area: f64,
    pub peak_frame: u64,
}

/// An object's bounding box, in pixels counted from 0.
pub struct Detection {
    pub left: usize,
    pub top: usize,
    pub width: usize,
    pub height: usize,
    pub area: usize,
}

/// The parts of a mask that are large enough to count.
pub fn detections(mask: &Bitmap, settings: &EventSettings) -> Vec<Detection> {
    let smallest = settings.min_area * (mask.size().0 * mask.size().1) as f64;
    let blobs = Blobs::of(mask);
    let large = blobs.iter().filter(|blob| blob.area() as f64 >= smallest);
    large
        .map(|blob| {
            let (columns, rows) = (blob.bounds().columns(), blob.bounds().rows());
            Detection {
                left: columns.start,
                top: rows.start,
                width: columns.len(),
                height: rows.len(),
                area: blob.area(),
            }
        })
        .collect()
}

/// Joins the frames that hold objects into events.
pub struct EventFinder {
    settings: EventSettings,
    /// How long a frame lasts, in seconds.
    frame_duration: f64,
    events: Vec<Event>,
    was_occupied: bool,
}

impl EventFinder {
    pub fn new(settings: EventSettings, frame_duration: f64) -> Self {
        Self { settings, frame_duration, events: Vec::new(), was_occupied: false }
    }

    /// `area` is the share of the frame that detections cover.
    pub fn observe(&mut self, frame: u64, time: f64, area: f64) {
        let was_occupied = std::mem::replace(&mut self.was_occupied, area > 0.0);
        if !self.was_occupied {
            return;
        }
        let longest_gap = self.settings.max_gap + 1.001 * self.frame_duration;
        match self.events.last_mut().filter(|event| was_occupied || time - event.end_time <= longest_gap) {
            Some(event) => {
                (event.end_frame, event.end_time) = (frame, time);
                if area > event.peak_area {
                    (event.peak_area, event.peak_frame) = (area, frame);
                }
            }
            None => {
                self.drop_last_if_brief();
                self.events.push(Event {
                    start_frame: frame,
                    end_frame: frame,
                    start_time: time,
                    end_time: time,
                    peak_area: area,
                    peak_frame: frame,
                });
            }
        }
    }

    fn drop_last_if_brief(&mut self) {
        self.events.pop_if(|event| {
            event.end_time - event.start_time + 1.001 * self.frame_duration < self.settings.min_duration
        });
    }

    pub fn finish(mut self) -> Vec<Event> {
        self.drop_last_if_brief();
        self.events
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bridges_short_gaps_and_drops_brief_events() {
        let mut finder = EventFinder::new(EventSettings { min_area: 0.0, min_duration: 0.3, max_gap: 0.2 }, 0.1);
        for (index, area) in "0120031000500001110004".bytes().enumerate() {
            finder.observe(index as u64 + 1, index as f64 * 0.1, f64::from(area - b'0'));
        }
        let found: Vec<_> =
            finder.finish().iter().map(|event| (event.start_frame, event.end_frame, event.peak_frame)).collect();
        assert_eq!(found, [(2, 7, 6), (16, 18, 16)]);
    }
}
