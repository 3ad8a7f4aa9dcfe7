//! Video through FFmpeg: from bytes to a container, to packets, to frames that are numbered and timed.

mod bytes;
mod container;
mod damage;
mod decode;
pub mod demux;
mod glimpses;
mod history;
pub mod keys;
pub mod location;
pub mod normalise;
mod packets;
pub mod playlist;
mod reconnect;
mod skip;
pub mod source;
mod timing;
