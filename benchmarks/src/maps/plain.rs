//! The standard maps: on one thread, behind a mutex, and sharded over a pool.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;
use std::hint::black_box;
use std::{mem, thread};

use crossbeam_channel::{Sender, bounded};
use keylane::RandomState;
use parking_lot::Mutex;

use super::shared::{SharedMap, on_shared};
use super::{Datum, Kind, MapWork, Operation, Order};
use crate::contest::{Contender, Entry};
use crate::row::Role;
use crate::threads::{THREADS, on_threads, shares};

const BATCH: usize = 1024;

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
        for operation in &work.operations[..count] {
            self.0.apply(operation);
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

/// Each worker owns a shard, and producers send it operations over a channel.
struct Pool<K, V> {
    shards: Vec<StdHashMap<K, V>>,
    hasher: RandomState,
    batched: bool,
}

fn shard_of(hasher: &RandomState, key: &impl Datum) -> usize {
    hasher.hash_one(key) as usize % THREADS
}

impl<K: Datum, V: Datum> Pool<K, V> {
    fn serve<M: Send + AsRef<[Operation<K>]>>(
        shards: &mut [StdHashMap<K, V>],
        queue_length: usize,
        operations: &[Operation<K>],
        produce: impl Fn(&[Operation<K>], &[Sender<M>]) + Sync,
    ) {
        let (senders, receivers): (Vec<_>, Vec<_>) =
            (0..THREADS).map(|_| bounded::<M>(queue_length)).unzip();
        thread::scope(|threads| {
            threads.spawn(|| {
                on_threads(shards.iter_mut().zip(receivers), |(home, messages)| {
                    // Side by side, the shards' headers would share a cache line.
                    let mut shard = mem::take(home);
                    for message in messages {
                        message.as_ref().iter().for_each(|step| shard.apply(step));
                    }
                    *home = shard;
                });
            });
            on_threads(shares(operations, 1), |share| produce(share, &senders));
            drop(senders);
        });
    }
}

impl<K: Datum, V: Datum> Contender<MapWork<K>> for Pool<K, V> {
    fn run(&mut self, work: &MapWork<K>, count: usize) {
        let (operations, hasher) = (&work.operations[..count], &self.hasher);
        if !self.batched {
            return Self::serve(&mut self.shards, 1 << 16, operations, |share, senders| {
                for operation in share {
                    let sender = &senders[shard_of(hasher, &operation.key)];
                    sender.send([operation.clone()]).expect("the worker lives");
                }
            });
        }
        Self::serve(&mut self.shards, 64, operations, |share, senders| {
            let mut batches = [(); THREADS].map(|()| Vec::with_capacity(BATCH));
            for operation in share {
                let shard = shard_of(hasher, &operation.key);
                batches[shard].push(operation.clone());
                if batches[shard].len() == BATCH {
                    let full = mem::replace(&mut batches[shard], Vec::with_capacity(BATCH));
                    senders[shard].send(full).expect("the worker lives");
                }
            }
            for (sender, batch) in senders.iter().zip(batches) {
                sender.send(batch).expect("the worker lives");
            }
        });
    }

    fn check(&self, work: &MapWork<K>, counts: &[usize]) {
        work.check(counts, Order::EachThread, |visit| {
            self.shards.iter().for_each(|shard| shard.entries(visit));
        });
    }
}

/// With `batched`, a message holds 1,024 operations, and producers flush when they end.
pub fn pool<K: Datum, V: Datum>(batched: bool) -> Entry<MapWork<K>> {
    let (name, role) = match batched {
        true => ("sharded pool, batched", Role::Favourite),
        false => ("sharded pool", Role::Peer),
    };
    Entry::new(name, role, move |work: &MapWork<K>| {
        let hasher = RandomState::default();
        let shard = |shard| {
            let entries = work.initial::<V>();
            let entries = entries.filter(|(key, _)| shard_of(&hasher, key) == shard);
            PlainMap::new(work.capacity() / THREADS, entries)
        };
        Pool {
            shards: (0..THREADS).map(shard).collect(),
            hasher,
            batched,
        }
    })
}
