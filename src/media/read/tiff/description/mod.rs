//! What a microscope's software says about a stack's pages: which channel, slice and time each shows.

pub mod makers;
pub mod ome;
pub mod scanimage;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;

use crate::metadata::PixelSize;

/// The seconds between frames that are believed.
pub const INTERVALS: std::ops::RangeInclusive<f64> = 1e-6..=1e6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    Channel,
    Slice,
    Time,
}

#[derive(Debug, Default)]
pub struct Description {
    /// With their sizes, from the one that changes with every page. Pages beyond the last count on in time.
    axes: Vec<(Axis, usize)>,
    /// Where the planes are. With none, they are this file's pages in order.
    pub runs: Vec<PageRun>,
    /// How many pages it promises.
    pub pages: Option<usize>,
    /// In seconds.
    interval: Option<f64>,
    /// The seconds that it states for each point in time.
    pub times: BTreeMap<usize, f64>,
    pub pixel_size: Option<PixelSize>,
    /// The unit of the file's own resolution, and the lines that calibrate its values, if ImageJ states those.
    pub unit: Option<String>,
    pub value_calibration: String,
    /// Any further slices show nothing.
    pub shown_slices: Option<usize>,
    /// What all the files of one OME data set have in common.
    pub set: Option<String>,
    /// Whether slices are known to be depths. ImageJ calls the pages of any plain stack so.
    pub has_true_slices: bool,
    /// Such as other places on the stage.
    pub other_series: usize,
}

/// Planes that follow on in one file.
#[derive(Debug, PartialEq)]
pub struct PageRun {
    /// Absent for the file that holds the description.
    pub file: Option<String>,
    pub first_page: usize,
    pub first_plane: usize,
    pub count: usize,
}

impl Description {
    /// For the file at `path`, whose pages each have `page_samples`. Any other text says nothing, and so makes the
    /// pages points in time.
    pub fn parse(text: &str, path: &Path, page_samples: usize) -> Result<Self> {
        let parsed = match text.trim_start() {
            text if text.starts_with("ImageJ=") || text.starts_with("SCIFIO=") => Some(of_imagej(text)),
            text if text.starts_with('<') => ome::parse(text, path)?,
            text if scanimage::is_scanimage(text) => Some(scanimage::parse(text)?),
            text => of_tifffile(text, page_samples),
        };
        Ok(parsed.unwrap_or_default())
    }

    pub fn interval(&self) -> Option<f64> {
        self.interval.filter(|seconds| INTERVALS.contains(seconds))
    }

    /// A plane's channel, slice and time.
    pub fn place(&self, mut plane: usize) -> [usize; 3] {
        let (mut place, mut steps) = ([0_usize; 3], [1_usize; 3]);
        for &(axis, size) in self.axes.iter().chain(&[(Axis::Time, usize::MAX)]) {
            let k = axis as usize;
            place[k] = place[k].saturating_add(steps[k].saturating_mul(plane % size));
            (plane, steps[k]) = (plane / size, steps[k].saturating_mul(size));
        }
        place
    }
}

/// The median of the `steps` that go forward, to six digits.
pub fn usual_step(steps: impl Iterator<Item = f64>) -> Option<f64> {
    let mut steps: Vec<f64> = steps.filter(|step| INTERVALS.contains(step)).collect();
    steps.sort_by(f64::total_cmp);
    format!("{:.5e}", steps.get(steps.len().checked_sub(1)? / 2)?).parse().ok()
}

fn size(text: Option<&str>) -> Option<usize> {
    text?.trim().parse().ok().filter(|&size| size > 0)
}

fn seconds(amount: &str, unit: Option<&str>) -> Option<f64> {
    let unit = match unit.unwrap_or("s").trim().to_lowercase().as_str() {
        "ns" => 1e-9,
        "us" | "µs" | "μs" | "\\u00b5s" | "usec" => 1e-6,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e-3,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return None,
    };
    Some(amount.trim().parse::<f64>().ok()? * unit)
}

fn of_imagej(text: &str) -> Description {
    let value = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    let by_rate = || Some(value("fps")?.trim().parse::<f64>().ok()?.recip());
    let mut axes = [(Axis::Channel, "channels"), (Axis::Slice, "slices"), (Axis::Time, "frames")];
    let order = value("order").unwrap_or_default().to_uppercase();
    axes.sort_by_key(|(axis, _)| order.bytes().position(|letter| axis_of(letter) == Some(*axis)));
    let is_of_values = |line: &&str| {
        let key = line.split('=').next().unwrap_or_default();
        ["min", "max", "vunit", "cf", "c0", "c1", "c2", "c3", "c4", "c5", "zeroclip"].contains(&key) && line.len() < 100
    };
    Description {
        axes: axes.map(|(axis, key)| (axis, size(value(key)).unwrap_or(1))).into(),
        pages: size(value("images")),
        interval: value("finterval").and_then(|amount| seconds(amount, value("tunit"))).or_else(by_rate),
        // Old releases wrote the micro sign in Latin-1.
        unit: value("unit").map(|unit| unit.trim().replace('\u{fffd}', "u")),
        value_calibration: text.lines().filter(is_of_values).take(12).flat_map(|line| [line, "\n"]).collect(),
        ..Description::default()
    }
}

fn of_tifffile(text: &str, page_samples: usize) -> Option<Description> {
    let stated: serde_json::Value = serde_json::from_str(text).ok()?;
    let sizes = stated["shape"].as_array()?.iter().map(|size| Some(size.as_u64()? as usize).filter(|&size| size > 0));
    let mut sizes: Vec<usize> = sizes.collect::<Option<_>>()?;
    let mut within_page = 1_usize;
    while within_page < page_samples {
        within_page = within_page.checked_mul(sizes.pop()?)?;
    }
    let letters = stated["axes"].as_str().unwrap_or_default().as_bytes();
    let named = |index: usize| letters.get(index).and_then(|letter| axis_of(*letter));
    // An axis with no name is time if it is the first and there is no other.
    let has_time = (0..sizes.len()).any(|index| named(index) == Some(Axis::Time));
    let time = (0..sizes.len()).find(|&index| !has_time && named(index).is_none() && sizes[index] > 1);
    let axis = |index: usize| named(index).unwrap_or(if time == Some(index) { Axis::Time } else { Axis::Channel });
    (within_page == page_samples).then(|| Description {
        axes: (0..sizes.len()).rev().map(|index| (axis(index), sizes[index])).collect(),
        pages: sizes.iter().try_fold(1_usize, |product, &size| product.checked_mul(size)),
        has_true_slices: true,
        ..Description::default()
    })
}

fn axis_of(letter: u8) -> Option<Axis> {
    [(b'C', Axis::Channel), (b'Z', Axis::Slice), (b'T', Axis::Time)]
        .iter()
        .find(|known| known.0 == letter)
        .map(|known| known.1)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    const IMAGEJ: &str = "ImageJ=1.54f\nimages=24\nchannels=2\nslices=3\nframes=4\nfinterval=250\ntunit=ms\nfps=7\n";
    const TIFFFILE: &str = r#"{"shape": [2, 5, 8, 6], "axes": "CTYX"}"#;
    const OME: &str = r#"<?xml version="1.0"?><OME xmlns="x" UUID="urn:1"><Image><Pixels DimensionOrder="XYZCT" SizeC="2"
        SizeZ="3" SizeT="4"><Channel SamplesPerPixel="1"/><TiffData IFD="0" PlaneCount="12"><UUID FileName="a.tif">urn:1</UUID>
        </TiffData><TiffData FirstT="2" IFD="0" PlaneCount="12"><UUID FileName="b.tif">urn:2</UUID></TiffData>
        <Plane TheT="0" DeltaT="1"/><Plane TheT="3" DeltaT="7"/></Pixels></Image></OME>"#;

    const SCANIMAGE: &str =
        "SI.hChannels.channelSave = [1;3]\nSI.hFastZ.enable = true\nSI.hFastZ.numFramesPerVolume = 4
        SI.hStackManager.numSlices = 3\nSI.hStackManager.framesPerSlice = 1\nSI.hRoiManager.scanFrameRate = 32\n";

    fn parse(text: &str, name: &str) -> Description {
        Description::parse(text, name.as_ref(), 48).unwrap()
    }

    #[test]
    fn each_kind_places_its_planes() {
        let [imagej, tifffile, ome] = [IMAGEJ, TIFFFILE, OME].map(|text| parse(text, "renamed.tif"));
        assert_eq!((imagej.place(11), imagej.interval, imagej.pages), ([1, 2, 1], Some(0.25), Some(24)));
        assert_eq!((tifffile.place(7), tifffile.pages), ([1, 0, 2], Some(10)));
        assert_eq!((ome.place(10), ome.interval, ome.set.as_deref()), ([1, 1, 1], Some(2.0), Some("urn:1")));
        let scanimage = parse(SCANIMAGE, "a.tif");
        assert_eq!(
            (scanimage.place(15), scanimage.shown_slices, scanimage.interval),
            ([1, 3, 1], Some(3), Some(0.125))
        );
        assert_eq!(ome.runs[1], PageRun { file: Some("b.tif".to_owned()), first_page: 0, first_plane: 12, count: 12 });
        assert_eq!(parse("taken on Tuesday", "a.tif").place(9), [0, 0, 9]);
    }

    #[test]
    fn deep_nesting_is_no_description() {
        assert!(parse(&"<a>".repeat(200_000), "a.tif").runs.is_empty());
        // Only what claims to be OME gets as far as the parser.
        let refusal = Description::parse(&"<OME>".repeat(200_000), "a.tif".as_ref(), 48).unwrap_err();
        assert!(format!("{refusal:#}").contains("nested too deeply"));
    }

    /// `FUZZ_ROUNDS` makes it longer.
    #[test]
    fn mangled_descriptions_stay_usable() {
        let odd = [
            "0",
            "-1",
            "18446744073709551615",
            "4294967296",
            "1e308",
            "NaN",
            "inf",
            "",
            "\"",
            "<",
            "é",
            "TTT",
            "[]",
            "=",
        ];
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for round in 0..std::env::var("FUZZ_ROUNDS").map_or(6000, |rounds| rounds.parse().unwrap()) {
            let letters: Vec<char> = [IMAGEJ, TIFFFILE, OME, SCANIMAGE][round % 4].chars().collect();
            let words = letters.chunk_by(|a, b| a.is_alphanumeric() && b.is_alphanumeric()).map(String::from_iter);
            let mut mangle = |word: String| {
                let is_hit = rng.random_bool(if word.parse::<u32>().is_ok() { 0.3 } else { 0.004 });
                if is_hit { odd[rng.random_range(0..odd.len())].to_owned() } else { word }
            };
            let text: String = words.map(&mut mangle).collect();
            let Ok(description) = Description::parse(&text, "a.tif".as_ref(), 48) else { continue };
            assert_eq!(description.place(0), [0; 3], "{text}");
            assert_ne!(description.place(1), [0; 3], "{text}");
            assert!(description.interval().is_none_or(|seconds| seconds > 0.0 && seconds.is_finite()), "{text}");
            assert!(description.runs.iter().all(|run| run.first_plane.checked_add(run.count).is_some()), "{text}");
        }
    }
}
