//! Snapshots of the sets, through those of their maps.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::ops::RangeBounds;

use super::hold::view_basics;
use super::{HashMapView, TreeMapView};
use crate::RandomState;

/// A [`TxHashSet`](crate::TxHashSet) as it was at a [`snapshot`](super::snapshot).
pub struct HashSetView<T, S = RandomState>(pub(super) HashMapView<T, (), S>);

/// A [`TxTreeSet`](crate::TxTreeSet) as it was at a [`snapshot`](super::snapshot).
pub struct TreeSetView<T>(pub(super) TreeMapView<T, ()>);

view_basics!(HashSetView<T, S>, |view| view.0.len(), { 0 });
view_basics!(TreeSetView<T>, |view| view.0.len(), { 0 });

impl<T, S> HashSetView<T, S>
where
    T: Hash + Eq + Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Whether `member` was there.
    #[track_caller]
    pub fn contains<Q: Hash + Eq + ?Sized>(&self, member: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        self.0.contains_key(member)
    }

    /// Copies of the members, in no order.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.0.iter().map(|(member, ())| member)
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> TreeSetView<T> {
    /// Whether `member` was there.
    #[track_caller]
    pub fn contains<Q: Ord + ?Sized>(&self, member: &Q) -> bool
    where
        T: Borrow<Q>,
    {
        self.0.contains_key(member)
    }

    /// Copies of the members, in order.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.range::<T, _>(..)
    }

    /// Copies of the members in `range`, in order.
    pub fn range<Q: Ord + ?Sized, R: RangeBounds<Q>>(&self, range: R) -> impl Iterator<Item = T>
    where
        T: Borrow<Q>,
    {
        self.0.range(range).map(|(member, ())| member)
    }
}
