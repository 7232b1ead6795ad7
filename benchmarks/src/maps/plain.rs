//! The standard maps: on one thread, and behind a mutex.

use std::collections::{BTreeMap, HashMap};
use std::hint::black_box;

use keylane::RandomState;
use parking_lot::Mutex;

use super::shared::{SharedMap, on_shared};
use super::{Datum, Kind, MapWork, Operation, Order, compute};
use crate::contest::{Contender, Entry};
use crate::row::Role;

/// The standard map, with keylane's hasher.
pub type StdHashMap<K, V> = HashMap<K, V, RandomState>;

/// A map with no synchronization of its own.
pub trait PlainMap: Send + 'static {
    /// The key.
    type K: Datum;
    /// The value.
    type V: Datum;

    /// A map of `entries`, with room for `capacity` if it can reserve any.
    fn new(capacity: usize, entries: impl Iterator<Item = (Self::K, Self::V)>) -> Self;
    /// Reads every entry in the operation's span.
    fn scan_span(&self, operation: &Operation<Self::K>);
    /// Performs one operation.
    fn apply(&mut self, operation: &Operation<Self::K>);
    /// Visits every entry.
    fn entries(&self, visit: &mut dyn FnMut(&Self::K, &Self::V));
}

macro_rules! shared_methods {
    () => {
        type K = K;
        type V = V;

        #[inline]
        fn apply(&mut self, operation: &Operation<K>) {
            let key = &operation.key;
            match operation.kind {
                Kind::Insert => drop(self.insert(key.clone(), operation.value())),
                Kind::Remove => drop(self.remove(key)),
                Kind::Get => _ = black_box(self.get(key).map(V::number)),
                Kind::Scan => self.scan_span(operation),
            }
        }

        fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
            self.iter().for_each(|(key, value)| visit(key, value));
        }
    };
}

impl<K: Datum, V: Datum> PlainMap for StdHashMap<K, V> {
    shared_methods!();

    fn new(capacity: usize, entries: impl Iterator<Item = (K, V)>) -> Self {
        let mut map = Self::with_capacity_and_hasher(capacity, RandomState::default());
        map.extend(entries);
        map
    }

    fn scan_span(&self, _: &Operation<K>) {
        unreachable!("a hash map has no ranges")
    }
}

impl<K: Datum, V: Datum> PlainMap for BTreeMap<K, V> {
    shared_methods!();

    fn new(_: usize, entries: impl Iterator<Item = (K, V)>) -> Self {
        entries.collect()
    }

    #[inline(never)]
    fn scan_span(&self, operation: &Operation<K>) {
        let entries = self.range(operation.span());
        black_box(entries.map(|(_, value)| value.number()).sum::<u64>());
    }
}

struct OneThread<M>(M);

impl<M: PlainMap> Contender<MapWork<M::K>> for OneThread<M> {
    fn run(&mut self, work: &MapWork<M::K>, count: usize) {
        let operations = &work.operations[..count];
        // Light work pays nothing for the loop over groups.
        let group = if work.steps == 0 { count } else { work.group };
        for group in operations.chunks(group) {
            group.iter().for_each(|operation| self.0.apply(operation));
            compute(work.steps);
        }
    }

    fn check(&self, work: &MapWork<M::K>, counts: &[usize]) {
        work.check(counts, Order::Slice, |visit| self.0.entries(visit));
    }
}

/// One thread runs every operation.
pub fn one_thread<M: PlainMap>() -> Entry<MapWork<M::K>> {
    Entry::new("one plain thread", Role::Beside, |work: &MapWork<M::K>| {
        OneThread(M::new(work.capacity(), work.initial()))
    })
}

impl<M: PlainMap> SharedMap for Mutex<M> {
    type K = M::K;
    type V = M::V;

    fn filled(work: &MapWork<M::K>) -> Self {
        Self::new(M::new(work.capacity(), work.initial()))
    }

    fn run(&self, operations: &[Operation<M::K>], group: usize) {
        for group in operations.chunks(group) {
            let mut map = self.lock();
            group.iter().for_each(|operation| map.apply(operation));
        }
    }

    fn entries(&self, visit: &mut dyn FnMut(&M::K, &M::V)) {
        self.lock().entries(visit);
    }
}

/// Threads share the map behind one mutex.
pub fn mutex<M: PlainMap>(role: Role) -> Entry<MapWork<M::K>> {
    on_shared::<Mutex<M>>("mutex", role)
}
