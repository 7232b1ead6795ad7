//! The transactional ordered map.

use std::borrow::{Borrow, Cow};
use std::collections::BTreeMap;
use std::fmt;
use std::hash::Hash;
use std::ops::{Bound, ControlFlow, RangeBounds};

use super::journal;
use super::map_buffer::{MapBuffer, buffer_methods, map_entries};
use super::map_methods::{copy, map_methods};
use super::raw::{Direction, Found, Tree};
use crate::operation::Operation;
use crate::{Edit, Key, Prefetch, Prefetcher, ReadOnly, ToKey, Tx, TxResult};

/// An ordered map that transactions share. Clones refer to the same map.
///
/// Transactions conflict only where their keys share a leaf of up to 32 entries, and range scans
/// see no phantoms. Adding a key needs `K: Clone`, since a few keys are copied into branches.
///
/// ```
/// use keylane::{atomically, TxResult, TxTreeMap};
///
/// let bids: TxTreeMap<u64, &str> = [(10, "ada"), (30, "bob"), (20, "cy")].into_iter().collect();
/// let high = atomically(|tx| bids.range(tx, 15..)?.collect::<TxResult<Vec<_>>>())?;
/// assert_eq!(high, [(20, "cy"), (30, "bob")]);
/// # Ok::<(), keylane::Error>(())
/// ```
#[doc(alias("BTreeMap"))]
pub struct TxTreeMap<K, V>(pub(crate) Tree<K, V>);

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> TxTreeMap<K, V> {
    /// An empty map.
    #[track_caller]
    pub fn new() -> Self {
        Self(Tree::new()).known_as::<Self>()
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

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> TxTreeMap<K, V> {
    /// The key for transactions on `key`, which keeps neighbours together. Implement [`ToKey`]
    /// for a key type of your own.
    #[inline]
    pub fn key_of<Q>(&self, key: &Q) -> Key
    where
        K: Borrow<Q>,
        Q: ToKey + ?Sized,
    {
        key.to_key()
    }

    /// Starts loading the leaf that holds `key`, through a [`Tx`] or a [`Prefetcher`]. It is a
    /// hint, and pays in a map that is larger than the processor's cache. It pays most if the
    /// transaction then uses its keys in the order in which they were named.
    ///
    /// ```
    /// # use keylane::{Executor, TxTreeMap};
    /// let stock = TxTreeMap::from_iter((0..1_000_u64).map(|item| (item, 9)));
    /// Executor::new()?.for_each_prefetched(
    ///     &[7, 500, 999],
    ///     |item| stock.key_of(item),
    ///     |item, ahead| stock.prefetch(ahead, item),
    ///     |item, tx| stock.modify(tx, item, |count| *count -= 1),
    /// )?;
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[inline]
    pub fn prefetch<Q>(&self, through: &mut impl Prefetch, key: &Q)
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Prefetcher::of(through, |ahead| self.0.prefetch(ahead, key));
    }

    buffer_methods!(entries: BTreeMap<K, Option<V>>, lookup: [Ord], add: [K: Clone]);
    map_methods!(name: "TxTreeMap", lookup: [Ord], add: [K: Clone]);

    /// A copy of the entry with the least key.
    ///
    /// ```
    /// # use keylane::{atomically, TxTreeMap};
    /// let bids = TxTreeMap::from_iter([(10, "ada"), (20, "cy"), (30, "bob")]);
    /// assert_eq!(atomically(|tx| bids.first(tx))?, Some((10, "ada")));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("first_key_value"))]
    pub fn first(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        self.iter(tx)?.next().transpose()
    }

    /// A copy of the entry with the greatest key.
    ///
    /// ```
    /// # use keylane::{atomically, TxTreeMap};
    /// let bids = TxTreeMap::from_iter([(10, "ada"), (20, "cy"), (30, "bob")]);
    /// assert_eq!(atomically(|tx| bids.last(tx))?, Some((30, "bob")));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[doc(alias("last_key_value"))]
    pub fn last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        tx.require_no_buffer(self.0.address())?;
        Ok(self.0.last(tx)?.map(copy))
    }

    /// All entries, in order, without copying them.
    pub fn iter_ref<'a>(
        &'a self,
        tx: &'a mut Tx<'_>,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>> {
        self.range_ref::<K, _>(tx, ..)
    }

    /// Copies of the entries in `range`, in order. A range that ends before it starts is empty.
    /// The iterator borrows `tx`, so use [`scan`](Self::scan) to write on the way.
    ///
    /// ```
    /// # use keylane::{atomically, TxTreeMap};
    /// let bids = TxTreeMap::from_iter([(10, "ada"), (20, "cy"), (30, "bob")]);
    /// let low: Vec<_> = atomically(|tx| bids.range(tx, ..=20)?.collect())?;
    /// assert_eq!(low, [(10, "ada"), (20, "cy")]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn range<'a, Q, R>(
        &'a self,
        tx: &'a mut Tx<'_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<(K, V)>>>
    where
        K: Borrow<Q> + Clone,
        V: Clone,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        Ok(self.range_ref(tx, range)?.map(|entry| entry.map(copy)))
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
        self.0.range(tx, range, Direction::Up)
    }

    /// Like [`range`](Self::range), from the greatest key down.
    ///
    /// ```
    /// # use keylane::{atomically, TxTreeMap};
    /// let bids = TxTreeMap::from_iter([(10, "ada"), (20, "cy"), (30, "bob")]);
    /// let best: Vec<_> = atomically(|tx| bids.range_rev(tx, 0..)?.take(2).collect())?;
    /// assert_eq!(best, [(30, "bob"), (20, "cy")]);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn range_rev<'a, Q, R>(
        &'a self,
        tx: &'a mut Tx<'_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<(K, V)>>>
    where
        K: Borrow<Q> + Clone,
        V: Clone,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        Ok(self
            .0
            .range(tx, range, Direction::Down)?
            .map(|entry| entry.map(copy)))
    }

    /// Like [`range_ref`](Self::range_ref), beside other reads. See [`ReadOnly`].
    pub fn read_range<'a, Q, R>(
        &'a self,
        reader: &'a ReadOnly<'_, '_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.0.range(reader, range, Direction::Up)
    }

    /// Like [`read_range`](Self::read_range), from the greatest key down.
    pub fn read_range_rev<'a, Q, R>(
        &'a self,
        reader: &'a ReadOnly<'_, '_>,
        range: R,
    ) -> TxResult<impl Iterator<Item = TxResult<(&'a K, &'a V)>>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        self.0.range(reader, range, Direction::Down)
    }

    /// Removes the entry with the least key, and returns a copy of it.
    ///
    /// ```
    /// # use keylane::{atomically, TxTreeMap};
    /// let bids = TxTreeMap::from_iter([(10, "ada"), (20, "cy")]);
    /// assert_eq!(atomically(|tx| bids.pop_first(tx))?, Some((10, "ada")));
    /// assert_eq!(atomically(|tx| bids.len(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        let first = self.first(tx)?;
        first.iter().try_for_each(|(key, _)| self.delete(tx, key))?;
        Ok(first)
    }

    /// Removes the entry with the greatest key, and returns a copy of it.
    ///
    /// ```
    /// # use keylane::{TxTreeMap, atomically};
    /// let bids = TxTreeMap::from_iter([(10, 'a'), (20, 'b')]);
    /// assert_eq!(atomically(|tx| bids.pop_last(tx))?, Some((20, 'b')));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>>
    where
        K: Clone,
        V: Clone,
    {
        let last = self.last(tx)?;
        last.iter().try_for_each(|(key, _)| self.delete(tx, key))?;
        Ok(last)
    }

    /// Removes the entries that `keep` refuses. `keep` sees the entries in order.
    ///
    /// ```
    /// # use keylane::{TxTreeMap, atomically};
    /// let bids = TxTreeMap::from_iter([(10, 'a'), (20, 'b')]);
    /// atomically(|tx| bids.retain(tx, |&price, _| price > 15))?;
    /// assert_eq!(atomically(|tx| bids.len(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn retain(&self, tx: &mut Tx<'_>, mut keep: impl FnMut(&K, &V) -> bool) -> TxResult<()>
    where
        K: Clone,
    {
        let mut refused: Vec<K> = Vec::new();
        for entry in self.iter_ref(tx)? {
            let (key, value) = entry?;
            refused.extend((!keep(key, value)).then(|| key.clone()));
        }
        refused.iter().try_for_each(|key| self.delete(tx, key))
    }

    /// The entries. See [`TxCell::into_inner`](crate::TxCell::into_inner).
    ///
    /// # Errors
    /// Hands the map back if it has a clone.
    pub fn into_inner(self) -> Result<BTreeMap<K, V>, Self> {
        self.0.into_inner().map(BTreeMap::from_iter).map_err(Self)
    }

    /// Calls `visit` for each entry in `range`, in order, until it breaks. `visit` may write, to
    /// this map too: each step goes to the next key that is there by then.
    ///
    /// ```
    /// # use keylane::{atomically, TxTreeMap};
    /// let bids = TxTreeMap::from_iter([(10, "ada"), (20, "cy"), (30, "bob")]);
    /// atomically(|tx| {
    ///     bids.scan(tx, ..25, |tx, price, _| {
    ///         bids.delete(tx, price)?;
    ///         Ok(std::ops::ControlFlow::Continue(()))
    ///     })
    /// })?;
    /// assert_eq!(atomically(|tx| bids.len(tx))?, 1);
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn scan<'scope, Q>(
        &self,
        tx: &mut Tx<'scope>,
        range: impl RangeBounds<Q>,
        mut visit: impl FnMut(&mut Tx<'scope>, &K, V) -> TxResult<ControlFlow<()>>,
    ) -> TxResult<()>
    where
        K: Borrow<Q> + Clone,
        V: Clone,
        Q: Ord + ?Sized,
    {
        let mut last: Option<K> = None;
        loop {
            let start = last
                .as_ref()
                .map_or(range.start_bound(), |key| Bound::Excluded(key.borrow()));
            let next = self
                .range::<Q, _>(tx, (start, range.end_bound()))?
                .next()
                .transpose()?;
            let Some((key, value)) = next else {
                return Ok(());
            };
            if visit(tx, last.insert(key), value)?.is_break() {
                return Ok(());
            }
        }
    }
}

map_entries!([
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static
] TxTreeMap<K, V>);

impl<K, V> Clone for TxTreeMap<K, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for TxTreeMap<K, V> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> FromIterator<(K, V)> for TxTreeMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    #[track_caller]
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        // Entries go straight into pages for as long as their keys ascend, as a saved map's do.
        let (mut entries, mut is_sorted) = (entries.into_iter().fuse().peekable(), true);
        let mut tree = Tree::from_sorted(std::iter::from_fn(|| {
            let entry = entries.next_if(|_| is_sorted)?;
            is_sorted = entries.peek().is_none_or(|next| entry.0 < next.0);
            Some(entry)
        }));
        if !is_sorted {
            let first = tree.into_inner().ok().into_iter().flatten();
            tree = Tree::from_sorted(BTreeMap::from_iter(first.chain(entries)).into_iter());
        }
        Self(tree).known_as::<Self>()
    }
}

impl<K, V> From<Vec<(K, V)>> for TxTreeMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    #[track_caller]
    fn from(entries: Vec<(K, V)>) -> Self {
        Self::from_iter(entries)
    }
}

impl<K, V> fmt::Debug for TxTreeMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TxTreeMap").finish_non_exhaustive()
    }
}
