//! Lettering: the names under the preview's panels, and the reel's captions.

use ab_glyph::{Font, FontRef, PxScaleFont, ScaleFont, point};
use picture::Bitmap;

const NAMES: [&str; 4] = ["input", "background", "foreground", "mask"];

type Lettering = PxScaleFont<FontRef<'static>>;

fn font(size: f32) -> Lettering {
    FontRef::try_from_slice(dejavu::sans::regular()).expect("the built-in font is whole").into_scaled(size)
}

fn length(font: &Lettering, text: &str) -> f32 {
    text.chars().map(|letter| font.h_advance(font.glyph_id(letter))).sum()
}

fn draw(out: &mut Bitmap, font: &Lettering, text: &str, mut left: f32, baseline: f32) {
    let (width, height) = out.size();
    for letter in text.chars() {
        let glyph = font.glyph_id(letter).with_scale_and_position(font.scale(), point(left.round(), baseline.round()));
        left += font.h_advance(glyph.id);
        let Some(outline) = font.outline_glyph(glyph) else { continue };
        let corner = outline.px_bounds().min;
        outline.draw(|x, y, coverage| {
            let (x, y) = (corner.x as usize + x as usize, corner.y as usize + y as usize);
            if coverage > 0.4 && x < width && y < height {
                out.set(x, y);
            }
        });
    }
}

/// The lettering of a strip that goes under four panels, each of this `width`.
pub fn strip(width: usize) -> Bitmap {
    let panel = width.next_multiple_of(2);
    let height = (panel / 16).max(18).next_multiple_of(2);
    let (mut strip, font) = (Bitmap::new(4 * panel, height), font((0.85 * height as f32).min(panel as f32 / 5.5)));
    for (index, name) in NAMES.into_iter().enumerate() {
        draw(
            &mut strip,
            &font,
            name,
            (index as f32 + 0.5) * panel as f32 - length(&font, name) / 2.0,
            0.72 * height as f32,
        );
    }
    strip
}

/// A line of text at the bottom left of a picture, and the band behind it. It shrinks somewhat to fit.
pub fn caption(text: &str, (width, height): (usize, usize)) -> (Bitmap, Bitmap) {
    let (text, band) = (text.replace(char::is_control, " "), (height / 22).max(16));
    let usual = 0.85 * band as f32;
    let font = font(usual * ((width as f32 - 8.0) / length(&font(usual), &text)).clamp(0.75, 1.0));
    let [mut letters, mut background] = [(); 2].map(|()| Bitmap::new(width, height));
    draw(&mut letters, &font, &text, 4.0, height as f32 - 0.28 * band as f32);
    (height.saturating_sub(band)..height)
        .for_each(|y| background.fill(y, 0..width.min(length(&font, &text) as usize + 8)));
    (letters, background)
}
