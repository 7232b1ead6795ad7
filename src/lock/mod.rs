//! Locking, by Aida's delegated isolation (Lublinerman et al., OOPSLA 2011). It knows no `Tx`.
//!
//! - An **object** is a value behind an ownership word: a cell, a bucket, a tree node.
//! - A **region** is the set of objects that one thread holds. It outlasts a transaction, so that
//!   the next one finds its objects locked, and is **released** all at once.
//! - An **assembly** is a region with the work that is to run in it.
//! - **Effects** are the users' code that waits until the region is released.
//!
//! Start at `locker`, which every access goes through, and at `word`, which has the lock's states.

mod acquire;
pub(crate) mod closure_list;
mod contention;
pub(crate) mod effects;
mod escalation;
mod fast_path;
pub(crate) mod locker;
pub(crate) mod observers;
pub(crate) mod policy;
pub(crate) mod region;
pub(crate) mod whole_readers;
pub(crate) mod word;

pub(crate) use contention::Settlement;
pub(crate) use observers::RecordedAccess;
pub(crate) use policy::{Extent, RunPolicy, Sharing};
pub(crate) use word::Ownership;
