//! The video model, on frames of height x width x RGB or grey.

use std::path::PathBuf;
use std::sync::Mutex;

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2, PyReadonlyArray3};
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
        let mut subtractor = run(py, make)?;
        subtractor.follow();
        Ok(Self(Mutex::new(subtractor)))
    }

    #[staticmethod]
    fn unpickle(py: Python, bytes: &[u8]) -> PyResult<Self> {
        Ok(Self(Mutex::new(run(py, || reprocs::Subtractor::unpickle(bytes))?)))
    }

    fn pickle(&self, py: Python) -> PyResult<Vec<u8>> {
        run_on(py, &self.0, |subtractor| subtractor.pickle())
    }

    fn tuning(&self, py: Python) -> PyResult<(f64, u32)> {
        run_on(py, &self.0, |subtractor| Ok(subtractor.tuning()))
    }

    fn set_sensitivity(&self, py: Python, sensitivity: f64) -> PyResult<()> {
        run_on(py, &self.0, |subtractor| subtractor.set_sensitivity(sensitivity))
    }

    fn set_history(&self, py: Python, frames: Option<u32>) -> PyResult<()> {
        run_on(py, &self.0, |subtractor| subtractor.set_history(frames))
    }

    fn probabilities<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<f32>>> {
        Ok(run_on(py, &self.0, |subtractor| subtractor.probabilities())?.into_pyarray(py))
    }

    fn events(&self, py: Python) -> PyResult<Vec<([u64; 3], [f64; 4])>> {
        run_on(py, &self.0, |subtractor| Ok(subtractor.events()))
    }

    fn tracks<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<u32>>> {
        Ok(ndarray::Array2::from(run_on(py, &self.0, |subtractor| Ok(subtractor.tracks()))?).into_pyarray(py))
    }

    fn apply<'py>(
        &self,
        py: Python<'py>,
        frame: Frame<'py>,
        history: Option<u32>,
        is_frozen: bool,
        shadow: u8,
    ) -> PyResult<Bound<'py, PyArray2<u8>>> {
        let mask = match &frame {
            Frame::Bytes(frame) => self.mask_of(py, frame.as_array(), history, is_frozen, shadow),
            Frame::Words(frame) => self.mask_of(py, frame.as_array(), history, is_frozen, shadow),
        };
        Ok(mask?.into_pyarray(py))
    }

    fn start_from_plate(&self, py: Python, plate: Frame) -> PyResult<()> {
        match &plate {
            Frame::Bytes(plate) => self.start_from(py, plate.as_array()),
            Frame::Words(plate) => self.start_from(py, plate.as_array()),
        }
    }

    fn background<'py>(&self, py: Python<'py>, is_deep: bool) -> PyResult<Bound<'py, PyAny>> {
        Ok(if is_deep {
            run_on(py, &self.0, |subtractor| subtractor.background::<u16>())?.into_pyarray(py).into_any()
        } else {
            run_on(py, &self.0, |subtractor| subtractor.background::<u8>())?.into_pyarray(py).into_any()
        })
    }

    fn foreground<'py>(&self, py: Python<'py>, is_deep: bool) -> PyResult<Bound<'py, PyAny>> {
        Ok(if is_deep {
            run_on(py, &self.0, |subtractor| subtractor.foreground::<u16>())?.into_pyarray(py).into_any()
        } else {
            run_on(py, &self.0, |subtractor| subtractor.foreground::<u8>())?.into_pyarray(py).into_any()
        })
    }

    fn matte<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<u8>>> {
        Ok(run_on(py, &self.0, |subtractor| subtractor.matte())?.into_pyarray(py))
    }

    fn frame_rate(&self, py: Python) -> PyResult<Option<f64>> {
        run_on(py, &self.0, |subtractor| Ok(subtractor.frame_rate()))
    }

    fn forget(&self, py: Python) -> PyResult<()> {
        run_on(py, &self.0, |subtractor| subtractor.forget())
    }

    fn rescale(&self, py: Python, background: Option<PyReadonlyArray3<u16>>) -> PyResult<()> {
        let background = background.as_ref().map(PyReadonlyArray3::as_array);
        run_on(py, &self.0, |subtractor| subtractor.rescale(background))
    }

    fn watch(&self, py: Python, region: PyReadonlyArray2<bool>) -> PyResult<()> {
        let region = region.as_array();
        run_on(py, &self.0, |subtractor| {
            subtractor.watch(region);
            Ok(())
        })
    }

    fn boxes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<usize>>> {
        Ok(ndarray::Array2::from(run_on(py, &self.0, |subtractor| subtractor.boxes())?).into_pyarray(py))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        run_on(py, &self.0, |subtractor| subtractor.save(path))
    }
}

impl Subtractor {
    fn start_from<S: reprocs::Depth>(&self, py: Python, plate: ndarray::ArrayView3<S>) -> PyResult<()> {
        run_on(py, &self.0, |subtractor| subtractor.start_from_plate(plate))
    }

    fn mask_of<S: reprocs::Depth>(
        &self,
        py: Python,
        frame: ndarray::ArrayView3<S>,
        history: Option<u32>,
        is_frozen: bool,
        shadow: u8,
    ) -> PyResult<ndarray::Array2<u8>> {
        run_on(py, &self.0, |subtractor| {
            subtractor.set_frozen(is_frozen);
            let mut mask = subtractor.with_history(history, |subtractor| subtractor.apply(frame))?;
            if shadow > 0 {
                subtractor.mark_shadows(&mut mask, shadow);
            }
            Ok(mask)
        })
    }
}
