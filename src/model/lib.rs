//! A fixed camera's model, on its grid and at full size. Each module uses only those after it in this list:
//! `subtractor`, `events`, `render`, `scene`, `network`.

pub mod events;
pub mod network;
pub mod render;
pub mod scene;
pub mod subtractor;
