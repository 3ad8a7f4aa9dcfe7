//! Generated footage, whose truth is known.

use std::io::Write;
use std::ops::RangeInclusive;

use crate::harness::{Scratch, f_measure};

/// Luma and two chroma levels; chroma is centred on 0.
pub type Colour = [f32; 3];

pub const WIDTH: usize = 160;
pub const HEIGHT: usize = 120;

/// A fixed number from -1 to 1 for each triple.
pub fn random(a: i64, b: i64, c: i64) -> f32 {
    let mut z = (a.wrapping_mul(0x1f1f_1f1f_1f1f)
        ^ b.wrapping_mul(0x0bad_5eed_1234_5677)
        ^ c.wrapping_mul(0x2545_f491_4f6c_dd1d)) as u64;
    for _ in 0..2 {
        z = (z ^ (z >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    }
    (z >> 40) as f32 / (1 << 23) as f32 - 1.0
}

/// Random bumps, about `size` across.
pub fn bumps(x: f32, y: f32, size: f32, seed: i64) -> f32 {
    let (x, y) = (x / size, y / size);
    let (left, top) = (x.floor(), y.floor());
    let [a, b, c, d] =
        [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(right, down)| random(left as i64 + right, top as i64 + down, seed));
    let (upper, lower) = (a + (x - left) * (b - a), c + (x - left) * (d - c));
    upper + (y - top) * (lower - upper)
}

/// A textured scene; each seed gives another.
pub fn scenery(x: f32, y: f32, seed: i64) -> Colour {
    [
        125.0 + 35.0 * bumps(x, y, 30.0, seed) + 18.0 * bumps(x, y, 4.0, seed + 1),
        12.0 * bumps(x, y, 40.0, seed + 2),
        12.0 * bumps(x, y, 40.0, seed + 3),
    ]
}

pub fn lit(colour: Colour, gain: f32) -> Colour {
    colour.map(|level| level * gain)
}

#[derive(Clone, Copy)]
pub struct Object {
    pub left: f32,
    pub top: f32,
    pub width: f32,
    pub height: f32,
}

impl Object {
    pub fn person(left: f32) -> Self {
        Self { left, top: 40.0, width: 18.0, height: 40.0 }
    }

    /// Someone who comes in at frame `start`, and crosses once in 90 frames.
    pub fn walker(t: usize, start: usize) -> Self {
        Self::person(2.0 * (t as f32 - start as f32) - 18.0)
    }

    pub fn covers(&self, x: f32, y: f32) -> bool {
        (self.left..self.left + self.width).contains(&x) && (self.top..self.top + self.height).contains(&y)
    }

    pub fn over(&self, behind: Colour, x: f32, y: f32) -> Colour {
        if self.covers(x, y) {
            [45.0 + 15.0 * bumps(x - self.left, y - self.top, 5.0, 99), -12.0, 25.0]
        } else {
            behind
        }
    }
}

/// Writes frames 1 to `frames` as full-range Y4M, with sensor noise of about `noise` levels.
pub fn write_film(
    out: impl Write,
    (width, height): (usize, usize),
    frames: usize,
    noise: f32,
    paint: impl Fn(usize, f32, f32) -> Colour,
) {
    let mut out = std::io::BufWriter::new(out);
    writeln!(out, "YUV4MPEG2 W{width} H{height} F25:1 Ip A1:1 C420jpeg XCOLORRANGE=FULL").unwrap();
    for t in 1..=frames {
        let colours: Vec<Colour> =
            (0..width * height).map(|i| paint(t, (i % width) as f32, (i / width) as f32)).collect();
        let sample = |i: usize, plane: usize| {
            let grain = random(i as i64, t as i64, plane as i64) + random(i as i64, t as i64, 7 + plane as i64);
            (colours[i][plane] + if plane == 0 { 0.5 + 1.2 * noise * grain } else { 128.5 + 0.6 * noise * grain }) as u8
        };
        let mut bytes: Vec<u8> = (0..width * height).map(|i| sample(i, 0)).collect();
        for plane in [1, 2] {
            bytes.extend(
                (0..height)
                    .step_by(2)
                    .flat_map(|y| (0..width).step_by(2).map(move |x| y * width + x))
                    .map(|i| sample(i, plane)),
            );
        }
        out.write_all(b"FRAME\n").and_then(|()| out.write_all(&bytes)).unwrap();
    }
}

impl Scratch {
    /// Writes `in.y4m`.
    pub fn film(&self, frames: usize, noise: f32, paint: impl Fn(usize, f32, f32) -> Colour) {
        write_film(std::fs::File::create(self.path("in.y4m")).unwrap(), (WIDTH, HEIGHT), frames, noise, paint);
    }

    /// A scratch folder with `in.y4m` and `in.mp4`: 100 frames in which someone crosses from frame 10 on.
    pub fn with_walker() -> Self {
        let scratch = Self::new();
        scratch.film(100, 1.5, |t, x, y| Object::walker(t, 10).over(scenery(x, y, 1), x, y));
        scratch.ff("-i in.y4m -vf scale=out_range=limited -color_range tv -pix_fmt yuv420p -preset veryfast -crf 14 -g 20 -movflags +faststart in.mp4");
        scratch
    }

    /// The F-measure of the masks in `folder` against where `object` is.
    pub fn score(&self, folder: &str, frames: RangeInclusive<usize>, object: impl Fn(usize) -> Object) -> f64 {
        let masks = self.masks(folder);
        let truth = |t: usize, x: u32, y: u32| object(t).covers(x as f32, y as f32);
        f_measure(
            frames
                .flat_map(|t| masks[&t].enumerate_pixels().map(move |(x, y, found)| (found[0] == 255, truth(t, x, y)))),
        )
    }

    /// Checks the masks of [`with_walker`](Self::with_walker)'s clip, or of a copy of it.
    #[track_caller]
    pub fn assert_finds_walker(&self, input: &str) {
        self.separate(&format!("{input} --masks found --overwrite")).ok();
        assert_eq!(self.names("found").len(), 100, "{input}");
        let score = self.score("found", 1..=100, |t| Object::walker(t, 10));
        assert!(score > 0.9, "{input}: F = {score}");
    }
}
