//! What a stack says about itself: that its pages are times, their interval, and the size of a pixel.

use std::fmt::Write;

use crate::Clip;
use crate::arrays::Element;

fn interval(clip: &Clip) -> Option<f64> {
    clip.metadata.is_timed.then(|| f64::from(clip.rate.1) / f64::from(clip.rate.0))
}

/// ImageJ's, with which the pages' samples must follow on without a gap.
pub fn for_imagej(clip: &Clip, pages: usize) -> String {
    let mut lines = vec!["ImageJ=1.11a".to_owned()];
    if pages > 1 {
        lines.extend([format!("images={pages}"), format!("frames={pages}"), "loop=false".to_owned()]);
        lines.extend(interval(clip).map(|seconds| format!("finterval={seconds}")));
    }
    // TIFF's text is ASCII, and ImageJ reads Java's escapes.
    let escaped =
        |letter: char| if letter.is_ascii() { letter.to_string() } else { format!("\\u{:04X}", u32::from(letter)) };
    let unit = clip.metadata.pixel_size.as_ref().map(|size| size.unit.chars().map(escaped).collect::<String>());
    lines.extend(unit.map(|unit| format!("unit={unit}")));
    lines.join("\n") + "\n" + &clip.metadata.value_calibration
}

/// OME's, for pages at these `times`, in seconds, that have so many `samples` a pixel.
pub fn for_ome(clip: &Clip, times: &[f64], element: Element, samples: usize) -> String {
    let kind = match element.bytes {
        1 => "uint8",
        2 => "uint16",
        4 => "float",
        _ => "double",
    };
    let (width, height, pages) = (clip.format.width, clip.format.height, times.len());
    let size = clip.metadata.pixel_size.as_ref().and_then(|size| size.in_metres()).map(|(across, down)| {
        // The unit is the micrometre unless one is named.
        format!(r#" PhysicalSizeX="{}" PhysicalSizeY="{}""#, (1e6 * across) as f32, (1e6 * down) as f32)
    });
    let (size, increment) = (size.unwrap_or_default(), interval(clip).map(|own| format!(r#" TimeIncrement="{own}""#)));
    let mut planes = String::new();
    for (index, time) in times.iter().enumerate().filter(|_| increment.is_some()) {
        write!(planes, r#"<Plane TheC="0" TheZ="0" TheT="{index}" DeltaT="{time:.6}"/>"#).expect("a string has room");
    }
    let increment = increment.unwrap_or_default();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" Creator="reprocs"><Image ID="Image:0">
<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="{kind}" SizeX="{width}" SizeY="{height}" SizeC="{samples}" SizeZ="1"
 SizeT="{pages}" Interleaved="true"{size}{increment}><Channel ID="Channel:0:0" SamplesPerPixel="{samples}"/>
<TiffData IFD="0" PlaneCount="{pages}"/>{planes}</Pixels></Image></OME>"#
    )
}
