//! Files that hold an array of numbers, and how frames lie in one.

mod element;
mod layout;
pub mod mat;
pub mod npy;

pub use element::Element;
pub use layout::{Layout, TimeAxis};
