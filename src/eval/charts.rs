//! Saving a figure, and two of them: a run over time, and the experiment's errors over time.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};
use media::staging::Staged;
use model::scene::Cause;
use model::subtractor::Usage;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::experiment::MethodRow;
use super::trial::Measurement;
use crate::pipeline::report::{Report, ReportedEvent, clock_time, round_step};

pub const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
pub const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
    RGBColor(140, 140, 140),
];

pub type Drawn<B> = DrawResult<(), B>;

pub trait Figure {
    /// If so, an SVG holds it as one PNG, and not as a shape for each pixel.
    const HAS_PICTURES: bool = false;

    fn size(&self) -> (u32, u32);
    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B>;
}

/// Whether a figure's name asks for SVG rather than PNG.
pub fn is_svg(name: &Path) -> Result<bool> {
    match name.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "svg" || extension == "png" => Ok(extension == "svg"),
        _ => bail!(Usage(format!("{} must end in .png or .svg", name.display()))),
    }
}

pub fn save<F: Figure>(figure: &F, output: &Staged) -> Result<()> {
    fn paint<B: DrawingBackend>(figure: &impl Figure, backend: B) -> Result<()> {
        let area = backend.into_drawing_area();
        area.fill(&WHITE)
            .and_then(|()| figure.draw(&area))
            .and_then(|()| area.present())
            .map_err(|error| anyhow!("cannot draw: {error}"))
    }
    // The font is built in, so that figures need none from the system.
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| anyhow!("the built-in font is damaged"))?;
    let (width, height) = figure.size();
    let is_svg = is_svg(&output.name)?;
    if is_svg && !F::HAS_PICTURES {
        let mut text = String::new();
        paint(figure, SVGBackend::with_string(&mut text, (width, height)))?;
        return output.write_with(|out| Ok(out.write_all(text.as_bytes())?));
    }
    let mut pixels = vec![0; 3 * (width * height) as usize];
    paint(figure, BitMapBackend::with_buffer(&mut pixels, (width, height)))?;
    let mut bytes = Vec::new();
    PngEncoder::new(&mut bytes).write_image(&pixels, width, height, ExtendedColorType::Rgb8)?;
    if is_svg {
        let (size, data) = (format!(r#"width="{width}" height="{height}""#), BASE64_STANDARD.encode(bytes));
        let image = format!(r#"<image {size} href="data:image/png;base64,{data}"/>"#);
        bytes = format!(r#"<svg xmlns="http://www.w3.org/2000/svg" {size}>{image}</svg>"#).into();
    }
    output.write_with(|out| Ok(out.write_all(&bytes)?))
}

fn swatch(style: ShapeStyle) -> impl Fn((i32, i32)) -> Rectangle<(i32, i32)> {
    move |(x, y)| Rectangle::new([(x, y - 4), (x + 14, y + 4)], style.filled())
}

/// The frames between two labels on an axis that spans so many.
fn round_count(frames: f64) -> f64 {
    let mut steps = (0..20).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)));
    steps.find(|step| 10.0 * step >= frames).unwrap_or(frames)
}

impl Figure for Report {
    fn size(&self) -> (u32, u32) {
        (1200, 420)
    }

    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B> {
        let (times, counts_frames) = (self.frame_times(), self.fps_is_guessed);
        let time_of = |frame: u64| if counts_frames { frame as f64 } else { times(frame) };
        let shares = self.frame_numbers().zip(&self.foreground_fraction);
        let points: Vec<(f64, f64)> =
            shares.map(|(frame, share)| (time_of(frame), 100.0 * f64::from(share.clamp(0.0, 1.0)))).collect();
        let (first, last) =
            points.iter().fold((f64::MAX, 0.0f64), |(first, last), point| (first.min(point.0), last.max(point.0)));
        let (first, top) = (first.min(last), 1.35 * points.iter().map(|point| point.1).fold(1.0, f64::max));
        let last = last + (last * 1e-9).max(1e-3);
        let mut chart = ChartBuilder::on(area)
            .caption(&self.input, (FONT, 20))
            .margin(16)
            .margin_right(40)
            .x_label_area_size(48)
            .y_label_area_size(58)
            .build_cartesian_2d(first..last, 0.0..top)?;
        let units = match last < 3600.0 {
            _ if counts_frames => "frame",
            true => "time, minutes:seconds",
            false => "time, hours:minutes:seconds",
        };
        chart
            .configure_mesh()
            .disable_mesh()
            .x_labels(0)
            .x_desc(units)
            .y_desc("foreground, %")
            .label_style((FONT, 15))
            .draw()?;
        let step = if counts_frames { round_count(last - first) } else { round_step(last - first) };
        let lettering = TextStyle::from((FONT, 15).into_font()).pos(Pos::new(HPos::Center, VPos::Top));
        for tick in (0..12).map(|count| ((first / step).ceil() + f64::from(count)) * step).filter(|&tick| tick <= last)
        {
            let (x, y) = chart.backend_coord(&(tick, 0.0));
            area.draw(&PathElement::new([(x, y), (x, y + 5)], BLACK))?;
            let label = if counts_frames { tick.to_string() } else { clock_time(tick) };
            area.draw(&Text::new(label, (x, y + 9), &lettering))?;
        }

        // In a day's recording, an event is far narrower than a pixel.
        let narrowest = (last - first) / 350.0;
        let shade = COLOURS[1].mix(0.45).filled();
        let spans = self.events.iter().map(|ReportedEvent { event, .. }| {
            let start = time_of(event.start_frame).min(last - narrowest);
            Rectangle::new([(start, 0.0), (time_of(event.end_frame).max(start + narrowest), 0.8 * top)], shade)
        });
        chart.draw_series(spans)?;
        let mut legend = vec![("foreground", COLOURS[0].into()), ("event", shade)];
        let kinds = [
            (Cause::Subspace, "subspace change"),
            (Cause::Known, "known change"),
            (Cause::Light, "change of light"),
            (Cause::Relearn, "learned again"),
        ];
        for ((kind, label), colour) in kinds.into_iter().zip([COLOURS[4], COLOURS[2], COLOURS[3], COLOURS[5]]) {
            let times: Vec<f64> = self
                .changes
                .iter()
                .filter(|change| change.change.kind == kind)
                .map(|change| time_of(change.frame))
                .collect();
            if !times.is_empty() {
                let lines = times
                    .into_iter()
                    .map(|time| PathElement::new([(time, 0.81 * top), (time, 0.87 * top)], colour.stroke_width(2)));
                chart.draw_series(lines)?;
                legend.push((label, colour.into()));
            }
        }
        // A night's recording has far more frames than the figure has columns: each stretch shows its peak.
        let peaks = points
            .chunks(points.len() / 4000 + 1)
            .filter_map(|stretch| stretch.iter().copied().max_by(|a, b| a.1.total_cmp(&b.1)));
        chart.draw_series(LineSeries::new(peaks, COLOURS[0]))?;
        // The legend is one row above the data, so that it hides no event.
        let mut left = 90;
        for (label, style) in legend {
            area.draw(&swatch(style)((left, 62)))?;
            area.draw(&Text::new(label, (left + 20, 55), (FONT, 14)))?;
            left += 150;
        }
        Ok(())
    }
}

impl Figure for Vec<MethodRow> {
    fn size(&self) -> (u32, u32) {
        (1400, 360 * self.chunk_by(|a, b| a.case() == b.case()).count() as u32)
    }

    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B> {
        let cases: Vec<&[MethodRow]> = self.chunk_by(|a, b| a.case() == b.case()).collect();
        for (rows, panels) in cases.iter().zip(area.split_evenly((cases.len(), 2)).chunks(2)) {
            draw_errors(&panels[0], rows, "subspace error", |sample| sample.subspace_error)?;
            draw_errors(&panels[1], rows, "relative squared error of the low-rank part", |sample| {
                sample.low_rank_error
            })?;
        }
        Ok(())
    }
}

fn draw_errors<B: DrawingBackend>(
    area: &DrawingArea<B, Shift>,
    rows: &[MethodRow],
    title: &str,
    error: fn(&Measurement) -> f64,
) -> Drawn<B> {
    let point = |sample: &Measurement| (sample.frame as f64, error(sample).max(1e-30).log10());
    let points = || rows.iter().flat_map(|row| &row.samples).map(point);
    let (last, low, high) =
        points().fold((1.0, 0.0, 0.0), |(last, low, high), (x, y)| (x.max(last), y.min(low), y.max(high)));
    // The right margin is room for the legend.
    let mut chart = ChartBuilder::on(area)
        .caption(format!("{}: {title}", rows[0].case()), (FONT, 17))
        .margin(12)
        .x_label_area_size(38)
        .y_label_area_size(52)
        .build_cartesian_2d(0.0..1.3 * last, low.floor()..high.ceil() + 0.5)?;
    let (frame_label, power_label) = (
        |frame: &f64| if *frame > last + 1.0 { String::new() } else { format!("{frame:.0}") },
        |power: &f64| format!("1e{power}"),
    );
    chart
        .configure_mesh()
        .disable_mesh()
        .x_label_formatter(&frame_label)
        .y_label_formatter(&power_label)
        .x_desc("frame")
        .label_style((FONT, 14))
        .draw()?;
    for row in rows {
        let style = COLOURS[row.method as usize].stroke_width(2);
        chart
            .draw_series(LineSeries::new(row.samples.iter().map(point), style))?
            .label(row.method.name())
            .legend(swatch(style));
    }
    chart.configure_series_labels().position(SeriesLabelPosition::MiddleRight).label_font((FONT, 14)).draw()
}
