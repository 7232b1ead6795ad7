//! The published concurrent maps.

use std::hint::black_box;

use crossbeam_skiplist::SkipMap;
use dashmap::DashMap;
use keylane::RandomState;
use skipdb::optimistic::OptimisticDb;

use super::{Datum, Kind, MapWork, Operation, Order};
use crate::contest::{Contender, Entry};
use crate::row::Role;
use crate::threads::{on_threads, shares};

const DASHMAP_SHARDS: usize = 1024;
/// papaya is fastest when one guard serves many operations.
const OPERATIONS_PER_GUARD: usize = 256;

/// dashmap, with keylane's hasher.
pub type Dash<K, V> = DashMap<K, V, RandomState>;
/// scc's hash map, with keylane's hasher.
pub type Scc<K, V> = scc::HashMap<K, V, RandomState>;
/// papaya, with keylane's hasher.
pub type Papaya<K, V> = papaya::HashMap<K, V, RandomState>;
/// skipdb, with keylane's hasher.
pub type SkipDb<K, V> = OptimisticDb<K, V, RandomState>;

/// A map that threads use at the same time.
pub trait SharedMap: Sync + 'static {
    /// The key.
    type K: Datum;
    /// The value.
    type V: Datum;

    /// A map with the work's initial entries.
    fn filled(work: &MapWork<Self::K>) -> Self;
    /// One thread's share. A map that has transactions makes one of each `group` operations.
    fn run(&self, operations: &[Operation<Self::K>], group: usize);
    /// Visits every entry.
    fn entries(&self, visit: &mut dyn FnMut(&Self::K, &Self::V));
}

struct Threads<M>(M);

impl<M: SharedMap> Contender<MapWork<M::K>> for Threads<M> {
    fn run(&mut self, work: &MapWork<M::K>, count: usize) {
        let shares = shares(&work.operations[..count], work.group);
        on_threads(shares, |share| self.0.run(share, work.group));
    }

    fn check(&self, work: &MapWork<M::K>, counts: &[usize]) {
        work.check(counts, Order::EachThread, |visit| self.0.entries(visit));
    }
}

/// Each thread runs its share of the operations on one map.
pub fn on_shared<M: SharedMap>(name: &'static str, role: Role) -> Entry<MapWork<M::K>> {
    Entry::new(name, role, |work| Threads(M::filled(work)))
}

impl<K: Datum, V: Datum> SharedMap for Dash<K, V> {
    type K = K;
    type V = V;

    fn filled(work: &MapWork<K>) -> Self {
        let (capacity, hasher) = (work.capacity(), RandomState::default());
        let mut map =
            Self::with_capacity_and_hasher_and_shard_amount(capacity, hasher, DASHMAP_SHARDS);
        map.extend(work.initial());
        map
    }

    fn run(&self, operations: &[Operation<K>], _: usize) {
        for operation @ Operation { key, kind, .. } in operations {
            match kind {
                Kind::Insert => drop(self.insert(key.clone(), operation.value())),
                Kind::Remove => drop(self.remove(key)),
                Kind::Get => _ = black_box(self.get(key).map(|value| value.number())),
                Kind::Scan => unreachable!("a hash map has no ranges"),
            }
        }
    }

    fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.iter().for_each(|at| visit(at.key(), at.value()));
    }
}

impl<K: Datum, V: Datum> SharedMap for Scc<K, V> {
    type K = K;
    type V = V;

    fn filled(work: &MapWork<K>) -> Self {
        let map = Self::with_capacity_and_hasher(work.capacity(), RandomState::default());
        for (key, value) in work.initial() {
            map.upsert_sync(key, value);
        }
        map
    }

    fn run(&self, operations: &[Operation<K>], _: usize) {
        for operation @ Operation { key, kind, .. } in operations {
            match kind {
                Kind::Insert => drop(self.upsert_sync(key.clone(), operation.value())),
                Kind::Remove => drop(self.remove_sync(key)),
                Kind::Get => _ = black_box(self.read_sync(key, |_, value| value.number())),
                Kind::Scan => unreachable!("a hash map has no ranges"),
            }
        }
    }

    fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.iter_sync(|key, value| {
            visit(key, value);
            true
        });
    }
}

impl<K: Datum, V: Datum> SharedMap for Papaya<K, V> {
    type K = K;
    type V = V;

    fn filled(work: &MapWork<K>) -> Self {
        let map = papaya::HashMap::builder()
            .hasher(RandomState::default())
            .capacity(work.capacity())
            .resize_mode(papaya::ResizeMode::Blocking)
            .build();
        (&map).extend(work.initial::<V>());
        map
    }

    fn run(&self, operations: &[Operation<K>], _: usize) {
        for chunk in operations.chunks(OPERATIONS_PER_GUARD) {
            let map = self.pin();
            for operation @ Operation { key, kind, .. } in chunk {
                match kind {
                    Kind::Insert => _ = map.insert(key.clone(), operation.value()),
                    Kind::Remove => _ = map.remove(key),
                    Kind::Get => _ = black_box(map.get(key).map(V::number)),
                    Kind::Scan => unreachable!("a hash map has no ranges"),
                }
            }
        }
    }

    fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.pin().iter().for_each(|(key, value)| visit(key, value));
    }
}

impl<K: Datum, V: Datum> SharedMap for SkipMap<K, V> {
    type K = K;
    type V = V;

    fn filled(work: &MapWork<K>) -> Self {
        work.initial().collect()
    }

    fn run(&self, operations: &[Operation<K>], _: usize) {
        for operation @ Operation { key, kind, .. } in operations {
            match kind {
                Kind::Insert => drop(self.insert(key.clone(), operation.value())),
                Kind::Remove => drop(self.remove(key)),
                Kind::Get => _ = black_box(self.get(key).map(|at| at.value().number())),
                Kind::Scan => {
                    let values = self.range(operation.span()).map(|at| at.value().number());
                    black_box(values.sum::<u64>());
                }
            }
        }
    }

    fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.iter().for_each(|at| visit(at.key(), at.value()));
    }
}

impl<K: Datum, V: Datum> SharedMap for scc::TreeIndex<K, V> {
    type K = K;
    type V = V;

    fn filled(work: &MapWork<K>) -> Self {
        let map = Self::new();
        for (key, value) in work.initial() {
            map.upsert_sync(key, value);
        }
        map
    }

    fn run(&self, operations: &[Operation<K>], _: usize) {
        for operation @ Operation { key, kind, .. } in operations {
            match kind {
                Kind::Insert => self.upsert_sync(key.clone(), operation.value()),
                Kind::Remove => _ = self.remove_sync(key),
                Kind::Get => _ = black_box(self.peek_with(key, |_, value| value.number())),
                Kind::Scan => {
                    let guard = scc::Guard::new();
                    let entries = self.range(operation.span(), &guard);
                    black_box(entries.map(|(_, value)| value.number()).sum::<u64>());
                }
            }
        }
    }

    fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.iter(&scc::Guard::new())
            .for_each(|(key, value)| visit(key, value));
    }
}

/// A store that holds `entries`.
pub(crate) fn skipdb_of<K: Datum, V: Send + 'static>(
    entries: impl Iterator<Item = (K, V)>,
) -> SkipDb<K, V> {
    let store = SkipDb::with_hasher(RandomState::default());
    let mut entries = entries.peekable();
    while entries.peek().is_some() {
        let mut tx = store.write();
        for (key, value) in entries.by_ref().take(1000) {
            tx.insert(key, value).expect("the transaction is open");
        }
        tx.commit().expect("nothing conflicts");
    }
    store
}

impl<K: Datum, V: Datum> SharedMap for SkipDb<K, V> {
    type K = K;
    type V = V;

    fn filled(work: &MapWork<K>) -> Self {
        skipdb_of(work.initial())
    }

    fn run(&self, operations: &[Operation<K>], group: usize) {
        let attempt = |group: &[Operation<K>]| {
            let mut tx = self.write();
            for operation @ Operation { key, kind, .. } in group {
                let done = match kind {
                    Kind::Insert => tx.insert(key.clone(), operation.value()),
                    Kind::Remove => tx.remove(key.clone()),
                    Kind::Get => tx.get(key).map(|found| drop(black_box(found))),
                    Kind::Scan => tx.range(operation.span()).map(|entries| {
                        black_box(entries.map(|at| at.value().number()).sum::<u64>());
                    }),
                };
                done.expect("the transaction is open");
            }
            tx.commit().is_ok()
        };
        for group in operations.chunks(group) {
            while !attempt(group) {}
        }
    }

    fn entries(&self, visit: &mut dyn FnMut(&K, &V)) {
        self.read()
            .iter()
            .for_each(|at| visit(at.key(), &at.value()));
    }
}
