//! The B+ tree behind `TxTreeMap`.

pub(super) mod history;
pub(super) mod page;
pub(super) mod path_hint;
pub(super) mod range;
mod reshape;
mod search;
pub(super) mod tree;
