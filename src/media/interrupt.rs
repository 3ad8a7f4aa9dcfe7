//! Ctrl-C, SIGTERM and SIGHUP: the first asks the run to finish its files, the second ends the process.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::{flag, low_level};

/// The exit status of an interrupted run.
pub const STATUS: u8 = 130;
/// `timeout` signals the process and then its group. Signals this close together are one request.
const ECHO: Duration = Duration::from_millis(20);

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Is set by the first request.
pub fn flag() -> &'static Arc<AtomicBool> {
    &REQUESTED
}

pub fn install() -> std::io::Result<()> {
    // With a handler, passing the file size limit is a write error to report, not the end of the process.
    flag::register(SIGXFSZ, Arc::default())?;
    for signal in [SIGINT, SIGTERM] {
        flag::register(signal, REQUESTED.clone())?;
    }
    // A closing terminal sends this more than once, so it never counts as a second request.
    if !is_ignored(SIGHUP) {
        flag::register(SIGHUP, REQUESTED.clone())?;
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

/// Whether the process was started with a signal ignored, as `nohup` does.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.map_or_else(|| child_survives(signal), |mask| mask >> (signal - 1) & 1 == 1)
}

/// For systems with no `/proc`. A child ignores what its parent does.
fn child_survives(signal: i32) -> bool {
    let child = std::process::Command::new("/bin/sh").args(["-c", &format!("kill -{signal} $$")]).output();
    child.is_ok_and(|child| child.status.success())
}

pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_to_tell_an_ignored_signal_agree() {
        assert_eq!(child_survives(SIGHUP), is_ignored(SIGHUP));
        assert!(!child_survives(SIGTERM));
    }
}
