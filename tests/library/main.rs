//! The library, through its types. One program for all these tests compiles the tracker only once.

mod stored;
mod tracker;
