//! High dynamic range: the light that samples stand for, and the levels that a video states.

use ffmpeg_next::codec::packet::side_data::Type as InStream;
use ffmpeg_next::color::TransferCharacteristic as Transfer;
use ffmpeg_next::format::stream::Stream;
use ffmpeg_next::frame::Video;
use ffmpeg_next::frame::side_data::Type as InFrame;

/// The nits of a white wall in HDR, by BT.2408. Light is counted in these, so that 1 is the white of SDR.
const WHITE: f32 = 203.0;
/// Tone mapping leaves light up to this as it is.
const KNEE: f32 = 0.5;
/// The constants of SMPTE ST 2084 and of BT.2100's HLG.
const PQ: [f32; 5] = [0.159_301_76, 78.843_75, 0.835_937_5, 18.851_563, 18.6875];
const HLG: [f32; 3] = [0.178_832_77, 0.284_668_92, 0.559_910_7];

/// The light of a `signal` from 0 to 1. HLG is that of a screen of 1,000 nits, and all SDR counts as sRGB.
pub fn light_of(transfer: Transfer, signal: f32) -> f32 {
    let ([m1, m2, c1, c2, c3], [a, b, c]) = (PQ, HLG);
    match transfer {
        Transfer::SMPTE2084 => {
            let root = signal.powf(m2.recip());
            ((root - c1).max(0.0) / (c2 - c3 * root)).powf(m1.recip()) * 10_000.0 / WHITE
        }
        Transfer::ARIB_STD_B67 => {
            let scene = if signal <= 0.5 { signal * signal / 3.0 } else { (((signal - c) / a).exp() + b) / 12.0 };
            scene.powf(1.2) * 1000.0 / WHITE
        }
        _ if signal <= 0.040_45 => signal / 12.92,
        _ => ((signal + 0.055) / 1.055).powf(2.4),
    }
}

/// The factor that brings a pixel under the white of SDR, given the light of its brightest channel.
pub fn tone_gain(brightest: f32) -> f32 {
    let over = (brightest - KNEE) / (1.0 - KNEE);
    if over > 0.0 { (KNEE + (1.0 - KNEE) * over / (1.0 + over)) / brightest } else { 1.0 }
}

/// HDR10's static data, as the bytes of FFmpeg's side data.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LightLevels {
    mastering_display: Option<Vec<u8>>,
    content: Option<Vec<u8>>,
}

impl LightLevels {
    pub fn of_frame(frame: &Video) -> Self {
        let of = |kind| frame.side_data(kind).map(|found| found.data().to_vec());
        Self { mastering_display: of(InFrame::MasteringDisplayMetadata), content: of(InFrame::ContentLightLevel) }
    }

    pub fn of_stream(stream: &Stream) -> Self {
        let of = |kind| stream.side_data().find(|found| found.kind() == kind).map(|found| found.data().to_vec());
        Self { mastering_display: of(InStream::MasteringDisplayMetadata), content: of(InStream::ContentLightLevel) }
    }

    pub fn or(self, other: &Self) -> Self {
        let Self { mastering_display, content } = other.clone();
        Self { mastering_display: self.mastering_display.or(mastering_display), content: self.content.or(content) }
    }

    /// For a container.
    pub fn side_data(&self) -> impl Iterator<Item = (InStream, &[u8])> {
        [(InStream::MasteringDisplayMetadata, &self.mastering_display), (InStream::ContentLightLevel, &self.content)]
            .into_iter()
            .filter_map(|(kind, bytes)| Some((kind, bytes.as_deref()?)))
    }

    /// For H.264's own stream, as many programs look only there.
    pub fn x264_parameters(&self) -> Vec<String> {
        let numbers = |bytes: &Option<Vec<u8>>| -> Vec<i32> {
            bytes.iter().flat_map(|bytes| bytes.as_chunks().0).map(|bytes| i32::from_ne_bytes(*bytes)).collect()
        };
        let mut parameters = Vec::new();
        // Fractions for red, green, blue and white, and for the darkest and the brightest; then whether each kind is set.
        if let [fractions @ .., 1, 1] = &numbers(&self.mastering_display)[..]
            && fractions.len() == 20
        {
            let of = |k: usize, unit: f64| unit * f64::from(fractions[2 * k]) / f64::from(fractions[2 * k + 1].max(1));
            let point = |k: usize| [0, 1].map(|axis| of(2 * k + axis, 50_000.0).clamp(0.0, 50_000.0).round());
            let [red, green, blue, white] = [0, 1, 2, 3].map(point).map(|[x, y]| format!("({x},{y})"));
            let [min, max] = [8, 9].map(|k| of(k, 10_000.0).clamp(0.0, 1e8).round());
            parameters
                .extend((min < max).then(|| format!("mastering-display=G{green}B{blue}R{red}WP{white}L({max},{min})")));
        }
        if let [brightest @ 0..=65_535, average @ 0..=65_535] = numbers(&self.content)[..] {
            parameters.push(format!("cll={brightest},{average}"));
        }
        parameters
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_curve_has_its_reference_white_at_1() {
        for (transfer, signal) in
            [(Transfer::SMPTE2084, 0.5807), (Transfer::ARIB_STD_B67, 0.75), (Transfer::BT709, 1.0)]
        {
            assert!((light_of(transfer, signal) - 1.0).abs() < 0.005, "{transfer:?}");
        }
    }

    #[test]
    fn tone_mapping_keeps_the_order_and_stays_under_white() {
        let mapped: Vec<f32> =
            (1..5000).map(|step| step as f32 / 100.0).map(|light| light * tone_gain(light)).collect();
        assert!(mapped.is_sorted() && mapped[mapped.len() - 1] < 1.0 && mapped[17] == 0.18);
    }
}
