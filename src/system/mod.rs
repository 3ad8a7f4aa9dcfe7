//! What the machine allows, and small text files. Nothing here needs FFmpeg.

pub mod files;
pub mod limits;
pub mod text;
