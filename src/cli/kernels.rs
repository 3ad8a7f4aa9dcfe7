use anyhow::Result;

use super::{print, setup::with_threads};

/// Prints the speed of each of the network's kernels on one core.
pub fn run() -> Result<()> {
    let speeds = with_threads(Some(1), || Ok(crate::network::speeds()))?;
    speeds.iter().try_for_each(|(name, speed)| print(&format!("{name} {:.0}\n", speed / 1e9)))
}
