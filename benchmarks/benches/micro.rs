//! Criterion benchmarks of the parts: routing, PD-partition, commit, delegation and collections.
//!
//! `cargo bench -p keylane-benchmarks --bench micro -F criterion -- [FILTER]`

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use keylane::aggregate::Sum;
use keylane::{
    Executor, Key, Ranges, Scheduler, Tx, TxAggregator, TxArray, TxCell, TxHashMap, TxQueue,
    TxResult, TxTreeMap, atomically,
};
use keylane_distributions::{Distribution, Generator};

const KEYS: u64 = 1 << 16;
const BATCH: usize = 100_000;

fn keys(distribution: Distribution, count: usize) -> Vec<u64> {
    let drawn = Generator::new(distribution, 1).take(count);
    drawn.map(|operation| operation.key).collect()
}

fn executor(workers: usize, scheduler: Scheduler) -> Executor {
    let builder = Executor::builder().workers(workers).scheduler(scheduler);
    builder.key_range(0..=KEYS - 1).build().expect("it starts")
}

fn routing(criterion: &mut Criterion) {
    let keys = keys(Distribution::Gaussian, BATCH);
    let mut group = criterion.benchmark_group("routing");
    group.throughput(Throughput::Elements(BATCH as u64));
    for count in [16, 256] {
        let ranges = Ranges::from_samples(&keys, count);
        group.bench_function(format!("index_of/{count}"), |bencher| {
            bencher.iter(|| keys.iter().map(|&key| ranges.index_of(key)).sum::<usize>());
        });
    }
    for &scheduler in Scheduler::ALL {
        let executor = executor(2, scheduler);
        group.bench_function(format!("execute/{scheduler}"), |bencher| {
            bencher.iter(|| {
                keys.iter()
                    .for_each(|&key| executor.execute(key, |_| Ok(())));
                executor.wait_idle();
            });
        });
        group.bench_function(format!("for_each/{scheduler}"), |bencher| {
            bencher.iter(|| executor.for_each(&keys, |&key| key, |_, _| Ok(())).unwrap());
        });
    }
}

fn pd_partition(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("pd-partition");
    for count in [10_000, 1_000_000] {
        group.throughput(Throughput::Elements(count as u64));
        for &distribution in Distribution::PAPER {
            let samples = keys(distribution, count);
            group.bench_function(format!("{distribution}/{count}"), |bencher| {
                bencher.iter(|| Ranges::from_samples(black_box(&samples), 16));
            });
        }
    }
}

fn commit(criterion: &mut Criterion) {
    let array = TxArray::from_fn(256, |_| 0);
    let mut group = criterion.benchmark_group("commit");
    for writes in [0, 1, 16, 256] {
        let body = |tx: &mut Tx<'_>| (0..writes).try_for_each(|at| array.set(tx, at, at));
        group.bench_function(format!("writes/{writes}"), |bencher| {
            bencher.iter(|| atomically(body).unwrap());
        });
    }
}

/// The same additions to one cell: spread over both workers, and with a key that avoids conflict.
fn delegation(criterion: &mut Criterion) {
    let (keys, cell) = (keys(Distribution::Uniform, BATCH), TxCell::new(0_u64));
    let executor = executor(2, Scheduler::Fixed);
    let mut group = criterion.benchmark_group("delegation");
    group.throughput(Throughput::Elements(BATCH as u64));
    for (name, mask) in [("conflicting", u64::MAX), ("one-key", 0)] {
        let add = |_: &u64, tx: &mut Tx<'_>| cell.modify(tx, |count| *count += 1);
        group.bench_function(name, |bencher| {
            bencher.iter(|| executor.for_each(&keys, |key| key & mask, add).unwrap());
        });
    }
}

fn collection(
    criterion: &mut Criterion,
    name: &str,
    key_of: impl Fn(u64) -> Key + Sync,
    body: impl Fn(&mut Tx<'_>, u64) -> TxResult<()> + Sync,
) {
    let (keys, executor) = (
        keys(Distribution::Uniform, BATCH),
        executor(1, Scheduler::Fixed),
    );
    let mut group = criterion.benchmark_group("collections");
    group.throughput(Throughput::Elements(BATCH as u64));
    group.bench_function(name, |bencher| {
        let pass = || executor.for_each(&keys, |&key| key_of(key), |&key, tx| body(tx, key));
        bencher.iter(|| pass().unwrap());
    });
}

/// On one worker. A map loses the key if it has it, and else gains it.
fn collections(criterion: &mut Criterion) {
    macro_rules! toggle {
        ($name:literal, $map:expr) => {
            let map = $map;
            let body = |tx: &mut Tx<'_>, key| match map.remove(tx, &key)? {
                Some(_) => Ok(()),
                None => map.put(tx, key, key),
            };
            collection(criterion, $name, |key| map.key_of(&key), body);
        };
    }
    toggle!("hash-map", TxHashMap::<u64, u64>::new());
    toggle!("tree-map", TxTreeMap::<u64, u64>::new());

    let array = TxArray::from_fn(KEYS as usize, |_| 0);
    let body = |tx: &mut Tx<'_>, key| array.set(tx, key as usize, key);
    collection(criterion, "array", |key| array.key_of(key as usize), body);
    let cell = TxCell::new(0);
    collection(
        criterion,
        "cell",
        |_| cell.key(),
        |tx, key| cell.set(tx, key),
    );
    let queue = TxQueue::unbounded();
    let body = |tx: &mut Tx<'_>, key| queue.push(tx, key).and_then(|()| queue.pop(tx)).map(drop);
    collection(criterion, "queue", |_| queue.key(), body);
    let total = TxAggregator::new(Sum::<u64>::default());
    collection(criterion, "aggregator", Key::from, |tx, _| {
        total.update(tx, 1)
    });
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    for benchmark in [routing, pd_partition, commit, delegation, collections] {
        benchmark(&mut criterion);
    }
    criterion.final_summary();
}
