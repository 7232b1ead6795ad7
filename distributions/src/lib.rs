//! Keys to run transactions on: generated from a seed, or read from a file.
//!
//! - [`Generator`] draws dictionary operations from a [`Distribution`].
//! - [`Lines`] streams any text file as numbered UTF-8 lines, whatever its
//!   compression, encoding and line ends.
//! - [`Table`] streams chosen columns of separated text, logs or JSON.
//! - [`MatrixMarket`] reads the opening of such a file, and checks its count.
//! - [`Amount`] is an exact decimal, and [`AmountReader`] reads a column of them.
//! - [`TraceKey`] is a key from a file: its text, ordered as a number if it is one.

#![forbid(unsafe_code)]

mod amount;
mod error;
mod generator;
mod matrix_market;
mod table;
mod text;
mod trace_key;

pub use amount::{Amount, AmountError, AmountReader, DecimalMark};
pub use error::InputError;
pub use generator::{Distribution, Generator, Operation, UnknownDistribution};
pub use matrix_market::MatrixMarket;
pub use table::{Column, Quoting, Row, Separator, Table, TableOptions};
pub use text::{Encoding, LINE_BYTES_MAX, Line, Lines, Progress, UnknownEncoding};
pub use trace_key::TraceKey;
