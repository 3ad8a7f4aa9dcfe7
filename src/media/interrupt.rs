//! Ctrl-C and SIGTERM: the first asks the run to finish its files, the second ends the process.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

/// The exit status of an interrupted run.
pub const STATUS: u8 = 130;

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub fn install() -> std::io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        // Registered first, so that it sees the flag as the previous signal left it.
        signal_hook::flag::register_conditional_shutdown(signal, STATUS.into(), REQUESTED.clone())?;
        signal_hook::flag::register(signal, REQUESTED.clone())?;
    }
    // With a handler, passing the file size limit is a write error to report, not the end of the process.
    signal_hook::flag::register(SIGXFSZ, Arc::default()).map(drop)
}

pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}
