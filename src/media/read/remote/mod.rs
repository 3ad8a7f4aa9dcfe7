//! Reading from a server.
//!
//! FFmpeg cannot be made to check every certificate: its HTTP client follows redirects unasked, and most releases check
//! nothing for RTSP and RTMP. So libcurl makes all HTTP and TLS connections, and FFmpeg may use TLS only with
//! `input.insecure`.

mod avio;
mod connection;
mod download;
mod link;
mod tunnel;
mod url;

pub use connection::Connection;
pub use link::{Link, Refusal};
pub use url::{Url, without_secrets};

pub const MAX_REDIRECTS: usize = 10;
