//! What a snapshot can be taken of.

use std::hash::{BuildHasher, Hash};

use super::{ArrayView, HashMapView, HashSetView, QueueView, TreeMapView, TreeSetView};
use crate::aggregate::Combine;
use crate::{
    Tx, TxAggregator, TxArray, TxBox, TxCell, TxHashMap, TxHashSet, TxQueue, TxResult, TxShards,
    TxTreeMap, TxTreeSet,
};

/// A token that other crates cannot name, so that they can neither call nor implement
/// `Source::cut`.
#[derive(Clone, Copy, Debug)]
pub struct Cut(pub(super) ());

/// What [`snapshot`](super::snapshot) takes. Only this crate implements it.
///
/// | Source | View |
/// | --- | --- |
/// | [`TxHashMap`], [`TxTreeMap`], their sets, [`TxArray`], [`TxQueue`] | The view of that name |
/// | [`TxCell`], [`TxBox`], [`TxAggregator`] | A copy of the value, made at once |
/// | [`TxShards`] | A `Vec` with a copy of each shard, made at once |
/// | [`TxLog`](crate::TxLog) | How many events came before the snapshot |
/// | A tuple of up to eight sources | A tuple of their views |
/// | An array, slice or `Vec` of sources | A `Vec` of their views |
pub trait Source {
    /// What the snapshot gives.
    type View;

    #[doc(hidden)]
    fn cut(&self, tx: &mut Tx<'_>, cut: Cut) -> TxResult<Self::View>;

    /// Called once the cut holds the locks of all its sources.
    #[doc(hidden)]
    fn complete(&self, _view: &mut Self::View, _cut: Cut) {}
}

macro_rules! sources {
    ($(
        impl[$($parameters:tt)*] $source:ty => $view:ty = |$this:pat_param, $tx:ident, $cut:pat_param| $body:expr;
    )+) => {$(
        impl<$($parameters)*> Source for $source {
            type View = $view;

            fn cut(&self, $tx: &mut Tx<'_>, $cut: Cut) -> TxResult<Self::View> {
                let $this = self;
                $body
            }
        }
    )+};
}

sources! {
    impl[T: Clone + Send + Sync + 'static] TxCell<T> => T = |cell, tx, _| cell.get(tx);
    impl[T: Clone + Send + Sync + 'static] TxBox<T> => T = |boxed, tx, _| boxed.get_ref(tx).cloned();
    impl[T: Clone + Send + Sync + 'static] TxShards<T> => Vec<T> =
        |shards, tx, cut| shards.as_slice().cut(tx, cut);
    impl[C: Combine] TxAggregator<C> => C::Value = |total, tx, _| total.get(tx);
    impl[T: Clone + Send + Sync + 'static] TxArray<T> => ArrayView<T> =
        |array, tx, _| ArrayView::cut(array, tx);
    impl[T: Clone + Send + Sync + 'static] TxQueue<T> => QueueView<T> =
        |queue, tx, _| QueueView::cut(queue, tx);
    impl[
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static
    ] TxHashMap<K, V, S> => HashMapView<K, V, S> = |map, tx, _| HashMapView::cut(map, tx);
    impl[K: Ord + Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static]
        TxTreeMap<K, V> => TreeMapView<K, V> = |map, tx, _| TreeMapView::cut(map, tx);
    impl[T: Hash + Eq + Clone + Send + Sync + 'static, S: BuildHasher + Send + Sync + 'static]
        TxHashSet<T, S> => HashSetView<T, S> =
        |set, tx, cut| Ok(HashSetView { map: set.as_map().cut(tx, cut)?, print: HashSetView::PRINT });
    impl[T: Ord + Clone + Send + Sync + 'static] TxTreeSet<T> => TreeSetView<T> =
        |set, tx, cut| Ok(TreeSetView { map: set.as_map().cut(tx, cut)?, print: TreeSetView::PRINT });
}

impl<S: Source + ?Sized> Source for &S {
    type View = S::View;

    fn cut(&self, tx: &mut Tx<'_>, cut: Cut) -> TxResult<S::View> {
        S::cut(self, tx, cut)
    }

    fn complete(&self, view: &mut S::View, cut: Cut) {
        S::complete(self, view, cut);
    }
}

macro_rules! lists {
    ($(impl[$($parameters:tt)*] $list:ty;)+) => {$(
        impl<S: Source, $($parameters)*> Source for $list {
            type View = Vec<S::View>;

            fn cut(&self, tx: &mut Tx<'_>, cut: Cut) -> TxResult<Self::View> {
                self.iter().map(|source| source.cut(tx, cut)).collect()
            }

            fn complete(&self, views: &mut Self::View, cut: Cut) {
                self.iter().zip(views).for_each(|(source, view)| source.complete(view, cut));
            }
        }
    )+};
}

lists! {
    impl[] [S];
    impl[] Vec<S>;
    impl[const N: usize] [S; N];
}

macro_rules! tuples {
    ($(($($kind:ident $index:tt)+))+) => {$(
        impl<$($kind: Source),+> Source for ($($kind,)+) {
            type View = ($($kind::View,)+);

            fn cut(&self, tx: &mut Tx<'_>, cut: Cut) -> TxResult<Self::View> {
                Ok(($(self.$index.cut(tx, cut)?,)+))
            }

            fn complete(&self, views: &mut Self::View, cut: Cut) {
                $(self.$index.complete(&mut views.$index, cut);)+
            }
        }
    )+};
}

tuples! {
    (H 0)
    (G 0 H 1)
    (F 0 G 1 H 2)
    (E 0 F 1 G 2 H 3)
    (D 0 E 1 F 2 G 3 H 4)
    (C 0 D 1 E 2 F 3 G 4 H 5)
    (B 0 C 1 D 2 E 3 F 4 G 5 H 6)
    (A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7)
}
