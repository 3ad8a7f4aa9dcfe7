//! The largest frames that are accepted, and the memory that this process may still take.

use std::fs::read_to_string;

use anyhow::{Result, ensure};

pub const MAX_SIDE: usize = 16_384;
/// Twice 8K.
pub const MAX_PIXELS: usize = 1 << 26;

pub fn check_frame_size(width: usize, height: usize) -> Result<()> {
    ensure!(width > 0 && height > 0, "its frames are {width}x{height}, which is empty");
    ensure!(
        width.max(height) <= MAX_SIDE && width * height <= MAX_PIXELS,
        "its frames are {width}x{height}, past the limit of {MAX_SIDE} a side and {MAX_PIXELS} pixels; \
         --scale works only within it, so shrink the input first"
    );
    Ok(())
}

/// Refuses work that needs more than there is. `remedy` names the settings that would make it fit.
pub fn check_memory(needed: usize, remedy: &str) -> Result<()> {
    let Some(available) = available_memory() else { return Ok(()) };
    ensure!(
        needed <= available,
        "this needs about {} MiB of memory, and {} MiB are available: {remedy}",
        needed >> 20,
        available >> 20
    );
    Ok(())
}

/// The least of what the system, the control group and `ulimit` leave, where Linux tells.
fn available_memory() -> Option<usize> {
    let field = |file: &str, name: &str| -> Option<usize> {
        read_to_string(file)
            .ok()?
            .lines()
            .find_map(|line| line.strip_prefix(name))?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let used = |name: &str| field("/proc/self/status", name).unwrap_or(0) << 10;
    // OpenBLAS maps a buffer for each thread that calls it, and loops for ever if it cannot. Little of it is touched.
    let untouched = rayon::current_num_threads() * (160 << 20);
    let rlimit =
        |name: &str, usage: &str| Some(field("/proc/self/limits", name)?.saturating_sub(used(usage) + untouched));
    let group = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = group.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let group_limits =
        std::path::Path::new(group).ancestors().map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let group_limits = group_limits.chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".to_owned()]);
    [
        field("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10),
        rlimit("Max address space", "VmSize:"),
        rlimit("Max data size", "VmData:"),
    ]
    .into_iter()
    .chain(group_limits.map(|file| Some(field(&file, "")?.saturating_sub(used("VmRSS:")))))
    .flatten()
    .min()
}
