//! [`Subtractor`]: the video model for programs that bring their own frames.

mod python;

use std::fmt;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, ensure};
use ndarray::{Array2, Array3, ArrayView3};
use picture::compose::{self, Edges};
use picture::{Bitmap, Format, GUESSED_RATE, Grid, Matte, Picture};
use subspace::offline::Passes;
use subspace::{Error, Method};
use system::files::sync;

use super::budget::{Demand, check_demands, tracker_demands};
use super::camera::Camera;
use super::config::{file_error, input_error, setting};
use super::following::Following;
use super::pixels::{Depth, describe, picture_of};
use super::{Config, RunSettings, SavedModel};
use crate::network::Networks;
use crate::render::{Coarse, Purpose, Renderer};
use crate::scene::{FrameRate, Region, SceneChange, TrainingSet};

/// Splits the frames of a fixed camera into background and foreground, one at a time and from the first on.
///
/// A new subtractor starts from its first frame, and learns its model again as more come, until it has had `t_train`
/// of them. That is done on other threads, and holds no call up for long.
///
/// ```
/// # mod reprocs { pub use {reprocs_model::subtractor::*, subspace::Error}; }
/// use ndarray::{Array3, s};
/// use reprocs::{Config, Subtractor};
///
/// let mut subtractor = Subtractor::new(&Config::default())?;
/// let mut frame = Array3::from_shape_fn((120, 160, 3), |(y, x, _)| (100 + (7 * x + 13 * y) % 50) as u8);
/// subtractor.apply(frame.view())?;
///
/// frame.slice_mut(s![40..80, 60..80, ..]).fill(10);
/// let mask = subtractor.apply(frame.view())?;
/// assert_eq!((mask[[60, 70]], mask[[60, 20]]), (255, 0));
/// assert!(subtractor.background::<u8>()?[[60, 70, 0]] >= 100);
/// # Ok::<(), reprocs::Error>(())
/// ```
pub struct Subtractor {
    config: Config,
    settings: RunSettings,
    /// Frames a second, if the settings or the model say.
    rate: Option<f64>,
    is_frozen: bool,
    follows: bool,
    /// The file of a loaded model, and its contents until the first frame shows how they are to be used.
    loaded: Option<(PathBuf, Option<SavedModel>)>,
    /// A picture of the empty scene, until the first frame, and whether it is an error if that does not fit.
    plate: Option<(Picture, bool)>,
    /// A picture of what is watched, of any size.
    region: Option<Bitmap>,
    /// The tracks and events from before a new start, until its first frame.
    followed: Option<Following>,
    running: Option<Running>,
}

struct Running {
    camera: Camera,
    /// Making a background takes its room to work in.
    renderer: Mutex<Renderer>,
    format: Format,
    watched: Option<Bitmap>,
    latest: Option<(Picture, Coarse, Matte)>,
    /// A pickle has this in place of the latest frame.
    unpickled_background: Option<Picture>,
    following: Option<Following>,
}

impl Running {
    fn renderer(&self) -> MutexGuard<'_, Renderer> {
        self.renderer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn background(&self) -> Result<Picture, Error> {
        match (&self.latest, &self.unpickled_background) {
            (Some((picture, coarse, _)), _) => self.renderer().background(picture, coarse),
            (None, background) => background.clone().ok_or_else(|| no_frame_yet("has no background")),
        }
    }

    fn model(&self, settings: &RunSettings) -> anyhow::Result<SavedModel> {
        SavedModel::of_scene(self.camera.scene.clone(), self.renderer().clone(), settings)
    }
}

impl Subtractor {
    /// A subtractor that knows nothing yet.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Self::with_rate(config, None)
    }

    /// `model_rate` is the frame rate that a loaded model was made at.
    fn with_rate(config: &Config, model_rate: Option<f64>) -> Result<Self, Error> {
        let mut settings = config.settings()?;
        settings.read_weights().map_err(file_error)?;
        if settings.tracker.offline {
            return Err(Error::Setting("offline needs all frames at once, and a subtractor gets one at a time".into()));
        }
        if settings.tracker.method != Method::ReProCs {
            return Err(Error::Setting(format!(
                "a subtractor runs only s-ReProCS, and not {}",
                settings.tracker.method
            )));
        }
        let rate = settings.input.rate().or(model_rate);
        settings.count_in_seconds(rate.unwrap_or(GUESSED_RATE));
        Ok(Self {
            config: config.clone(),
            settings,
            rate,
            is_frozen: false,
            follows: false,
            loaded: None,
            plate: None,
            region: None,
            followed: None,
            running: None,
        })
    }

    /// Goes on from a model file, with the settings that it was made with.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_with(path, |_| Ok(()))
    }

    /// Like [`load`](Self::load), but lets `adjust` change those settings that training does not fix.
    pub fn load_with(
        path: impl AsRef<Path>,
        adjust: impl FnOnce(&mut Config) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let path = path.as_ref();
        let saved = SavedModel::read(path).map_err(file_error)?;
        let mut config = Config(saved.layers().map_err(setting)?);
        adjust(&mut config)?;
        let fresh = Self::with_rate(&config, saved.rate())?;
        saved.check_settings(&fresh.settings).with_context(|| unusable(path)).map_err(input_error)?;
        Ok(Self { loaded: Some((path.to_owned(), Some(saved))), ..fresh })
    }

    /// Before the first frame: gives it a picture of the empty scene, of the frames' size and type. Whatever the frames
    /// have in front of that is foreground from the first on. Exposure, colour and alignment may differ a little.
    pub fn start_from_plate<S: Depth>(&mut self, plate: ArrayView3<S>) -> Result<(), Error> {
        if self.running.is_some() || self.loaded.is_some() {
            return Err(Error::Input("the subtractor has a model already, so it cannot start from a plate".to_owned()));
        }
        if !self.settings.scene.noise_support {
            return Err(Error::Setting("the paper's support rule cannot start from a plate".to_owned()));
        }
        self.plate = Some((picture_of(plate)?, true));
        Ok(())
    }

    /// Takes the next frame, and returns its mask: 255 for foreground and 0 for background.
    ///
    /// The frame is height x width x 3 in the order red, green, blue, or height x width x 1 for grey, with any strides.
    /// For BGR, pass `frame.slice(s![.., .., ..;-1])`. Every frame must have the size and the type of the first.
    pub fn apply<S: Depth>(&mut self, frame: ArrayView3<S>) -> Result<Array2<u8>, Error> {
        let picture = picture_of(frame)?;
        let Running { camera, renderer, format, watched, latest, following, .. } = match self.running.take() {
            Some(running) => self.running.insert(running),
            None => {
                let running = self.start(picture.format, Some(&picture))?;
                self.running.insert(running)
            }
        };
        if picture.format != *format {
            let (now, before) = (describe(&picture.format), describe(format));
            return Err(Error::Input(format!("this frame is {now}, but the first was {before}")));
        }
        camera.scene.set_frozen(self.is_frozen);
        let vector = camera.scene.grid.reduce(&picture);
        let mut coarse = camera.step(&picture, (vector, None), &mut Passes::Online)?;
        let renderer = renderer.get_mut().unwrap_or_else(PoisonError::into_inner);
        let (matte, is_new_mode) =
            (renderer.step(&picture, &mut coarse, true)?, coarse.change.is_some_and(SceneChange::is_new_mode));
        following.iter_mut().for_each(|own| own.add(matte.mask(), watched.as_ref(), &coarse.cues, is_new_mode));
        let (_, _, matte) = latest.insert((picture, coarse, watched.iter().fold(matte, Matte::and)));
        Ok(plane(format, matte.mask().to_bytes()))
    }

    /// The latest frame's matte: how much of each pixel its objects cover, from 0 to 255. The mask has the pixels from
    /// 128 up.
    pub fn matte(&self) -> Result<Array2<u8>, Error> {
        let (picture, _, matte) = self.latest("has no matte")?;
        Ok(plane(&picture.format, matte.picture().interleaved()))
    }

    /// The latest frame's objects in their own colours, in that frame's shape and type. The old background is taken out
    /// of their edges, so with the [`matte`](Self::matte) as its alpha, this leaves no fringe on a new one.
    pub fn foreground<S: Depth>(&self) -> Result<Array3<S>, Error> {
        let (picture, _, matte) = self.latest("has no foreground")?;
        samples(&compose::cut_out(picture, &self.background_picture()?, matte, Edges::Straight), "foreground")
    }

    /// The background of the latest frame, in that frame's shape and type.
    pub fn background<S: Depth>(&self) -> Result<Array3<S>, Error> {
        samples(&self.background_picture()?, "background")
    }

    fn background_picture(&self) -> Result<Picture, Error> {
        self.running.as_ref().ok_or_else(|| no_frame_yet("has no background"))?.background()
    }

    fn latest(&self, consequence: &str) -> Result<&(Picture, Coarse, Matte), Error> {
        self.running.as_ref().and_then(|running| running.latest.as_ref()).ok_or_else(|| no_frame_yet(consequence))
    }

    /// A frozen subtractor still follows the camera's gain and the modes that it knows, but learns nothing.
    pub fn set_frozen(&mut self, is_frozen: bool) {
        self.is_frozen = is_frozen;
    }

    /// Frames a second: the key `input.fps`, or else a loaded model's. With `None`, it goes by a guess of 25.
    pub fn frame_rate(&self) -> Option<f64> {
        self.rate
    }

    /// The settings in force.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Writes the model as it stands, for [`load`](Self::load) or `--load-model`. A file of that name is replaced only
    /// once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        let written = match (&self.running, &self.loaded) {
            (Some(running), _) => running.model(&self.settings).and_then(|model| replace_file(path, &model)),
            (None, Some((_, Some(model)))) => replace_file(path, model),
            (None, _) => return Err(no_frame_yet("has no model to save")),
        };
        written.with_context(|| format!("cannot write {}", path.display())).map_err(file_error)
    }

    /// A loaded model needs no `first` frame.
    fn start(&mut self, format: Format, first: Option<&Picture>) -> Result<Running, Error> {
        let settings = &self.settings;
        let (size, rate) = ((format.width, format.height), FrameRate(self.rate.unwrap_or(GUESSED_RATE)));
        let grid = Grid::new(&format, settings.scene.model_pixels);
        let rectangles = settings.input.watched(size, size).map_err(setting)?;
        let watched = self.region.iter().map(|own| own.stretched(size)).chain(rectangles).reduce(|a, b| a.and(&b));
        let mut set = empty_set(format, grid, settings, watched.as_ref());

        let training = if self.loaded.is_some() { 0 } else { settings.tracker.t_train };
        let mut demands = tracker_demands(&settings.tracker, training, 2 * set.bytes(training), grid.dim(), 4);
        let matte = Networks::MATTE_BYTES_A_PIXEL * format.width * format.height;
        demands.push(Demand {
            bytes: matte + 16 * format.samples() + 400 * grid.dim(),
            remedy: "lower scene.model_pixels",
        });
        check_demands(&demands, ", or shrink the frames").map_err(input_error)?;

        let (camera, renderer) = if let Some((path, saved)) = &mut self.loaded {
            let mut convert = || {
                // A frame that does not fit leaves the model for one that does.
                saved.iter().try_for_each(|saved| saved.check_fits(&format, settings))?;
                saved.take().context("it is damaged")?.into_scene(format, grid, rate, (settings, Purpose::Backgrounds))
            };
            let (mut scene, renderer) = convert().with_context(|| unusable(path)).map_err(input_error)?;
            scene.watch(set.region);
            (Camera::trained(scene, Purpose::Backgrounds), renderer)
        } else {
            let first = first.ok_or_else(|| no_frame_yet("has no model"))?;
            set.add(first, grid.reduce(first));
            if let Some((plate, _)) = self.plate.as_ref().filter(|plate| plate.0.format != format) {
                let (own, wanted) = (describe(&plate.format), describe(&format));
                return Err(Error::Input(format!("the plate is {own}, but the frames are {wanted}")));
            }
            set.plate = self.plate.clone();
            Camera::train(set, (true, Purpose::Backgrounds), settings, rate, None)?
        };
        let following =
            self.followed.take().or_else(|| self.follows.then(|| Following::new(&settings.events, size, rate.0)));
        self.plate = None;
        Ok(Running {
            camera,
            renderer: renderer.into(),
            format,
            watched,
            latest: None,
            unpickled_background: None,
            following,
        })
    }
}

fn plane(format: &Format, values: Vec<u8>) -> Array2<u8> {
    Array2::from_shape_vec((format.height, format.width), values).expect("there is a value for each pixel")
}

fn samples<S: Depth>(picture: &Picture, name: &str) -> Result<Array3<S>, Error> {
    let format = picture.format;
    if format.deep != (size_of::<S>() == 2) {
        return Err(Error::Input(format!("the {name} is {}, as the frames are", describe(&format))));
    }
    Ok(Array3::from_shape_vec((format.height, format.width, format.planes()), picture.interleaved())
        .expect("a picture has a sample for each channel of each pixel"))
}

fn empty_set(format: Format, grid: Grid, settings: &RunSettings, watched: Option<&Bitmap>) -> TrainingSet {
    let mut set = TrainingSet::new(format, grid, &settings.scene, settings.tracker.rank);
    watched.into_iter().for_each(|watched| set.region = Region::of_pixels(&grid, watched));
    set
}

impl fmt::Debug for Subtractor {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let frames = self.running.as_ref().map(|running| describe(&running.format));
        out.debug_struct("Subtractor")
            .field("frames", &frames)
            .field("is_frozen", &self.is_frozen)
            .finish_non_exhaustive()
    }
}

fn unusable(model: &Path) -> String {
    format!("cannot use the model {}", model.display())
}

fn no_frame_yet(consequence: &str) -> Error {
    Error::Input(format!("the subtractor has had no frame yet, so it {consequence}"))
}

fn replace_file(path: &Path, model: &SavedModel) -> anyhow::Result<()> {
    // Through a link, the file that it leads to is replaced.
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let old = path.metadata().ok();
    ensure!(old.as_ref().is_none_or(|old| old.is_file()), "it is not a plain file");
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().unwrap_or(&path))?;
    old.into_iter().try_for_each(|old| file.as_file().set_permissions(old.permissions()))?;
    model.write(&mut file)?;
    sync(file.as_file())?;
    file.persist(&path).map_err(|failure| failure.error)?;
    Ok(())
}
