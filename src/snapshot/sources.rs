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
/// | A tuple of up to eight sources | A tuple of their views |
/// | An array, slice or `Vec` of sources | A `Vec` of their views |
pub trait Source {
    /// What the snapshot gives.
    type View;

    #[doc(hidden)]
    fn cut(&self, tx: &mut Tx<'_>, cut: Cut) -> TxResult<Self::View>;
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
    impl[S: Source + ?Sized] &S => S::View = |&source, tx, cut| S::cut(source, tx, cut);
    impl[S: Source] [S] => Vec<S::View> =
        |sources, tx, cut| sources.iter().map(|source| source.cut(tx, cut)).collect();
    impl[S: Source] Vec<S> => Vec<S::View> = |sources, tx, cut| sources[..].cut(tx, cut);
    impl[S: Source, const N: usize] [S; N] => Vec<S::View> =
        |sources, tx, cut| sources[..].cut(tx, cut);
}

macro_rules! tuples {
    () => {};
    ($first:ident $first_value:ident $($kind:ident $value:ident)*) => {
        sources! {
            impl[$first: Source, $($kind: Source),*] ($first, $($kind),*) => ($first::View, $($kind::View),*) =
                |($first_value, $($value),*), tx, cut| Ok(($first_value.cut(tx, cut)?, $($value.cut(tx, cut)?),*));
        }
        tuples!($($kind $value)*);
    };
}

tuples!(A a B b C c D d E e F f G g H h);
