//! Small atomic transactions on shared in-memory data, run by a key-based adaptive executor.
#![deny(unsafe_code)]

pub mod aggregate;
mod collections;
mod error;
mod executor;
mod isolation;
mod park;
mod partition;
mod platform;
pub mod speculate;
mod sync;
pub mod tune;

pub use aggregate::aggregator::TxAggregator;
pub use collections::{DefaultHasher, RandomState, TxArray, TxCell, TxHashMap, TxQueue, TxTreeMap};
pub use error::{Error, Panic, TxError, TxResult};
pub use executor::{
    Builder, Contention, Executor, Handle, Pinning, Producer, Refused, Scope, Shutdown, Stats,
    Timing, WorkerStats,
};
pub use isolation::{Children, Tx, Waves, atomically};
pub use partition::{HotKey, Key, Partition, Ranges, Scheduler, ToKey, sample_size};
