//! The store's ordered map.

use std::borrow::Borrow;
use std::fmt;
use std::ops::RangeBounds;

use keylane::snapshot::{Source, TreeMapView};
use keylane::{Key, Prefetch, ToKey, Tx, TxResult, TxTreeMap};
use serde::Serialize;

use super::map_methods::stored_map;
use super::{Journal, Load, Save, Storable};
use crate::Error;
use crate::checkpoint::DataFile;
use crate::format::change::{Action, Body, Decoded, Refusal};
use crate::format::outline::outline;

/// A [`TxTreeMap`] whose writes are kept by a [`Store`](crate::Store). Clones refer to the same map.
///
/// Its writes can abort as those of a [`StoredHashMap`](crate::StoredHashMap) can.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = keylane_store::Store::open(&folder)?;
/// use keylane::atomically;
///
/// let bids = store.tree_map::<u64, char>("bids")?;
/// atomically(|tx| bids.extend(tx, [(10, 'a'), (30, 'b'), (20, 'c')]))?;
/// let high: Vec<_> = atomically(|tx| bids.range(tx, 15..)?.collect())?;
/// assert_eq!(high, [(20, 'c'), (30, 'b')]);
/// assert_eq!(atomically(|tx| bids.pop_last(tx))?, Some((30, 'b')));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct StoredTreeMap<K, V> {
    map: TxTreeMap<K, V>,
    journal: Journal,
}

stored_map!(StoredTreeMap(TxTreeMap, TreeMapView), "tree map", "tree_map", lookup: [Ord]);

impl<K: Storable + Ord, V: Storable> StoredTreeMap<K, V> {
    /// The key for transactions on `key`, which keeps neighbours together.
    #[inline]
    pub fn key_of<Q>(&self, key: &Q) -> Key
    where
        K: Borrow<Q>,
        Q: ToKey + ?Sized,
    {
        self.map.key_of(key)
    }

    /// Starts loading the leaf that holds `key`. See [`TxTreeMap::prefetch`].
    #[inline]
    pub fn prefetch<Q>(&self, through: &mut impl Prefetch, key: &Q)
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.map.prefetch(through, key);
    }

    /// A copy of the entry with the least key.
    pub fn first(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.map.first(tx)
    }

    /// A copy of the entry with the greatest key.
    pub fn last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        self.map.last(tx)
    }

    /// Removes the entry with the least key, and returns a copy of it.
    pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        let first = self.first(tx)?;
        first.iter().try_for_each(|(key, _)| self.delete(tx, key))?;
        Ok(first)
    }

    /// Removes the entry with the greatest key, and returns a copy of it.
    pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        let last = self.last(tx)?;
        last.iter().try_for_each(|(key, _)| self.delete(tx, key))?;
        Ok(last)
    }

    /// Copies of the entries in `range`, in order.
    pub fn range<'a, Q, R>(
        &'a self,
        tx: &'a mut Tx<'_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<(K, V)>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.map.range(tx, range)
    }

    /// Like [`range`](Self::range), from the greatest key down.
    pub fn range_rev<'a, Q, R>(
        &'a self,
        tx: &'a mut Tx<'_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<(K, V)>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.map.range_rev(tx, range)
    }

    /// Like [`range`](Self::range), without copying.
    pub fn range_ref<'a, Q, R>(
        &'a self,
        tx: &'a mut Tx<'_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.map.range_ref(tx, range)
    }
}
