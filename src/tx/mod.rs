//! Transactions: running a body, logging its writes, and committing or rolling back.
//!
//! - An **attempt** is one run of a transaction's body. It locks each object at first access,
//!   writes in place, and logs old values. It ends in a commit or a rollback.
//! - A **runner** makes attempts, one after another, in one region at a time. Each worker has one,
//!   and so has each thread that calls `atomically`.
//!
//! No object is unlocked while an attempt that accessed it is running. That is two-phase locking,
//! so transactions are strictly serializable, and every attempt sees a consistent state.
//!
//! [`Tx`] joins a `Locker` to an `Attempt`. The steps that need both are in `access` (one read or
//! write), `commit` (one attempt) and `runner` (between attempts).

mod access;
mod atomically;
mod attempt;
mod commit;
mod nested;
mod objects;
mod outboxes;
mod prefetch;
mod read_only;
mod retry;
pub(crate) mod role;
mod runner;
mod spawn;
mod speculative;
mod transaction;
mod undo_log;
mod upkeep;

pub use atomically::atomically;
pub(crate) use atomically::{attempt_here, footprint_of, is_in_inline_callback};
pub(crate) use commit::AttemptError;
pub use nested::child::Children;
pub(crate) use nested::{HelperPool, NestedCounts};
pub use objects::edit::Edit;
pub(crate) use objects::flat_drop::drop_flat;
pub(crate) use objects::hazard_arc::{HazardArc, Protectable};
pub(crate) use objects::in_place::InPlace;
pub(crate) use objects::label::Label;
pub(crate) use objects::object::{Object, Place};
pub(crate) use objects::result_slot::ResultSlot;
pub(crate) use objects::striped::Striped;
pub(crate) use outboxes::{Ended, FullLog, Outbox};
pub use prefetch::{Prefetch, Prefetcher};
pub use read_only::ReadOnly;
pub(crate) use read_only::Reads;
pub(crate) use retry::{Turn, Watch};
pub(crate) use runner::Runner;
pub(crate) use runner::per_thread::with_runner;
pub(crate) use runner::reruns::Reruns;
pub(crate) use spawn::Spawn;
pub use spawn::Waves;
pub(crate) use speculative::{Described, Detail, Location, SpeculativeRun, Step, WriteBuffer};
pub use transaction::Tx;
pub(crate) use undo_log::AttemptEnd;
