//! A way to watch the network at work, so that it is trained on the very features that it sees.

use std::fmt;
use std::sync::Arc;

use picture::{Bitmap, Warp};

use crate::network::Workspace;
use crate::scene::Comparison;

/// Which frame the network is looking at.
#[derive(Clone, Copy)]
pub struct FrameOrigin {
    /// From 1.
    pub frame: u64,
    /// How far the frame was moved to steady it.
    pub warp: Warp,
    /// Whether it is a sample from which the empty scene is being made.
    pub is_sample: bool,
}

pub struct Snapshot<'a> {
    pub origin: FrameOrigin,
    pub pair: Comparison<'a>,
    pub scale: f32,
    pub tiles: &'a Bitmap,
    pub workspace: &'a Workspace,
}

#[derive(Clone)]
pub struct Probe(pub Arc<dyn Fn(&Snapshot) + Send + Sync>);

impl fmt::Debug for Probe {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("Probe")
    }
}

impl PartialEq for Probe {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}
