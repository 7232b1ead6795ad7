//! Snapshots of the sets, through those of their maps.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ops::RangeBounds;

use super::debug::Print;
use super::hold::view_basics;
use super::{HashMapView, TreeMapView};
use crate::RandomState;

/// A [`TxHashSet`](crate::TxHashSet) as it was at a [`snapshot`](super::snapshot).
pub struct HashSetView<T, S = RandomState> {
    pub(super) map: HashMapView<T, (), S>,
    pub(super) print: Print<Self>,
}

/// A [`TxTreeSet`](crate::TxTreeSet) as it was at a [`snapshot`](super::snapshot).
pub struct TreeSetView<T> {
    pub(super) map: TreeMapView<T, ()>,
    pub(super) print: Print<Self>,
}

view_basics!(HashSetView<T, S>, |view| view.map.len(), { map });
view_basics!(TreeSetView<T>, |view| view.map.len(), { map });

impl<T, S> HashSetView<T, S>
where
    T: Hash + Eq + Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Whether `member` was there.
    ///
    /// ```
    /// # use keylane::{TxHashSet, snapshot};
    /// let view = snapshot(&TxHashSet::<u64>::from_iter([1, 2]))?;
    /// assert!(view.contains(&2));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    #[track_caller]
    pub fn contains<Q: Hash + Eq + ?Sized>(&self, member: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        self.map.contains_key(member)
    }

    /// Copies of the members, in no order.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.map.iter().map(|(member, ())| member)
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TreeSetView<T> {
    /// Whether `member` was there.
    #[track_caller]
    pub fn contains<Q: Ord + ?Sized>(&self, member: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        self.map.contains_key(member)
    }

    /// Copies of the members, in order, or with `rev` from the last.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = T> {
        self.range::<T, _>(..)
    }

    /// Copies of the members in `range`, in order.
    ///
    /// ```
    /// # use keylane::{TxTreeSet, snapshot};
    /// let view = snapshot(&TxTreeSet::from_iter([30, 10, 20]))?;
    /// assert!(view.range(..25).eq([10, 20]));
    /// # Ok::<(), keylane::Error>(())
    /// ```
    pub fn range<Q: Ord + ?Sized, R: RangeBounds<Q>>(
        &self,
        range: R,
    ) -> impl DoubleEndedIterator<Item = T>
    where
        T: Borrow<Q>,
    {
        self.map.range(range).map(|(member, ())| member)
    }
}
