//! Maps and cells for [`keylane`] transactions that are kept on disk, with no server.
//!
//! All data lives in memory, and is used in transactions like any other. A [`Store`] logs what
//! they commit, and [`sync`](Store::sync) waits until that is on disk. After a crash the store
//! opens with whole transactions, in their order, and with all that was synced.
//!
//! ```
//! use keylane::atomically;
//! use keylane_store::Store;
//!
//! # let folder = tempfile::tempdir()?;
//! let store = Store::open(&folder)?;
//! let balances = store.hash_map::<String, i64>("balances")?;
//! atomically(|tx| {
//!     balances.upsert_ref(tx, "ada", || 100, |balance| *balance -= 30)?;
//!     balances.upsert_ref(tx, "bob", || 100, |balance| *balance += 30)
//! })?;
//! store.sync()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

// A write goes from `collections` through a `TxLog` to the `writer`'s thread, which puts it in the
// log file and starts each `checkpoint`. Callers wait in `progress`. When a store is opened,
// `recovery` checks its files, and the `catalog` loads each collection that is asked for.
mod catalog;
mod checkpoint;
mod collections;
mod disk;
mod error;
mod format;
mod progress;
mod recovery;
mod store;
#[cfg(test)]
mod tests;
mod usage;
mod writer;

pub use collections::{Storable, StoredCell, StoredHashMap, StoredTreeMap};
pub use error::Error;
pub use progress::Synced;
pub use store::{Builder, Store};

/// Runs the examples in the manual as tests.
#[cfg(doctest)]
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
struct Manual;
