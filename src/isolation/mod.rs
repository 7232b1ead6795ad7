//! Delegated isolation, after Aida (Lublinerman et al., OOPSLA 2011).
//!
//! - An **object** is a value behind an ownership word: a cell, a bucket, a tree node.
//! - An **attempt** is one run of a transaction's body. It takes each object at first access,
//!   writes in place, and logs old values. It ends in a commit or a rollback.
//! - A **region** is the set of objects that one runner holds. It outlasts the attempt, so that
//!   the next finds them taken already, and is freed all at once.
//! - An **assembly** is a region with the work that is to run in it.
//! - **Effects** are the users' code that waits until the region is freed.
//!
//! No object is given up while an attempt that touched it is running. That is two-phase locking,
//! so transactions are strictly serializable, and every attempt sees a consistent state.

mod atomically;
mod attempt;
mod contention;
pub(crate) mod context;
mod lock;
#[cfg(all(test, keylane_loom))]
pub(crate) mod models;
mod nested;
mod region;
mod retry;
mod runner;
mod spawn;
mod speculative;
mod tx;
mod undo_log;

pub use atomically::atomically;
pub(crate) use atomically::footprint_of;
pub(crate) use attempt::AttemptError;
pub(crate) use lock::acquire::RecordedAccess;
pub(crate) use lock::object::{Object, Place};
pub(crate) use lock::striped::Striped;
pub(crate) use lock::word::Ownership;
pub use nested::finish::Children;
pub(crate) use nested::parallel::HelperPool;
pub(crate) use region::keep_alive::{HazardArc, Protectable};
pub(crate) use retry::Watch;
pub(crate) use runner::Settlement;
pub(crate) use spawn::Spawn;
pub use spawn::Waves;
pub(crate) use speculative::{Described, Location, SpeculativeRun, Step, WriteBuffer};
pub use tx::Tx;
pub(crate) use undo_log::AttemptEnd;
