//! What pixels add to plain vectors: colour, noise, the shapes of masks, ghosts, changes of light, events.

mod bitmap;
mod blobs;
mod buffer;
pub mod compose;
mod detail;
mod draft;
pub mod events;
mod evidence;
mod flicker;
mod ghosts;
mod grid;
mod learning;
mod model;
mod noise;
mod objects;
mod outline;
mod picture;
mod repairs;
mod residuals;
mod segmenter;
mod settings;
mod survey;
mod upheaval;

pub use bitmap::Bitmap;
pub use blobs::Blobs;
pub use buffer::Buffer;
pub use detail::Detail;
pub use draft::Draft;
pub use grid::Grid;
pub use learning::TrainingSet;
pub use model::{Cause, Scene, SceneChange};
pub use picture::{Channels, Format, Picture, Planes, Sample};
pub use settings::SceneSettings;

pub(crate) use picture::with_sample_type;
