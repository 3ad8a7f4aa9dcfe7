//! What only the Python package needs of a subtractor. It is no part of the Rust API, and may change in any release.

use ndarray::{Array2, ArrayView2, ArrayView3};
use picture::{Bitmap, Channels, Format, GUESSED_RATE, Grid, Picture};
use serde::{Deserialize, Serialize};
use subspace::Error;

use super::{Running, Subtractor, no_frame_yet};
use crate::events::shapes;
use crate::render::{Coarse, Purpose};
use crate::scene::{FrameRate, TrainingProgress};
use crate::subtractor::camera::{Camera, EarlyStart};
use crate::subtractor::config::{input_error, setting};
use crate::subtractor::following::{Following, TrackRow};
use crate::subtractor::pixels::picture_of;
use crate::subtractor::retraining::Retraining;
use crate::subtractor::settings::FrameCounts;
use crate::subtractor::{Config, SavedModel};

/// All of a subtractor. Unlike a model file, it is read only by the release that wrote it.
#[derive(Serialize, Deserialize)]
struct Pickle {
    config: String,
    frame_counts: FrameCounts,
    rate: Option<f64>,
    model: Option<Vec<u8>>,
    /// Once there has been a frame: its width and height, and whether it has colour and 16 bits.
    frames: Option<(usize, usize, bool, bool)>,
    background: Option<Vec<u16>>,
    early: Option<EarlyPickle>,
    following: Option<Following>,
    /// Its width, and a byte for each pixel.
    region: Option<(usize, Vec<u8>)>,
}

#[derive(Serialize, Deserialize)]
struct EarlyPickle {
    set: TrainingProgress,
    learned_from: usize,
    frames_left: usize,
    retraining: Option<(TrainingProgress, usize)>,
}

#[doc(hidden)]
impl Subtractor {
    /// From the first frame on, keeps what the methods below report.
    pub fn follow(&mut self) {
        self.follows = true;
    }

    /// Before the first frame: watches only where `region` is true. It is stretched over the frames.
    pub fn watch(&mut self, region: ArrayView2<bool>) {
        self.region = Some(Bitmap::from_fn(region.ncols(), region.nrows(), |x, y| region[[y, x]]));
    }

    /// Forgets the model, but not the settings or the region.
    pub fn forget(&mut self) -> Result<(), Error> {
        let fresh = Self::with_rate(&self.config, self.rate)?;
        *self = Self { follows: self.follows, region: self.region.take(), ..fresh };
        Ok(())
    }

    /// For frames whose samples will be on another scale: learns the model again, from the `background` on that scale
    /// if it fits. The tracks and the events go on.
    pub fn rescale(&mut self, background: Option<ArrayView3<u16>>) -> Result<(), Error> {
        let plate = background.filter(|_| self.settings.scene.noise_support).map(picture_of).transpose()?;
        let followed = self.running.take().and_then(|running| running.following);
        self.forget()?;
        (self.plate, self.followed) = (plate.map(|plate| (plate, false)), followed);
        Ok(())
    }

    /// Does `work` with another `history`, if one is given, and leaves the settings as they were.
    pub fn with_history<T>(&mut self, frames: Option<u32>, work: impl FnOnce(&mut Self) -> T) -> T {
        let set = |own: &mut Self, seconds: f64| {
            let maintenance = own.running.as_mut().and_then(|running| running.camera.scene.maintenance.as_mut());
            maintenance.into_iter().for_each(|maintenance| maintenance.segmenter.settings.absorb_seconds = seconds);
        };
        let Some(frames) = frames else { return work(self) };
        set(self, f64::from(frames) / self.rate.unwrap_or(GUESSED_RATE));
        let result = work(self);
        set(self, self.settings.scene.absorb_seconds);
        result
    }

    /// The left, top, width and height of each separate shape in the latest mask.
    pub fn boxes(&self) -> Result<Vec<[usize; 4]>, Error> {
        let found = shapes(self.latest("has no boxes")?.2.mask(), &self.settings.events);
        Ok(found.iter().map(|shape| shape.bounds).map(|own| [own.left, own.top, own.width(), own.height()]).collect())
    }

    /// The sensitivity, and the frames at rest after which an object becomes background.
    pub fn tuning(&self) -> (f64, u32) {
        let scene = &self.settings.scene;
        (scene.sensitivity, scene.absorb_frames(FrameRate(self.rate.unwrap_or(GUESSED_RATE))).unwrap_or(0))
    }

    /// It takes effect from the next frame on.
    pub fn set_sensitivity(&mut self, sensitivity: f64) -> Result<(), Error> {
        let mut config = self.config.clone();
        config.0.set("scene.sensitivity", sensitivity).map_err(setting)?;
        self.tune(config)
    }

    /// OpenCV's `history`. With `None`, `scene.absorb_seconds` counts again.
    pub fn set_history(&mut self, frames: Option<u32>) -> Result<(), Error> {
        let mut config = self.config.clone();
        config.0.set_frames("scene.absorb_seconds", frames);
        self.tune(config)
    }

    fn tune(&mut self, config: Config) -> Result<(), Error> {
        let (mut wanted, own) = (config.settings()?, &mut self.settings.scene);
        wanted.count_in_seconds(self.rate.unwrap_or(GUESSED_RATE));
        (own.sensitivity, own.absorb_seconds) = (wanted.scene.sensitivity, wanted.scene.absorb_seconds);
        self.config = config;
        if let Some(Camera { scene, early, .. }) = self.running.as_mut().map(|running| &mut running.camera) {
            scene.maintenance.iter_mut().for_each(|maintenance| maintenance.segmenter.settings = own.clone());
            early.iter_mut().for_each(|early| early.settings.scene = own.clone());
        }
        Ok(())
    }

    /// For each pixel of the latest frame, the probability of an object. It is 0 outside the watched region.
    pub fn probabilities(&self) -> Result<Array2<f32>, Error> {
        let (running, cues) = self
            .running
            .as_ref()
            .and_then(|running| Some((running, &running.latest.as_ref()?.1.cues)))
            .ok_or_else(|| no_frame_yet("has no probabilities"))?;
        if cues.beliefs.is_none() {
            return Err(Error::Setting("the paper's support rule gives no probabilities".to_owned()));
        }
        let opacities = self.matte()?;
        Ok(Array2::from_shape_fn(opacities.dim(), |(y, x)| {
            let log_odds =
                cues.log_odds(x, y).filter(|_| running.watched.as_ref().is_none_or(|watched| watched.get(x, y)));
            let own = log_odds.map_or(0.0, |log_odds| 1.0 / (1.0 + (-log_odds).exp()));
            // Where the matte has overruled the grid, the mask follows it, and so must this.
            let opacity = f32::from(opacities[[y, x]]) / 255.0;
            if (own > 0.5) == (opacity > 0.5) { own } else { opacity }
        }))
    }

    /// Gives this `value` to the latest frame's shadows in its `mask`.
    pub fn mark_shadows(&self, mask: &mut Array2<u8>, value: u8) {
        let Some(Running { latest: Some((_, Coarse { cues, .. }, _)), watched, .. }) = &self.running else { return };
        let (side, (height, width)) = (cues.grid.factor, mask.dim());
        for (row, run) in cues.shadows().all_runs() {
            for y in row * side..height.min((row + 1) * side) {
                for x in (run.start * side..width.min(run.end * side))
                    .filter(|&x| watched.as_ref().is_none_or(|watched| watched.get(x, y)))
                {
                    mask[[y, x]] = if mask[[y, x]] == 0 { value } else { mask[[y, x]] };
                }
            }
        }
    }

    /// Each event's first, last and peak frame, and then its start, end, peak area and score.
    pub fn events(&self) -> Vec<([u64; 3], [f64; 4])> {
        let all = self.following().into_iter().flat_map(|own| own.events.iter().cloned().chain(own.ending().events));
        all.map(|own| {
            ([own.start_frame, own.end_frame, own.peak_frame], [own.start_time, own.end_time, own.peak_area, own.score])
        })
        .collect()
    }

    pub fn tracks(&self) -> Vec<TrackRow> {
        self.following().into_iter().flat_map(|own| own.rows.iter().copied().chain(own.ending().rows)).collect()
    }

    fn following(&self) -> Option<&Following> {
        self.running.as_ref()?.following.as_ref()
    }

    pub fn pickle(&self) -> Result<Vec<u8>, Error> {
        let running = self.running.as_ref();
        let model = match (running, &self.loaded) {
            (Some(own), _) => Some(own.model(&self.settings).and_then(|model| model.payload())),
            (None, loaded) => loaded.as_ref().and_then(|loaded| loaded.1.as_ref()).map(SavedModel::payload),
        };
        let early = |early: &EarlyStart| EarlyPickle {
            set: early.set.progress(),
            learned_from: early.learned_from,
            frames_left: early.frames_left,
            retraining: early.retraining.as_ref().map(|own| (own.set.progress(), own.frames_left)),
        };
        let pickle = Pickle {
            config: self.config.0.to_text(),
            frame_counts: self.config.0.frame_counts.clone(),
            rate: self.rate,
            model: model.transpose().map_err(input_error)?,
            frames: running.map(|own| own.format).map(|own| (own.width, own.height, own.planes() > 1, own.deep)),
            background: running.map(Running::background).transpose()?.map(|picture| picture.words()),
            early: running.and_then(|own| own.camera.early.as_ref()).map(early),
            following: self.following().cloned(),
            region: self.region.as_ref().map(|own| (own.size().0, own.to_bytes())),
        };
        rmp_serde::to_vec(&pickle).map_err(|error| input_error(error.into()))
    }

    pub fn unpickle(bytes: &[u8]) -> Result<Self, Error> {
        let pickle: Pickle = rmp_serde::from_slice(bytes)
            .map_err(|_| Error::Input("the pickle is damaged, or of another release".to_owned()))?;
        let mut config = Config::default();
        config.0.apply_text(&pickle.config, "the pickle").map_err(setting)?;
        config.0.frame_counts = pickle.frame_counts;
        let model = pickle.model.as_deref().map(SavedModel::of_payload).transpose().map_err(input_error)?;
        let mut own = Self {
            loaded: model.map(|model| ("in the pickle".into(), Some(model))),
            follows: true,
            region: pickle
                .region
                .map(|(width, all)| Bitmap::from_fn(width, all.len() / width.max(1), |x, y| all[y * width + x] > 0)),
            ..Self::with_rate(&config, pickle.rate)?
        };
        let Some((width, height, has_colour, deep)) = pickle.frames else { return Ok(own) };
        let format = Format {
            width,
            height,
            channels: if has_colour { Channels::Rgb } else { Channels::Grey },
            deep,
            full_range: true,
        };
        let (mut running, settings) = (own.start(format, None)?, &own.settings);
        let empty = super::empty_set(
            format,
            Grid::new(&format, settings.scene.model_pixels),
            settings,
            running.watched.as_ref(),
        );
        let rate = running.camera.scene.rate;
        running.camera.early = pickle.early.map(|early| EarlyStart {
            set: empty.resumed(early.set),
            settings: settings.clone(),
            learned_from: early.learned_from,
            frames_left: early.frames_left,
            retraining: early.retraining.map(|(set, frames)| {
                Retraining::start(empty.resumed(set).into(), frames, (settings, Purpose::Backgrounds), rate)
            }),
        });
        let unpickled_background = pickle.background.map(|words| Picture::from_words(format, &words));
        own.running = Some(Running { unpickled_background, following: pickle.following, ..running });
        Ok(own)
    }
}
