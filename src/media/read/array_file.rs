//! A `.npy` or `.mat` file as a stack of frames: which axis is time, and whether its vectors are pictures.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use anyhow::{Result, bail, ensure};
use picture::limits::MAX_PIXELS;

use super::arrays::{Stack, Survey};
use super::options::InputOptions;
use crate::arrays::mat::Variable;
use crate::arrays::npy::Reader;
use crate::arrays::{Layout, TimeAxis};

#[derive(Clone)]
pub struct ArrayFile {
    pub path: PathBuf,
    /// These are read once, however many passes go over the file. So every pass must give the same `variable` and
    /// `frame_size`.
    variable: Arc<OnceLock<Arc<Variable>>>,
    survey: Arc<OnceLock<Survey>>,
}

impl fmt::Debug for ArrayFile {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.path.fmt(out)
    }
}

impl ArrayFile {
    pub fn of(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_ascii_lowercase();
        (extension == "npy" || extension == "mat").then(|| Self {
            path: path.to_owned(),
            variable: Arc::default(),
            survey: Arc::default(),
        })
    }

    pub fn is_mat(&self) -> bool {
        !self.path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy"))
    }

    pub fn open(&self, options: &InputOptions) -> Result<Stack> {
        if !self.is_mat() {
            let mut reader = Reader::open(&self.path)?;
            let (layout, frames) = self.arrange(&reader.shape, options)?;
            if layout.time_axis == Some(TimeAxis::Last) {
                reader.transpose();
            }
            let element = reader.element;
            return Ok(Stack {
                element,
                frames,
                layout,
                places: None,
                survey: self.survey.clone(),
                read: Box::new(move |index| reader.frame(index)),
            });
        }
        let variable = match self.variable.get() {
            Some(variable) => variable.clone(),
            None => {
                let variable = Arc::new(Variable::read(&self.path, options.variable.as_deref())?);
                self.variable.get_or_init(|| variable).clone()
            }
        };
        options.journal.notice(format!(
            "the variable {} of {} is read",
            variable.name.escape_debug(),
            self.path.display()
        ));
        let (layout, frames) = self.arrange(&variable.shape, options)?;
        let (element, own, length) = (variable.element, layout.clone(), layout.frame_shape.iter().product::<usize>());
        let read = move |index: usize| {
            let (first, step) =
                if own.time_axis == Some(TimeAxis::Last) { (index * length, 1) } else { (index, frames) };
            Ok(own.restored(variable.entries(first, step, length), true))
        };
        Ok(Stack { element, frames, layout, places: None, survey: self.survey.clone(), read: Box::new(read) })
    }

    /// The layout of an array of this `shape`, and the number of its frames.
    fn arrange(&self, shape: &[usize], options: &InputOptions) -> Result<(Layout, usize)> {
        ensure!(!shape.contains(&0), "its shape is {shape:?}, which is empty");
        let (usual, other) =
            if self.is_mat() { (TimeAxis::Last, TimeAxis::First) } else { (TimeAxis::First, TimeAxis::Last) };
        let along = |time_axis: TimeAxis| {
            let split = if time_axis == TimeAxis::First { shape.split_first() } else { shape.split_last() };
            let (&frames, frame_shape) = split.unwrap_or((&0, &[]));
            (Layout { time_axis: Some(time_axis), ..Layout::of_frames(frame_shape) }, frames)
        };
        let (layout, frames) = along(usual);
        let is_known = matches!(layout.frame_shape[..], [_] | [_, _] | [_, _, 1 | 3]);
        let forms = match usual {
            TimeAxis::First => "frames x n, frames x height x width, or that x 3",
            TimeAxis::Last => "n x frames, height x width x frames, or height x width x 3 x frames",
        };
        ensure!(is_known, "its shape is {shape:?}, but must be {forms}");
        let Some((width, height)) = options.frame_size else {
            let limit = 3 * MAX_PIXELS;
            let length: usize = layout.frame_shape.iter().product();
            ensure!(length <= limit, "its shape is {shape:?}, past the limit of {limit} entries a frame");
            return Ok((layout, frames));
        };
        if let [rows, columns, ..] = layout.frame_shape[..] {
            let fits = (columns, rows) == (width, height);
            ensure!(fits, "its frames are pictures of {columns}x{rows} already, so leave out --frame-size");
            return Ok((layout, frames));
        }
        for (time_axis, planes) in [(usual, 1), (usual, 3), (other, 1), (other, 3)] {
            let (layout, frames) = along(time_axis);
            if layout.frame_shape == [width * height * planes] {
                if time_axis == other {
                    options.journal.notice(format!(
                        "{} is turned: --frame-size fits its {}, so those are the frames",
                        self.path.display(),
                        if time_axis == TimeAxis::First { "rows" } else { "columns" }
                    ));
                }
                return Ok((Layout { pictures: Some(([height, width, planes], self.is_mat())), ..layout }, frames));
            }
        }
        bail!(
            "it is {} x {}, and neither side fits --frame-size {width}x{height}, which has {} pixels",
            shape[0],
            shape[1],
            width * height
        )
    }
}
