//! `--tracks` and `--boxes`: a line for each object in each frame.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use anyhow::{Context, Result};
use media::staging::Staged;
use model::events::{Followed, Shape};

use crate::pipeline::Job;

pub struct Tracks {
    out: BufWriter<File>,
    /// Otherwise it is in MOTChallenge's format.
    is_table: bool,
}

impl Tracks {
    pub fn new(staged: &Staged) -> Result<Self> {
        let is_table = staged.name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"));
        let mut out = staged.create()?;
        if is_table {
            out.write_all(b"frame,time,id,x,y,area,angle,left,top,width,height\n").with_context(|| staged.trouble())?;
        }
        Ok(Self { out: BufWriter::new(out), is_table })
    }

    pub fn add(&mut self, followed: &Followed, job: &Job) -> io::Result<()> {
        let (frame, time) = (followed.at.frame, (1e6 * followed.at.time).round() / 1e6);
        if !self.is_table {
            let shapes = followed.tracks().into_iter().map(|(identity, shape)| (identity as i64, shape));
            return write_mot(&mut self.out, job.mot_frame(frame), shapes);
        }
        for (identity, shape) in followed.tracks() {
            let (Shape { bounds, area, centroid: [x, y], .. }, angle) =
                (shape, (10.0 * shape.angle()).round() % 1800.0 / 10.0);
            let (left, top, width, height) = (bounds.left, bounds.top, bounds.width(), bounds.height());
            writeln!(
                self.out,
                "{frame},{time},{identity},{x:.2},{y:.2},{area},{angle:.1},{left},{top},{width},{height}"
            )?;
        }
        self.out.flush()
    }
}

/// Writes one frame's lines of a MOTChallenge file, each with an identity or -1.
pub fn write_mot(
    out: &mut BufWriter<File>,
    frame: u64,
    shapes: impl IntoIterator<Item = (i64, Shape)>,
) -> io::Result<()> {
    for (identity, shape) in shapes {
        // MOTChallenge counts pixels from 1. The confidence is how much of its box the shape fills.
        let (left, top, width, height) =
            (shape.bounds.left + 1, shape.bounds.top + 1, shape.bounds.width(), shape.bounds.height());
        writeln!(out, "{frame},{identity},{left},{top},{width},{height},{:.3},-1,-1,-1", shape.fill())?;
    }
    out.flush()
}
