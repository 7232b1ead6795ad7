//! The standard maps, sharded over a pool of threads.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::{mem, thread};

use crossbeam_channel::{Sender, bounded};
use keylane::RandomState;

use super::plain::{PlainMap, StdHashMap};
use super::{Datum, MapWork, Operation, Order};
use crate::contest::{Contender, Entry};
use crate::row::Role;
use crate::threads::{THREADS, on_threads, shares};

/// The name of the pools whose messages hold many operations.
pub const BATCHED: &str = "sharded pool, batched";
const BATCH: usize = 1024;

/// Each worker owns a shard, and producers send it operations over a channel.
struct Pool<M, S> {
    shards: Vec<M>,
    shard_of: S,
    batched: bool,
}

impl<M: PlainMap + Default, S> Pool<M, S> {
    fn serve<Message: Send + AsRef<[Operation<M::K>]>>(
        shards: &mut [M],
        queue_length: usize,
        operations: &[Operation<M::K>],
        produce: impl Fn(&[Operation<M::K>], &[Sender<Message>]) + Sync,
    ) {
        let (senders, receivers): (Vec<_>, Vec<_>) = (0..THREADS)
            .map(|_| bounded::<Message>(queue_length))
            .unzip();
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

impl<M: PlainMap + Default, S: Fn(&M::K) -> usize + Sync> Contender<MapWork<M::K>> for Pool<M, S> {
    fn run(&mut self, work: &MapWork<M::K>, count: usize) {
        let (operations, shard_of) = (&work.operations[..count], &self.shard_of);
        if !self.batched {
            return Self::serve(&mut self.shards, 1 << 16, operations, |share, senders| {
                for operation in share {
                    let sender = &senders[shard_of(&operation.key)];
                    sender.send([operation.clone()]).expect("the worker lives");
                }
            });
        }
        Self::serve(&mut self.shards, 64, operations, |share, senders| {
            let mut batches = [(); THREADS].map(|()| Vec::with_capacity(BATCH));
            for operation in share {
                let shard = shard_of(&operation.key);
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

    fn check(&self, work: &MapWork<M::K>, counts: &[usize]) {
        work.check(counts, Order::EachThread, |visit| {
            self.shards.iter().for_each(|shard| shard.entries(visit));
        });
    }
}

fn entry<M, S>(
    batched: bool,
    sharding: impl Fn(&MapWork<M::K>) -> S + 'static,
) -> Entry<MapWork<M::K>>
where
    M: PlainMap + Default,
    S: Fn(&M::K) -> usize + Sync + 'static,
{
    let (name, role) = match batched {
        true => (BATCHED, Role::Favourite),
        false => ("sharded pool", Role::Peer),
    };
    Entry::new(name, role, move |work: &MapWork<M::K>| {
        let shard_of = sharding(work);
        let shard = |shard| {
            let entries = work.initial().filter(|(key, _)| shard_of(key) == shard);
            M::new(work.capacity() / THREADS, entries)
        };
        Pool {
            shards: (0..THREADS).map(shard).collect(),
            shard_of,
            batched,
        }
    })
}

/// Sharded by hash. With `batched`, a message holds 1,024 operations, and producers flush when
/// they end.
pub fn of_hash_maps<K: Datum, V: Datum>(batched: bool) -> Entry<MapWork<K>> {
    entry::<StdHashMap<K, V>, _>(batched, |_| {
        let hasher = RandomState::default();
        move |key: &K| hasher.hash_one(key) as usize % THREADS
    })
}

/// Batched, and sharded into equal ranges, which keeps the keys in order.
pub fn of_trees<K: Datum, V: Datum>() -> Entry<MapWork<K>> {
    entry::<BTreeMap<K, V>, _>(true, |work| {
        let width = work.keys / THREADS as u64;
        let cuts: [K; THREADS - 1] = std::array::from_fn(|cut| K::of(width * (cut as u64 + 1)));
        move |key: &K| cuts.partition_point(|cut| cut <= key)
    })
}
