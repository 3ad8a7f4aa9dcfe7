//! What ImageJ, OME and tifffile say about a stack's pages: which channel, slice and time each shows.

use roxmltree::{Document, Node};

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
    pub interval: Option<f64>,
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
    /// A page has `page_samples`. Any other text says nothing, and so makes the pages points in time.
    pub fn parse(text: &str, file_name: &str, page_samples: usize) -> Self {
        let parsed = match text.trim_start() {
            text if text.starts_with("ImageJ=") || text.starts_with("SCIFIO=") => Some(of_imagej(text)),
            text if text.starts_with('<') => of_ome(text, file_name),
            text => of_tifffile(text, page_samples),
        };
        let mut description = parsed.unwrap_or_default();
        description.interval = description.interval.filter(|seconds| (1e-6..=1e6).contains(seconds));
        description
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
    let axes = [(Axis::Channel, "channels"), (Axis::Slice, "slices"), (Axis::Time, "frames")];
    Description {
        axes: axes.map(|(axis, key)| (axis, size(value(key)).unwrap_or(1))).into(),
        pages: size(value("images")),
        interval: value("finterval").and_then(|amount| seconds(amount, value("tunit"))).or_else(by_rate),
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

fn children<'a, 'text>(node: Node<'a, 'text>, name: &'static str) -> impl Iterator<Item = Node<'a, 'text>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

fn of_ome(text: &str, file_name: &str) -> Option<Description> {
    // The parser calls itself for each level, and OME has few.
    let depths = text.split('<').skip(1).scan(0_i64, |depth, tag| {
        let is_closed = tag.starts_with(['?', '!']) || tag.split('>').next().is_some_and(|tag| tag.ends_with('/'));
        *depth += if tag.starts_with('/') { -1 } else { i64::from(!is_closed) };
        Some(*depth)
    });
    let document = Document::parse(Some(text).filter(|_| depths.max() < Some(100))?).ok()?;
    let root = document.root_element();
    let all: Vec<Node> = children(root, "Image").filter_map(|image| children(image, "Pixels").next()).collect();
    let other_file = |data: Node| {
        let link = children(data, "UUID").next()?;
        let is_own = link.attribute("FileName") == Some(file_name)
            || (link.text().is_some() && link.text() == root.attribute("UUID"));
        (!is_own).then(|| link.attribute("FileName").unwrap_or_default().to_owned())
    };
    let is_here = |pixels: &&Node| children(**pixels, "TiffData").any(|data| other_file(data).is_none());
    // A file that has been renamed may find no mention of itself.
    let (pixels, is_known) = all.iter().find(is_here).map_or((*all.first()?, false), |pixels| (*pixels, true));

    let samples =
        children(pixels, "Channel").next().and_then(|channel| size(channel.attribute("SamplesPerPixel"))).unwrap_or(1);
    let letters = pixels.attribute("DimensionOrder").unwrap_or("XYCZT").bytes();
    let letters: Vec<(u8, Axis)> = letters.filter_map(|letter| Some((letter, axis_of(letter)?))).take(3).collect();
    let field =
        |node: Node, name: &str, letter: u8| size(node.attribute(format!("{name}{}", char::from(letter)).as_str()));
    let axis = |&(letter, axis): &(u8, Axis)| {
        (axis, (field(pixels, "Size", letter).unwrap_or(1) / if axis == Axis::Channel { samples } else { 1 }).max(1))
    };
    let axes: Vec<(Axis, usize)> = letters.iter().map(axis).collect();
    let planes = axes.iter().try_fold(1_usize, |product, axis| product.checked_mul(axis.1))?;
    let run = |data: Node| {
        let firsts =
            letters.iter().zip(&axes).rev().map(|(letter, axis)| (field(data, "First", letter.0).unwrap_or(0), axis.1));
        let first_plane = firsts.fold(0_usize, |plane, (first, size)| plane * size + first.min(size - 1));
        let count = size(data.attribute("PlaneCount")).unwrap_or(if data.has_attribute("IFD") { 1 } else { planes });
        PageRun {
            file: other_file(data),
            first_page: size(data.attribute("IFD")).unwrap_or(0),
            first_plane,
            count: count.min(planes - first_plane),
        }
    };
    let runs: Vec<PageRun> = children(pixels, "TiffData").filter(|_| is_known).map(run).collect();
    let own = runs.iter().filter(|run| run.file.is_none());
    let is_shared = runs.iter().any(|run| run.file.is_some());
    Some(Description {
        pages: own.map(|run| run.first_page.saturating_add(run.count)).max().filter(|_| !is_shared),
        interval: interval_of(pixels),
        set: pixels
            .descendants()
            .find(|node| node.tag_name().name() == "UUID" && is_shared)
            .and_then(|link| Some(link.text().or(link.attribute("FileName"))?.to_owned())),
        has_true_slices: true,
        other_series: all.len() - 1,
        axes,
        runs,
    })
}

fn interval_of(pixels: Node) -> Option<f64> {
    let stated =
        pixels.attribute("TimeIncrement").and_then(|amount| seconds(amount, pixels.attribute("TimeIncrementUnit")));
    stated.filter(|&seconds| seconds > 0.0).or_else(|| {
        let is_first = |plane: &Node| ["TheC", "TheZ"].iter().all(|name| size(plane.attribute(*name)).is_none());
        let time = |plane: Node| {
            Some((
                plane.attribute("TheT")?.parse::<f64>().ok()?,
                seconds(plane.attribute("DeltaT")?, plane.attribute("DeltaTUnit"))?,
            ))
        };
        let mut times = children(pixels, "Plane").filter(is_first).filter_map(time);
        let (first, last) = times.next().zip(times.last())?;
        Some((last.1 - first.1) / (last.0 - first.0))
    })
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

    #[test]
    fn each_kind_places_its_planes() {
        let [imagej, tifffile, ome] = [IMAGEJ, TIFFFILE, OME].map(|text| Description::parse(text, "renamed.tif", 48));
        assert_eq!((imagej.place(11), imagej.interval, imagej.pages), ([1, 2, 1], Some(0.25), Some(24)));
        assert_eq!((tifffile.place(7), tifffile.pages), ([1, 0, 2], Some(10)));
        assert_eq!((ome.place(10), ome.interval, ome.set.as_deref()), ([1, 1, 1], Some(2.0), Some("urn:1")));
        assert_eq!(ome.runs[1], PageRun { file: Some("b.tif".to_owned()), first_page: 0, first_plane: 12, count: 12 });
        assert_eq!(Description::parse("taken on Tuesday", "a.tif", 48).place(9), [0, 0, 9]);
    }

    #[test]
    fn deep_nesting_is_no_description() {
        assert!(Description::parse(&"<a>".repeat(200_000), "a.tif", 48).runs.is_empty());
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
            let letters: Vec<char> = [IMAGEJ, TIFFFILE, OME][round % 3].chars().collect();
            let words = letters.chunk_by(|a, b| a.is_alphanumeric() && b.is_alphanumeric()).map(String::from_iter);
            let mut mangle = |word: String| {
                let is_hit = rng.random_bool(if word.parse::<u32>().is_ok() { 0.3 } else { 0.004 });
                if is_hit { odd[rng.random_range(0..odd.len())].to_owned() } else { word }
            };
            let text: String = words.map(&mut mangle).collect();
            let description = Description::parse(&text, "a.tif", 48);
            assert_eq!(description.place(0), [0; 3], "{text}");
            assert_ne!(description.place(1), [0; 3], "{text}");
            assert!(description.interval.is_none_or(|seconds| seconds > 0.0 && seconds.is_finite()), "{text}");
            assert!(description.runs.iter().all(|run| run.first_plane.checked_add(run.count).is_some()), "{text}");
        }
    }
}
