//! What the library allocates. The counts are the whole process's, so one test takes them in turn.
#![cfg(not(keylane_loom))]
#![forbid(unsafe_code)]

use std::alloc::System;
use std::hint::black_box;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use keylane::aggregate::Sum;
use keylane::{
    Executor, Scheduler, Tx, TxAggregator, TxArray, TxBox, TxHashMap, TxQueue, TxResult, TxTreeMap,
    atomically,
};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn live_bytes() -> isize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated as isize - stats.bytes_deallocated as isize
}

fn allocations(work: impl FnOnce()) -> usize {
    let count = || ALLOCATOR.stats().allocations + ALLOCATOR.stats().reallocations;
    let before = count();
    work();
    count() - before
}

/// Checks that `round`, once it has warmed up, leaves under `slack` bytes behind in 20 more runs.
#[track_caller]
fn stays_flat(slack: isize, mut round: impl FnMut()) {
    (0..5).for_each(|_| round());
    let before = live_bytes();
    (0..20).for_each(|_| round());
    let growth = live_bytes() - before;
    assert!(growth < slack, "grew by {growth} bytes");
}

fn run_allocates_nothing() {
    let (executor, counts) = (Executor::new().unwrap(), TxArray::from_fn(1, |_| 0));
    let call = || {
        let counts = counts.clone();
        let handle = executor.run(0, move |tx| {
            tx.on_commit(|| ());
            counts.replace(tx, 0, 1)
        });
        handle.wait().unwrap();
    };
    call();
    // The workers may still be starting.
    assert!(allocations(|| (0..10_000).for_each(|_| call())) < 100);
}

fn results_of_changes_share_allocations_and_give_them_back() {
    let count = TxBox::new(0_u64);
    let change = |_| atomically(|tx| count.change(tx, |count| *count)).unwrap();
    let round = || drop(Vec::from_iter((0..10_000).map(change)));
    assert!(allocations(round) < 500);
    stays_flat(4_096, round);
}

fn a_body_of_64_bytes_is_not_allocated() {
    for &scheduler in Scheduler::ALL {
        let builder = Executor::builder().workers(2).scheduler(scheduler);
        let executor = builder.capacity(256).build().unwrap();
        let counts = TxArray::from_fn(1, |_| 0);
        let send = || {
            for key in 0..20_000 {
                let (counts, padding) = (counts.clone(), [1_u8; 64 - size_of::<TxArray<u8>>()]);
                let body =
                    move |tx: &mut keylane::Tx| counts.get(tx, black_box(&padding).len() / 65);
                assert_eq!(size_of_val(&body), 64);
                executor.execute(key % 64, body);
            }
            executor.wait_idle();
        };
        send();
        // Queues still grow now and then, and the sampler takes notes.
        let count = allocations(send);
        assert!(count < 200, "{scheduler}: {count} allocations");
    }
}

fn atomically_allocates_nothing() {
    let map: TxHashMap<u64, u64> = (0..100).map(|key| (key, 0)).collect();
    let run = || (0..100).for_each(|key| atomically(|tx| map.put(tx, key, 1)).unwrap());
    run();
    assert_eq!(allocations(run), 0);
}

fn producers_that_outrun_the_workers_use_flat_memory() {
    let executor = Executor::builder().workers(1).capacity(16).build().unwrap();
    let before = live_bytes();
    for _ in 0..20_000 {
        let payload = vec![0_u8; 1_000];
        executor.execute(0, move |_| Ok(payload.iter().take(200).max().copied()));
        assert!(live_bytes() - before < 500_000);
    }
}

fn producer_threads_that_come_and_go_use_flat_memory() {
    let executor = Executor::builder().workers(2).samples(100).build().unwrap();
    stays_flat(300_000, || {
        for _ in 0..50 {
            let send = || (0..20).for_each(|key| executor.execute(key, |_| Ok(())));
            thread::scope(|threads| threads.spawn(send).join().unwrap());
            executor.producer().execute(0, |_| Ok(()));
        }
        executor.wait_idle();
    });
}

fn threads_that_come_and_go_do_not_evade_the_capacity() {
    let executor = Executor::builder().workers(1).capacity(4).build().unwrap();
    let (release, released) = mpsc::channel::<()>();
    executor.execute(0, move |_| Ok(released.recv().is_ok()));
    let offer = || executor.try_execute(0, |_| Ok(())).is_ok();
    let offer_from_new_thread =
        |_: &u32| thread::scope(|threads| threads.spawn(offer).join().unwrap());
    let accepted = (0..500).filter(offer_from_new_thread).count();
    drop(release);
    assert!(accepted < 100, "{accepted} were queued");
}

fn idle_producers_keep_no_queues() {
    let executor = Executor::builder().workers(2).samples(100).build().unwrap();
    let before = live_bytes();
    let mut producers = Vec::from_iter((0..10_000).map(|_| executor.producer()));
    for (key, producer) in (0..).zip(&mut producers) {
        producer.execute(key, |_| Ok(()));
    }
    executor.wait_idle();
    assert!(live_bytes() - before < 10_000 * 250);
    drop(producers);
    assert!(live_bytes() - before < 200_000);
}

/// The bytes that `make` leaves allocated, while its result lives.
fn size_of_made<T>(make: impl FnOnce() -> T) -> isize {
    let before = live_bytes();
    let _made = make();
    live_bytes() - before
}

fn a_collection_of_three_entries_is_small() {
    fn filled<C>(new: fn() -> C, add: fn(&C, &mut Tx, u64) -> TxResult<()>) -> isize {
        let fill = |_| {
            let collection = new();
            (0..3).for_each(|key| atomically(|tx| add(&collection, tx, key)).unwrap());
            collection
        };
        let mut all = Vec::with_capacity(100);
        size_of_made(|| all.extend((0..100).map(fill))) / 100
    }
    let sizes = [
        filled(TxHashMap::new, |map, tx, key| map.put(tx, key, key)),
        filled(TxTreeMap::new, |map, tx, key| map.put(tx, key, key)),
        filled(TxQueue::unbounded, |queue, tx, item| queue.push(tx, item)),
        filled(
            || TxAggregator::new(Sum::new()),
            |sum, tx, term| sum.update(tx, term),
        ),
    ];
    assert!(sizes.iter().all(|&bytes| bytes <= 1_300), "{sizes:?}");
}

fn a_map_that_has_been_thinned_gives_its_memory_back() {
    const ENTRIES: u64 = 60_000;
    let entries = || (0..ENTRIES).map(|key| (key, key));
    let refused = |stride| {
        (0..ENTRIES)
            .map(|key| key * 7_919 % ENTRIES)
            .filter(move |key| key % stride != 0)
    };
    let hashed = size_of_made(|| {
        let map = TxHashMap::<u64, u64>::from_iter(entries());
        refused(6_000).for_each(|key| atomically(|tx| map.delete(tx, &key)).unwrap());
        atomically(|tx| map.shrink_to_fit(tx)).unwrap();
        map
    });
    let ordered = size_of_made(|| {
        let map = TxTreeMap::from_iter(entries());
        refused(24).for_each(|key| atomically(|tx| map.delete(tx, &key)).unwrap());
        map
    });
    assert!(
        hashed < 200_000 && ordered < 2_500 * 80,
        "{hashed}, {ordered}"
    );
}

fn a_large_hash_map_takes_all_its_memory_from_the_allocator_and_gives_it_back() {
    const ENTRIES: u64 = 20_000;
    let megabytes = || live_bytes() >> 20;
    let (before, map) = (megabytes(), TxHashMap::new());
    (0..ENTRIES).for_each(|key| atomically(|tx| map.put(tx, key, [key; 125])).unwrap());
    let undone = atomically(|tx| map.reserve(tx, 10_000).and_then(|()| tx.abort::<()>("no")));
    assert!(undone.is_err());
    let full = megabytes() - before;
    assert!((40..80).contains(&full), "{full}");
    for key in 0..ENTRIES {
        assert_eq!(
            atomically(|tx| map.get(tx, &key)).unwrap(),
            Some([key; 125])
        );
    }
    drop(map);
    assert!(megabytes() - before <= 1);
}

fn views_allocate_in_proportion_to_their_number() {
    let all = (
        TxHashMap::<_, _>::from_iter([(0, 0)]),
        TxTreeMap::from_iter([(0, 0)]),
        TxArray::from(vec![0]),
    );
    let [few, many] = [200, 2_000].map(|count| {
        let before = ALLOCATOR.stats().bytes_allocated;
        let take_and_write = |value| {
            let views = keylane::snapshot(&all).unwrap();
            atomically(|tx| {
                all.0
                    .put(tx, 0, value)
                    .and(all.1.put(tx, 0, value))
                    .and(all.2.set(tx, 0, value))
            })
            .unwrap();
            views
        };
        drop(Vec::from_iter((0..count).map(take_and_write)));
        ALLOCATOR.stats().bytes_allocated - before
    });
    assert!(many < 13 * few, "{few}, {many}");
}

fn executors_that_come_and_go_use_flat_memory() {
    stays_flat(50_000, || {
        let executor = Executor::builder().workers(2).build().unwrap();
        (0..1_000).for_each(|key| executor.execute(key, |_| Ok(())));
    });
}

fn collections_with_moving_keys_use_flat_memory() {
    let (hashed, ordered, queue) = (TxHashMap::new(), TxTreeMap::new(), TxQueue::unbounded());
    let mut keys = 1_000_u64..;
    stays_flat(50_000, || {
        for key in keys.by_ref().take(2_000) {
            let step = atomically(|tx| {
                hashed.put(tx, key, key)?;
                ordered.put(tx, key, key)?;
                queue.push(tx, key)?;
                hashed.delete(tx, &(key - 500))?;
                ordered.delete(tx, &(key - 500))?;
                queue.pop(tx)
            });
            assert_eq!(step.unwrap(), key);
        }
    });
}

#[test]
fn memory_is_bounded() {
    let (leash, ended) = mpsc::channel::<()>();
    let checks = thread::spawn(move || {
        let _leash = leash;
        a_large_hash_map_takes_all_its_memory_from_the_allocator_and_gives_it_back();
        a_body_of_64_bytes_is_not_allocated();
        atomically_allocates_nothing();
        run_allocates_nothing();
        results_of_changes_share_allocations_and_give_them_back();
        producers_that_outrun_the_workers_use_flat_memory();
        producer_threads_that_come_and_go_use_flat_memory();
        threads_that_come_and_go_do_not_evade_the_capacity();
        executors_that_come_and_go_use_flat_memory();
        collections_with_moving_keys_use_flat_memory();
        idle_producers_keep_no_queues();
        a_collection_of_three_entries_is_small();
        views_allocate_in_proportion_to_their_number();
        a_map_that_has_been_thinned_gives_its_memory_back();
    });
    let waited = ended.recv_timeout(Duration::from_secs(180));
    assert_eq!(waited, Err(mpsc::RecvTimeoutError::Disconnected));
    checks.join().unwrap();
}
