//! A video's frame rate, and where its frames' times come from.

use ffmpeg_next::Rational;
use picture::GUESSED_RATE;

use super::packets::Packets;
use crate::InputOptions;
use crate::ffmpeg::glue::fraction;

/// Frames that come faster than this from a pipe or a server are a recording, and not from a camera as it sees them.
const FASTEST_CAMERA: f64 = 150.0;

pub struct Timing {
    /// Frames a second.
    pub rate: Rational,
    /// Whether the packets' stamps count. Otherwise, frames follow at the rate.
    pub is_stamped: bool,
}

impl Timing {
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
