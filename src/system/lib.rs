//! The machine: its memory, its vector instructions and its files.

pub mod files;
pub mod memory;
pub mod simd;
pub mod text;
