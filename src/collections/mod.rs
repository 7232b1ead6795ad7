//! Transactional cells and collections. Each is a handle: clones share the data.
//!
//! The pointer work behind them is in `raw`.

mod array;
mod boxed;
mod cell;
mod hash_map;
mod hasher;
mod journal;
mod map_buffer;
mod map_methods;
mod queue;
pub(crate) mod raw;
mod sets;
mod shards;
mod tree_map;
mod values;

pub use array::TxArray;
pub use boxed::{Changed, TxBox};
pub use cell::TxCell;
pub use hash_map::TxHashMap;
pub use hasher::{DefaultHasher, RandomState};
pub use queue::TxQueue;
pub use sets::{TxHashSet, TxTreeSet};
pub use shards::TxShards;
pub use tree_map::TxTreeMap;
