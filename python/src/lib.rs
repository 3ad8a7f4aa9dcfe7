//! `reprocs._native`: the library's calls on NumPy arrays. The package's Python half checks and shapes the arguments.

#[path = "../../src/allocator.rs"]
mod allocator;
mod arrays;
mod blas;
mod subtractor;
mod workers;

use std::io::ErrorKind;
use std::path::PathBuf;

use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use reprocs::{Config, Error};

/// A preset, a config file, and keys with their values in TOML. They apply in that order.
#[derive(FromPyObject)]
struct Choices(Option<String>, Option<PathBuf>, Vec<(String, String)>);

impl Choices {
    fn apply(&self, config: &mut Config) -> Result<(), Error> {
        let Self(preset, file, keys) = self;
        if let Some(name) = preset {
            *config = Config::preset(name)?;
        }
        file.iter().try_for_each(|path| config.read(path))?;
        keys.iter().try_for_each(|(key, value)| config.set(key, value))
    }

    fn config(&self) -> Result<Config, Error> {
        let mut config = Config::default();
        self.apply(&mut config)?;
        Ok(config)
    }
}

fn exception(error: Error) -> PyErr {
    match error {
        Error::File(cause) | Error::Storage(cause) if cause.kind() != ErrorKind::InvalidData => cause.into(),
        Error::Cancelled => PyKeyboardInterrupt::new_err(()),
        other => PyValueError::new_err(other.to_string()),
    }
}

#[pymodule]
#[pyo3(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    allocator::ask_for_no_huge_pages();
    blas::restore_environment();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<subtractor::Subtractor>()?;
    module.add_class::<arrays::Tracker>()?;
    module.add_function(wrap_pyfunction!(arrays::separate, module)?)?;
    module.add_function(wrap_pyfunction!(workers::set_threads, module)?)
}
