//! OME's XML, in a TIFF or in a companion file that several TIFFs refer to.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use roxmltree::{Document, Node};

use super::{Axis, Description, PageRun, axis_of, seconds, size};
use crate::metadata::PixelSize;
use crate::names::name_of;
use crate::read::tiff::file::{MAX_DESCRIPTION, TiffFile};
use crate::read::tiff::is_tiff;

fn children<'a, 'text>(node: Node<'a, 'text>, name: &'static str) -> impl Iterator<Item = Node<'a, 'text>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

fn document(text: &str) -> Result<Document<'_>> {
    // The parser calls itself for each level, and OME has few.
    let depths = text.split('<').skip(1).scan(0_i64, |depth, tag| {
        let is_closed = tag.starts_with(['?', '!']) || tag.split('>').next().is_some_and(|tag| tag.ends_with('/'));
        *depth += if tag.starts_with('/') { -1 } else { i64::from(!is_closed) };
        Some(*depth)
    });
    ensure!(depths.max() < Some(100), "it is nested too deeply");
    Ok(Document::parse(text)?)
}

/// The text of a companion file, or the description of a TIFF that stands for one.
fn read(path: &Path) -> Result<String> {
    if is_tiff(path) {
        return Ok(TiffFile::open(path)?.contents().description);
    }
    ensure!(path.metadata()?.is_file(), "it is no file");
    system::text::read_up_to(path, MAX_DESCRIPTION >> 20)
}

/// A file that is `named` in the one at `path`. A set's files lie side by side.
fn beside(path: &Path, named: &str) -> PathBuf {
    path.with_file_name(named.rsplit(['/', '\\']).next().unwrap_or_default())
}

/// The TIFFs of the first series that a companion file describes.
pub fn files_of_companion(path: &Path) -> Result<Vec<PathBuf>> {
    let text = read(path)?;
    let (document, mut paths) = (document(&text)?, Vec::new());
    let links = children(document.root_element(), "Image").take(1).flat_map(|image| image.descendants());
    paths.extend(links.filter_map(|link| Some(beside(path, link.attribute("FileName")?))));
    crate::names::sort_naturally(&mut paths);
    paths.dedup();
    ensure!(!paths.is_empty(), "it names no TIFF file");
    Ok(paths)
}

/// For the TIFF at `path`. `None` if the text is other XML.
pub fn parse(text: &str, path: &Path) -> Result<Option<Description>> {
    if !["<OME", ":OME"].iter().any(|tag| text.contains(tag)) {
        return Ok(None);
    }
    let own = document(text).context("its OME description cannot be read")?;
    let (root, name) = (own.root_element(), name_of(path));
    let Some(companion) = children(root, "BinaryOnly").find_map(|link| link.attribute("MetadataFile")) else {
        return Ok(describe(root, &name, root.attribute("UUID")));
    };
    let companion = beside(path, companion);
    let described = read(&companion).and_then(|text| {
        describe(document(&text)?.root_element(), &name, root.attribute("UUID")).context("it describes no image")
    });
    let cause = || format!("its channels and times are described in {}, which cannot be read", companion.display());
    described.with_context(cause).map(Some)
}

/// For the TIFF with this `file_name` or `uuid`.
fn describe(root: Node, file_name: &str, uuid: Option<&str>) -> Option<Description> {
    let all: Vec<Node> = children(root, "Image").filter_map(|image| children(image, "Pixels").next()).collect();
    let other_file = |data: Node| {
        let link = children(data, "UUID").next()?;
        let is_own = link.attribute("FileName") == Some(file_name) || (link.text().is_some() && link.text() == uuid);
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
    let times = times_of(pixels);
    Some(Description {
        pages: own.map(|run| run.first_page.saturating_add(run.count)).max().filter(|_| !is_shared),
        interval: interval_of(pixels, &times),
        times,
        pixel_size: pixel_size_of(pixels),
        set: pixels
            .descendants()
            .find(|node| node.tag_name().name() == "UUID" && is_shared)
            .and_then(|link| Some(link.text().or(link.attribute("FileName"))?.to_owned())),
        has_true_slices: true,
        other_series: all.len() - 1,
        axes,
        runs,
        ..Description::default()
    })
}

/// Each point in time is that of its earliest plane.
fn times_of(pixels: Node) -> BTreeMap<usize, f64> {
    let time = |plane: Node| {
        let stated =
            seconds(plane.attribute("DeltaT")?, plane.attribute("DeltaTUnit")).filter(|own| own.abs() < 1e10)?;
        Some((plane.attribute("TheT")?.parse().ok()?, stated))
    };
    let mut times = BTreeMap::new();
    for (index, stated) in children(pixels, "Plane").filter_map(time) {
        times.entry(index).and_modify(|known: &mut f64| *known = known.min(stated)).or_insert(stated);
    }
    times
}

/// The stated interval, unless the planes' own times belie it.
fn interval_of(pixels: Node, times: &BTreeMap<usize, f64>) -> Option<f64> {
    let stated =
        pixels.attribute("TimeIncrement").and_then(|amount| seconds(amount, pixels.attribute("TimeIncrementUnit")));
    let steps = times.iter().zip(times.iter().skip(1)).map(|(one, next)| (next.1 - one.1) / (next.0 - one.0) as f64);
    let usual = super::usual_step(steps);
    stated.filter(|&stated| stated > 0.0 && usual.is_none_or(|usual| (usual / stated - 1.0).abs() < 0.1)).or(usual)
}

fn pixel_size_of(pixels: Node) -> Option<PixelSize> {
    let side = |axis: char| {
        let name = format!("PhysicalSize{axis}");
        let (length, unit) = (pixels.attribute(&*name)?.parse().ok()?, pixels.attribute(&*format!("{name}Unit")));
        PixelSize::new(length, length, &unit.unwrap_or("um").replace(['µ', 'μ'], "u"))
    };
    let across = side('X')?;
    let down = side('Y').unwrap_or_else(|| across.clone());
    let height =
        if down.unit == across.unit { down.height } else { across.width * down.in_metres()?.0 / across.in_metres()?.0 };
    PixelSize::new(across.width, height, &across.unit)
}
