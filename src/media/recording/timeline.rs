//! Turns whatever timestamps a file has into times that start at 0 and always rise.

pub struct Timeline {
    /// The usual distance between frames.
    step: i64,
    /// A forward jump longer than this is a break in the clock, not a pause.
    longest_pause: i64,
    /// Added to a stamp to get a time.
    offset: Option<i64>,
    last_stamp: Option<i64>,
    last_time: Option<i64>,
    /// How often the clock has broken.
    pub breaks: u64,
}

impl Timeline {
    pub fn new(step: i64, longest_pause: i64) -> Self {
        Self { step, longest_pause, offset: None, last_stamp: None, last_time: None, breaks: 0 }
    }

    /// Declares the first frame's stamp, when that frame is skipped.
    pub fn start_at(&mut self, stamp: i64) {
        self.offset = Some(stamp.saturating_neg());
    }

    /// Declares that the stamps to come are on a new clock, and that the next frame is late by a `pause`.
    pub fn restart(&mut self, pause: i64) {
        self.last_time = self.last_time.map(|last| last.saturating_add(pause.min(self.longest_pause - self.step)));
        (self.offset, self.last_stamp) = (None, None);
    }

    /// When the next frame is due.
    pub fn expected(&self) -> i64 {
        self.last_time.map_or(0, |last| last.saturating_add(self.step))
    }

    pub fn place(&mut self, stamp: Option<i64>) -> i64 {
        let expected = self.expected();
        let stated = stamp.map(|stamp| {
            let jump = self.last_stamp.replace(stamp).map_or(0, |last| stamp.saturating_sub(last));
            if jump < -4 * self.step || jump > self.longest_pause {
                (self.offset, self.breaks) = (None, self.breaks + 1);
            }
            stamp.saturating_add(*self.offset.get_or_insert(expected.saturating_sub(stamp)))
        });
        let time = stated.filter(|&time| self.last_time.is_none_or(|last| time > last)).unwrap_or(expected);
        self.last_time = Some(time);
        time
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn times(stamps: &[i64]) -> Vec<i64> {
        let mut timeline = Timeline::new(10, 1000);
        stamps.iter().map(|&stamp| timeline.place((stamp >= 0).then_some(stamp))).collect()
    }

    #[test]
    fn keeps_uneven_steps_and_mends_broken_ones() {
        assert_eq!(times(&[500, 510, 540, 545]), [0, 10, 40, 45]);
        assert_eq!(times(&[-1, -1, 70, -1, 90]), [0, 10, 20, 30, 40]);
        assert_eq!(times(&[0, 0, 20, 20, 40]), [0, 10, 20, 30, 40]);
        assert_eq!(times(&[990, 1000, 0, 30]), [0, 10, 20, 50]);
        assert_eq!(times(&[0, 10, 90_000, 90_010]), [0, 10, 20, 30]);
    }
}
