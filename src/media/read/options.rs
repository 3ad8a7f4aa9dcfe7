//! How an input is to be read, and where its reader leaves what it learns.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use picture::GUESSED_RATE;

use super::source::Origin;
use crate::recording::packet_buffer::PacketBuffer;
use crate::recording::places::Places;
use crate::{Journal, Span, interrupt};

#[derive(Clone, Default)]
pub struct InputOptions {
    pub span: Span,
    pub scale: Option<(usize, usize)>,
    /// Frames a second for an input that states none, if the user has said.
    pub rate: Option<f64>,
    /// Counted from 1, if the user has said.
    pub channel: Option<usize>,
    /// Which array of a `.mat` file, and the size of the pictures that a matrix's frames are.
    pub variable: Option<String>,
    pub frame_size: Option<(usize, usize)>,
    /// Is set if the input has no times of its own.
    pub is_rate_guessed: Arc<AtomicBool>,
    /// Whether certificates go unchecked.
    pub is_insecure: bool,
    pub timeout: Duration,
    pub reconnects: u32,
    pub origin: Origin,
    pub journal: Journal,
    /// Receives each file as its first frame is read.
    pub places: Places,
    /// Receives a video's packets.
    pub packet_buffer: Option<PacketBuffer>,
    /// What `--quick` leaves out.
    pub skips: Skips,
    /// Whether Ctrl-C ends the reading. It must not while the run's files are being finished.
    pub heeds_interrupt: bool,
}

impl InputOptions {
    /// The frame rate of the input with this `name`, which states none.
    pub fn rate_or_guess(&self, name: &str) -> f64 {
        if self.rate.is_none() {
            self.journal.notice(format!(
                "{name} states no frame rate, so {GUESSED_RATE} a second is a guess; --set input.fps=N gives it"
            ));
        }
        self.rate_or_quiet_guess()
    }

    pub fn rate_or_quiet_guess(&self) -> f64 {
        self.is_rate_guessed.store(self.rate.is_none(), Ordering::Relaxed);
        self.rate.unwrap_or(GUESSED_RATE)
    }

    pub fn is_interrupted(&self) -> bool {
        self.heeds_interrupt && interrupt::requested()
    }
}

/// For each stream, by its first file: the packets that are not to be decoded, by their places in it and in order.
/// They are settled while the input is open already.
#[derive(Clone, Default)]
pub struct Skips(Arc<Mutex<HashMap<PathBuf, Vec<Range<u64>>>>>);

impl Skips {
    pub fn settle(&self, skips: HashMap<PathBuf, Vec<Range<u64>>>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = skips;
    }

    /// How many packets are to be left out, from this one on.
    pub(super) fn starting_at(&self, path: &Path, packet: u64) -> Option<u64> {
        let all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let ranges = all.get(path)?;
        ranges.binary_search_by_key(&packet, |range| range.start).ok().map(|index| ranges[index].end - packet)
    }
}
