//! Stopping a long computation from another thread.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Error, Result};

thread_local! {
    static STOP: RefCell<Option<Arc<AtomicBool>>> = const { RefCell::new(None) };
}

/// Runs `work`. Once `stop` is set, a call of this crate within it that is training or going through a whole array
/// soon returns [`Error::Cancelled`]. A tracker or a subtractor that was stopped so can still be used.
pub fn cancellable<R>(stop: &Arc<AtomicBool>, work: impl FnOnce() -> R) -> R {
    struct Restore(Option<Arc<AtomicBool>>);

    impl Drop for Restore {
        fn drop(&mut self) {
            STOP.set(self.0.take());
        }
    }

    let _outer = Restore(STOP.replace(Some(stop.clone())));
    work()
}

/// Long loops call this at each turn.
pub fn check() -> Result<()> {
    let is_stopped = STOP.with_borrow(|stop| stop.as_ref().is_some_and(|stop| stop.load(Ordering::Relaxed)));
    if is_stopped { Err(Error::Cancelled) } else { Ok(()) }
}
