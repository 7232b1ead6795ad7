//! Delegated isolation, after Aida (Lublinerman et al., OOPSLA 2011).
//!
//! - An **object** is a value behind an ownership word: a cell, a bucket, a tree node.
//! - An **attempt** is one run of a transaction's body. It takes each object at first touch,
//!   writes in place, and logs old values. It ends in a commit or a rollback.
//! - A **region** is the set of objects that one runner holds. It outlasts the attempt, so that
//!   the next finds them taken already, and is freed all at once.
//! - An **assembly** is a region with the work that is to run in it.
//! - **Effects** are the users' code that waits until the region is freed.
//!
//! No object is given up while an attempt that touched it is running. That is two-phase locking,
//! so transactions are strictly serializable, and every attempt sees a consistent state.

mod access;
mod anchor;
mod assembly;
mod atomically;
mod attempt;
pub(crate) mod context;
mod cover;
mod desk;
mod family;
mod log;
#[cfg(all(test, keylane_loom))]
pub(crate) mod models;
mod nest;
mod object;
mod polka;
mod region;
mod striped;
mod tx;
mod view;
mod watch;
mod waves;
mod word;

pub(crate) use access::Touch;
pub(crate) use anchor::{Anchor, Anchored};
pub use atomically::atomically;
pub(crate) use atomically::footprint_of;
pub(crate) use attempt::Setback;
pub(crate) use family::Crew;
pub(crate) use log::Fate;
pub use nest::Children;
pub(crate) use object::{Object, Place};
pub(crate) use region::Settlement;
pub(crate) use striped::Striped;
pub use tx::Tx;
pub(crate) use view::{Described, Draft, Guess, Location, Part};
pub(crate) use watch::Watch;
pub(crate) use waves::Spawn;
pub use waves::Waves;
pub(crate) use word::Ownership;
