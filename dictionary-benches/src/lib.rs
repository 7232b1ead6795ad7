//! The dictionaries and experiments of "A Key-based Adaptive Transactional Memory Executor"
//! (Bai et al., 2006), on keylane's public API.
//!
//! ```
//! use keylane::{Executor, atomically};
//! use keylane_dictionary_benches::{Dictionary, RedBlackTree};
//!
//! let tree = RedBlackTree::new();
//! Executor::new()?.for_each(&[3, 1, 2], |&key| tree.key_of(key), |&key, tx| tree.insert(tx, key))?;
//! assert_eq!(atomically(|tx| tree.keys(tx))?, [1, 2, 3]);
//! # Ok::<(), keylane::Error>(())
//! ```

#![forbid(unsafe_code)]

mod dictionary;
pub mod experiment;

pub use dictionary::{Dictionary, HashTable, RedBlackTree, SortedList};
