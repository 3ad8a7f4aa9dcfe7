//! Learning a model again on threads of its own, so that no single frame has to wait for all of it.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::ThreadPoolBuilder;
use subspace::Result;

use super::RunSettings;
use crate::render::{Purpose, Renderer};
use crate::scene::{FrameRate, Scene, TrainingSet};

/// Until the model is ready, frames are held this far apart, so that its due frame need not wait for all of it. Those
/// of a live camera are further apart anyway.
const PACE: Duration = Duration::from_millis(30);

type Retrained = Result<(Scene, Renderer)>;

/// The model is taken at a frame that is fixed beforehand, so the masks do not depend on the machine's speed.
pub struct Retraining {
    pub set: Arc<TrainingSet>,
    pub frames_left: usize,
    result: Arc<(Mutex<Option<std::thread::Result<Retrained>>>, Condvar)>,
    /// The process in which the work goes on. A forked child has none of its threads.
    process: Option<u32>,
    latest_frame: Instant,
}

impl Retraining {
    pub fn start(
        set: Arc<TrainingSet>,
        frames_left: usize,
        (settings, purpose): (&RunSettings, Purpose),
        rate: FrameRate,
    ) -> Self {
        let result: Arc<(Mutex<_>, Condvar)> = Arc::default();
        let (own_set, own_result, settings) = (set.clone(), result.clone(), settings.clone());
        let work = move || {
            let trained =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| train(&own_set, (&settings, purpose), rate)));
            *own_result.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(trained);
            own_result.1.notify_all();
        };
        let pool = ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build().ok();
        let process = pool.map(|pool| pool.spawn(work)).map(|()| std::process::id());
        Self { set, frames_left, result, process, latest_frame: Instant::now() }
    }

    /// Counts a frame, and gives the model if it is due.
    pub fn advance(&mut self, (settings, purpose): (&RunSettings, Purpose), rate: FrameRate) -> Option<Retrained> {
        self.frames_left = self.frames_left.saturating_sub(1);
        if self.process != Some(std::process::id()) {
            return (self.frames_left == 0).then(|| train(&self.set, (settings, purpose), rate));
        }
        let (result, ready) = (self.result.0.lock().unwrap_or_else(PoisonError::into_inner), &self.result.1);
        if self.frames_left > 0 {
            let wait = PACE.saturating_sub(self.latest_frame.elapsed());
            drop(ready.wait_timeout_while(result, wait, |result| result.is_none()));
            self.latest_frame = Instant::now();
            return None;
        }
        let mut result = ready.wait_while(result, |result| result.is_none()).unwrap_or_else(PoisonError::into_inner);
        result.take().map(|trained| trained.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    }
}

fn train(set: &TrainingSet, (settings, purpose): (&RunSettings, Purpose), rate: FrameRate) -> Retrained {
    super::camera::train(set.clone(), purpose, settings, rate, None)
}
