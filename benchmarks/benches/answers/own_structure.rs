//! An LRU cache in shards. A request looks its key up, and stores it on a miss.

use std::hash::RandomState;
use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use keylane::{Executor, TxShards, atomically};
use keylane_benchmarks::contest::{Entry, Work, hold};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::oltp::entry;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::{Role, Row};
use keylane_benchmarks::threads::{builder, on_threads, shares};
use lru::LruCache;

const ENTRIES: usize = 1 << 13;
const KEYS: u64 = 9 << 10;
const REQUESTS: u64 = 1 << 20;
const MUTEXES: &str = "a mutex for each shard";
const MUTEXES_WITH_RESULTS: &str = "the same, keeping results";

struct Shard {
    cache: LruCache<u64, u64, RandomState>,
    /// The sum of all answers, to check.
    served: u64,
}

fn value_of(key: u64) -> u64 {
    3 * key + 1
}

impl Shard {
    fn new(shards: usize) -> Self {
        let capacity = NonZero::new(ENTRIES / shards).expect("there are few shards");
        Self {
            cache: LruCache::with_hasher(capacity, RandomState::new()),
            served: 0,
        }
    }

    fn serve(&mut self, key: u64) -> u64 {
        let value = *self.cache.get_or_insert(key, || value_of(key));
        self.served += value;
        value
    }
}

struct Requests {
    keys: Vec<u64>,
    shards: usize,
}

impl Work for Requests {
    fn operation_count(&self) -> usize {
        self.keys.len()
    }
}

impl Requests {
    /// The sum of the answers to runs of these lengths.
    fn due(&self, counts: &[usize]) -> u64 {
        let keys = counts.iter().flat_map(|&count| &self.keys[..count]);
        keys.copied().map(value_of).sum()
    }
}

/// Like a box, it shares no cache line with its neighbour.
#[repr(align(128))]
struct Locked(Mutex<Shard>);

fn mutexes(name: &'static str, keeps_results: bool) -> Entry<Requests> {
    let load = |work: &Requests| {
        let shard = |_| Locked(Mutex::new(Shard::new(work.shards)));
        (
            Vec::from_iter((0..work.shards).map(shard)),
            AtomicU64::new(0),
        )
    };
    let run = move |(shards, sum): &mut (Vec<Locked>, AtomicU64), work: &Requests, count| {
        on_threads(shares(&work.keys[..count], 1), |share| {
            let answers = share.iter().map(|&key| {
                let Locked(shard) = &shards[scramble(key) as usize & (shards.len() - 1)];
                shard.lock().expect("nothing panics").serve(key)
            });
            let total = match keeps_results {
                true => std::hint::black_box(Vec::from_iter(answers)).iter().sum(),
                false => answers.sum(),
            };
            sum.fetch_add(total, Relaxed);
        });
    };
    entry(
        name,
        Role::Favourite,
        load,
        run,
        |(_, sum), work, counts| {
            assert_eq!(sum.load(Relaxed), work.due(counts));
        },
    )
}

type Run = fn(&Executor, &TxShards<Shard>, &[u64]);

fn for_each(executor: &Executor, shards: &TxShards<Shard>, keys: &[u64]) {
    executor
        .for_each(
            keys,
            |&key| shards.key_of(key),
            |&key, tx| {
                shards
                    .get(key)
                    .update(tx, move |shard| _ = shard.serve(key))
            },
        )
        .expect("all commit");
}

fn map(executor: &Executor, shards: &TxShards<Shard>, keys: &[u64]) {
    let outcomes = executor.map(
        keys,
        |&key| shards.key_of(key),
        |&key, tx| shards.get(key).change(tx, move |shard| shard.serve(key)),
    );
    for (outcome, &key) in outcomes.expect("it is running").into_iter().zip(keys) {
        assert!(outcome.expect("it commits").into_inner() == value_of(key));
    }
}

fn on_callers(_: &Executor, shards: &TxShards<Shard>, keys: &[u64]) {
    on_threads(shares(keys, 1), |share| {
        for &key in share {
            let answer = atomically(|tx| shards.get(key).change(tx, move |shard| shard.serve(key)));
            assert!(answer.expect("it commits").into_inner() == value_of(key));
        }
    });
}

fn ours(name: &'static str, run: Run) -> Entry<Requests> {
    let load = |work: &Requests| {
        let shards = TxShards::hashed(work.shards, |_| Shard::new(work.shards));
        (builder().build().expect("it starts"), shards)
    };
    entry(
        name,
        Role::Ours,
        load,
        move |(executor, shards), work: &Requests, count| {
            run(executor, shards, &work.keys[..count])
        },
        |(_, shards), work, counts| {
            let served = atomically(|tx| shards.iter().map(|it| Ok(it.get_ref(tx)?.served)).sum());
            assert_eq!(served.ok(), Some(work.due(counts)));
        },
    )
}

/// `shards` is a power of two.
pub(crate) fn measure(name: &str, shards: usize, options: &Options) -> Row {
    let keys = (0..REQUESTS).map(|n| scramble(n) % KEYS).collect();
    let contenders = vec![
        ours("for_each", for_each),
        ours("map", map),
        ours("atomically", on_callers),
        mutexes(MUTEXES, false),
        mutexes(MUTEXES_WITH_RESULTS, true),
    ];
    let speeds = hold(Requests { keys, shards }, contenders, options);
    let about = format!("An LRU cache of 8,192 entries in {shards} shards, nine hits in ten");
    let mut row = Row::new(name, &about, speeds);
    let target = |ratio: f64| (shards == 16).then_some(ratio);
    row.compare("for_each", MUTEXES, target(1.2));
    row.compare("map", MUTEXES_WITH_RESULTS, target(0.9));
    row.compare("atomically", MUTEXES, target(0.6));
    row
}
