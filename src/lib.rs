//! Small atomic transactions on shared in-memory data, run by a key-based adaptive executor.
//!
//! Give each transaction a [`Key`] that says which data it is about. An [`Executor`] learns how
//! the keys are distributed, and runs neighbouring ones in batches on the same pinned worker.
//! When two workers meet, one hands its work to the other.
//!
//! ```
//! use keylane::{Executor, TxArray, atomically};
//!
//! let balances = TxArray::from_fn(1_000, |_| 100);
//! Executor::new()?.for_each(
//!     &[(1, 2, 30), (2, 999, 5)],
//!     |&(from, _, _)| balances.key_of(from),
//!     |&(from, to, amount), tx| {
//!         balances.modify(tx, from, |balance| *balance -= amount)?;
//!         balances.modify(tx, to, |balance| *balance += amount)
//!     },
//! )?;
//! assert_eq!(atomically(|tx| balances.get(tx, 2))?, 125);
//! # Ok::<(), keylane::Error>(())
//! ```
//!
//! Data lives in [`TxCell`], [`TxArray`], [`TxHashMap`], [`TxTreeMap`], their sets,
//! [`TxQueue`] and [`TxAggregator`]. [`TxBox`] and [`TxShards`] hold structures of your own. [`Tx`]
//! has the rest of what a transaction can do. [`snapshot()`] gives a consistent view of the data
//! while transactions go on, and a [`TxLog`] tells what they commit, in order. [`tune`] compares
//! schedulers and key functions on your own work.
//!
//! # Terms
//!
//! | Term | Means |
//! | --- | --- |
//! | Body | The closure that a transaction runs |
//! | Attempt | One run of a body. It commits, or is rolled back and perhaps made again |
//! | Conflict | Two running transactions need the same data, and at least one writes it |
//! | Key | A number that says which data a transaction is about. See [`Key`] |
//! | Worker | One of an executor's threads. *Pinned* means that it stays on one core |
//! | Producer | A thread or a [`Producer`] that hands transactions to an executor |
//! | Lane | The queue of one range of keys. One worker at a time runs it, in order |
//! | Partition | How keys are dealt to lanes. See [`Partition`] |
//! | Region | The locks that a worker holds over a batch of transactions, and releases together |
//! | Assembly | A region and the transactions that are to run in it |
//! | Delegation | Settling a conflict by giving one's assembly to the worker that has the lock |
//! | Parked | Set aside by [`Tx::retry`] until something that it read changes |
//! | Bucket, leaf | The part of a hash map, or of a tree map, that has one lock |
//! | Fetch ahead | Start loading data into the processor's cache before it is needed |
//!
//! # Guarantees
//!
//! 1. **Atomic and strictly serializable**, over any cells and collections.
//! 2. **Opaque.** Even an attempt that will roll back sees only consistent state.
//! 3. **Ordered per key.** Equal keys take effect in the order of one thread, one [`Producer`], one
//!    slice or one parent's spawns, except under [`Scheduler::RoundRobin`].
//! 4. **Progress.** There is no deadlock, livelock or starvation.
//! 5. **Exactly once.** Every accepted transaction ends once, and the caller can learn how.
//! 6. **Sound.** No safe program causes undefined behaviour.
//!
//! # Features
//!
//! - `serde`: snapshots, statistics, partitions and the tuner's scores can be serialized, and
//!   collections deserialized.
//! - `tracing`: events for repartitions, delegations, failed pins and unreceived failures.
#![deny(unsafe_code)]

mod adapt;
pub mod aggregate;
mod collections;
mod error;
mod executor;
mod hot;
mod lock;
mod log;
#[cfg(all(test, keylane_loom))]
mod models;
pub mod operation;
mod partition;
mod platform;
mod queue;
mod small_map;
pub mod snapshot;
pub mod speculate;
mod sync;
pub mod testing;
pub mod tune;
mod tx;
mod wait;

/// For the `keylane` command, which is released with this crate. It is not part of the API.
#[doc(hidden)]
pub use adapt::trial as __trial;
pub use adapt::{Measurement, Mode, Parallelism};
pub use aggregate::aggregator::TxAggregator;
pub use collections::{
    Changed, DefaultHasher, RandomState, TxArray, TxBox, TxCell, TxHashMap, TxHashSet, TxQueue,
    TxShards, TxTreeMap, TxTreeSet,
};
pub use error::{Error, Panic, TxError, TxResult};
pub use executor::{
    Builder, Contention, Executor, Handle, Pinning, Producer, Refused, Scope, Stats, WorkerStats,
};
pub use hot::HotObject;
pub use log::{LogBatch, LogClosed, LogReader, TxLog};
/// For the benchmarks, which publish this model. It is not part of the API.
#[doc(hidden)]
pub use partition::pairs::model as __model_pairs;
pub use partition::{HotKey, Key, Partition, Ranges, Scheduler, ToKey, sample_size};
pub use queue::lifecycle::Shutdown;
pub use queue::timing::Timing;
pub use snapshot::snapshot;
pub use tx::{Children, Edit, Prefetch, Prefetcher, ReadOnly, Tx, Waves, atomically};

/// Runs the examples in the manual as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/guide.md")]
#[doc = include_str!("../docs/speculation.md")]
struct Manual;
