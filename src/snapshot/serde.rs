//! Views serialize, and collections deserialize, in the forms of the standard collections.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use serde::de::{MapAccess, Visitor};
use serde::ser::{Error as _, SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{ArrayView, HashMapView, HashSetView, QueueView, TreeMapView, TreeSetView};
use crate::{Error, TxArray, TxBox, TxCell, TxHashMap, TxHashSet, TxQueue, TxTreeMap, TxTreeSet};

/// The most memory to reserve for a length in the input, since that length may be corrupt.
const RESERVED_BYTES_MAX: usize = 1 << 20;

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

/// A map's entries, in the order of the input.
struct Entries<K, V>(Vec<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Entries<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EntriesVisitor(PhantomData))
    }
}

struct EntriesVisitor<K, V>(PhantomData<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for EntriesVisitor<K, V> {
    type Value = Entries<K, V>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let reserved_max = RESERVED_BYTES_MAX / size_of::<(K, V)>().max(1);
        let mut entries = Vec::with_capacity(map.size_hint().unwrap_or(0).min(reserved_max));
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        Ok(Entries(entries))
    }
}

macro_rules! deserialize {
    ($($(#[$doc:meta])* impl[$($parameters:tt)*] $collection:ty = $build:expr;)+) => {$(
        $(#[$doc])*
        impl<'de, $($parameters)*> Deserialize<'de> for $collection {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Deserialize::deserialize(deserializer).map($build)
            }
        }
    )+};
}

deserialize! {
    impl[
        K: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
        V: Deserialize<'de> + Send + Sync + 'static,
        S: BuildHasher + Default + Send + Sync + 'static
    ] TxHashMap<K, V, S> = |Entries::<K, V>(entries)| entries.into_iter().collect();
    impl[
        K: Deserialize<'de> + Ord + Clone + Send + Sync + 'static,
        V: Deserialize<'de> + Send + Sync + 'static
    ] TxTreeMap<K, V> = |Entries::<K, V>(entries)| entries.into();
    impl[
        T: Deserialize<'de> + Hash + Eq + Send + Sync + 'static,
        S: BuildHasher + Default + Send + Sync + 'static
    ] TxHashSet<T, S> = |members: Vec<T>| members.into_iter().collect();
    impl[T: Deserialize<'de> + Ord + Clone + Send + Sync + 'static] TxTreeSet<T> =
        |members: Vec<T>| members.into();
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxArray<T> = |items: Vec<T>| items.into();
    /// The queue is unbounded.
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxQueue<T> = |items: Vec<T>| items.into();
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxCell<T> = Self::new;
    impl[T: Deserialize<'de> + Send + Sync + 'static] TxBox<T> = Self::new;
}
