//! A benchmark's sequences and their ground truth, scored against a user's masks.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use image::GrayImage;
use media::names::{entries, is_picture, name_of, stem_of};
use media::recording::sequences::{is_truth_folder, sequences_under, truth_of};
use media::{read_grey, read_labels};
use rayon::prelude::*;
use system::text;

use super::masks::{Masks, locate};
use super::scores::{Counts, Outcome, UNSCORED};

/// Frames that are held at a time.
const BATCH: usize = 32;

/// Scores one sequence, or each sequence in a tree against the masks at the same place under `masks`. In a tree, one
/// that cannot be scored does not stop the others.
pub fn evaluate(masks: &Path, truth: &Path) -> Result<Vec<Outcome>> {
    let name = |folder: &Path| name_of(&folder.canonicalize().unwrap_or_default());
    let single = match labels(truth)?.is_empty() {
        true => truth_of(truth).map(|labels| (truth.to_owned(), labels)),
        false if is_truth_folder(&truth.canonicalize()?) => Some((truth.join(".."), truth.to_owned())),
        false => Some((truth.to_owned(), truth.to_owned())),
    };
    if let Some((sequence, labels)) = single {
        let counts = count_sequence(&locate(masks, Path::new(""))?, &labels, &sequence)?;
        return Ok(vec![Outcome::new(name(&sequence), Ok(counts))]);
    }
    let sequences = sequences_under(truth, |folder| truth_of(folder).is_some());
    let example = "groundtruth/gt000001.png";
    ensure!(!sequences.is_empty(), "{} holds no ground truth: expected {example} and so on", truth.display());
    let score = |sequence: &PathBuf| {
        let (place, labels) =
            (sequence.strip_prefix(truth).unwrap_or(sequence), truth_of(sequence).unwrap_or_default());
        let counts = locate(masks, place).and_then(|masks| count_sequence(&masks, &labels, sequence));
        Outcome::new(place.display().to_string(), counts)
    };
    Ok(sequences.iter().map(score).collect())
}

/// In the order of their numbers.
fn labels(folder: &Path) -> Result<Vec<(u64, PathBuf)>> {
    let numbered = |path: PathBuf| Some((stem_of(&path).strip_prefix("gt")?.parse().ok()?, path));
    let mut labels: Vec<_> =
        entries(folder)?.into_iter().filter(|path| is_picture(path)).filter_map(numbered).collect();
    labels.sort();
    labels.dedup_by_key(|label| label.0);
    Ok(labels)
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
    let range = scored_frames(sequence)?;
    let scored: Vec<_> = labels(truth)?.into_iter().filter(|(number, _)| range.contains(number)).collect();
    ensure!(!scored.is_empty(), "{} holds no ground truth for the scored frames", truth.display());
    let size = read_labels(&scored[0].1)?.dimensions();
    let region =
        Some(sequence.join("ROI.bmp")).filter(|path| path.exists()).map(|path| read_grey(&path)).transpose()?;
    // A ROI.bmp of another size cannot say which pixels it means. The labels mark them too, as 85.
    let region = region.filter(|region| region.dimensions() == size);

    let count = |((number, label), (mut mask, path)): (&(u64, PathBuf), (GrayImage, PathBuf))| {
        let mut label = read_labels(label)?;
        let ((width, height), (across, down)) = (mask.dimensions(), label.dimensions());
        ensure!(
            (width, height) == (across, down),
            "the mask of frame {number} is {width}x{height}, but its ground truth is {across}x{down}: {}",
            path.display()
        );
        for picture in [&mut mask, &mut label].into_iter().filter(|picture| picture.iter().max() == Some(&1)) {
            picture.iter_mut().for_each(|level| *level *= 255);
        }
        let watched = region.iter().flat_map(|region| region.iter());
        label.iter_mut().zip(watched).filter(|(_, watched)| **watched == 0).for_each(|(label, _)| *label = UNSCORED);
        Ok(Counts::of_frame(&mask, &label))
    };
    let (mut masks, mut sum) = (Masks::open(masks, sequence, size)?, Counts::default());
    for batch in scored.chunks(BATCH) {
        let found = masks.read(&batch.iter().map(|label| label.0).collect::<Vec<_>>())?;
        for counts in batch.par_iter().zip(found).map(count).collect::<Vec<Result<Counts>>>() {
            sum = sum.plus(counts?);
        }
    }
    Ok(sum)
}
