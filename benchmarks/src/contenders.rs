//! Who contends on each kind of map.

use std::collections::BTreeMap;

use crossbeam_skiplist::SkipMap;
use keylane::{TxHashMap, TxTreeMap};

use crate::contest::Entry;
use crate::maps::plain::{self, StdHashMap};
use crate::maps::shared::{Dash, Papaya, Scc, SkipDb, on_shared};
use crate::maps::{Datum, MapWork, ours, pool};
use crate::row::Role;

/// The contenders on unordered keys.
pub fn hash_maps<K: Datum, V: Datum>() -> Vec<Entry<MapWork<K>>> {
    vec![
        ours::for_each::<TxHashMap<K, V>>(),
        ours::execute::<TxHashMap<K, V>>(),
        on_shared::<Dash<K, V>>("dashmap", Role::Favourite),
        on_shared::<Scc<K, V>>("scc", Role::Favourite),
        on_shared::<Papaya<K, V>>("papaya", Role::Peer),
        plain::mutex::<StdHashMap<K, V>>(Role::Peer),
        pool::of_hash_maps::<K, V>(false),
        pool::of_hash_maps::<K, V>(true),
        plain::one_thread::<StdHashMap<K, V>>(),
    ]
}

/// The contenders on ordered keys.
pub fn tree_maps<K: Datum, V: Datum>() -> Vec<Entry<MapWork<K>>> {
    vec![
        ours::for_each::<TxTreeMap<K, V>>(),
        ours::execute::<TxTreeMap<K, V>>(),
        on_shared::<scc::TreeIndex<K, V>>("scc", Role::Favourite),
        on_shared::<SkipMap<K, V>>("crossbeam-skiplist", Role::Peer),
        plain::mutex::<BTreeMap<K, V>>(Role::Favourite),
        on_shared::<SkipDb<K, V>>("skipdb", Role::Peer),
        plain::one_thread::<BTreeMap<K, V>>(),
    ]
}
