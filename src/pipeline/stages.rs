//! Reading, preparing, modelling and writing, overlapped: each stage works on one batch while the others work on theirs.
//!
//! The stages are tasks of one thread pool, not threads that wait on queues. So `--threads` bounds them all, a failure
//! in one ends the loop with no one left waiting, and a thread that is idle helps inside another stage.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use anyhow::Result;
use rayon::Scope;

/// The most batches that have been read and are not yet written.
pub const IN_FLIGHT: usize = 6;

/// Runs until `read` gives an empty batch or `write` returns false.
///
/// With `at_once`, a batch is written before the next is read, so that a live frame never waits for the one after it.
pub fn overlap<A: Send, B: Send, C: Send>(
    at_once: bool,
    mut read: impl FnMut() -> Result<Vec<A>> + Send,
    mut prepare: impl FnMut(Vec<A>) -> Vec<B> + Send,
    mut work: impl FnMut(Vec<B>) -> Result<Vec<C>> + Send,
    mut write: impl FnMut(Vec<C>) -> Result<bool> + Send,
) -> Result<()> {
    let (mut read, mut prepare) = (|()| read(), |batch| Ok(prepare(batch)));
    let line = Line(Mutex::new(State {
        read: Stage { run: Some(&mut read), waiting: vec![(); if at_once { 1 } else { IN_FLIGHT }].into() },
        prepare: Stage { run: Some(&mut prepare), waiting: VecDeque::new() },
        work: Stage { run: Some(&mut work), waiting: VecDeque::new() },
        write: Stage { run: Some(&mut write), waiting: VecDeque::new() },
        tasks: 1,
        outcome: Ok(()),
        is_over: false,
    }));
    rayon::scope(|scope| line.advance(scope));
    line.0.into_inner().unwrap_or_else(PoisonError::into_inner).outcome
}

struct Stage<'a, I, O> {
    /// Absent while it runs, and once it has ended.
    run: Option<&'a mut (dyn FnMut(I) -> Result<O> + Send)>,
    waiting: VecDeque<I>,
}

impl<I, O> Stage<'_, I, O> {
    /// How many batches it could begin on.
    fn backlog(&self) -> usize {
        if self.run.is_some() { self.waiting.len() } else { 0 }
    }
}

struct State<'a, A, B, C> {
    /// What waits for it is the room for a batch.
    read: Stage<'a, (), Vec<A>>,
    prepare: Stage<'a, Vec<A>, Vec<B>>,
    work: Stage<'a, Vec<B>, Vec<C>>,
    write: Stage<'a, Vec<C>, bool>,
    /// Those that have been spawned and have not begun.
    tasks: usize,
    /// That of the earliest batch to fail. The batches before it are still written.
    outcome: Result<()>,
    /// Whether writing has stopped.
    is_over: bool,
}

impl<A, B, C> State<'_, A, B, C> {
    fn backlogs(&self) -> [usize; 4] {
        let room = if self.outcome.is_ok() { self.read.backlog() } else { 0 };
        if self.is_over { [0; 4] } else { [room, self.prepare.backlog(), self.work.backlog(), self.write.backlog()] }
    }
}

struct Line<'a, A, B, C>(Mutex<State<'a, A, B, C>>);

impl<'a, A: Send, B: Send, C: Send> Line<'a, A, B, C> {
    fn lock(&self) -> MutexGuard<'_, State<'a, A, B, C>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes one batch through one stage. It does no more, since a thread may run it while it waits inside another stage.
    fn advance<'scope>(&'scope self, scope: &Scope<'scope>) {
        let mut state = self.lock();
        state.tasks -= 1;
        // The slowest stage has the longest queue, and must never stand still. A lone thread finishes each batch
        // while it is in the cache.
        let (backlogs, is_alone) = (state.backlogs(), rayon::current_num_threads() == 1);
        let next =
            (0..4).filter(|&stage| backlogs[stage] > 0).max_by_key(|&stage| if is_alone { 0 } else { backlogs[stage] });
        state = match next {
            Some(0) => self.run(
                state,
                |own| &mut own.read,
                |state, batch| match batch {
                    Ok(batch) if batch.is_empty() => state.read.run = None,
                    Ok(batch) => state.prepare.waiting.push_back(batch),
                    Err(error) if state.outcome.is_ok() => state.outcome = Err(error),
                    Err(_) => {}
                },
            ),
            Some(1) => self.run(state, |own| &mut own.prepare, |state, batch| state.work.waiting.extend(batch)),
            Some(2) => self.run(
                state,
                |own| &mut own.work,
                |state, batch| match batch {
                    Ok(batch) => state.write.waiting.push_back(batch),
                    Err(error) => (state.work.run, state.outcome) = (None, Err(error)),
                },
            ),
            Some(_) => self.run(
                state,
                |own| &mut own.write,
                |state, is_wanted| match is_wanted {
                    Ok(true) => state.read.waiting.push_back(()),
                    ending => (state.is_over, state.outcome) = (true, ending.map(drop)),
                },
            ),
            None => return,
        };
        while state.tasks < state.backlogs().into_iter().filter(|&backlog| backlog > 0).count() {
            state.tasks += 1;
            scope.spawn(|scope| self.advance(scope));
        }
    }

    /// Runs a `stage` on its next batch, with the `state` unlocked meanwhile.
    fn run<'own, I, O>(
        &'own self,
        mut state: MutexGuard<'own, State<'a, A, B, C>>,
        stage: for<'state> fn(&'state mut State<'a, A, B, C>) -> &'state mut Stage<'a, I, O>,
        deliver: fn(&mut State<'a, A, B, C>, Result<O>),
    ) -> MutexGuard<'own, State<'a, A, B, C>> {
        let own = stage(&mut state);
        let Some((run, batch)) = own.run.take().zip(own.waiting.pop_front()) else { return state };
        drop(state);
        let (result, mut state) = (run(batch), self.lock());
        stage(&mut state).run = Some(run);
        if !state.is_over {
            deliver(&mut state, result);
        }
        state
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
        let failure =
            pool.install(|| overlap(at_once, read, |batch| batch, work, write)).err().map(|error| error.to_string());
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
