//! The model as a run sees it.
//!
//! Pictures go through the scene model, an array's own values go straight to the tracker, and a rival method takes
//! either. A run chooses once, and from then on knows only the two traits here.

mod arrays;
mod pictures;
mod rivals;

use anyhow::{Result, ensure};
pub use arrays::{ArrayTrainer, training_frames};
use media::Clip;
use media::arrays::npy;
use model::scene::Scene;
use ndarray::Array2;
use picture::Picture;
pub use pictures::PictureTrainer;
pub use rivals::RivalTrainer;
use subspace::Method;

use super::lookahead::Cued;
use super::separated::Separated;
use super::{RunSettings, SavedModel};

/// Whether the settings ask for the default support rule, wherever the input allows it.
pub fn wants_networks(settings: &RunSettings) -> bool {
    settings.scene.noise_support && settings.tracker.method == Method::ReProCs
}

/// Image stacks count as video under the default support rule, which cannot take missing entries.
pub fn works_on_pictures(clip: &Clip, settings: &RunSettings) -> bool {
    clip.array
        .as_ref()
        .is_none_or(|array| wants_networks(settings) && array.levels.is_some() && array.first_missing.is_none())
}

pub fn uses_networks(clip: &Clip, settings: &RunSettings) -> bool {
    wants_networks(settings) && works_on_pictures(clip, settings)
}

/// Makes a [`Separator`], from training frames or from a saved model.
pub trait Trainer: Send {
    /// A frame, with whatever can be worked out for it ahead of the model.
    type Input: Send;
    type Separator: Separator<Input = Self::Input>;

    /// What turns a frame into the model's input. It runs on many frames at once.
    fn preparation(&self) -> impl Fn(Cued) -> Self::Input + Copy + Send + Sync + use<Self>;
    /// How many frames must be added before a model can be made.
    fn frames_wanted(&self) -> usize;
    fn add(&mut self, input: Self::Input) -> Result<()>;
    /// After the last frame has been added: may ask for some pictures of so many frames that follow.
    fn look_ahead(&mut self, _glimpses: impl FnOnce(u64) -> Result<Vec<Picture>>) -> Result<()> {
        Ok(())
    }
    /// Learns from the frames that were added. The separator expects the same frames again, and then the rest.
    fn train(self) -> Result<Self::Separator>;
    fn load(self, saved: SavedModel) -> Result<Self::Separator>;
}

pub trait Separator {
    type Input: Send;
    /// A frame between the two stages.
    type Tracked: Send;

    /// Passes that come before the one whose results are written.
    fn preliminary_passes(&self) -> usize {
        0
    }

    /// The two stages that a frame goes through, in order. They can run at once, on different frames.
    #[expect(clippy::type_complexity, reason = "two closures cannot be given names")]
    fn stages(
        &mut self,
    ) -> (
        impl FnMut(Self::Input, Needs) -> Result<Self::Tracked> + Send,
        impl FnMut(Self::Tracked, Needs) -> Result<Separated> + Send,
    );

    /// A copy of the model that can tell an empty picture by itself, if it is of that kind.
    fn scout(&self) -> Option<Scene> {
        None
    }

    /// Ends a preliminary pass. Returns whether the changes that it found stand, as later passes will find none.
    fn rewind(&mut self) -> Result<bool> {
        Ok(true)
    }

    /// The learned basis as it stands, with one direction a row.
    fn directions(&self) -> Result<Array2<f64>>;

    fn save(self) -> Result<SavedModel>;
}

/// The parts of a frame's result that something will read. The others are not made.
#[derive(Clone, Copy, Default)]
pub struct Needs {
    pub mask: bool,
    pub matte: bool,
    pub background: bool,
    pub filled: bool,
    pub plate: bool,
    pub low_rank: bool,
    pub model: bool,
}

/// The given first basis, if any, with one direction a row.
fn read_basis(settings: &RunSettings, dim: usize) -> Result<Option<Array2<f64>>> {
    let Some(path) = &settings.basis_file else { return Ok(None) };
    let basis = npy::read_matrix(path)?;
    let (rows, columns) = basis.dim();
    ensure!(
        rows == dim || columns == dim,
        "{} is {rows} x {columns}, but a basis for this input must be {dim} x r",
        path.display()
    );
    ensure!(basis.iter().all(|value| value.is_finite()), "{} holds values that are not finite", path.display());
    Ok(Some(if rows == dim { basis.t().as_standard_layout().into_owned() } else { basis }))
}
