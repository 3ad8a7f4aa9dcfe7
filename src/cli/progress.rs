//! The progress bar. It draws nothing unless standard error is a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressState, ProgressStyle};
use media::Journal;

use crate::pipeline::Progress;

pub struct Bar(ProgressBar);

impl Bar {
    pub fn new(quiet: bool) -> Self {
        let bar =
            if quiet { ProgressBar::hidden() } else { ProgressBar::no_length().with_style(style("{spinner} opening")) };
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self(bar)
    }

    /// A journal whose warnings are printed at once, clear of the bar.
    pub fn journal(&self) -> Journal {
        let bar = self.0.clone();
        Journal::telling(move |message| bar.suspend(|| super::tell(&format!("reprocs: warning: {message}"))))
    }
}

fn style(template: &str) -> ProgressStyle {
    let rate = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
        write!(out, "{:.0}", state.per_sec()).unwrap_or_default()
    };
    ProgressStyle::with_template(template).expect("the templates are valid").with_key("rate", rate)
}

impl Progress for Bar {
    fn begin(&self, phase: &str, frames: Option<u64>) {
        self.0.set_style(style(match frames {
            Some(0) => "{msg:10} {spinner} {elapsed}",
            Some(_) => "{msg:10} {wide_bar} {pos}/{len} frames, {rate} fps, {eta} left",
            None => "{msg:10} {spinner} {pos} frames, {rate} fps",
        }));
        self.0.set_length(frames.unwrap_or(0));
        self.0.set_message(phase.to_owned());
        self.0.reset();
    }

    fn advance(&self, frames: u64) {
        self.0.inc(frames);
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
