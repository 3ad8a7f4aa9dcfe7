//! Masks against ground truth, by CDnet's rules.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use media::names::{entries, is_picture, name_of, stem_of};
use media::read_grey;
use media::staging::{INCOMPLETE, Pattern};
use rayon::prelude::*;
use serde::Serialize;
use system::text;

const TRUTH_FOLDER: &str = "groundtruth";
const UNSCORED: u8 = 170;
/// Deep enough for a data set with categories, and an end to links that loop.
const DEEPEST_TREE: usize = 6;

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

#[derive(Clone, Serialize)]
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
    fn of_frame(mask: &[u8], truth: &[u8]) -> Self {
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

    fn plus(self, other: Self) -> Self {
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

    /// The mean of each category, and last the mean of those, by which CDnet ranks. Empty without categories.
    pub fn by_category(scores: &[Self]) -> Vec<Self> {
        let category = |score: &Self| score.sequence.rsplit_once('/').map(|(category, _)| category.to_owned());
        let Some(names) = scores.iter().map(category).collect::<Option<std::collections::BTreeSet<_>>>() else {
            return Vec::new();
        };
        let mean = |name: String| {
            let members: Vec<Self> =
                scores.iter().filter(|score| category(score).as_ref() == Some(&name)).cloned().collect();
            Self { sequence: format!("mean of {name}"), ..Self::mean(&members) }
        };
        let mut means: Vec<Self> = names.into_iter().map(mean).collect();
        means.push(Self { sequence: "mean of categories".to_owned(), ..Self::mean(&means) });
        means
    }

    /// Each sequence weighs the same; the counts are summed.
    pub fn mean(scores: &[Self]) -> Self {
        let mean = |of: fn(&Self) -> f64| scores.iter().map(of).sum::<f64>() / scores.len() as f64;
        Self {
            sequence: "mean".to_owned(),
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

/// Scores one sequence, or each sequence in a tree against the masks at the same place under `masks`.
pub fn evaluate(masks: &Path, truth: &Path) -> Result<Vec<Score>> {
    let name = |folder: &Path| name_of(&folder.canonicalize().unwrap_or_default());
    if !labels(truth)?.is_empty() {
        let sequence = if name(truth) == TRUTH_FOLDER { truth.join("..") } else { truth.to_owned() };
        return Ok(vec![Score::new(name(&sequence), count_sequence(masks, truth, &sequence)?)]);
    }
    let sequences = find_sequences(truth, DEEPEST_TREE)?;
    ensure!(
        !sequences.is_empty(),
        "{} holds no ground truth: expected {TRUTH_FOLDER}/gt000001.png and so on",
        truth.display()
    );
    let score = |sequence: &PathBuf| {
        let place = sequence.strip_prefix(truth)?;
        let name = if sequence == truth { name(truth) } else { place.display().to_string() };
        Ok(Score::new(name, count_sequence(&masks.join(place), &sequence.join(TRUTH_FOLDER), sequence)?))
    };
    sequences.iter().map(score).collect()
}

fn find_sequences(folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    if folder.join(TRUTH_FOLDER).is_dir() {
        return Ok(vec![folder.to_owned()]);
    }
    let inside = entries(folder)?.into_iter().filter(|path| depth > 0 && path.is_dir());
    Ok(inside.map(|path| find_sequences(&path, depth - 1)).collect::<Result<Vec<_>>>()?.concat())
}

fn labels(folder: &Path) -> Result<Vec<(u64, PathBuf)>> {
    let numbered = |path: PathBuf| Some((stem_of(&path).strip_prefix("gt")?.parse().ok()?, path));
    Ok(entries(folder)?.into_iter().filter(|path| is_picture(path)).filter_map(numbered).collect())
}

fn scored_frames(sequence: &Path) -> Result<RangeInclusive<u64>> {
    let path = sequence.join("temporalROI.txt");
    if !path.exists() {
        return Ok(0..=u64::MAX);
    }
    let text = text::read(&path)?;
    let numbers =
        text.split(|letter: char| letter.is_whitespace() || ",;".contains(letter)).filter(|word| !word.is_empty());
    match numbers.map(str::parse).collect::<Result<Vec<u64>, _>>().as_deref() {
        Ok(&[first, last]) if first <= last => Ok(first..=last),
        _ => bail!("{} must hold two numbers: the first and the last scored frame", path.display()),
    }
}

fn count_sequence(masks: &Path, truth: &Path, sequence: &Path) -> Result<Counts> {
    let masks = Some(masks.join("masks")).filter(|inner| inner.is_dir()).unwrap_or_else(|| masks.to_owned());
    ensure!(
        !masks.join(INCOMPLETE).exists(),
        "{} may mix the masks of two runs, as one was stopped while it wrote them",
        masks.display()
    );
    let range = scored_frames(sequence)?;
    let region =
        Some(sequence.join("ROI.bmp")).filter(|path| path.exists()).map(|path| read_grey(&path)).transpose()?;
    let scored: Vec<_> = labels(truth)?.into_iter().filter(|(number, _)| range.contains(number)).collect();
    ensure!(!scored.is_empty(), "{} holds no ground truth for the scored frames", truth.display());
    let count = |(number, label): &(u64, PathBuf)| {
        let path = masks.join(Pattern::of_frames("bin").name(*number));
        ensure!(path.exists(), "the mask of frame {number} is missing: {}", path.display());
        let (mask, mut label) = (read_grey(&path).with_context(|| format!("frame {number}"))?, read_grey(label)?);
        let (own, wanted) = (mask.dimensions(), label.dimensions());
        ensure!(
            own == wanted,
            "the mask of frame {number} is {}x{}, but its ground truth is {}x{}: {}",
            own.0,
            own.1,
            wanted.0,
            wanted.1,
            path.display()
        );
        // A ROI.bmp of another size cannot say which pixels it means. The labels mark them too, as 85.
        let outside =
            label.iter_mut().zip(region.iter().flat_map(|region| region.iter())).filter(|(_, region)| **region == 0);
        if region.as_ref().is_some_and(|region| region.dimensions() == wanted) {
            outside.for_each(|(label, _)| *label = UNSCORED);
        }
        Ok(Counts::of_frame(&mask, &label))
    };
    let counted: Vec<Result<Counts>> = scored.par_iter().map(count).collect();
    counted.into_iter().try_fold(Counts::default(), |sum, counts| Ok(sum.plus(counts?)))
}
