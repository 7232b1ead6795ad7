//! Views serialize, and collections deserialize, in the forms of the standard collections.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::ser::{Error as _, SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{ArrayView, HashMapView, HashSetView, QueueView, TreeMapView, TreeSetView};
use crate::collections::raw::{Expected, HashTable, RawArray};
use crate::{Error, TxArray, TxBox, TxCell, TxHashMap, TxHashSet, TxQueue, TxTreeMap, TxTreeSet};

fn unreadable<Z: Serializer>(error: Error) -> Z::Error {
    Z::Error::custom(format_args!("the snapshot cannot be read: {error}"))
}

fn as_map<Z: Serializer, K: Serialize, V: Serialize>(
    serializer: Z,
    length: usize,
    entries: impl Iterator<Item = Result<(K, V), Error>>,
) -> Result<Z::Ok, Z::Error> {
    let mut map = serializer.serialize_map(Some(length))?;
    for entry in entries {
        let (key, value) = entry.map_err(unreadable::<Z>)?;
        map.serialize_entry(&key, &value)?;
    }
    map.end()
}

fn as_sequence<Z: Serializer, T: Serialize>(
    serializer: Z,
    length: usize,
    items: impl Iterator<Item = Result<T, Error>>,
) -> Result<Z::Ok, Z::Error> {
    let mut sequence = serializer.serialize_seq(Some(length))?;
    for item in items {
        sequence.serialize_element(&item.map_err(unreadable::<Z>)?)?;
    }
    sequence.end()
}

macro_rules! serialize {
    ($(impl[$($parameters:tt)*] $view:ty = $form:ident(|$this:ident| $items:expr);)+) => {$(
        impl<$($parameters)*> Serialize for $view {
            fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
                let $this = self;
                $form(serializer, self.len(), $items)
            }
        }
    )+};
}

serialize! {
    impl[
        K: Serialize + Hash + Eq + Clone + Send + Sync + 'static,
        V: Serialize + Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static
    ] HashMapView<K, V, S> = as_map(|view| view.try_iter());
    impl[
        K: Serialize + Ord + Clone + Send + Sync + 'static,
        V: Serialize + Clone + Send + Sync + 'static
    ] TreeMapView<K, V> = as_map(|view| view.try_range::<K, _>(..));
    impl[
        T: Serialize + Hash + Eq + Clone + Send + Sync + 'static,
        S: BuildHasher + Send + Sync + 'static
    ] HashSetView<T, S> = as_sequence(|view| view.map.try_iter().map(|entry| Ok(entry?.0)));
    impl[T: Serialize + Ord + Clone + Send + Sync + 'static] TreeSetView<T> =
        as_sequence(|view| view.map.try_range::<T, _>(..).map(|entry| Ok(entry?.0)));
    impl[T: Serialize + Clone + Send + Sync + 'static] ArrayView<T> =
        as_sequence(|view| view.try_iter());
    impl[T: Serialize + Clone + Send + Sync + 'static] QueueView<T> =
        as_sequence(|view| view.items.try_range::<u64, _>(..).map(|entry| Ok(entry?.1)));
}

/// A collection that is built from a stream of items, with no copy of them all.
trait Load<T>: Sized {
    /// `claimed` is the number of items that the input promises.
    fn load(items: impl Iterator<Item = T>, claimed: Option<usize>) -> Self;
}

/// Loads the items that `next` gives, unless it fails.
fn load<C: Load<T>, T, E>(
    claimed: Option<usize>,
    mut next: impl FnMut() -> Result<Option<T>, E>,
) -> Result<C, E> {
    let mut error = None;
    let items = std::iter::from_fn(|| next().map_err(|it| error = Some(it)).ok()?).fuse();
    let collection = C::load(items, claimed);
    error.map_or(Ok(collection), Err)
}

struct MapVisitor<C, K, V>(PhantomData<(C, K, V)>);

impl<'de, C: Load<(K, V)>, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de>
    for MapVisitor<C, K, V>
{
    type Value = C;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<C, A::Error> {
        load(map.size_hint(), || map.next_entry())
    }
}

struct SequenceVisitor<C, T>(PhantomData<(C, T)>);

impl<'de, C: Load<T>, T: Deserialize<'de>> Visitor<'de> for SequenceVisitor<C, T> {
    type Value = C;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<C, A::Error> {
        load(sequence.size_hint(), || sequence.next_element())
    }
}

macro_rules! loads {
    ($(impl[$($parameters:tt)*] $collection:ty: $item:ty = |$items:ident, $claimed:pat_param| $build:expr;)+) => {$(
        impl<$($parameters)*> Load<$item> for $collection {
            fn load($items: impl Iterator<Item = $item>, $claimed: Option<usize>) -> Self {
                $build
            }
        }
    )+};
}

loads! {
    impl[
        K: Hash + Eq + Send + Sync + 'static,
        V: Send + Sync + 'static,
        S: BuildHasher + Default + Send + Sync + 'static
    ] TxHashMap<K, V, S>: (K, V) = |entries, claimed| {
        let table = HashTable::from_entries(entries, Expected::Claimed(claimed), S::default());
        Self(table.known_as::<Self>())
    };
    impl[K: Ord + Clone + Send + Sync + 'static, V: Send + Sync + 'static]
        TxTreeMap<K, V>: (K, V) = |entries, _| Self::from_iter(entries);
    impl[T: Hash + Eq + Send + Sync + 'static, S: BuildHasher + Default + Send + Sync + 'static]
        TxHashSet<T, S>: T = |members, claimed| {
        let entries = members.map(|member| (member, ()));
        let table = HashTable::from_entries(entries, Expected::Claimed(claimed), S::default());
        Self(TxHashMap(table.known_as::<Self>()))
    };
    impl[T: Ord + Clone + Send + Sync + 'static] TxTreeSet<T>: T = |members, _| Self::from_iter(members);
    impl[T: Send + Sync + 'static] TxArray<T>: T =
        |elements, claimed| Self(RawArray::load(elements, claimed).known_as::<Self>());
    impl[T: Send + Sync + 'static] TxQueue<T>: T = |items, _| Self::of_items(items);
}

macro_rules! deserialize {
    ($($(#[$doc:meta])* impl[$($parameters:tt)*] $collection:ty = |$input:ident| $build:expr;)+) => {$(
        $(#[$doc])*
        impl<'de, $($parameters)*> Deserialize<'de> for $collection {
            fn deserialize<D: Deserializer<'de>>($input: D) -> Result<Self, D::Error> {
                $build
            }
        }
    )+};
}

deserialize! {
    impl[
        K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
        V: Deserialize<'de> + Send + Sync + 'static,
        S: BuildHasher + Default + Send + Sync + 'static
    ] TxHashMap<K, V, S> =
        |deserializer| deserializer.deserialize_map(MapVisitor::<Self, K, V>(PhantomData));
    impl[
        K: Deserialize<'de> + Ord + Clone + Send + Sync + 'static,
        V: Deserialize<'de> + Send + Sync + 'static
    ] TxTreeMap<K, V> =
        |deserializer| deserializer.deserialize_map(MapVisitor::<Self, K, V>(PhantomData));
    impl[
        T: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
        S: BuildHasher + Default + Send + Sync + 'static
    ] TxHashSet<T, S> =
        |deserializer| deserializer.deserialize_seq(SequenceVisitor::<Self, T>(PhantomData));
    impl[T: Deserialize<'de> + Ord + Clone + Send + Sync + 'static] TxTreeSet<T> =
        |deserializer| deserializer.deserialize_seq(SequenceVisitor::<Self, T>(PhantomData));
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxArray<T> =
        |deserializer| deserializer.deserialize_seq(SequenceVisitor::<Self, T>(PhantomData));
    /// The queue is unbounded.
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxQueue<T> =
        |deserializer| deserializer.deserialize_seq(SequenceVisitor::<Self, T>(PhantomData));
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxCell<T> =
        |deserializer| T::deserialize(deserializer).map(Self::new);
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxBox<T> =
        |deserializer| T::deserialize(deserializer).map(Self::new);
}
