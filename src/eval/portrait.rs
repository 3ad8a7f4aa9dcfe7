//! The figure of a model: its mean and its directions, each in a panel.

use model::subtractor::Subspace;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::charts::{COLOURS, Drawn, FONT, Figure};

/// The longer side of a panel's picture, and the room around it.
const SIDE: usize = 320;
const MARGIN: usize = 8;
const CAPTION: usize = 26;
const MAX_PANELS: usize = 49;

/// The columns and rows of panels, and the size of the picture in each.
fn layout(subspace: &Subspace) -> ([usize; 2], [usize; 2]) {
    let Subspace { width, height, .. } = *subspace;
    let panels = (1 + subspace.directions.len()).min(MAX_PANELS);
    let columns = if panels <= 12 { panels.div_ceil(panels.div_ceil(4)) } else { 7 };
    let size = match height {
        1 => [SIDE, SIDE / 2],
        _ => [width, height].map(|side| (side * SIDE / width.max(height)).max(1)),
    };
    ([columns, panels.div_ceil(columns)], size)
}

impl Figure for Subspace {
    const HAS_PICTURES: bool = true;

    fn size(&self) -> (u32, u32) {
        let ([columns, rows], [_, height]) = layout(self);
        ((columns * (SIDE + 2 * MARGIN)) as u32, (rows * (height + CAPTION + MARGIN)) as u32)
    }

    fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B> {
        let ([columns, rows], size) = layout(self);
        let directions = self.directions.iter().zip(1..).map(|(own, number)| (format!("direction {number}"), own));
        let all = [("mean".to_owned(), &self.mean)].into_iter().chain(directions);
        for (index, ((name, values), panel)) in all.zip(area.split_evenly((rows, columns))).enumerate() {
            panel.draw(&Text::new(name, (MARGIN as i32, 6), (FONT, 16)))?;
            let panel = panel.margin(CAPTION as u32, MARGIN as u32, MARGIN as u32, MARGIN as u32);
            match self.height {
                1 => draw_curve(&panel, values)?,
                _ => draw_picture(&panel, self, values, size, index > 0)?,
            }
        }
        Ok(())
    }
}

/// The sizes that few of the `values` go below or above. One hot pixel must not leave the rest grey.
fn range(values: &[f64]) -> (f64, f64) {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let few = sorted.len() / 1000;
    (sorted[few], sorted[sorted.len() - 1 - few])
}

/// A direction `is_signed`, and has its zero at mid-grey.
fn draw_picture<B: DrawingBackend>(
    area: &DrawingArea<B, Shift>,
    subspace: &Subspace,
    values: &[f64],
    [across, down]: [usize; 2],
    is_signed: bool,
) -> Drawn<B> {
    let (low, high) = range(values);
    let (low, high) = if is_signed { (low.min(-high), high.max(-low)) } else { (low, high) };
    let Subspace { width, height, .. } = *subspace;
    let planes = values.len() / (width * height);
    for (x, y) in (0..down).flat_map(|y| (0..across).map(move |x| (x, y))) {
        let pixel = &values[(y * height / down * width + x * width / across) * planes..];
        let level =
            |plane: usize| if high > low { 255.0 * (pixel[plane % planes] - low) / (high - low) } else { 128.0 };
        area.draw_pixel((x as i32, y as i32), &RGBColor(level(0) as u8, level(1) as u8, level(2) as u8))?;
    }
    Ok(())
}

fn draw_curve<B: DrawingBackend>(area: &DrawingArea<B, Shift>, values: &[f64]) -> Drawn<B> {
    let (low, high) = values.iter().fold((0.0f64, 0.0f64), |(low, high), &value| (low.min(value), high.max(value)));
    let (low, high) = if high > low { (low, high) } else { (-1.0, 1.0) };
    let mut chart = ChartBuilder::on(area)
        .x_label_area_size(20)
        .y_label_area_size(44)
        .build_cartesian_2d(0..values.len(), low..high)?;
    chart.configure_mesh().disable_mesh().x_labels(5).y_labels(4).label_style((FONT, 12)).draw()?;
    chart.draw_series(LineSeries::new(values.iter().copied().enumerate(), COLOURS[0])).map(drop)
}
