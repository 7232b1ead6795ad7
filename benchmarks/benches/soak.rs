//! Whether one executor is as fast and as small after bursts as it was before them.
//!
//! `cargo bench -p keylane-benchmarks -F rivals --bench soak -- [--runs N] [--save]`

use std::alloc::System;
use std::collections::HashMap;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use keylane::{Executor, RandomState, Tx, TxHashMap, TxQueue, TxResult, TxTreeMap, atomically};
use keylane_benchmarks::maps::scramble;
use keylane_benchmarks::options::Options;
use keylane_benchmarks::row::quantile;
use keylane_benchmarks::sheet::{Sheet, run_parts, verdict};
use keylane_benchmarks::threads::builder;
use serde_json::json;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const KEYS: u64 = 1 << 20;
const CALLS: u64 = 200_000;
const LONE_CALLS: u64 = 50;
const THREADS: usize = 500;
const PRODUCERS: u64 = 10_000;
const WAITERS: u64 = 2_000;
const ROUNDS: usize = 3;

struct Service {
    executor: Executor,
    counts: TxHashMap<u64, u64>,
    journal: TxTreeMap<u64, u64>,
}

fn commit(body: impl Fn(&mut Tx<'_>) -> TxResult<()>) {
    atomically(body).expect("it commits");
}

impl Service {
    fn burst_of_threads(&self) {
        let all_alive = &Barrier::new(THREADS);
        thread::scope(|threads| {
            for key in 0..THREADS as u64 {
                threads.spawn(move || {
                    commit(|tx| self.counts.get(tx, &key).map(drop));
                    (0..20)
                        .for_each(|call| self.executor.execute(scramble(key + call), |_| Ok(())));
                    all_alive.wait();
                });
            }
        });
    }

    fn burst_of_producers(&self) {
        let mut producers = Vec::from_iter((0..PRODUCERS).map(|_| self.executor.producer()));
        for (call, index) in (0..4 * PRODUCERS).zip((0..producers.len()).cycle()) {
            producers[index].execute(scramble(call), |_| Ok(()));
        }
    }

    fn burst_of_waiters(&self) {
        let queue = &TxQueue::unbounded();
        let served = self.executor.scope(|scope| {
            (0..WAITERS).for_each(|key| scope.execute(key, |tx| queue.pop(tx)));
            self.executor.wait_idle();
            (0..WAITERS).for_each(|item| commit(|tx| queue.push(tx, item)));
        });
        served.expect("nothing panics");
    }

    fn burst_of_entries(&self) {
        let (counts, journal, keys) = (&self.counts, &self.journal, Vec::from_iter(KEYS..2 * KEYS));
        let for_each = |body: &(dyn Fn(u64, &mut Tx<'_>) -> TxResult<()> + Sync)| {
            let done = self
                .executor
                .for_each(&keys, |&key| key, |&key, tx| body(key, tx));
            done.expect("nothing panics");
        };
        for_each(&|key, tx| {
            counts
                .put(tx, key, 0)
                .and_then(|()| journal.put(tx, key, 0))
        });
        for_each(&|key, tx| {
            counts
                .delete(tx, &key)
                .and_then(|()| journal.delete(tx, &key))
        });
        commit(|tx| counts.shrink_to_fit(tx));
    }

    /// Seconds for `CALLS` calls of `execute`.
    fn busy_seconds(&self) -> f64 {
        let (counts, start) = (&self.counts, Instant::now());
        let done = self.executor.scope(|scope| {
            for key in (0..CALLS).map(|call| scramble(call) % KEYS) {
                scope.execute(counts.key_of(&key), move |tx| {
                    counts.modify(tx, &key, |count| *count += 1)
                });
            }
        });
        done.expect("nothing panics");
        start.elapsed().as_secs_f64()
    }

    /// The median seconds for a call to an idle executor.
    fn lone_seconds(&self) -> f64 {
        let call = |key: u64| {
            thread::sleep(Duration::from_micros(300));
            let start = Instant::now();
            self.executor
                .submit(scramble(key), |_| Ok(()))
                .wait()
                .expect("it commits");
            start.elapsed().as_secs_f64()
        };
        quantile(&Vec::from_iter((0..LONE_CALLS).map(call)), 0.5)
    }

    /// Throughput over a plain loop's, latency over a new executor's, and megabytes in use. The
    /// machine's speed drifts, so each time is divided by one that is taken beside it.
    fn measure(&self, options: &Options) -> [f64; 3] {
        let fresh = Service::new(0);
        let mut plain: HashMap<u64, u64, RandomState> = (0..KEYS).map(|key| (key, 0)).collect();
        let mut sample = |_| {
            let start = Instant::now();
            (0..CALLS).for_each(|call| *plain.entry(scramble(call) % KEYS).or_default() += 1);
            let throughput = start.elapsed().as_secs_f64() / self.busy_seconds();
            (throughput, self.lone_seconds() / fresh.lone_seconds())
        };
        let (throughputs, latencies): (Vec<f64>, Vec<f64>) =
            (0..8 * options.runs).map(&mut sample).unzip();
        drop((fresh, plain));
        let heap = ALLOCATOR.stats();
        let bytes = heap.bytes_allocated - heap.bytes_deallocated;
        [
            quantile(&throughputs, 0.5),
            quantile(&latencies, 0.5),
            bytes as f64 / 1e6,
        ]
    }

    fn new(keys: u64) -> Self {
        Self {
            executor: builder().build().expect("it starts"),
            counts: (0..keys).map(|key| (key, 0)).collect(),
            journal: TxTreeMap::new(),
        }
    }
}

fn soak(options: &Options) -> Sheet {
    let service = Service::new(KEYS);
    let before = service.measure(options);
    for _ in 0..ROUNDS {
        service.burst_of_threads();
        service.burst_of_producers();
        service.burst_of_waiters();
        service.burst_of_entries();
    }
    let after = service.measure(options);
    let mut sheet = Sheet::new(
        &format!(
            "One executor and a map of 2^20 entries, before and after {ROUNDS} rounds of bursts: {THREADS} \
             threads, {PRODUCERS} producers, {WAITERS} waiters on a queue, and 2^20 more entries that come \
             and go, followed by `shrink_to_fit`."
        ),
        &["measure", "before", "after", "target"],
    );
    let measures = [
        (
            "`execute`'s throughput, over a plain loop's",
            after[0] >= 0.9 * before[0],
        ),
        (
            "A lone call's latency, over a new executor's",
            after[1] <= 1.1 * before[1],
        ),
        ("Megabytes allocated", after[2] <= 1.1 * before[2]),
    ];
    for (index, (measure, holds)) in measures.into_iter().enumerate() {
        sheet.row(json!([
            measure,
            before[index],
            after[index],
            verdict(holds, "10%")
        ]));
    }
    sheet
}

fn main() -> std::io::Result<()> {
    run_parts(env!("CARGO_CRATE_NAME"), &[("soak", soak)])
}
