//! The real binary, driven in scratch folders on inputs that the tests make.

mod arrays;
mod cards;
mod certificates;
mod clips;
mod daily;
mod faults;
mod footage;
mod harness;
mod inputs;
mod keys;
mod light;
mod live;
mod nights;
mod outputs;
mod quick;
mod real;
mod restless;
mod rightness;
mod scenes;
mod scoring;
mod scripts;
mod start;
mod streams;
mod tiff;
mod usage;
