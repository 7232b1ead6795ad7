//! The B+ tree behind `TxTreeMap`.

pub(super) mod page;
pub(super) mod reshape;
pub(super) mod tree;
