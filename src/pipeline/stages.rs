//! Reading, modelling and writing, overlapped: each stage works on one batch while the others work on theirs.
//!
//! The stages are tasks of one thread pool, not threads that wait on queues. So `--threads` bounds them all, a failure
//! in one ends the loop with no one left waiting, and a thread that is idle helps inside another stage.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::Result;
use rayon::Scope;

/// The most batches that have been read and are not yet written.
pub const IN_FLIGHT: usize = 5;

/// Runs until `read` gives an empty batch or `write` returns false.
///
/// With `at_once`, a batch is written before the next is read, so that a live frame never waits for the one after it.
pub fn overlap<A: Send, B: Send>(
    at_once: bool,
    mut read: impl FnMut() -> Result<Vec<A>> + Send,
    mut work: impl FnMut(Vec<A>) -> Result<Vec<B>> + Send,
    mut write: impl FnMut(Vec<B>) -> Result<bool> + Send,
) -> Result<()> {
    let line = Line(Mutex::new(State {
        read: Some(&mut read),
        work: Some(&mut work),
        write: Some(&mut write),
        fresh: VecDeque::new(),
        done: VecDeque::new(),
        room: if at_once { 1 } else { IN_FLIGHT },
        failure: None,
        ending: None,
    }));
    rayon::scope(|scope| line.run(scope));
    let mut state = line.lock();
    state.ending.take().or(state.failure.take().map(Err)).unwrap_or(Ok(()))
}

struct Line<'a, A, B>(Mutex<State<'a, A, B>>);

/// A stage is absent while it runs, and once it has ended.
struct State<'a, A, B> {
    read: Option<&'a mut (dyn FnMut() -> Result<Vec<A>> + Send)>,
    work: Option<&'a mut (dyn FnMut(Vec<A>) -> Result<Vec<B>> + Send)>,
    write: Option<&'a mut (dyn FnMut(Vec<B>) -> Result<bool> + Send)>,
    /// The batches that wait for `work`, and for `write`.
    fresh: VecDeque<Vec<A>>,
    done: VecDeque<Vec<B>>,
    /// How many more may be read.
    room: usize,
    /// That of the earliest batch which could not be read or worked on. The batches before it are still written.
    failure: Option<anyhow::Error>,
    /// Why writing has stopped.
    ending: Option<Result<()>>,
}

impl<A, B> State<'_, A, B> {
    /// Whether each stage can begin, in the order read, work, write.
    fn ready(&self) -> [bool; 3] {
        let ready = [
            self.read.is_some() && self.room > 0 && self.failure.is_none(),
            self.work.is_some() && !self.fresh.is_empty(),
            self.write.is_some() && !self.done.is_empty(),
        ];
        ready.map(|is_ready| is_ready && self.ending.is_none())
    }
}

impl<'a, A: Send, B: Send> Line<'a, A, B> {
    fn lock(&self) -> MutexGuard<'_, State<'a, A, B>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs stages for as long as any is ready, and asks for help if several are.
    fn run<'scope>(&'scope self, scope: &Scope<'scope>) {
        loop {
            let mut state = self.lock();
            let ready = state.ready();
            if ready.iter().filter(|&&is_ready| is_ready).count() > 1 && rayon::current_num_threads() > 1 {
                scope.spawn(|scope| self.run(scope));
            }
            // The slowest stage has the longest queue, and must never stand still.
            let backlogs =
                [if rayon::current_num_threads() > 1 { state.room } else { 0 }, state.fresh.len(), state.done.len()];
            match (0..3).filter(|&stage| ready[stage]).max_by_key(|&stage| backlogs[stage]) {
                Some(0) => {
                    let Some(read) = state.read.take() else { return };
                    drop(state);
                    let (batch, mut state) = (read(), self.lock());
                    match batch {
                        Ok(batch) if batch.is_empty() => {}
                        Ok(batch) => {
                            state.fresh.push_back(batch);
                            (state.read, state.room) = (Some(read), state.room - 1);
                        }
                        Err(error) => state.failure = state.failure.take().or(Some(error)),
                    }
                }
                Some(1) => {
                    let Some((work, batch)) = state.work.take().zip(state.fresh.pop_front()) else { return };
                    drop(state);
                    let (batch, mut state) = (work(batch), self.lock());
                    match batch {
                        Ok(batch) => {
                            state.done.push_back(batch);
                            state.work = Some(work);
                        }
                        Err(error) => state.failure = Some(error),
                    }
                }
                Some(_) => {
                    let Some((write, batch)) = state.write.take().zip(state.done.pop_front()) else { return };
                    drop(state);
                    let (is_wanted, mut state) = (write(batch), self.lock());
                    match is_wanted {
                        Ok(true) => (state.write, state.room) = (Some(write), state.room + 1),
                        ending => state.ending = Some(ending.map(drop)),
                    }
                }
                None => return,
            }
        }
    }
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

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use anyhow::ensure;

    use super::*;

    /// Sends the numbers below 200 through. Each stage fails at its number among the `faults`, and writing ends at `last`.
    fn send(threads: usize, at_once: bool, faults: [usize; 3], last: usize) -> (Vec<usize>, Option<String>) {
        let (mut numbers, mut written, count) = (0..200, Vec::new(), AtomicUsize::new(0));
        let read = || {
            let Some(number) = numbers.next() else { return Ok(Vec::new()) };
            assert!(number - count.load(Ordering::SeqCst) < if at_once { 1 } else { IN_FLIGHT });
            ensure!(number != faults[0], "read");
            Ok(vec![number])
        };
        let work = |batch: Vec<usize>| {
            ensure!(batch[0] != faults[1], "work");
            Ok(batch)
        };
        let write = |batch: Vec<usize>| {
            ensure!(batch[0] != faults[2], "write");
            written.push(batch[0]);
            count.fetch_add(1, Ordering::SeqCst);
            Ok(batch[0] != last)
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let failure = pool.install(|| overlap(at_once, read, work, write)).err().map(|error| error.to_string());
        (written, failure)
    }

    #[test]
    fn batches_keep_their_order_and_the_earliest_one_to_fail_ends_the_run() {
        const NEVER: usize = usize::MAX;
        for (threads, at_once) in [(1, false), (2, false), (5, false), (3, true)] {
            for (faults, last, count, failure) in [
                ([NEVER; 3], NEVER, 200, None),
                ([50, NEVER, NEVER], NEVER, 50, Some("read")),
                ([51, 50, NEVER], NEVER, 50, Some("work")),
                ([52, 51, 50], NEVER, 50, Some("write")),
                ([52, 51, NEVER], 50, 51, None),
            ] {
                let wanted = ((0..count).collect(), failure.map(str::to_owned));
                assert_eq!(send(threads, at_once, faults, last), wanted, "{threads} threads, {faults:?}");
            }
        }
    }
}
