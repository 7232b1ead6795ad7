//! The transactional hash map.

use std::borrow::{Borrow, Cow};
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::ControlFlow;

use super::RandomState;
use super::journal;
use super::map_buffer::{MapBuffer, buffer_methods, map_entries};
use super::map_methods::{copy, map_methods};
use super::raw::{Expected, Found, HashTable};
use crate::operation::Operation;
use crate::{Edit, Key, ReadOnly, Tx, TxResult};

/// A hash map that transactions share. Clones refer to the same map.
///
/// Transactions conflict only where their keys share a bucket of about three entries. The map grows
/// in steps of a few dozen microseconds, between transactions, and stays in use meanwhile. As `Eq` allows, a key may be compared with itself.
///
/// ```
/// use keylane::{atomically, TxHashMap};
///
/// let stock: TxHashMap<_, _> = [("bolt", 3), ("nut", 0)].into_iter().collect();
/// atomically(|tx| {
///     let bolts = stock.remove(tx, "bolt")?.unwrap_or(0);
///     stock.upsert(tx, "screw", || 0, |screws| *screws += bolts)
/// })?;
/// assert_eq!(atomically(|tx| stock.get(tx, "screw"))?, Some(3));
/// # Ok::<(), keylane::Error>(())
/// ```
#[doc(alias("HashMap", "DashMap"))]
pub struct TxHashMap<K, V, S = RandomState>(pub(crate) HashTable<K, V, S>);

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TxHashMap<K, V> {
    /// An empty map.
    #[track_caller]
    pub fn new() -> Self {
        Self::with_capacity(0)
    }

    /// An empty map with room for `entries`.
    #[track_caller]
    pub fn with_capacity(entries: usize) -> Self {
        Self::with_capacity_and_hasher(entries, RandomState::default())
    }
}

impl<K, V, S> TxHashMap<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    /// An empty map that hashes with `hasher`.
    #[track_caller]
    pub fn with_hasher(hasher: S) -> Self {
        Self::with_capacity_and_hasher(0, hasher)
    }

    /// An empty map with room for `entries`, that hashes with `hasher`.
    #[track_caller]
    pub fn with_capacity_and_hasher(entries: usize, hasher: S) -> Self {
        Self(HashTable::with_capacity(entries, hasher)).known_as::<Self>()
    }

    /// Has reports call a new map a `Public`, since it is a part of one.
    #[track_caller]
    pub(super) fn known_as<Public>(self) -> Self {
        Self(self.0.known_as::<Public>())
    }

    /// Gives it and its clones a name for reports. See [`HotObject`](crate::HotObject).
    #[must_use]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.0.label().set_name(name.as_ref().into());
        self
    }
}

impl<K, V, S> TxHashMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// The key for transactions on `key`. It never changes, and lets the bucket be fetched ahead.
    ///
    /// ```
    /// # use keylane::{Executor, TxHashMap};
    /// let stock = TxHashMap::<String, u32>::new();
    /// let key = stock.key_of("bolt");
    /// Executor::new()?.submit(key, move |tx| stock.put(tx, "bolt".into(), 3)).wait()?;
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn key_of<Q>(&self, key: &Q) -> Key
    where
        K: Borrow<Q>,
        Q: Hash + ?Sized,
    {
        self.0.key_of(key)
    }

    buffer_methods!(entries: foldhash::HashMap<K, Option<V>>, lookup: [Hash + Eq], add: []);
    map_methods!(name: "TxHashMap", lookup: [Hash + Eq], add: []);

    /// All entries, in no order, without copying them.
    pub fn iter_ref<'a>(
        &'a self,
        tx: &'a mut Tx<'_>,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>> {
        self.0.entries(tx)
    }

    /// Like [`iter_ref`](Self::iter_ref), beside other reads. See [`ReadOnly`].
    pub fn read_all<'a>(
        &'a self,
        reader: &'a ReadOnly<'_, '_>,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>> {
        self.0.entries(reader)
    }

    /// Removes the entries that `keep` refuses.
    ///
    /// ```
    /// # use keylane::{atomically, TxHashMap};
    /// let stock = TxHashMap::<_, _>::from_iter([("bolt", 3), ("nut", 0)]);
    /// atomically(|tx| stock.retain(tx, |_, count| *count > 0))?;
    /// assert_eq!(atomically(|tx| stock.len(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn retain(&self, tx: &mut Tx<'_>, keep: impl FnMut(&K, &V) -> bool) -> TxResult<()> {
        tx.guarded(|tx| self.0.retain(tx, keep))
    }

    /// About how many entries the map can hold before it grows. It is never below the length.
    ///
    /// ```
    /// # use keylane::{atomically, TxHashMap};
    /// let stock = TxHashMap::<u64, u64>::with_capacity(1_000);
    /// assert!(atomically(|tx| stock.capacity(tx))? >= 1_000);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn capacity(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.capacity(tx)
    }

    /// Makes room for about `additional` more entries. It locks the whole map.
    pub fn reserve(&self, tx: &mut Tx<'_>, additional: usize) -> TxResult<()> {
        tx.guarded(|tx| self.0.reserve(tx, additional))
    }

    /// Gives back the memory that the present entries do not need. It locks the whole map.
    pub fn shrink_to_fit(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        tx.guarded(|tx| self.0.shrink_to_fit(tx))
    }

    /// The entries. See [`TxCell::into_inner`](crate::TxCell::into_inner).
    ///
    /// # Errors
    /// Hands the map back if it has a clone.
    pub fn into_inner(self) -> Result<HashMap<K, V, S>, Self> {
        let (entries, hasher) = self.0.into_inner().map_err(Self)?;
        let mut map = HashMap::with_hasher(hasher);
        map.extend(entries);
        Ok(map)
    }

    /// Calls `visit` for each entry until it breaks. `visit` may write, to this map too. The scan
    /// visits only keys that were there at its start, and are still there at their turn.
    pub fn scan<'scope>(
        &self,
        tx: &mut Tx<'scope>,
        mut visit: impl FnMut(&mut Tx<'scope>, &K, V) -> TxResult<ControlFlow<()>>,
    ) -> TxResult<()>
    where
        K: Clone,
        V: Clone,
    {
        let keys: Vec<K> = self.keys(tx)?.collect::<TxResult<_>>()?;
        for key in keys {
            if let Some(value) = self.get(tx, &key)?
                && visit(tx, &key, value)?.is_break()
            {
                break;
            }
        }
        Ok(())
    }
}

map_entries!([
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static
] TxHashMap<K, V, S>);

impl<K, V, S> Clone for TxHashMap<K, V, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, V, S> Default for TxHashMap<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Default + Send + Sync + 'static,
{
    #[track_caller]
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K, V, S> FromIterator<(K, V)> for TxHashMap<K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = entries.into_iter();
        let expected = Expected::AtLeast(entries.size_hint().0);
        Self(HashTable::from_entries(entries, expected, S::default())).known_as::<Self>()
    }
}

impl<K, V> From<Vec<(K, V)>> for TxHashMap<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    #[track_caller]
    fn from(entries: Vec<(K, V)>) -> Self {
        Self::from_iter(entries)
    }
}

impl<K, V, S> fmt::Debug for TxHashMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxHashMap").finish_non_exhaustive()
    }
}
