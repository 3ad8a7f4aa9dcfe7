//! Reading, modelling and writing, overlapped: each stage works on one batch while the others work on theirs.
//!
//! The stages are tasks of one thread pool, not threads with queues. So `--threads` bounds them all, a failure in
//! one ends the loop with no one left waiting, and a thread that is idle helps inside another stage.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use anyhow::Result;

/// Runs until `read` gives an empty batch or `write` returns false.
///
/// With `at_once`, a batch is written before the next is read, so that a live frame never waits for the one after it.
/// Otherwise a thread that would wait for `work` calls `read_ahead` until that returns false, which evens out batches.
pub fn overlap<S: Send, A: Send, B: Send>(
    at_once: bool,
    source: &mut S,
    read: impl Fn(&mut S) -> Result<Vec<A>> + Sync,
    read_ahead: impl Fn(&mut S) -> Result<bool> + Sync,
    mut work: impl FnMut(Vec<A>) -> Result<Vec<B>> + Send,
    mut write: impl FnMut(Vec<B>) -> Result<bool> + Send,
) -> Result<()> {
    let (mut fresh, mut done) = (read(source)?, Vec::new());
    while !fresh.is_empty() {
        if at_once {
            if !write(work(fresh)?)? {
                return Ok(());
            }
            fresh = read(source)?;
            continue;
        }
        let busy = AtomicBool::new(true);
        let (worked, others) = rayon::join(
            || {
                let worked = work(fresh);
                busy.store(false, Ordering::Relaxed);
                worked
            },
            || {
                let (next, wanted) = rayon::join(|| read(source), || write(done));
                while busy.load(Ordering::Relaxed) && read_ahead(source)? {}
                anyhow::Ok((wanted?, next?))
            },
        );
        let (true, next) = others? else { return Ok(()) };
        (fresh, done) = (next, worked?);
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
