//! The names under the preview's panels.

use ab_glyph::{Font, FontRef, ScaleFont, point};

use crate::picture::Bitmap;

const NAMES: [&str; 4] = ["input", "background", "foreground", "mask"];

/// The lettering of a strip that goes under four panels, each of this `width`.
pub fn strip(width: usize) -> Bitmap {
    let panel = width.next_multiple_of(2);
    let height = (panel / 16).max(18).next_multiple_of(2);
    let mut strip = Bitmap::new(4 * panel, height);
    let font = FontRef::try_from_slice(dejavu::sans::regular()).expect("the built-in font is whole");
    let font = font.as_scaled((0.85 * height as f32).min(panel as f32 / 5.5));
    for (index, name) in NAMES.into_iter().enumerate() {
        let advance = |letter: char| font.h_advance(font.glyph_id(letter));
        let mut left = (index as f32 + 0.5) * panel as f32 - name.chars().map(advance).sum::<f32>() / 2.0;
        for letter in name.chars() {
            let glyph = font
                .glyph_id(letter)
                .with_scale_and_position(font.scale(), point(left.round(), (0.72 * height as f32).round()));
            left += advance(letter);
            let Some(outline) = font.outline_glyph(glyph) else { continue };
            let corner = outline.px_bounds().min;
            outline.draw(|x, y, coverage| {
                let (x, y) = (corner.x as usize + x as usize, corner.y as usize + y as usize);
                if coverage > 0.4 && x < 4 * panel && y < height {
                    strip.set(x, y);
                }
            });
        }
    }
    strip
}
