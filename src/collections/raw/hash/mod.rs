//! The hash table behind `TxHashMap`.

mod branchless;
mod bucket;
pub(super) mod bulk;
mod directory;
mod growth;
pub(super) mod history;
mod rebuild;
mod segment;
pub(super) mod span;
pub(super) mod table;
mod whole;
