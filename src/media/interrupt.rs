//! Ctrl-C and SIGTERM: the first asks the run to finish its files, the second ends the process.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::{flag, iterator::Signals, low_level};

/// The exit status of an interrupted run.
pub const STATUS: u8 = 130;
/// `timeout` signals the process and then its group. Signals this close together are one request.
const ECHO: Duration = Duration::from_millis(20);

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn install() -> std::io::Result<()> {
    // With a handler, passing the file size limit is a write error to report, not the end of the process.
    flag::register(SIGXFSZ, Arc::default())?;
    for signal in [SIGINT, SIGTERM] {
        flag::register(signal, REQUESTED.clone())?;
    }
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let watch = move || {
        let mut first = None;
        if signals.forever().any(|_| first.get_or_insert_with(Instant::now).elapsed() > ECHO) {
            low_level::exit(STATUS.into());
        }
    };
    std::thread::Builder::new().spawn(watch).map(drop)
}

pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}
