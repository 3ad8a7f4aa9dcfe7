//! The largest frames that are accepted.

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
