//! The store's hash map.

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;

use keylane::snapshot::{HashMapView, Source};
use keylane::{Key, Tx, TxHashMap, TxResult};
use serde::Serialize;

use super::map_methods::stored_map;
use super::{Journal, Load, Save, Storable};
use crate::Error;
use crate::checkpoint::DataFile;
use crate::format::change::{Action, Body, Decoded, Refusal};
use crate::format::outline::outline;

/// A [`TxHashMap`] whose writes are kept by a [`Store`](crate::Store). Clones refer to the same map.
///
/// A write aborts its transaction with an [`Error`] if the store has closed or failed, or if the key
/// or the value would not read back.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = keylane_store::Store::open(&folder)?;
/// use keylane::atomically;
///
/// let seats = store.hash_map::<u32, String>("seats")?;
/// assert_eq!(atomically(|tx| seats.insert(tx, 12, "ada".into()))?, None);
/// assert!(atomically(|tx| seats.contains_key(tx, &12))?);
/// let taken: Vec<_> = atomically(|tx| seats.iter(tx)?.collect())?;
/// assert_eq!(taken, [(12, "ada".into())]);
/// atomically(|tx| seats.delete(tx, &12))?;
/// store.sync()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct StoredHashMap<K, V> {
    map: TxHashMap<K, V>,
    journal: Journal,
}

stored_map!(StoredHashMap(TxHashMap, HashMapView), "hash map", "hash_map", lookup: [Hash + Eq]);

impl<K: Storable + Hash + Eq, V: Storable> StoredHashMap<K, V> {
    /// The key for transactions on `key`. It stays the same until the store is opened again.
    #[inline]
    pub fn key_of<Q>(&self, key: &Q) -> Key
    where
        K: Borrow<Q>,
        Q: Hash + ?Sized,
    {
        self.map.key_of(key)
    }

    /// Makes room for about `additional` more entries. It locks the whole map.
    pub fn reserve(&self, tx: &mut Tx<'_>, additional: usize) -> TxResult<()> {
        self.map.reserve(tx, additional)
    }

    /// Gives back the memory that the present entries do not need. It locks the whole map.
    pub fn shrink_to_fit(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.map.shrink_to_fit(tx)
    }
}
