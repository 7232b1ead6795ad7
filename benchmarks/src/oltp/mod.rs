//! The transaction-processing benchmarks that the field knows, and all that contend at them.

mod entry;
mod prefetch;
mod random;
pub mod smallbank;
#[cfg(feature = "surrealmx")]
mod surreal;
pub mod tpcc;
pub mod ycsb;

pub use entry::{ATOMICALLY, Executors, FOR_EACH, ONE_WORKER, SURREALMX, entry};
