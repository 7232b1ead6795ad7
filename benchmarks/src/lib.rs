//! The harness that every program in `benches/` shares.
//!
//! A program reads its [`options`], lets what it compares take [`turns`], and publishes each
//! result, usually as a [`row`] of speeds or as a [`sheet`]. Under `--save`, [`record`] stores the
//! result in `bench-results/` with its command, hardware, compiler and commit. The `tables` program
//! makes that folder's README, and the project's [`speed_table`], from the stored [`runs`].
//!
//! The other modules hold the work and the contenders that several programs measure.

pub mod cluster_report;
pub mod comparison;
mod huge_pages;
pub mod options;
mod provenance;
pub mod real_transfers;
pub mod record;
pub mod row;
pub mod runs;
pub mod sheet;
pub mod speed_table;
pub mod turns;

#[cfg(feature = "timed")]
pub mod contenders;
#[cfg(feature = "timed")]
pub mod contest;
#[cfg(feature = "timed")]
pub mod maps;
#[cfg(feature = "timed")]
pub mod oltp;
#[cfg(feature = "timed")]
pub mod threads;
#[cfg(feature = "timed")]
pub mod transfers;
