//! The B+ tree behind `TxTreeMap`.

pub(super) mod page;
pub(super) mod path_hint;
mod reshape;
pub(super) mod tree;
