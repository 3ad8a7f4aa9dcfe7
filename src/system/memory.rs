//! The memory that this process may still take.

use std::fs::read_to_string;
use std::path::Path;

use anyhow::{Result, bail, ensure};

/// The address space that a thread takes. OpenBLAS maps a buffer for each thread that calls it, and loops for ever if
/// it cannot, and the allocator maps more. Little of it is touched.
const THREAD_ADDRESS_SPACE: usize = 160 << 20;

/// Refuses work that needs more than there is. `remedy` names the settings that would make it fit.
pub fn check_memory(needed: usize, remedy: &str) -> Result<()> {
    let (threads, mib) = (rayon::current_num_threads(), |bytes: usize| bytes.div_ceil(1 << 20));
    let (room, reserved) = (room_under_ulimit(), threads * THREAD_ADDRESS_SPACE);
    if let Some(room) = room.filter(|&room| needed + reserved > room && needed < reserved) {
        let fewer = if threads > 1 { ", or lower --threads" } else { "" };
        bail!(
            "ulimit leaves {} MiB of address space, and this needs {}, of which each thread takes {}: raise ulimit -v and -d{fewer}",
            room >> 20,
            mib(needed + reserved),
            mib(THREAD_ADDRESS_SPACE)
        );
    }
    let system = field("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10);
    let Some(available) =
        [system, room_in_group(), room.map(|room| room.saturating_sub(reserved))].into_iter().flatten().min()
    else {
        return Ok(());
    };
    ensure!(
        needed <= available,
        "this needs about {} MiB of memory, and {} MiB are available: {remedy}",
        mib(needed),
        available >> 20
    );
    Ok(())
}

/// The most threads that leave most of what `ulimit` allows to the work itself.
pub fn max_threads() -> usize {
    room_under_ulimit().map_or(usize::MAX, |room| (room / (3 * THREAD_ADDRESS_SPACE)).max(1))
}

/// The number after `name` at the start of one of a file's lines.
fn field(file: impl AsRef<Path>, name: &str) -> Option<usize> {
    read_to_string(file).ok()?.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

fn used(name: &str) -> usize {
    field("/proc/self/status", name).unwrap_or(0) << 10
}

fn room_under_ulimit() -> Option<usize> {
    let room = |(name, usage)| Some(field("/proc/self/limits", name)?.saturating_sub(used(usage)));
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(room).min()
}

fn room_in_group() -> Option<usize> {
    let files = limit_files(&read_to_string("/proc/self/cgroup").ok()?);
    Some(files.iter().filter_map(|file| field(file, "")).min()?.saturating_sub(used("VmRSS:")))
}

/// The files with the memory limits of this process's control groups and of all above them, in version 1 or 2.
fn limit_files(groups: &str) -> Vec<String> {
    let mut files = Vec::new();
    for (controllers, group) in groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':')) {
        let (root, name) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => continue,
        };
        files.extend(
            Path::new(group)
                .ancestors()
                .map(|group| format!("{root}{}/{name}", group.to_string_lossy().trim_end_matches('/'))),
        );
    }
    files
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_limits_of_the_own_group_are_read_in_both_versions() {
        let version_1 =
            ["/slurm/job7", "/slurm", ""].map(|group| format!("/sys/fs/cgroup/memory{group}/memory.limit_in_bytes"));
        assert_eq!(super::limit_files("5:cpu:/other\n4:memory:/slurm/job7\n"), version_1);
        assert_eq!(super::limit_files("0::/a\n"), ["/sys/fs/cgroup/a/memory.max", "/sys/fs/cgroup/memory.max"]);
    }
}
