//! Reading, modelling and writing, overlapped: each stage works on one batch while the others work on theirs.
//!
//! The stages are tasks of one thread pool, not threads with queues. So `--threads` bounds them all, a failure in
//! one ends the loop with no one left waiting, and a thread that is idle helps inside another stage.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use anyhow::Result;

/// Runs until `read` gives an empty batch or `write` returns false.
///
/// With `at_once`, a batch is written before the next is read, so that a live frame never waits for the one after it.
pub fn overlap<A: Send, B: Send>(
    at_once: bool,
    mut read: impl FnMut() -> Result<Vec<A>> + Send,
    mut work: impl FnMut(Vec<A>) -> Result<Vec<B>> + Send,
    mut write: impl FnMut(Vec<B>) -> Result<bool> + Send,
) -> Result<()> {
    let (mut fresh, mut done) = (read()?, Vec::new());
    while !fresh.is_empty() {
        if at_once {
            if !write(work(fresh)?)? {
                return Ok(());
            }
            fresh = read()?;
            continue;
        }
        let (worked, (next, wanted)) = rayon::join(|| work(fresh), || rayon::join(&mut read, || write(done)));
        if !wanted? {
            return Ok(());
        }
        (fresh, done) = (next?, worked?);
    }
    write(done).map(drop)
}

/// The seconds spent in each stage. Stages overlap, so their sum can pass the run's time.
#[derive(Default)]
pub struct Stopwatch(Mutex<BTreeMap<String, f64>>);

impl Stopwatch {
    pub fn time<R>(&self, stage: &str, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        *self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(stage.to_owned()).or_default() +=
            start.elapsed().as_secs_f64();
        result
    }

    pub fn into_seconds(self) -> BTreeMap<String, f64> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}
