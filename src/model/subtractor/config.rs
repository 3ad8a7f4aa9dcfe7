//! The command line's settings, for the library.

use std::io;
use std::path::Path;

use ndarray::{ArrayView2, Axis, s};
use subspace::batch::separate_into;
use subspace::linalg::sample_indices;
use subspace::{Error, Estimate, Real, Separation, Settings, estimate, estimate_whole};

use super::Usage;
use super::budget::{check_demands, tracker_demands};
use super::layers::Layers;

/// The settings of a [`Subtractor`](super::Subtractor): the presets, config files and keys of the command line.
///
/// `configs/default.toml` explains every key. Those under `[events]` and `[output]` have no effect on a subtractor.
#[derive(Clone, Debug)]
pub struct Config(pub(super) Layers);

impl Default for Config {
    fn default() -> Self {
        Self(Layers::defaults())
    }
}

impl Config {
    /// A built-in preset, such as `default` or `paper`.
    pub fn preset(name: &str) -> Result<Self, Error> {
        Ok(Self(Layers::preset(name).map_err(setting)?))
    }

    /// Applies a TOML file, as `--config` does.
    pub fn read(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.0.apply_file(path.as_ref()).map_err(file_error)
    }

    /// Sets one key to a value in TOML's syntax, as `--set` does. The key's table may be left out, so
    /// `sensitivity` is `scene.sensitivity`.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        self.0.set_from_text(&self.0.qualified(key), value).map_err(setting)
    }

    /// The settings of a [`Tracker`](subspace::Tracker) for these `frames`, one a row. Under the default preset, the
    /// keys that have not been set are worked out from the first `t_train` of them, by [`estimate`].
    pub fn for_array<T: Real>(&self, frames: ArrayView2<T>) -> Result<Settings, Error> {
        let training = |t_train: usize| frames.slice(s![..t_train.min(frames.nrows()), ..]);
        Ok(self.fitted(frames, |t_train| estimate(training(t_train)))?.tracker)
    }

    /// Splits a whole array as the command line does, and also returns the settings that were used. Under the default
    /// preset, later rows help to work those out, and repair earlier ones. `output.background` and `output.foreground`
    /// say which part gets the noise.
    pub fn separate<T: Real>(
        &self,
        frames: ArrayView2<T>,
        basis: Option<ArrayView2<T>>,
    ) -> Result<(Separation<T>, Settings), Error> {
        let settings = self.fitted(frames, |t_train| {
            let spread = frames.select(Axis(0), &sample_indices(frames.nrows(), t_train));
            estimate_whole(frames.slice(s![..spread.nrows(), ..]), spread.view())
        })?;
        Ok((separate_into(settings.output.parts(), frames, &settings.tracker, basis)?, settings.tracker))
    }

    /// `estimate` is given `t_train`.
    fn fitted<T: Real>(
        &self,
        frames: ArrayView2<T>,
        estimate: impl FnOnce(usize) -> Result<Estimate, Error>,
    ) -> Result<super::RunSettings, Error> {
        let (mut settings, (count, dim)) = (self.settings()?, frames.dim());
        let check_memory = |settings: &Settings| {
            let training = settings.training_frames(count);
            check_demands(&tracker_demands(settings, training, 0, dim, size_of::<T>()), "").map_err(input_error)
        };
        check_memory(&settings.tracker)?;
        if settings.scene.noise_support {
            settings.adopt(&estimate(settings.tracker.t_train)?).map_err(input_error)?;
            check_memory(&settings.tracker)?;
        }
        Ok(settings)
    }

    pub(super) fn settings(&self) -> Result<super::RunSettings, Error> {
        let settings = self.0.settings().map_err(setting)?;
        if settings.basis_file.is_some() {
            return Err(Error::Setting("basis names a file, which only the command line reads".to_owned()));
        }
        Ok(settings)
    }
}

pub(super) fn setting(error: Usage) -> Error {
    Error::Setting(error.0)
}

pub(super) fn input_error(error: anyhow::Error) -> Error {
    let message = format!("{error:#}");
    if error.is::<Usage>() { Error::Setting(message) } else { Error::Input(message) }
}

pub(super) fn file_error(error: anyhow::Error) -> Error {
    if error.is::<Usage>() {
        return input_error(error);
    }
    let kind = error.downcast_ref::<io::Error>().map_or(io::ErrorKind::InvalidData, io::Error::kind);
    Error::File(io::Error::new(kind, format!("{error:#}")))
}
