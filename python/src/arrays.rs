//! The paper's method, on arrays with one frame a row.

use std::sync::Mutex;

use numpy::{Element, IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use reprocs::{Real, Settings};

use crate::Choices;
use crate::workers::{run, run_on};

type Array<'py> = Bound<'py, PyAny>;

#[derive(FromPyObject)]
pub enum Matrix<'py> {
    Single(PyReadonlyArray2<'py, f32>),
    Double(PyReadonlyArray2<'py, f64>),
}

/// Returns the low-rank part, the sparse part, and the settings that were used.
#[pyfunction]
pub fn separate<'py>(
    frames: Matrix<'py>,
    choices: Choices,
    basis: Option<Array<'py>>,
) -> PyResult<(Array<'py>, Array<'py>, String)> {
    match frames {
        Matrix::Single(frames) => separate_as(&frames, &choices, basis),
        Matrix::Double(frames) => separate_as(&frames, &choices, basis),
    }
}

fn separate_as<'py, T: Real + Element>(
    frames: &PyReadonlyArray2<'py, T>,
    choices: &Choices,
    basis: Option<Array<'py>>,
) -> PyResult<(Array<'py>, Array<'py>, String)> {
    let (py, basis) = (frames.py(), matrix::<T>(basis)?);
    let (frames, basis) = (frames.as_array(), basis.as_ref().map(|basis| basis.as_array()));
    let (parts, settings) = run(py, || choices.config()?.separate(frames, basis))?;
    Ok((parts.low_rank.into_pyarray(py).into_any(), parts.sparse.into_pyarray(py).into_any(), text_of(&settings)?))
}

fn matrix<'py, T: Element>(array: Option<Array<'py>>) -> PyResult<Option<PyReadonlyArray2<'py, T>>> {
    let wrong = |_| PyTypeError::new_err("the basis must be a matrix of the frames' type");
    array.map(|array| array.extract().map_err(wrong)).transpose()
}

fn text_of(settings: &Settings) -> PyResult<String> {
    toml::to_string(settings).map_err(|error| PyValueError::new_err(error.to_string()))
}

enum AnyTracker {
    Single(Mutex<reprocs::Tracker<f32>>),
    Double(Mutex<reprocs::Tracker<f64>>),
}

#[pyclass(frozen, module = "reprocs._native")]
pub struct Tracker {
    tracker: AnyTracker,
    #[pyo3(get)]
    settings: String,
}

#[pymethods]
impl Tracker {
    #[new]
    fn new<'py>(frames: Matrix<'py>, choices: Choices, basis: Option<Array<'py>>) -> PyResult<Self> {
        match frames {
            Matrix::Single(frames) => train(&frames, &choices, basis, AnyTracker::Single),
            Matrix::Double(frames) => train(&frames, &choices, basis, AnyTracker::Double),
        }
    }

    #[staticmethod]
    fn unpickle(py: Python, bytes: &[u8], is_single: bool, settings: String) -> PyResult<Self> {
        let tracker = if is_single {
            AnyTracker::Single(run(py, || reprocs::Tracker::unpickle(bytes))?.into())
        } else {
            AnyTracker::Double(run(py, || reprocs::Tracker::unpickle(bytes))?.into())
        };
        Ok(Self { tracker, settings })
    }

    fn pickle(&self, py: Python) -> PyResult<Vec<u8>> {
        match &self.tracker {
            AnyTracker::Single(tracker) => run_on(py, tracker, |tracker| tracker.pickle()),
            AnyTracker::Double(tracker) => run_on(py, tracker, |tracker| tracker.pickle()),
        }
    }

    /// Returns the low-rank part, the sparse part, and the frame's number if a change was found at it.
    fn step<'py>(&self, frame: Array<'py>) -> PyResult<(Array<'py>, Array<'py>, Option<u64>)> {
        match &self.tracker {
            AnyTracker::Single(tracker) => step(tracker, &frame),
            AnyTracker::Double(tracker) => step(tracker, &frame),
        }
    }

    fn basis<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        match &self.tracker {
            AnyTracker::Single(tracker) => basis(py, tracker),
            AnyTracker::Double(tracker) => basis(py, tracker),
        }
    }
}

fn train<'py, T: Real + Element>(
    frames: &PyReadonlyArray2<'py, T>,
    choices: &Choices,
    basis: Option<Array<'py>>,
    wrap: fn(Mutex<reprocs::Tracker<T>>) -> AnyTracker,
) -> PyResult<Tracker> {
    let (py, basis) = (frames.py(), matrix::<T>(basis)?);
    let (frames, basis) = (frames.as_array(), basis.as_ref().map(|basis| basis.as_array()));
    let (tracker, settings) = run(py, || {
        let settings = choices.config()?.for_array(frames)?;
        let tracker = match basis {
            Some(basis) => reprocs::Tracker::with_basis(basis, frames, &settings),
            None => reprocs::Tracker::train(frames, &settings),
        };
        Ok((tracker?, settings))
    })?;
    Ok(Tracker { tracker: wrap(Mutex::new(tracker)), settings: text_of(&settings)? })
}

fn step<'py, T: Real + Element>(
    tracker: &Mutex<reprocs::Tracker<T>>,
    frame: &Array<'py>,
) -> PyResult<(Array<'py>, Array<'py>, Option<u64>)> {
    let (py, frame) = (frame.py(), frame.extract::<PyReadonlyArray1<T>>()?);
    let values = frame.as_slice()?;
    let step = run_on(py, tracker, |tracker| tracker.step(values))?;
    let [low_rank, sparse] = [step.low_rank, step.sparse].map(|part| part.into_pyarray(py).into_any());
    Ok((low_rank, sparse, step.change.map(|change| change.frame)))
}

fn basis<'py, T: Real + Element>(py: Python<'py>, tracker: &Mutex<reprocs::Tracker<T>>) -> PyResult<Array<'py>> {
    Ok(run_on(py, tracker, |tracker| Ok(tracker.basis().to_owned()))?.into_pyarray(py).into_any())
}
