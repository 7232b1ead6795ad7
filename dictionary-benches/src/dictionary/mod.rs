//! The paper's three sets of integers.

mod hash_table;
mod red_black_tree;
mod sorted_list;

use keylane::{Key, Tx, TxResult};

pub use hash_table::HashTable;
pub use red_black_tree::RedBlackTree;
pub use sorted_list::SortedList;

/// A transactional set of integers.
pub trait Dictionary: Send + Sync {
    /// The paper's transaction key for an operation on `key`.
    fn key_of(&self, key: u64) -> Key;

    /// Whether `key` is present.
    fn contains(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool>;

    /// Adds `key`, and says whether it was absent.
    fn insert(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool>;

    /// Takes `key` out, and says whether it was present.
    fn remove(&self, tx: &mut Tx<'_>, key: u64) -> TxResult<bool>;

    /// All the keys, in order.
    fn keys(&self, tx: &mut Tx<'_>) -> TxResult<Vec<u64>>;
}
