//! Masks against ground truth, by CDnet's rules.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::Serialize;

pub const UNSCORED: u8 = 170;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub frames: u64,
    pub true_positives: u64,
    pub false_positives: u64,
    pub false_negatives: u64,
    pub true_negatives: u64,
    pub foreground_pixels: u64,
    pub scored_pixels: u64,
}

#[derive(Clone, Default, Serialize)]
pub struct Score {
    pub sequence: String,
    pub recall: f64,
    pub precision: f64,
    pub f_measure: f64,
    pub specificity: f64,
    pub false_positive_rate: f64,
    pub false_negative_rate: f64,
    /// The percentage of wrong classifications.
    pub pwc: f64,
    #[serde(flatten)]
    pub counts: Counts,
}

impl Counts {
    /// 255 is foreground, up to 50 (shadow) is background, and the rest is not scored.
    pub fn of_frame(mask: &[u8], truth: &[u8]) -> Self {
        let count = |holds: fn(bool, u8) -> bool| {
            mask.iter().zip(truth).filter(|&(&mask, &truth)| holds(mask == 255, truth)).count() as u64
        };
        let (true_positives, foreground_pixels) =
            (count(|found, truth| found & (truth == 255)), count(|_, truth| truth == 255));
        let (false_positives, background) =
            (count(|found, truth| found & (truth <= 50)), count(|_, truth| truth <= 50));
        let (false_negatives, true_negatives) = (foreground_pixels - true_positives, background - false_positives);
        Self {
            frames: 1,
            true_positives,
            false_positives,
            false_negatives,
            true_negatives,
            foreground_pixels,
            scored_pixels: foreground_pixels + background,
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self {
            frames: self.frames + other.frames,
            true_positives: self.true_positives + other.true_positives,
            false_positives: self.false_positives + other.false_positives,
            false_negatives: self.false_negatives + other.false_negatives,
            true_negatives: self.true_negatives + other.true_negatives,
            foreground_pixels: self.foreground_pixels + other.foreground_pixels,
            scored_pixels: self.scored_pixels + other.scored_pixels,
        }
    }
}

impl Score {
    /// A ratio of nothing to nothing is 0.
    fn new(sequence: String, counts: Counts) -> Self {
        let Counts {
            true_positives: hits,
            false_positives: alarms,
            false_negatives: misses,
            true_negatives: passes,
            ..
        } = counts;
        let ratio = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
        Self {
            sequence,
            recall: ratio(hits, hits + misses),
            precision: ratio(hits, hits + alarms),
            f_measure: ratio(2 * hits, 2 * hits + alarms + misses),
            specificity: ratio(passes, passes + alarms),
            false_positive_rate: ratio(alarms, passes + alarms),
            false_negative_rate: ratio(misses, hits + misses),
            pwc: 100.0 * ratio(alarms + misses, counts.scored_pixels),
            counts,
        }
    }

    /// Each sequence weighs the same; the counts are summed.
    fn mean(name: &str, scores: &[Self]) -> Self {
        let mean = |of: fn(&Self) -> f64| scores.iter().map(of).sum::<f64>() / scores.len() as f64;
        Self {
            sequence: name.to_owned(),
            recall: mean(|score| score.recall),
            precision: mean(|score| score.precision),
            f_measure: mean(|score| score.f_measure),
            specificity: mean(|score| score.specificity),
            false_positive_rate: mean(|score| score.false_positive_rate),
            false_negative_rate: mean(|score| score.false_negative_rate),
            pwc: mean(|score| score.pwc),
            counts: scores.iter().map(|score| score.counts).fold(Counts::default(), Counts::plus),
        }
    }
}

/// A sequence's score or a mean of several, or else why there is none.
#[derive(Clone)]
pub struct Outcome {
    pub name: String,
    pub score: Result<Score, String>,
}

impl Outcome {
    pub fn new(name: String, counts: Result<Counts>) -> Self {
        Self {
            score: counts.map(|counts| Score::new(name.clone(), counts)).map_err(|cause| format!("{cause:#}")),
            name,
        }
    }

    /// A mean of only some would pass for that of all, so there is none unless every one has a score.
    pub fn mean(name: &str, all: &[Self]) -> Self {
        let scores: Result<Vec<Score>, String> = all.iter().map(|own| own.score.clone()).collect();
        Self { name: name.to_owned(), score: scores.map(|scores| Score::mean(name, &scores)) }
    }

    /// The mean of each folder of sequences. Empty unless every sequence lies in one.
    pub fn by_category(sequences: &[Self]) -> Vec<Self> {
        let mut categories: BTreeMap<&str, Vec<Self>> = BTreeMap::new();
        for sequence in sequences {
            let Some((category, _)) = sequence.name.rsplit_once('/') else { return Vec::new() };
            categories.entry(category).or_default().push(sequence.clone());
        }
        categories.iter().map(|(name, members)| Self::mean(name, members)).collect()
    }
}
