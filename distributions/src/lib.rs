//! Keys to run transactions on: generated from a seed, or read from a file.
//!
//! - [`Generator`] draws dictionary operations from a [`Distribution`].
//! - [`Lines`] streams any text file as numbered UTF-8 lines, whatever its
//!   compression, encoding and line ends.

#![forbid(unsafe_code)]

mod error;
mod generator;
mod text;

pub use error::InputError;
pub use generator::{Distribution, Generator, Operation, UnknownDistribution};
pub use text::{LINE_BYTES_MAX, Line, Lines, Progress};
