//! A video's frame rate, and where its frames' times come from.

use ffmpeg_next::{Rational, Rescale};
use picture::GUESSED_RATE;

use super::packets::Packets;
use crate::InputOptions;
use crate::ffmpeg::glue::fraction;
use crate::recording::timeline::Timeline;

/// Frames that come faster than this from a pipe or a server are a recording, and not from a camera as it sees them.
const FASTEST_CAMERA: f64 = 150.0;

#[derive(Clone, Copy)]
pub struct Timing {
    /// Frames a second.
    pub rate: Rational,
    /// Whether the packets' stamps count. Otherwise, frames follow at the rate.
    pub is_stamped: bool,
}

impl Timing {
    /// The ticks in a second and in a frame, and a timeline that counts them, for stamps that count in `base`.
    pub fn ticks(&self, base: Rational) -> (i32, i64, Timeline) {
        // Fine enough to part two frames with one stamp, and coarse enough for MP4's 32-bit durations.
        let (rate, finest) = (self.rate, (10.0 * f64::from(self.rate)).max(9_999.0) as i32);
        // Matroska's milliseconds cannot count frames at 24 or 30 a second.
        let (frame, unit) = (i64::from(rate.1) * i64::from(base.1), i64::from(rate.0) * i64::from(base.0));
        let is_rounded = self.is_stamped && unit > 0 && frame % unit != 0;
        let both = || (1..=120_000 / rate.0).map(|factor| factor * rate.0).find(|ticks| ticks % base.1 == 0);
        let (ticks, finest) = match (self.is_stamped, is_rounded) {
            (true, false) => (base.1, finest),
            (true, true) => both().map_or((rate.0, finest.max(90_000)), |ticks| (ticks, finest)),
            (false, _) => (rate.0, finest),
        };
        let ticks_per_second =
            if (1..=2_000_000).contains(&ticks) { ticks * (finest / ticks + 1) } else { finest.max(90_000) };
        let [frame_ticks, rounding] = [rate.invert(), base].map(|length| 1.rescale(length, (1, ticks_per_second)));
        let frame_ticks = frame_ticks.max(1);
        // MP4 cannot hold a longer frame.
        let timeline = Timeline::new(frame_ticks, i64::from(i32::MAX).max(4 * frame_ticks));
        (ticks_per_second, frame_ticks, timeline.with_rounding(if is_rounded { rounding.max(1) + 1 } else { 0 }))
    }

    /// `coded` is the rate that the codec's own headers state.
    pub fn of(packets: &mut Packets, coded: Option<Rational>, options: &InputOptions) -> Self {
        let input = packets.location.clone();
        let counted = |rate: Rational| Self { rate, is_stamped: false };
        let is_plausible = |rate: &Rational| rate.0 > 0 && rate.1 > 0 && (1e-3..=1e6).contains(&f64::from(*rate));
        if !packets.demuxer.is_bare() {
            let (guessed, average) =
                (Rational::from(packets.demuxer.guessed_rate()), packets.demuxer.stream().avg_frame_rate());
            let stated = [guessed, average].into_iter().find(is_plausible);
            // A high rate is often only how finely the container counts time.
            let rate = match stated {
                Some(stated) if f64::from(stated) <= FASTEST_CAMERA => Some(stated),
                _ => packets
                    .measured_rate()
                    .filter(|&rate| stated.is_none_or(|stated| 1.5 * rate < stated.into()))
                    .map(fraction)
                    .or(stated),
            };
            return Self { rate: rate.filter(is_plausible).unwrap_or(fraction(GUESSED_RATE)), is_stamped: true };
        }
        if let Some(rate) =
            options.rate.map(fraction).or(coded.filter(|rate| is_plausible(rate) && f64::from(*rate) <= 1000.0))
        {
            return counted(rate);
        }
        if let Some(rate) =
            input.is_live().then(|| packets.measured_rate()).flatten().filter(|&rate| rate <= FASTEST_CAMERA)
        {
            options.journal.notice(format!("{input} has no time stamps, so its frames are timed as they arrive"));
            return Self { rate: fraction((rate * 100.0).round().max(1.0) / 100.0), is_stamped: true };
        }
        counted(fraction(options.rate_or_guess(&input.to_string())))
    }
}
