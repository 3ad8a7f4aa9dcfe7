//! Turns whatever timestamps a file has into times that start at 0 and always rise.

pub struct Timeline {
    /// The usual distance between frames.
    step: i64,
    /// A forward jump longer than this is a break in the clock, not a pause.
    longest_pause: i64,
    /// How far a stamp may be from a steady rate because its container has rounded it.
    rounding: i64,
    /// The latest distance between two stamps that rose.
    latest_step: i64,
    /// Added to a stamp to get a time.
    offset: Option<i64>,
    last_stamp: Option<i64>,
    last_time: Option<i64>,
    /// How often the clock has broken.
    pub breaks: u64,
}

impl Timeline {
    pub fn new(step: i64, longest_pause: i64) -> Self {
        let (rounding, latest_step) = (0, step);
        Self { step, longest_pause, rounding, latest_step, offset: None, last_stamp: None, last_time: None, breaks: 0 }
    }

    /// For a container that counts in units of so many ticks, of which a step is no whole number.
    pub fn with_rounding(self, rounding: i64) -> Self {
        Self { rounding, ..self }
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
        let time = stamp.map_or(self.expected(), |stamp| self.time_of(stamp));
        self.last_time = Some(time);
        time
    }

    fn time_of(&mut self, stamp: i64) -> i64 {
        let expected = self.expected();
        let jump = self.last_stamp.replace(stamp).map_or(0, |last| stamp.saturating_sub(last));
        if jump < -4 * self.step || jump > self.longest_pause {
            (self.offset, self.breaks) = (None, self.breaks + 1);
        }
        let stated = stamp.saturating_add(*self.offset.get_or_insert(expected.saturating_sub(stamp)));
        let nearest = ((stated.saturating_sub(expected)) as f64 / self.step as f64).round() as i64;
        let steady = [expected, expected.saturating_add(nearest.saturating_mul(self.step))];
        let time = steady.into_iter().find(|own| own.abs_diff(stated) < self.rounding as u64).unwrap_or(stated);
        self.latest_step = if jump > 0 { jump } else { self.latest_step };
        match self.last_time {
            // Ahead of stamps that rise again, it goes at half their pace until they have caught up.
            Some(last) if time <= last && jump > 0 => last.saturating_add((jump / 2).max(1)),
            Some(last) if time <= last => last.saturating_add(self.latest_step.min(self.step)),
            _ => time,
        }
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

    #[test]
    fn a_repeated_stamp_does_not_shift_those_after_it() {
        assert_eq!(times(&[0, 10, 12, 14, 14, 18, 20]), [0, 10, 12, 14, 16, 18, 20]);
        assert_eq!(times(&[0, 10, 10, 20, 30, 40]), [0, 10, 20, 25, 30, 40]);
        let stamps: Vec<i64> = [0, 10].into_iter().chain((10..60).step_by(2)).collect();
        assert_eq!(times(&stamps)[15..], stamps[15..]);
    }

    #[test]
    fn rounded_stamps_become_steady_and_a_true_gap_stays() {
        let mut timeline = Timeline::new(125, 10_000).with_rounding(3);
        let times = [0, 126, 249, 375, 624, 700].map(|stamp| timeline.place(Some(stamp)));
        assert_eq!(times, [0, 125, 250, 375, 625, 700]);
    }
}
