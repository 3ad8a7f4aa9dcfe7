//! The video model, on frames of height x width x RGB or grey.

use std::path::PathBuf;
use std::sync::Mutex;

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use crate::Choices;
use crate::workers::{run, run_on};

#[derive(FromPyObject)]
pub enum Frame<'py> {
    Bytes(PyReadonlyArray3<'py, u8>),
    Words(PyReadonlyArray3<'py, u16>),
}

#[pyclass(frozen, module = "reprocs._native")]
pub struct Subtractor(Mutex<reprocs::Subtractor>);

#[pymethods]
impl Subtractor {
    #[new]
    fn new(py: Python, choices: Choices, model: Option<PathBuf>) -> PyResult<Self> {
        let make = || match model {
            Some(path) => reprocs::Subtractor::load_with(path, |config| choices.apply(config)),
            None => reprocs::Subtractor::new(&choices.config()?),
        };
        Ok(Self(Mutex::new(run(py, make)?)))
    }

    fn apply<'py>(&self, py: Python<'py>, frame: Frame<'py>, is_frozen: bool) -> PyResult<Bound<'py, PyArray2<u8>>> {
        let mask = match &frame {
            Frame::Bytes(frame) => self.mask_of(py, frame.as_array(), is_frozen),
            Frame::Words(frame) => self.mask_of(py, frame.as_array(), is_frozen),
        };
        Ok(mask?.into_pyarray(py))
    }

    fn background<'py>(&self, py: Python<'py>, is_deep: bool) -> PyResult<Bound<'py, PyAny>> {
        Ok(if is_deep {
            run_on(py, &self.0, |subtractor| subtractor.background::<u16>())?.into_pyarray(py).into_any()
        } else {
            run_on(py, &self.0, |subtractor| subtractor.background::<u8>())?.into_pyarray(py).into_any()
        })
    }

    fn frame_rate(&self, py: Python) -> PyResult<Option<f64>> {
        run_on(py, &self.0, |subtractor| Ok(subtractor.frame_rate()))
    }

    fn forget(&self, py: Python) -> PyResult<()> {
        run_on(py, &self.0, |subtractor| {
            let mut config = subtractor.config().clone();
            subtractor.frame_rate().into_iter().try_for_each(|rate| config.set("fps", &format!("{rate:?}")))?;
            *subtractor = reprocs::Subtractor::new(&config)?;
            Ok(())
        })
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        run_on(py, &self.0, |subtractor| subtractor.save(path))
    }
}

impl Subtractor {
    fn mask_of<S: reprocs::Depth>(
        &self,
        py: Python,
        frame: ndarray::ArrayView3<S>,
        is_frozen: bool,
    ) -> PyResult<ndarray::Array2<u8>> {
        run_on(py, &self.0, |subtractor| {
            subtractor.set_frozen(is_frozen);
            subtractor.apply(frame)
        })
    }
}
