//! Delegated isolation, after Aida (Lublinerman et al., OOPSLA 2011).
//!
//! - An **object** is a value behind an ownership word: a cell, a bucket, a tree node.
//! - An **attempt** is one run of a transaction's body. It locks each object at first access,
//!   writes in place, and logs old values. It ends in a commit or a rollback.
//! - A **runner** makes attempts, one after another. Each worker has one, and so has each thread
//!   that calls `atomically`.
//! - A **region** is the set of objects that one runner holds. It outlasts the attempt, so that
//!   the next finds them locked already, and is **released** all at once.
//! - An **assembly** is a region with the work that is to run in it.
//! - **Effects** are the users' code that waits until the region is released.
//!
//! No object is unlocked while an attempt that accessed it is running. That is two-phase locking,
//! so transactions are strictly serializable, and every attempt sees a consistent state.
//!
//! [`Tx`] is made of parts that each own their state: `region::assembly`, `lock::acquire`,
//! `attempt`, `contention`, `nested` and `observers`. The steps that need several parts are in
//! `access` (one read or write), `commit` (one attempt) and `runner` (between attempts).

mod access;
mod arena;
mod atomically;
mod attempt;
mod backups;
mod closure_list;
mod commit;
mod contention;
pub(crate) mod context;
mod effects;
mod hints;
mod lock;
#[cfg(all(test, keylane_loom))]
pub(crate) mod models;
mod nested;
mod observers;
mod prefetch;
mod read_only;
mod region;
mod result_slot;
mod retry;
mod runner;
mod spawn;
mod speculative;
mod thread_runner;
mod tx;
mod undo_log;

pub use atomically::atomically;
pub(crate) use atomically::{attempt_here, footprint_of, is_in_inline_callback};
pub(crate) use commit::AttemptError;
pub(crate) use contention::Settlement;
pub use lock::edit::Edit;
pub(crate) use lock::in_place::InPlace;
pub(crate) use lock::object::{Object, Place};
pub(crate) use lock::policy::{Extent, RunPolicy, Sharing};
pub(crate) use lock::striped::Striped;
pub(crate) use lock::word::Ownership;
pub use nested::child::Children;
pub(crate) use nested::{HelperPool, NestedCounts};
pub(crate) use observers::RecordedAccess;
pub use prefetch::{Prefetch, Prefetcher};
pub use read_only::ReadOnly;
pub(crate) use read_only::Reads;
pub(crate) use region::flat_drop::drop_flat;
pub(crate) use region::keep_alive::{HazardArc, Protectable};
pub(crate) use result_slot::ResultSlot;
pub(crate) use retry::{Turn, Watch};
pub(crate) use runner::Runner;
pub(crate) use spawn::Spawn;
pub use spawn::Waves;
pub(crate) use speculative::{Described, Detail, Location, SpeculativeRun, Step, WriteBuffer};
pub use tx::Tx;
pub(crate) use undo_log::AttemptEnd;
