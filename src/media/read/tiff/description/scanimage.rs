//! ScanImage's settings, which come as lines of MATLAB. Its pages run through channels, then slices, then times.

use anyhow::{Result, ensure};

use super::{Axis, Description};

pub fn is_scanimage(text: &str) -> bool {
    text.lines().any(|line| ["SI.", "scanimage.SI", "state.acq."].iter().any(|start| line.trim().starts_with(start)))
}

/// The numbers of the first of these settings that `text` has. Each release has its own names, after its own prefix.
pub fn numbers(text: &str, names: &[&str]) -> Vec<f64> {
    let value = |name: &&str| {
        let mut settings = text.split(['\n', '\r']).filter_map(|line| line.split_once('='));
        settings
            .find(|(key, _)| key.trim().strip_suffix(name).is_some_and(|rest| rest.is_empty() || rest.ends_with('.')))
    };
    let words = names.iter().find_map(value).into_iter().flat_map(|(_, value)| value.split(['[', ']', ';', ',', ' ']));
    let number = |word: &str| match word.trim() {
        "true" => Some(1.0),
        "false" => Some(0.0),
        word => word.parse().ok().filter(|number: &f64| number.is_finite()),
    };
    words.filter_map(number).collect()
}

pub fn parse(text: &str) -> Result<Description> {
    let number = |names: &[&str]| numbers(text, names).first().copied();
    let count = |names: &[&str]| number(names).map(|number| (number as usize).max(1));
    let saved = Some(numbers(text, &["channelSave", "channelsSave"]).len()).filter(|&saved| saved > 0);
    let channels = saved.or(count(&["numberOfChannelsSave"]));
    ensure!(channels.is_some(), "its ScanImage description does not say which channels were saved");

    // A number of slices stays in the settings while stacks are switched off.
    let is_fast = number(&["hFastZ.enable", "fastZEnable"]) == Some(1.0);
    let is_on = is_fast || number(&["hStackManager.enable"]) != Some(0.0);
    let names = ["actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "numberOfZSlices"];
    let slices = count(&names).filter(|_| is_on).unwrap_or(1);
    let averaged = count(&["logAverageFactor", "loggingAvgFactor", "numAvgFramesSave"]).unwrap_or(1);
    let repeats = count(&["framesPerSlice", "acqNumFrames", "numberOfFrames"]).map_or(1, |frames| frames / averaged);
    let is_plain = slices == 1 || repeats <= 1 || (is_fast && number(&["hStackManager.enable"]).is_none());
    ensure!(
        is_plain,
        "ScanImage took {repeats} frames at each of its {slices} slices in turn, so its pages are not one series in time"
    );
    // While the focus flies back, frames are taken that show no slice.
    let flyback = count(&["numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"]).filter(|_| is_fast);
    let volume = flyback.unwrap_or(slices).max(slices);
    let rate = number(&["scanFrameRate", "acq.frameRate"]);
    Ok(Description {
        axes: vec![(Axis::Channel, channels.unwrap_or(1)), (Axis::Slice, volume)],
        shown_slices: Some(slices),
        interval: rate.map(|rate| volume as f64 * averaged as f64 / rate),
        has_true_slices: true,
        ..Description::default()
    })
}
