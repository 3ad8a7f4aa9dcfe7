//! What state the model is in, and what else each step of a frame needs to know.

use super::{FrameOrigin, FrameRate};

/// However calm the picture is, one frame in this many is fitted anew.
const REFIT_PERIOD: u64 = 16;
/// Every resting tile is judged again within this many seconds.
const MAX_REST: f64 = 0.35;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    /// The model fits the scene, and learns from it.
    Steady,
    /// A dense change is in view, which may turn out to be a new illumination mode.
    Changing,
    /// A new mode has just begun. The light may still be moving, so the mean follows the frames.
    Settling,
    /// The model follows the gain and the modes that it knows, but learns nothing.
    Frozen,
}

#[derive(Clone, Copy)]
pub struct FrameContext {
    pub origin: FrameOrigin,
    pub rate: FrameRate,
    /// The frame's contrast scale.
    pub scale: f32,
    pub state: State,
}

impl FrameContext {
    /// Whether the frame is fitted even if it is calm.
    pub fn is_due_for_refit(self) -> bool {
        !self.is_stable() || self.origin.frame % REFIT_PERIOD == 1
    }

    /// Whether tiles may keep the network's last answer.
    pub fn tiles_may_rest(self) -> bool {
        // A power of two, so that the frames which are fitted anew also have all their tiles judged.
        let period = 1 << self.rate.frames(MAX_REST, 1).ilog2().min(3);
        self.is_stable() && !(self.origin.frame - 1).is_multiple_of(period)
    }

    fn is_stable(self) -> bool {
        matches!(self.state, State::Steady | State::Frozen)
    }
}
