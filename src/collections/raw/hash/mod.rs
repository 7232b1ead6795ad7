//! The hash table behind `TxHashMap`.

pub(super) mod branchless;
pub(super) mod bucket;
pub(super) mod directory;
mod locking;
mod segment;
pub(super) mod table;
mod whole;
