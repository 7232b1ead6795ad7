//! Every choice about speed that is made by measuring.
//!
//! `trial` is the one way of choosing, and `tuning` holds the constants. Nothing here knows a
//! thread or a lock.

mod clock;
mod modes;
mod parallelism;
pub mod trial;
pub(crate) mod tuning;

pub(crate) use clock::Clock;
pub(crate) use modes::ModeChooser;
pub use parallelism::{Measurement, Mode, Parallelism};
