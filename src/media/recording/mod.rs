//! What a recording is made of, and when.
//!
//! A *segment* is a run of files without a gap, and a *camera* is a series of segments of one view. Before a run, a
//! tree of files is arranged into those. During it, the reader alone gives each frame its time (`timeline.rs`), and
//! notes its file (`places.rs`) and its packet (`packet_buffer.rs`). Every later stage looks those up.

pub mod cameras;
pub mod clock;
pub mod dates;
pub mod files;
pub mod listing;
pub mod packet_buffer;
pub mod places;
pub mod segments;
pub mod sequences;
#[cfg(test)]
mod tests;
pub mod timeline;
pub mod tree;
pub mod view;
pub mod wall_clock;
