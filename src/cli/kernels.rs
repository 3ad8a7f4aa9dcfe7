use anyhow::Result;

use super::print;
use super::setup::with_threads;

/// Prints the speed of each of the network's kernels on one core, in billions of multiply-adds a second.
pub fn run() -> Result<()> {
    let speeds = with_threads(Some(1), || Ok(model::network::speeds()))?;
    speeds.iter().try_for_each(|speed| {
        let peak = speed.peak.map(|peak| format!(" of a peak of {:.0}", peak / 1e9)).unwrap_or_default();
        print(&format!("{} {:.0}{peak}\n", speed.kernel, speed.reached / 1e9))
    })
}
