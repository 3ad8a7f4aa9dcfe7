//! Running a call on the package's own threads, without the GIL, while the caller waits and heeds Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use rayon::{ThreadPool, ThreadPoolBuilder};
use reprocs::Error;

struct Workers {
    /// 0 for one a core.
    count: usize,
    /// With the process that its threads live in. A forked child has none of them.
    pool: Option<(u32, Arc<ThreadPool>)>,
}

/// It is locked only under the GIL, so never at a fork.
static WORKERS: Mutex<Workers> = Mutex::new(Workers { count: 0, pool: None });

fn workers(_: Python) -> MutexGuard<'static, Workers> {
    let mut workers = WORKERS.lock().unwrap_or_else(PoisonError::into_inner);
    // Dropping a parent's pool would try to wake threads that are not there.
    std::mem::forget(workers.pool.take_if(|(process, _)| *process != std::process::id()));
    workers
}

#[pyfunction]
pub fn set_threads(py: Python, count: usize) {
    *workers(py) = Workers { count, pool: None };
}

fn pool(py: Python) -> PyResult<Arc<ThreadPool>> {
    let mut workers = workers(py);
    if let Some((_, pool)) = &workers.pool {
        return Ok(pool.clone());
    }
    let built = ThreadPoolBuilder::new()
        .num_threads(workers.count)
        .thread_name(|_| "reprocs".to_owned())
        .start_handler(|_| crate::blas::keep_on_this_thread())
        .build();
    let pool = built.map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
    Ok(workers.pool.insert((std::process::id(), Arc::new(pool))).1.clone())
}

pub fn run<R: Send>(py: Python, work: impl FnOnce() -> Result<R, Error> + Send) -> PyResult<R> {
    let (pool, stop) = (pool(py)?, Arc::new(AtomicBool::new(false)));
    py.detach(|| {
        pool.in_place_scope(|scope| {
            let ((sender, receiver), stop) = (channel(), &stop);
            scope
                .spawn(move |_| drop(sender.send(catch_unwind(AssertUnwindSafe(|| reprocs::cancellable(stop, work))))));
            loop {
                match receiver.recv_timeout(Duration::from_millis(50)) {
                    Ok(Ok(result)) => return result.map_err(crate::exception),
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(|py| py.check_signals()).inspect_err(|_| stop.store(true, Ordering::Relaxed))?
                    }
                    _ => return Err(PyRuntimeError::new_err("reprocs failed; standard error says where")),
                }
            }
        })
    })
}

/// Runs `work` on a model that Python's threads take turns with.
pub fn run_on<T: Send, R: Send>(
    py: Python,
    model: &Mutex<T>,
    work: impl FnOnce(&mut T) -> Result<R, Error> + Send,
) -> PyResult<R> {
    // The wait is on the caller's thread: a worker that waited could be the one that the other call needs.
    let mut guard = model.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner);
    let model = &mut *guard;
    run(py, || work(model))
}
