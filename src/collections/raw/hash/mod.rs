//! The hash table behind `TxHashMap`.

mod branchless;
pub(super) mod bucket;
pub(super) mod capture;
pub(super) mod directory;
mod segment;
mod split_hash;
pub(super) mod table;
mod whole;
